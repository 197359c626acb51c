"""A judge decides how many folds each candidate gets, and which score the optimizer is told."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate
from skde.model_selection._schedule.queue import FitQueue

#: The default window holds this share of the candidates, rounded down, within these numbers. A
#: wider one keeps more workers busy, but each choice then rests on fewer scores.
WINDOW_SHARE = 0.09
FEWEST_IN_WINDOW = 2
MOST_IN_WINDOW = 40


class Contest(Protocol):
    """What a judge may do. The schedule is one."""

    queue: FitQueue

    def can_finish(self, candidate: Candidate, besides: list[Candidate]) -> bool:
        """Whether it could get all its folds, if those `besides` got all theirs."""

    def grant(self, candidates: list[Candidate], n_folds: int) -> None:
        """Let them go on to so many folds in all, as one step at the end of the queue."""

    def conclude(self, candidate: Candidate) -> None:
        """Give it no more folds."""


class Judge(ABC):
    #: Whether a candidate can end before its last fold.
    may_drop = False
    #: Shares of its folds that a new candidate is expected to need, and that are set aside for it.
    expected_cost = 1.0
    reserved_cost = 1.0

    def __init__(self, n_splits: int) -> None:
        self.n_splits = n_splits
        #: The folds of a candidate's first step.
        self.first_step = n_splits

    @abstractmethod
    def window(self, n_iter: int) -> float:
        """Return how many fits may be out by default."""

    @abstractmethod
    def decide(self, candidates: list[Candidate], contest: Contest) -> None:
        """Grant or conclude each of these, which have ended a step short of their last fold."""

    def note(self, candidate: Candidate) -> None:  # noqa: B027 - not every judge compares
        """Learn from a concluded candidate."""

    def score(self, candidate: Candidate) -> float | Floats:
        """Return the score of a concluded candidate, for the optimizer."""
        return candidate.mean()


class AllFolds(Judge):
    """Every candidate gets every fold, as in scikit-learn."""

    def __init__(self, n_splits: int, *, tries_every_setting: bool) -> None:
        super().__init__(n_splits)
        self.tries_every_setting = tries_every_setting

    def window(self, n_iter: int) -> float:
        if self.tries_every_setting:  # so no choice is worth waiting for
            return math.inf
        n_candidates = min(max(int(WINDOW_SHARE * n_iter), FEWEST_IN_WINDOW), MOST_IN_WINDOW)
        return n_candidates * self.n_splits

    def decide(self, candidates: list[Candidate], contest: Contest) -> None:
        for candidate in candidates:  # only a damaged checkpoint cuts a first step short
            contest.conclude(candidate)
