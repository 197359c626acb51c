"""scikit-learn's two boosters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import column_or_1d
from sklearn.utils.class_weight import compute_class_weight

from skde._utils.typing import Floats
from skde.model_selection._models import is_set
from skde.model_selection._sklearn import TAKES_VALIDATION_ROWS, keep_first_rounds
from skde.model_selection._stopping.booster import Booster, HeldOut, Timer, patience

#: A probability of 0 counts as this in the log loss.
LEAST_PROBABILITY = 1e-15


class HistGradientBoosting(Booster):
    ROUNDS = ("max_iter",)
    OBSTACLES = ("X_val",)
    HAS_TIMER = False

    def can_stop(self) -> bool:
        return TAKES_VALIDATION_ROWS and self.params["early_stopping"] is not False

    def fit(
        self, X: Any, y: Any, params: dict[str, Any], held_out: HeldOut | None, timer: Timer
    ) -> int:
        model = self.model
        if held_out is None:
            return model.fit(X, y, **params).n_iter_
        model.set_params(early_stopping=True)
        if not is_set(model, ["n_iter_no_change"]):
            model.set_params(n_iter_no_change=patience(model.learning_rate))
        if self.params.get("class_weight") is not None:  # it weighs only its training rows
            classes, codes = np.unique(column_or_1d(y), return_inverse=True)
            # Its dict is by code, and not by label.
            weights = compute_class_weight(model.class_weight, classes=np.unique(codes), y=codes)
            held_out.weigh(weights[np.searchsorted(classes, held_out.y)])
        validation = {"X_val": held_out.X, "y_val": held_out.y}
        model.fit(X, y, **params, **validation, sample_weight_val=held_out.weights)
        n_rounds = 1 + int(np.argmax(model.validation_score_[1:]))  # the first is of no round
        keep_first_rounds(model, n_rounds)
        return n_rounds

    def without_stopping(self, n_rounds: int) -> dict[str, Any]:
        return super().without_stopping(n_rounds) | {"early_stopping": False}


class GradientBoosting(Booster):
    """It takes no validation rows, but calls a monitor after each round."""

    ROUNDS = ("n_estimators",)
    OBSTACLES = ("monitor",)

    def can_stop(self) -> bool:
        is_known_loss = self.params["loss"] in ("log_loss", "squared_error")
        return is_known_loss and self.params["n_iter_no_change"] is None

    def fit(
        self, X: Any, y: Any, params: dict[str, Any], held_out: HeldOut | None, timer: Timer
    ) -> int:
        model = self.model
        if held_out is None:
            return model.fit(X, y, **params, monitor=lambda *_: timer.rings()).n_estimators_
        staged_losses = self._staged_losses(held_out)
        losses: list[float] = []

        def monitor(*_: Any) -> bool:
            losses.append(next(staged_losses))
            n_without_gain = len(losses) - 1 - int(np.argmin(losses))
            return n_without_gain >= patience(model.learning_rate) or timer.rings()

        model.fit(X, y, **params, monitor=monitor)
        model.n_estimators_ = 1 + int(np.argmin(losses))
        model.estimators_ = model.estimators_[: model.n_estimators_]
        return model.n_estimators_

    def _staged_losses(self, held_out: HeldOut) -> Iterator[float]:
        """Staged predictions read a round only when it is asked for, so also during `fit`."""
        losses: Floats
        if is_classifier(self.model):
            is_true = held_out.y[:, None] == self.model.classes_
            for probabilities in self.model.staged_predict_proba(held_out.X):
                losses = -np.log(np.maximum(probabilities[is_true], LEAST_PROBABILITY))
                yield float(np.average(losses, weights=held_out.weights))
        else:
            for predictions in self.model.staged_predict(held_out.X):
                losses = (predictions - held_out.y) ** 2
                yield float(np.average(losses, weights=held_out.weights))
