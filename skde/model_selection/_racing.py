"""Dropping candidates that are clearly behind the leader on the same folds."""

import math

import numpy as np

from skde._typing import Floats
from skde.model_selection._candidates import Candidate

#: A candidate is dropped when it trails by some standard errors: the first number at the start,
#: rising to the second as finishers accumulate and the gains left to find get small.
STANDARD_ERRORS, FINISHERS_TO_MOST = (1.0, 2.4), 14
#: Before there are finishers to compare, paired differences are taken to vary by this share of
#: the leader's own spread over the folds.
FIRST_NOISE = 0.6
#: Many folds are run in at most so many steps.
MAX_STEPS = 5
N_FINISHERS_KEPT = 8


def estimate(scores: Floats, leader: Floats) -> float:
    """Return the leader's mean, less what a dropped candidate lost on its folds. It never leads."""
    return float(leader.mean() + np.minimum(scores.mean() - leader[: len(scores)].mean(), 0))


class Race:
    def __init__(self, n_splits: int) -> None:
        self.n_splits = n_splits
        self.steps = sorted({math.ceil(n_splits * (i + 1) / MAX_STEPS) for i in range(MAX_STEPS)})
        #: The fold scores of the best candidates that ran every fold, the leader's first.
        self.finishers: list[Floats] = []
        self.n_finished = 0
        #: By how much each challenger led when it was chosen.
        self.leads: dict[Candidate, float] = {}

    def note(self, candidate: Candidate) -> None:
        scores = candidate.score_array()
        if len(scores) == self.n_splits and np.isfinite(scores).all():
            ranked = sorted([*self.finishers, scores], key=lambda own: (-own.mean(), *own))
            self.finishers, self.n_finished = ranked[:N_FINISHERS_KEPT], self.n_finished + 1

    def _fold_noise(self) -> float:
        """Return how much a good candidate's difference from the leader varies by fold."""
        leader, *others = self.finishers
        spreads = [np.std(other - leader, ddof=1) for other in others]
        if len(spreads) < 3:
            return float(np.median([FIRST_NOISE * np.std(leader, ddof=1), *spreads]))
        # A high quantile, because near copies of the leader hardly differ from it.
        return float(np.quantile(spreads, 0.85))

    def _lead(self, candidate: Candidate) -> float:
        return candidate.mean() - float(self.finishers[0][: len(candidate.scores)].mean())

    def is_behind(self, candidate: Candidate) -> bool:
        """A failed fold's NaN is behind too. Until one has finished, no candidate is."""
        if not self.finishers:
            return False
        # The folds are a finite population: the error vanishes as they run out.
        error = self._fold_noise() * math.sqrt(1 / len(candidate.scores) - 1 / self.n_splits)
        margin = np.interp(self.n_finished, (0, FINISHERS_TO_MOST), STANDARD_ERRORS) * error
        return not self._lead(candidate) + margin >= 0

    def estimate(self, candidate: Candidate) -> float:
        """Return the mean score that the optimizer is told."""
        finished = len(candidate.scores) == self.n_splits or not self.finishers
        return (
            candidate.mean() if finished else estimate(candidate.score_array(), self.finishers[0])
        )

    def challenger(self, group: list[Candidate], finishing: list[Candidate]) -> Candidate | None:
        """Return a likely new leader, which should finish first so that the rest race against it.

        `finishing` holds those that are running their last folds.
        """
        best = max(group, key=lambda c: -math.inf if math.isnan(c.mean()) else c.mean())
        if not self.finishers:
            return None if finishing else best
        rivals = [self.leads[other] for other in finishing if other in self.leads]
        if not (lead := self._lead(best)) > max(rivals, default=0):
            return None
        self.leads[best] = lead
        return best

    def next_step(self, candidate: Candidate) -> int:
        return next(step for step in self.steps if step > candidate.n_folds)
