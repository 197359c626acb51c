"""What tells one search's run from another in the same checkpoint."""

import math
import warnings
from typing import Any

import numpy as np

from skde._checkpoint.describe import Described, Describer
from skde.model_selection._fits import Order, Task, run_fit

#: The parts that decide only which fits are made, and not their scores.
STEERING = "steering metric, racing or initial_params"
TIMED = "n_iter (None or a number)"


def differences(parts: dict[str, str], others: dict[str, str]) -> list[str]:
    """Return the names of those that would give a fit another score."""
    names = [name for name in parts | others if name not in (STEERING, TIMED)]
    return [name for name in names if parts.get(name) != others.get(name)]


class QuickDescriber(Describer):
    """Sees text and categories in bulk. No checkpoint holds its descriptions."""

    binary_kinds = Describer.binary_kinds + "SU"

    def _contents(self, thing: Any) -> Any:
        if str(getattr(thing, "dtype", "")) == "category" and hasattr(thing, "cat"):
            return [thing.cat.categories.to_numpy(), thing.cat.codes.to_numpy()]
        if isinstance(thing, np.ndarray) and thing.dtype == object:
            items = thing.ravel().tolist()
            if set(map(type, items)) <= {str, int, float, bool, type(None)}:
                return [thing.shape, repr(items).encode(errors="replace")]
        return super()._contents(thing)


class Context:
    """All that decides the scores.

    It takes `scoring` as the user gave it, since scikit-learn's scorers change between versions.
    """

    def __init__(self, task: Task, scoring: Any, steering: Any, *, is_warm: bool) -> None:
        self.is_warm = is_warm
        self.task = task
        self.scoring = scoring
        self.steering = steering
        self._described_data: dict[str, list[Described]] = {}

    def digests(self, describer: Describer) -> tuple[str, dict[str, str]]:
        task = self.task
        X, y, folds = self._data(describer)
        fit_params = dict(task.fit_params)
        for name, value in fit_params.items():
            if "callback" in name or "monitor" in name:
                fit_params[name] = describer.as_constructed(value)
        for_fits = Described(describer(fit_params))
        for_scores = Described(describer(task.score_params))

        inputs = [X, y, folds, for_fits, for_scores]
        whole = [task.estimator, inputs, self.scoring, task.return_train_score, self.steering]
        parts = {
            "data": [X, y],
            "folds": folds,
            "estimator parameters": task.estimator,
            "fit parameters": for_fits,
            "scoring": [self.scoring, for_scores, task.return_train_score],
            STEERING: self.steering,
        }
        if task.stops_early:
            parts["early stopping"] = True
        if "timed" in self.steering:
            parts[TIMED] = True
        by_part = {name: describer.digest(part)[:16] for name, part in parts.items()}
        return describer.digest(whole), by_part

    def _data(self, describer: Describer) -> list[Described]:
        """The data are large, so describers that see arrays alike share one description."""
        if describer.binary_kinds not in self._described_data:
            task = self.task
            folds = [
                [np.asarray(rows).astype(np.int64) for rows in pair]
                for pair in task.splits.values()
            ]
            described = [Described(describer(part)) for part in (task.X, task.y, folds)]
            self._described_data[describer.binary_kinds] = described
        return self._described_data[describer.binary_kinds]

    def reproduces(self, params: dict[str, Any], split: int, scores: Any) -> bool:
        if split not in self.task.splits:
            return False
        order = Order(params=params, split=split, options={"verbose": 0, "error_score": "raise"})
        try:
            with warnings.catch_warnings(action="ignore"):
                again = run_fit(self.task, order).test_scores
        except Exception:  # the stored fit did not fail
            return False
        if not (isinstance(scores, dict) and isinstance(again, dict)):
            return _agree(scores, again)
        return scores.keys() == again.keys() and all(_agree(scores[k], again[k]) for k in scores)


def _agree(score: Any, other: Any) -> bool:
    are_numbers = isinstance(score, float) and isinstance(other, float)
    return are_numbers and math.isclose(score, other, rel_tol=1e-9)
