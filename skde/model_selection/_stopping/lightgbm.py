"""LightGBM's scikit-learn interface."""

from importlib import import_module
from inspect import signature
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import column_or_1d
from sklearn.utils.class_weight import compute_class_weight

from skde.model_selection._models import is_set
from skde.model_selection._stopping.booster import Booster, HeldOut, Timer, patience

#: A parameter and its aliases, of which any other overrides the first.
RATE = ("learning_rate", "eta", "shrinkage_rate")
BOOSTING = ("boosting_type", "boosting", "boost")
PATIENCE = ("early_stopping_round", "early_stopping_rounds", "early_stopping", "n_iter_no_change")


class LightGBM(Booster):
    ROUNDS = (
        "n_estimators",
        "num_iterations",
        "num_iteration",
        "num_boost_round",
        "num_round",
        "num_rounds",
        "nrounds",
        "num_tree",
        "num_trees",
        "n_iter",
        "max_iter",
    )
    OBSTACLES = ("eval_set", "eval_X", "init_score", "init_model")

    def _value(self, names: tuple[str, ...]) -> Any:
        return [self.params[name] for name in names if name in self.params][-1]

    def can_stop(self) -> bool:
        has_metric = str(self.params.get("metric")) not in ("na", "null", "custom")
        return has_metric and self._value(BOOSTING) in ("gbdt", "gbrt", "goss")

    def fit(
        self, X: Any, y: Any, params: dict[str, Any], held_out: HeldOut | None, timer: Timer
    ) -> int:
        lightgbm = import_module("lightgbm")

        def stop_in_time(state: Any) -> None:
            if timer.rings():
                scores = state.evaluation_result_list
                raise lightgbm.EarlyStopException(state.iteration, scores)

        callbacks = [*(params.get("callbacks") or []), stop_in_time]
        if held_out is not None:
            if not is_set(self.model, PATIENCE):
                n_rounds = patience(self._value(RATE))
                callbacks.append(lightgbm.early_stopping(n_rounds, True, verbose=False))
            if not is_set(self.model, ("verbose", "verbosity")):
                self.model.set_params(verbose=-1)
            params = params | self._validation(column_or_1d(y), held_out)
        self.model.fit(X, y, **params | {"callbacks": callbacks})
        return self.model.best_iteration_ or self.model.booster_.current_iteration()

    def _validation(self, y: np.ndarray, held_out: HeldOut) -> dict[str, Any]:
        labels = held_out.y
        if is_classifier(self.model):
            classes = np.unique(y)
            labels = np.searchsorted(classes, held_out.y)
            self._weigh_classes(y, classes, labels, held_out)
        params: dict[str, Any] = {}
        if held_out.weights is not None:
            params["eval_sample_weight"] = [held_out.weights]
        # 4.7 deprecates eval_set, and does not encode the labels in its successor.
        has_successor = any(
            "eval_X" in signature(cls.fit).parameters
            for cls in type(self.model).__mro__
            if hasattr(cls, "fit")
        )
        if has_successor:
            return params | {"eval_X": held_out.X, "eval_y": labels}
        return params | {"eval_set": [(held_out.X, held_out.y)]}

    def _weigh_classes(
        self, y: np.ndarray, classes: np.ndarray, codes: np.ndarray, held_out: HeldOut
    ) -> None:
        """Its metric ignores these weights, and would stop the fit at the first round."""
        weights = compute_class_weight(self.params["class_weight"], classes=classes, y=y)
        if len(classes) == 2:
            weights[1] *= self.params.get("scale_pos_weight", 1)
            if self.params.get("is_unbalance"):
                weights *= compute_class_weight("balanced", classes=classes, y=y)
        if np.ptp(weights):
            held_out.weigh(weights[codes])

    def without_stopping(self, n_rounds: int) -> dict[str, Any]:
        unset = {name: 0 for name in PATIENCE if self.params.get(name)}
        return super().without_stopping(n_rounds) | unset
