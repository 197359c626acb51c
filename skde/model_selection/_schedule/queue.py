"""The fits that have been granted, in the order in which their results are used."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from skde.model_selection._candidates import Candidate


class Fold(NamedTuple):
    candidate: Candidate
    split: int


@dataclass
class FitStep:
    """Fits that were granted together, and are judged together."""

    candidates: list[Candidate]
    n_fits: int

    @property
    def is_done(self) -> bool:
        return all(len(candidate.fits) >= candidate.n_granted for candidate in self.candidates)


class FitQueue:
    def __init__(self) -> None:
        #: The steps that have not been judged, oldest first.
        self.steps: deque[FitStep] = deque()
        #: Their fits that no worker has begun.
        self.ready: deque[Fold] = deque()
        #: The fits of those steps, and of all steps so far.
        self.n_out = 0
        self.n_granted = 0

    def append(self, grants: dict[Candidate, int]) -> None:
        """Add a step, in which each candidate may go on to so many folds in all."""
        folds = []
        for candidate, n_folds in grants.items():
            folds += [Fold(candidate, split) for split in range(candidate.n_granted, n_folds)]
            candidate.n_granted = max(candidate.n_granted, n_folds)
        self.steps.append(FitStep(list(grants), len(folds)))
        self.ready += folds
        self.n_out += len(folds)
        self.n_granted += len(folds)

    def pop_done(self) -> FitStep | None:
        """Remove and return the oldest step, if all its fits are done."""
        if not (self.steps and self.steps[0].is_done):
            return None
        step = self.steps.popleft()
        self.n_out -= step.n_fits
        return step

    def withdraw(self, candidate: Candidate) -> list[Fold]:
        """Remove and return those of its fits that no worker has begun."""
        withdrawn = [fold for fold in self.ready if fold.candidate is candidate]
        self.ready = deque(fold for fold in self.ready if fold.candidate is not candidate)
        return withdrawn

    def make_unfinished_ready(self) -> None:
        """Hand out again the fits that were running: their workers are gone."""
        self.ready = deque(
            Fold(candidate, split)
            for candidate in self.candidates()
            for split in range(candidate.n_granted)
            if split not in candidate.fits
        )

    def candidates(self) -> Iterator[Candidate]:
        for step in self.steps:
            yield from step.candidates
