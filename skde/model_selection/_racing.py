"""Dropping candidates that are clearly behind the leader on the same folds."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from skde._typing import Floats
from skde.model_selection._candidates import Candidate

K = dict(z=1.0, first=0.5, steps=5, cost=0.4, top=8)


class Race:
    def __init__(self, n_splits: int) -> None:
        self.n_splits = n_splits
        self.steps = sorted({math.ceil(n_splits * (i + 1) / K["steps"]) for i in range(K["steps"])})
        #: The fold scores of the best finishers, best first.
        self.finishers: list[Floats] = []

    def note(self, candidate: Candidate) -> None:
        scores = candidate.score_array()
        if len(scores) == self.n_splits and np.isfinite(scores).all():
            self.finishers = sorted([*self.finishers, scores], key=np.mean, reverse=True)[
                : K["top"]
            ]

    def fold_noise(self) -> float:
        leader, *others = self.finishers
        spreads = [np.std(other - leader, ddof=1) for other in others]
        return float(np.median([K["first"] * np.std(leader, ddof=1), *spreads]))

    def lead(self, candidate: Candidate) -> float:
        scores = candidate.score_array()
        return float(np.mean(scores - self.finishers[0][: len(scores)]))

    def is_behind(self, candidate: Candidate) -> bool:
        if not self.finishers:
            return False
        error = self.fold_noise() * math.sqrt(1 / len(candidate.scores) - 1 / self.n_splits)
        return not self.lead(candidate) + K["z"] * error >= 0

    def estimate(self, candidate: Candidate) -> float:
        if len(candidate.scores) == self.n_splits:
            return candidate.mean()
        return float(self.finishers[0].mean()) + min(self.lead(candidate), 0.0)

    def run(
        self,
        candidates: Sequence[Candidate],
        fit: Callable[[Sequence[Candidate], int], Iterable[Candidate]],
    ) -> list[float]:
        alive = list(candidates)
        for step in self.steps:
            deque(fit(alive, step), maxlen=0)
            if step == self.n_splits:
                break
            if len(alive) > 1 and step == self.steps[0]:
                best = max(alive, key=lambda c: np.nan_to_num(c.mean(), nan=-np.inf))
                if not self.finishers or self.lead(best) > 0:
                    deque(fit([best], self.n_splits), maxlen=0)
                    self.note(best)
                    alive.remove(best)
            alive = [candidate for candidate in alive if not self.is_behind(candidate)]
        for candidate in alive:
            self.note(candidate)
        return [self.estimate(candidate) for candidate in candidates]
