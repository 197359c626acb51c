"""A search's budget of `n_iter` x folds fits, and how many candidates it still allows."""

import math

from skde.model_selection._candidates import Candidate
from skde.model_selection._schedule.judge import Judge
from skde.model_selection._schedule.queue import FitQueue

#: The judge's expected cost counts as much as so many concluded candidates.
PRIOR_WEIGHT = 5


def n_planned_trials(n_iter: int, n_initial: int, judge: Judge) -> int:
    """Return the optimizer's first budget. If the judge may drop, it is revised on the way."""
    return max(1, round((n_iter - n_initial) / judge.expected_cost))


class FitBudget:
    def __init__(self, n_iter: int, judge: Judge, queue: FitQueue) -> None:
        self.max_fits = n_iter * judge.n_splits
        self.judge = judge
        self.queue = queue
        self.n_concluded = 0
        self.n_fits_of_concluded = 0

    def note(self, concluded: Candidate) -> None:
        self.n_concluded += 1
        self.n_fits_of_concluded += len(concluded.fits)

    def n_affordable(self) -> int:
        """Return how many candidates may begin. The last of them must be able to finish."""
        judge = self.judge
        n_spare = self._n_free(judge.reserved_cost) - judge.n_splits
        if n_spare < 0:
            return 0
        return 1 + int(n_spare / judge.n_splits / judge.reserved_cost)

    def n_expected(self) -> int:
        """Return how many more candidates there will be, if they cost what the others have."""
        judge = self.judge
        prior_fits = PRIOR_WEIGHT * judge.expected_cost * judge.n_splits
        cost = (self.n_fits_of_concluded + prior_fits) / (self.n_concluded + PRIOR_WEIGHT)
        return math.ceil(self._n_free(judge.reserved_cost) / cost)

    def can_finish(self, candidates: list[Candidate]) -> bool:
        n_needed = sum(self.judge.n_splits - candidate.n_granted for candidate in candidates)
        return n_needed <= self._n_free(first_step_share=0)

    def _n_free(self, first_step_share: float) -> float:
        """Return the fits that are neither granted nor set aside.

        A candidate in its first step has this share of its folds set aside, and any other all.
        """
        judge = self.judge
        n_set_aside = 0.0
        if judge.may_drop:
            for candidate in self.queue.candidates():
                share = first_step_share if candidate.n_granted == judge.first_step else 1
                n_set_aside += max(0, share * judge.n_splits - candidate.n_granted)
        return self.max_fits - self.queue.n_granted - n_set_aside
