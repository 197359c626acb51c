"""XGBoost's scikit-learn interface."""

from importlib import import_module
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from skde.model_selection._stopping.booster import Booster, HeldOut, Timer, patience

DEFAULT_RATE = 0.3


class XGBoost(Booster):
    ROUNDS = ("n_estimators",)
    OBSTACLES = ("eval_set", "base_margin", "xgb_model")

    def can_stop(self) -> bool:
        return self.params.get("booster") in (None, "gbtree")

    def fit(
        self, X: Any, y: Any, params: dict[str, Any], held_out: HeldOut | None, timer: Timer
    ) -> int:
        model = self.model
        if held_out is not None:
            if not self.params.get("early_stopping_rounds"):
                rate = self.params.get("eta") or self.params.get("learning_rate") or DEFAULT_RATE
                model.set_params(early_stopping_rounds=patience(rate))
            if is_classifier(model) and self.params.get("scale_pos_weight"):  # its metric lacks it
                held_out.weigh(np.where(held_out.y == 1, self.params["scale_pos_weight"], 1.0))
            params = {"verbose": False, **params, "eval_set": [(held_out.X, held_out.y)]}
            if held_out.weights is not None:
                params["sample_weight_eval_set"] = [held_out.weights]

        callbacks = model.callbacks
        model.callbacks = [*(callbacks or []), _stop_in_time(timer)]
        try:
            model.fit(X, y, **params)
        finally:
            model.callbacks = callbacks  # or the model would need skde to load
        if held_out is None or timer.has_rung:
            return model.get_booster().num_boosted_rounds()
        return model.best_iteration + 1

    def without_stopping(self, n_rounds: int) -> dict[str, Any]:
        params = super().without_stopping(n_rounds)
        if self.params.get("early_stopping_rounds"):
            params["early_stopping_rounds"] = None
        return params


def _stop_in_time(timer: Timer) -> Any:
    callback = import_module("xgboost.callback").TrainingCallback()
    callback.after_iteration = lambda model, epoch, evals_log: timer.rings()
    return callback
