"""Finding the booster at the end of a model, and fitting it so that it stops."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import column_or_1d

from skde.model_selection._models import class_names, is_set
from skde.model_selection._sklearn import rows_of
from skde.model_selection._stopping.booster import Booster, HeldOut, Timer
from skde.model_selection._stopping.catboost import CatBoost
from skde.model_selection._stopping.lightgbm import LightGBM
from skde.model_selection._stopping.scikit_learn import GradientBoosting, HistGradientBoosting
from skde.model_selection._stopping.xgboost import XGBoost

BOOSTERS: dict[str, type[Booster] | None] = {
    "lightgbm.LGBMClassifier": LightGBM,
    "lightgbm.LGBMRegressor": LightGBM,
    "xgboost.XGBRFClassifier": None,  # a forest, although it is a subclass of the booster
    "xgboost.XGBRFRegressor": None,
    "xgboost.XGBClassifier": XGBoost,
    "xgboost.XGBRegressor": XGBoost,
    "catboost.CatBoostClassifier": CatBoost,
    "catboost.CatBoostRegressor": CatBoost,
    "sklearn.BaseHistGradientBoosting": HistGradientBoosting,
    "sklearn.BaseGradientBoosting": GradientBoosting,
}
#: The cap on the rounds, unless the user has set one. It bounds a fit that never stops gaining.
MOST_ROUNDS = 3000
#: The best number of rounds grows about as this power of the number of training rows.
ROUNDS_GROWTH = 0.6


def booster_of(model: Any) -> type[Booster] | None:
    return next((BOOSTERS[name] for name in class_names(model) if name in BOOSTERS), None)


@dataclass
class Stopper:
    #: The whole model, and the booster in it.
    model: Any
    booster: Booster
    #: The pipelines around the booster, outermost first.
    pipelines: list[Pipeline]
    #: The most rounds that the user allows, if any.
    cap: int | None

    @classmethod
    def of(
        cls, model: Any, setting: dict[str, Any], fit_params: dict[str, Any]
    ) -> "Stopper | None":
        """Return None if the model cannot stop. It has the parameters in `setting` already."""
        pipelines = []
        last = model
        while isinstance(last, Pipeline):
            pipelines.append(last)
            last = last.steps[-1][1]
        kind = booster_of(last)
        if kind is None or any(name.rpartition("__")[2] in kind.OBSTACLES for name in fit_params):
            return None
        stopper = cls(model, kind(last), pipelines, None)
        if not stopper.booster.can_stop():
            return None
        name = stopper.booster.rounds_name
        if stopper.prefix + name in setting or is_set(last, [name]):
            stopper.cap = stopper.booster.params[name]
        return stopper

    @property
    def prefix(self) -> str:
        return "".join(f"{pipeline.steps[-1][0]}__" for pipeline in self.pipelines)

    def refit_params(self, n_rounds: float, growth: float) -> dict[str, Any]:
        """Return the parameters for `growth` times the rows on which `n_rounds` were best."""
        scaled = max(1, round(n_rounds * growth**ROUNDS_GROWTH))
        params = self.booster.without_stopping(min(scaled, self.cap or MOST_ROUNDS))
        return {self.prefix + name: value for name, value in params.items()}

    def arm(
        self, timer: Timer, held_out: HeldOut | None, note_rounds: Callable[[int], None]
    ) -> None:
        """Make the model's next `fit` stop.

        The booster's own `fit` is replaced for that one call. By then a pipeline has fitted its
        earlier steps, and has routed the parameters.
        """
        last = self.booster.model

        def fit(X: Any, y: Any, **params: Any) -> Any:
            del vars(last)["fit"]
            rows = None
            if held_out is not None:
                last.set_params(**{self.booster.rounds_name: self.cap or MOST_ROUNDS})
                rows = self._as_the_booster_sees(held_out, y, "sample_weight" in params)
            note_rounds(self.booster.fit(X, y, params, rows, timer))
            return last

        vars(last)["fit"] = fit

    def _as_the_booster_sees(self, held_out: HeldOut, y_train: Any, is_weighted: bool) -> HeldOut:
        X = held_out.X
        y = held_out.y
        weights = held_out.weights if is_weighted else None
        for pipeline in self.pipelines:
            for _, step in pipeline.steps[:-1]:
                if hasattr(step, "transform"):  # unlike "passthrough", or a sampler
                    X = step.transform(X)
        if is_classifier(self.booster.model):  # which refuses a label that it was not trained on
            rows = np.flatnonzero(np.isin(y, np.unique(column_or_1d(y_train))))
            if len(rows) < len(y):
                return HeldOut(
                    rows_of(X, rows), y[rows], None if weights is None else weights[rows]
                )
        return HeldOut(X, y, weights)
