"""The library: the candidates whose out-of-fold predictions are kept for an ensemble."""

import math
from collections.abc import Callable

import numpy as np

from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate
from skde.model_selection._schedule.queue import Fold

#: It holds so many of the first candidates, which differ most, and so many of the best others.
N_FIRST = 20
N_BEST = 20


class Library:
    """Who stays depends only on scores and on the order of choosing, and not on that of fitting."""

    def __init__(self, n_splits: int, merit: Callable[[Candidate], float]) -> None:
        """`merit` gives the mean score of a candidate, and NaN if a fit failed."""
        self.n_splits = n_splits
        self.merit = merit
        #: By candidate and split. None stands for a stored fit whose predictions were not stored.
        self.predictions: dict[Candidate, dict[int, Floats | None]] = {}
        self._first: list[Candidate] = []
        self._best: list[Candidate] = []

    @property
    def members(self) -> list[Candidate]:
        """Those that ran every fold and are kept, best first."""
        return sorted(self._first + self._best, key=self._rank)

    def add(self, candidate: Candidate, split: int, predictions: Floats | None) -> list[Candidate]:
        """Take those of one fit. Return the candidates whose predictions are no longer needed."""
        self.predictions.setdefault(candidate, {})[split] = predictions
        if len(candidate.fits) < self.n_splits:
            return []
        if math.isnan(self.merit(candidate)):
            return self.release(candidate)

        self._first.append(candidate)
        self._first.sort(key=lambda member: member.number)
        if len(self._first) > N_FIRST:
            self._best.append(self._first.pop())
            self._best.sort(key=self._rank)
        if len(self._best) > N_BEST:
            return self.release(self._best.pop())
        return []

    def add_whole(self, candidate: Candidate, predictions: dict[int, Floats | None]) -> None:
        """Take those of all its fits, and keep it however many others there are."""
        if not math.isnan(self.merit(candidate)):
            self.predictions[candidate] = predictions
            self._best.append(candidate)

    def release(self, candidate: Candidate) -> list[Candidate]:
        self.predictions.pop(candidate, None)
        return [candidate]

    def has_predictions(self, member: Candidate) -> bool:
        return all(part is not None and part.size for part in self.predictions[member].values())

    def missing(self) -> list[Fold]:
        """Return the members' fits that must be made again for their predictions."""
        return [
            Fold(member, split)
            for member in self.members
            for split, part in self.predictions[member].items()
            if part is None
        ]

    def take(self, members: list[Candidate], split: int) -> Floats:
        """Remove one fold's predictions, and return them as (n_members, n_rows, n_columns)."""
        return np.array([self.predictions[member].pop(split) for member in members])

    def _rank(self, candidate: Candidate) -> tuple[float, int]:
        return -self.merit(candidate), candidate.number
