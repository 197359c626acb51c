"""The judge that drops candidates which are clearly behind the leader on the same folds."""

import math

import numpy as np

from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate
from skde.model_selection._schedule.judge import MOST_IN_WINDOW, Contest, Judge

#: A candidate is dropped when it trails by some standard errors: the first number at the start,
#: rising to the second as finishers accumulate and the gains left to find get small.
STANDARD_ERRORS = (1.0, 2.4)
FINISHERS_TO_MOST = 14
#: Before there are finishers to compare, paired differences are taken to vary by this share of
#: the leader's own spread over the folds.
FIRST_NOISE = 0.6
#: Many folds are run in at most so many steps, since each step waits for its turn in the queue.
MAX_STEPS = 5
#: The noise is measured among so many of the best finishers, since poor ones vary more.
N_FINISHERS_KEPT = 8
#: The window holds a share of the fits, since most steps are one fit. The share rises between
#: these numbers of fits, as each choice comes to matter less.
WINDOW_FITS = (250, 500)
WINDOW_SHARES = (0.06, 0.12)


def estimate(scores: Floats, leader: Floats) -> float:
    """Return the leader's mean, less what a dropped candidate lost on its folds. It never leads."""
    return float(leader.mean() + np.minimum(scores.mean() - leader[: len(scores)].mean(), 0))


class Race(Judge):
    may_drop = True
    expected_cost = 0.4
    reserved_cost = 0.6

    def __init__(self, n_splits: int) -> None:
        super().__init__(n_splits)
        #: The numbers of folds after which a candidate is judged.
        self.steps = sorted({math.ceil(n_splits * (i + 1) / MAX_STEPS) for i in range(MAX_STEPS)})
        self.first_step = self.steps[0]
        #: The fold scores of the best candidates that ran every fold, the leader's first.
        self.finishers: list[Floats] = []
        self.n_finished = 0
        #: By how much each challenger led when it was chosen.
        self.leads: dict[Candidate, float] = {}

    def window(self, n_iter: int) -> float:
        max_fits = n_iter * self.n_splits
        share = float(np.interp(max_fits, WINDOW_FITS, WINDOW_SHARES))
        return min(share * max_fits + 1, 2 * MOST_IN_WINDOW * self.first_step)

    def decide(self, candidates: list[Candidate], contest: Contest) -> None:
        finishing = [
            candidate
            for candidate in contest.queue.candidates()
            if candidate.n_granted == self.n_splits
        ]
        challenger = self._challenger(candidates, finishing)
        if challenger is not None and contest.can_finish(challenger, besides=[]):
            contest.grant([challenger], self.n_splits)
            # The others queue up again, behind the one that they will race against.
            contest.grant([other for other in candidates if other is not challenger], 0)
        elif finishing and not self.finishers:  # there is no leader yet, but one is on its way
            contest.grant(candidates, 0)
        else:
            self._drop_those_behind(candidates, contest)

    def _drop_those_behind(self, candidates: list[Candidate], contest: Contest) -> None:
        alive: list[Candidate] = []
        for candidate in sorted(candidates, key=Candidate.mean_or_worst, reverse=True):
            if not self.is_behind(candidate) and contest.can_finish(candidate, besides=alive):
                alive.append(candidate)
            else:
                contest.conclude(candidate)
        if alive:
            contest.grant(alive, next(step for step in self.steps if step > alive[0].n_granted))

    def _challenger(
        self, candidates: list[Candidate], finishing: list[Candidate]
    ) -> Candidate | None:
        """Return a likely new leader, which should finish first so that the rest race against it.

        `finishing` holds those that are running their last folds.
        """
        best = max(candidates, key=Candidate.mean_or_worst)
        if not self.finishers:
            return None if finishing else best
        lead = self._lead(best)
        rivals = [self.leads[other] for other in finishing if other in self.leads]
        if lead > max(rivals, default=0):
            self.leads[best] = lead
            return best
        return None

    def is_behind(self, candidate: Candidate) -> bool:
        """A failed fold's NaN is behind too. Until one has finished, no candidate is."""
        if not self.finishers:
            return False
        # The folds are a finite population: the error vanishes as they run out.
        error = self._fold_noise() * math.sqrt(1 / len(candidate.scores) - 1 / self.n_splits)
        margin = np.interp(self.n_finished, (0, FINISHERS_TO_MOST), STANDARD_ERRORS) * error
        return not self._lead(candidate) + margin >= 0

    def _lead(self, candidate: Candidate) -> float:
        return candidate.mean() - float(self.finishers[0][: len(candidate.scores)].mean())

    def _fold_noise(self) -> float:
        """Return how much a good candidate's difference from the leader varies by fold."""
        leader, *others = self.finishers
        spreads = [np.std(other - leader, ddof=1) for other in others]
        if len(spreads) < 3:
            return float(np.median([FIRST_NOISE * np.std(leader, ddof=1), *spreads]))
        # A high quantile, because near copies of the leader hardly differ from it.
        return float(np.quantile(spreads, 0.85))

    def note(self, candidate: Candidate) -> None:
        scores = candidate.score_array()
        if len(scores) == self.n_splits and np.isfinite(scores).all():
            # The folds break ties, so that the order of finishing does not.
            ranked = sorted([*self.finishers, scores], key=lambda folds: (-folds.mean(), *folds))
            self.finishers = ranked[:N_FINISHERS_KEPT]
            self.n_finished += 1

    def score(self, candidate: Candidate) -> float:
        if len(candidate.scores) == self.n_splits or not self.finishers:
            return candidate.mean()
        return estimate(candidate.score_array(), self.finishers[0])
