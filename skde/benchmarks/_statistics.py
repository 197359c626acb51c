"""Statistics over the runs of one optimizer on one problem."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import mannwhitneyu

from skde.benchmarks._run_record import Run

LEVEL = 0.05
MARKS = {1: "+", 0: "=", -1: "-"}


class Summary(NamedTuple):
    runs: int
    mean: float
    std: float
    median: float
    success_rate: float
    evals_to_target: float  # the mean of the successful runs; NaN without any


def summarize(runs: Sequence[Run]) -> Summary:
    errors = np.array([run.error for run in runs])
    counts = [run.evals_to_target for run in runs if run.evals_to_target is not None]
    with np.errstate(invalid="ignore", over="ignore"):  # a run may end at infinity
        return Summary(
            runs=len(runs),
            mean=float(errors.mean()),
            std=float(errors.std(ddof=1)) if len(runs) > 1 else np.nan,
            median=float(np.median(errors)),
            success_rate=len(counts) / len(runs),
            evals_to_target=float(np.mean(counts)) if counts else np.nan,
        )


def comparable(error: float) -> float:
    """Drop the last digits: runs that end in the same local minimum differ there by rounding."""
    return float(f"{error:.10g}")


def rank_sum(first: Sequence[Run], second: Sequence[Run], level: float = LEVEL) -> int:
    """Return 1 if the errors of `first` are significantly lower, -1 if higher, else 0."""
    ours, theirs = ([comparable(run.error) for run in runs] for runs in (first, second))
    if len({*ours, *theirs}) == 1:
        return 0
    test = mannwhitneyu(ours, theirs, alternative="two-sided")
    if not test.pvalue < level:
        return 0
    return 1 if test.statistic < len(ours) * len(theirs) / 2 else -1


def tally(outcomes: Iterable[int]) -> tuple[int, int, int]:
    """Count the wins, ties and losses."""
    found = list(outcomes)
    return found.count(1), found.count(0), found.count(-1)
