"""A search for the front of several metrics."""

from typing import Any

import numpy as np

from skde._results.report import Report
from skde._utils.typing import Floats, Mask
from skde.model_selection._candidates import Candidate
from skde.model_selection._schedule.judge import AllFolds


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


def values_of(table: dict[str, Any], candidates: list[Candidate], metrics: list[str]) -> Floats:
    """Return minus the table's mean scores, (n_candidates, n_metrics), with NaN for a failure."""
    values = -np.column_stack([table[f"mean_test_{metric}"] for metric in metrics])
    for row, candidate in enumerate(candidates):
        if np.isnan(mean_scores(candidate, metrics)).any():
            values[row] = np.nan
    return values


def on_front(values: Floats) -> Mask:
    """Return which rows no other dominates. A failed one is never among them."""
    mask = np.zeros(len(values), bool)
    mask[Report(values).without_points().front_rows()] = True
    return mask


def undominated_among_ties(table: dict[str, Any], metric: str, best: int) -> int:
    """Of the candidates that tie with `best`, return the first that is on the front, if any is."""
    ranks = table[f"rank_test_{metric}"]
    rows = np.flatnonzero((ranks == ranks[best]) & table["on_front"])
    if len(rows):
        return int(rows[0])
    return best
