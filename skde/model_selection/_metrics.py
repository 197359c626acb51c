"""Which of a search's metrics steers it, which picks its winner, and which make its front."""

import math
from typing import Any

import numpy as np

from skde._utils.errors import check_name
from skde.model_selection._candidates import Candidate, Scores
from skde.model_selection._sklearn import SearchBase


class Metrics:
    """Reads `scoring`, `refit` and `optimize_metric`.

    Wherever a method takes `names`, they are the metrics that `scoring` has, or None for a single
    score. A callable shows them only in its first scores.
    """

    def __init__(self, search: SearchBase, optimize_metric: Any) -> None:
        self.search = search
        self.optimize_metric = optimize_metric
        #: The metrics whose front is wanted; none unless `optimize_metric` is a list.
        self.traded_off = _listed(optimize_metric)

    def steering(self, names: list[str] | None) -> str:
        """With a front, return the metric that plots and importances show by default."""
        if names is not None:
            self.search._check_refit_names(names)
        if self.traded_off:
            return self._first_of_front(names)
        if names is None:
            return check_name("optimize_metric", self.optimize_metric or "score", ["score"])
        return check_name("optimize_metric", self.optimize_metric or self._default(names), names)

    def _default(self, names: list[str]) -> str:
        if isinstance(self.search.refit, str):
            return self.search.refit
        if isinstance(self.search.scoring, set):  # whose order differs between processes
            return min(names)
        return names[0]

    def _first_of_front(self, names: list[str] | None) -> str:
        if names is None and len(self.traded_off) > 1:
            raise ValueError(
                f"optimize_metric={self.traded_off} needs several scores. Make scoring a dict from "
                "those names to scorers."
            )
        for metric in self.traded_off:
            check_name("optimize_metric", metric, names or ["score"])
        if self.search.refit in self.traded_off:
            return self.search.refit
        return self.traded_off[0]

    def in_checkpoint(self) -> list[str] | str | bool:
        """Return what tells apart the runs that other metrics steer. Stored digests rest on it."""
        if self.traded_off:
            return self.traded_off
        if self.optimize_metric:
            return self.optimize_metric
        if isinstance(self.search.refit, str):
            return self.search.refit
        return False

    def steering_score(self, scores: Scores) -> float:
        if isinstance(scores, dict):
            scores = scores[self.steering(list(scores))]
        if scores is None:
            return math.nan
        return scores

    def winning_score(self, scores: Any) -> float:
        """Return the score by which the best candidate is chosen."""
        if isinstance(scores, dict):
            self.search._check_refit_names(list(scores))
            scores = scores[self.search.refit]
        if isinstance(scores, str):  # the traceback of one of several metrics
            raise ValueError(scores.strip().splitlines()[-1])
        if scores is None:
            return math.nan
        return scores

    def mean_winning_score(self, candidate: Candidate) -> float:
        fits = candidate.fits
        scores = [self.winning_score(fits[split].test_scores) for split in sorted(fits)]
        with np.errstate(invalid="ignore"):  # scores of both inf and -inf
            return float(np.mean(scores))


def _listed(optimize_metric: Any) -> list[str]:
    if optimize_metric is None or isinstance(optimize_metric, str):
        return []
    metrics = list(optimize_metric)
    are_names = all(isinstance(metric, str) for metric in metrics)
    if not metrics or not are_names or len(set(metrics)) < len(metrics):
        raise ValueError(
            "optimize_metric must be the name of a metric, or a list of different names; got "
            f"{optimize_metric!r}."
        )
    return metrics
