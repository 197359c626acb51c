"""Who leads on each rung. Only scores of one rung are ever compared."""

import math
from bisect import insort
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from skde.model_selection._candidates import Candidate
from skde.model_selection._timed.ladder import Rung

#: So many of the best can reach the final, and serve to carry a score to another rung.
N_LEADERS = 20
#: A final counts if one of so many of the best in the heats has run it.
N_FAVOURITES = 2


class Standings:
    """A level is the number of a rung, from 0 for the cheapest."""

    def __init__(self, ladder: list[Rung]) -> None:
        self.ladder = ladder
        #: The level on which new candidates are scored.
        self.heat = 0
        #: For each level, the steering score of those that have run all its splits.
        self.scores: list[dict[Candidate, float]] = [{} for _ in ladder]
        #: The same candidates, best first. Of two with one score, the quicker is first.
        self.ranked: list[list[Candidate]] = [[] for _ in ladder]
        #: Those that failed on one of the user's folds. On a sample, it may be for want of rows.
        self.failed: set[Candidate] = set()
        #: Those of them that were fitted, and only lack a finite score.
        self.unscorable: set[Candidate] = set()
        #: By kind of model, the highest level on which one has a score.
        self.reached: dict[Hashable, int] = {}
        self._keys: list[dict[Candidate, tuple[float, float]]] = [{} for _ in ladder]

    def note(self, candidate: Candidate, split: int) -> None:
        """Take one fit."""
        fit = candidate.fits[split]
        if fit.was_lost or (split >= 0 and not math.isfinite(candidate.scores[split])):
            self._disqualify(candidate)
            if not fit.fit_error:
                self.unscorable.add(candidate)
        if candidate in self.failed:
            return
        for level, rung in enumerate(self.ladder):
            if split in rung.splits and not self.missing(candidate, level):
                self._enter(candidate, level)

    def _enter(self, candidate: Candidate, level: int) -> None:
        part = candidate.on(self.ladder[level].splits)
        if math.isfinite(part.mean()):
            seconds = sum(fit.fit_time for fit in part.fits.values())
            self.scores[level][candidate] = part.mean()
            self.reached[candidate.kind] = max(level, self.reached.get(candidate.kind, 0))
            self._keys[level][candidate] = (-part.mean(), seconds)
            insort(self.ranked[level], candidate, key=self._keys[level].__getitem__)

    def _disqualify(self, candidate: Candidate) -> None:
        self.failed.add(candidate)
        for scores, ranked in zip(self.scores, self.ranked, strict=True):
            if scores.pop(candidate, None) is not None:
                ranked.remove(candidate)

    def missing(self, candidate: Candidate, level: int) -> list[int]:
        return [split for split in self.ladder[level].splits if split not in candidate.fits]

    def level_of(self, candidate: Candidate, at_most: float = math.inf) -> int | None:
        """Return the highest on which it has a score."""
        levels = [level for level, scores in enumerate(self.scores) if candidate in scores]
        return max((level for level in levels if level <= at_most), default=None)

    @property
    def deciding_level(self) -> int:
        """The highest on which two candidates can be compared, or else one has a score.

        Above the heats, one of their best must be there. Those that came first may be poor.
        """
        best = self.ranked[self.heat][:N_FAVOURITES]
        sizes = [min(2, len(ranked)) for ranked in self.ranked]
        for level in range(self.heat + 1, len(sizes)):
            if best and not any(one in self.scores[level] for one in best):
                sizes[level] = 0
        return max(range(len(sizes)), key=lambda level: (sizes[level], level))

    @property
    def leaders(self) -> list[Candidate]:
        return self.ranked[self.deciding_level][:N_LEADERS]

    def offset(
        self, level: int, known: Mapping[Candidate, float], score: Callable[[Candidate, int], float]
    ) -> float:
        """Return what to add to a score of this level, to put it on the scale of those `known`.

        It is the median over the best candidates that have both. If none has, the nearest level
        stands in.
        """
        for other in sorted(range(len(self.ladder)), key=lambda other: abs(other - level - 0.1)):
            gaps = []
            for candidate in self.ranked[other]:
                if math.isfinite(known.get(candidate, math.nan)):
                    gaps.append(known[candidate] - score(candidate, other))
                if len(gaps) == N_LEADERS:
                    break
            if gaps:
                return float(np.median(gaps))
        return 0.0
