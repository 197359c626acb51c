"""A search for the front of several metrics."""

from typing import Any

import numpy as np

from skde._core.report import Report
from skde._errors import check_name
from skde._typing import Floats, Mask
from skde.model_selection._candidates import Candidate
from skde.model_selection._judge import AllFolds


def listed_metrics(optimize_metric: Any) -> list[str]:
    """Return the metrics whose front is wanted; none if `optimize_metric` is no list."""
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


def check_metrics(metrics: list[str], names: list[str] | None) -> None:
    """`names` are those that `scoring` has, or None for a single score."""
    if names is None and len(metrics) > 1:
        raise ValueError(
            f"optimize_metric={metrics} needs several scores. Make scoring a dict from those names "
            "to scorers."
        )
    for metric in metrics:
        check_name("optimize_metric", metric, names or ["score"])


class SeveralMetrics(AllFolds):
    """Every candidate gets every fold, and the optimizer is told the mean of each metric."""

    def __init__(self, n_splits: int, metrics: list[str], *, tries_every_setting: bool) -> None:
        super().__init__(n_splits, tries_every_setting=tries_every_setting)
        self.metrics = metrics

    def score(self, candidate: Candidate) -> Floats:
        return mean_scores(candidate, self.metrics)


def mean_scores(candidate: Candidate, metrics: list[str]) -> Floats:
    """A metric is NaN if any of its folds failed, whatever `error_score` is."""
    rows = []
    for split in sorted(candidate.fits):
        scores = candidate.fits[split].test_scores
        if isinstance(scores, dict):
            rows.append([scores[metric] for metric in metrics])
        else:
            rows.append([scores] * len(metrics))
    with np.errstate(invalid="ignore"):  # scores of both inf and -inf
        return np.array(rows, float).mean(axis=0)


def on_front(table: dict[str, Any], candidates: list[Candidate], metrics: list[str]) -> Mask:
    """Return which rows of `cv_results_` no other dominates. A failed one is never among them."""
    values = -np.column_stack([table[f"mean_test_{metric}"] for metric in metrics])
    for row, candidate in enumerate(candidates):
        if np.isnan(mean_scores(candidate, metrics)).any():
            values[row] = np.nan
    if len(metrics) == 1:
        values = np.tile(values, 2)
    results = Report(values).without_points()
    return np.isin(np.arange(len(values)), results.front_rows())


def undominated_among_ties(table: dict[str, Any], metric: str, best: int) -> int:
    """Of the candidates that tie with `best`, return the first that is on the front, if any is."""
    ranks = table[f"rank_test_{metric}"]
    rows = np.flatnonzero((ranks == ranks[best]) & table["on_front"])
    if len(rows):
        return int(rows[0])
    return best
