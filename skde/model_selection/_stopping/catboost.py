"""CatBoost's scikit-learn interface."""

from importlib import import_module
from types import SimpleNamespace
from typing import Any

from skde.model_selection._models import is_set
from skde.model_selection._stopping.booster import Booster, HeldOut, Timer, patience

#: CatBoost derives these from the number of rounds, so a refit would get others than the folds.
DERIVED = {"learning_rate": 0.08, "leaf_estimation_iterations": 1}
LOGGING = ("verbose", "silent", "logging_level", "verbose_eval")
PATIENCE = ("early_stopping_rounds", "od_wait", "od_type", "od_pval")
COLUMN_KINDS = ("cat_features", "text_features", "embedding_features")


class CatBoost(Booster):
    ROUNDS = ("iterations", "n_estimators", "num_boost_round", "num_trees")
    OBSTACLES = ("eval_set", "baseline", "init_model")

    def _underived(self) -> dict[str, Any]:
        """Return a value for each that the user has not set."""
        params = {"learning_rate": self.params.get("eta"), **self.params}
        return {name: value for name, value in DERIVED.items() if params.get(name) is None}

    def can_stop(self) -> bool:
        return self.params.get("use_best_model") is not False

    def fit(
        self, X: Any, y: Any, params: dict[str, Any], held_out: HeldOut | None, timer: Timer
    ) -> int:
        model = self.model
        if held_out is not None:
            model.set_params(**self._underived())
            if not is_set(model, PATIENCE):
                rate = self.params.get("eta") or model.get_params()["learning_rate"]
                params = {"early_stopping_rounds": patience(rate), **params}
            if not is_set(model, LOGGING) and params.keys().isdisjoint(LOGGING):
                params = params | {"verbose": False}
            if not is_set(model, ("allow_writing_files", "train_dir")):
                model.set_params(allow_writing_files=False)  # the fits would share one folder
            columns = {kind: params.get(kind, self.params.get(kind)) for kind in COLUMN_KINDS}
            pool = import_module("catboost").Pool(
                held_out.X, held_out.y, weight=held_out.weights, **columns
            )
            params = params | {"eval_set": pool}
        if self.params.get("task_type") != "GPU":  # which takes no callbacks
            stop_in_time = SimpleNamespace(after_iteration=lambda info: not timer.rings())
            params = params | {"callbacks": [*(params.get("callbacks") or []), stop_in_time]}
        model.fit(X, y, **params)
        return model.tree_count_

    def without_stopping(self, n_rounds: int) -> dict[str, Any]:
        params = super().without_stopping(n_rounds) | self._underived()
        if self.params.get("use_best_model"):
            params["use_best_model"] = False
        return params
