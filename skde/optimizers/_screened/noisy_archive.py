"""The archive of a noisy function: one row for each point, with the means of its results."""

from collections.abc import Hashable

import numpy as np

from skde._results.population import Population
from skde._utils.typing import Floats, Ints
from skde.optimizers._screened.archive import Archive, best_and_latest
from skde.space._base import Space

#: The surrogate's most points. A larger budget is spent on repeats, of which it sees the means.
N_POINTS = 400
#: The archive is trimmed once it has so many more, so that not every result pays for a sort.
N_SPARE = 20
#: A larger gap between two results cannot be squared.
LARGEST_GAP = 1e150


class NoisyArchive(Archive):
    def __init__(self, space: Space) -> None:
        super().__init__(space)
        #: Each point's number of results, and the sum of their squared deviations.
        self.counts = np.empty(0)
        self.squares = np.empty(0)
        self._row_of: dict[Hashable, int] = {}

    def add(self, added: Population) -> None:
        self.n_seen += len(added)
        for i, key in enumerate(self.space.keys(added.x)):
            self.results += added[i : i + 1]
            if key in self._row_of:
                self._merge_last_into(self._row_of[key])
                self.results = self.results[:-1]
            else:
                self._row_of[key] = len(self._row_of)
                self.counts = np.append(self.counts, 1)
                self.squares = np.append(self.squares, 0)
            if len(self.results) > N_POINTS + N_SPARE:
                self.keep(best_and_latest(self.results.order(), N_POINTS))

    def _merge_last_into(self, row: int) -> None:
        """Update a point's means by Welford's rule. A failure counts only among failures."""
        results = self.results
        if results.failed[-1]:
            return
        if not results.failed[row]:
            self.counts[row] += 1
        share = 1 / self.counts[row]
        gap = float(results.values[-1]) - float(results.values[row])
        if abs(gap) < LARGEST_GAP:
            self.squares[row] += (1 - share) * gap * gap

        for column in (results.values, results.violations, results.signed_violations):
            # Where only one of the two is finite, it stands for both.
            old = np.where(np.isfinite(column[row]), column[row], column[-1])
            new = np.where(np.isfinite(column[-1]), column[-1], old)
            column[row] = np.where(old == new, old, (1 - share) * old + share * new)
        signed = results.signed_violations[row]
        if np.isfinite(signed).any():  # a point is feasible if its means are
            results.violations[row] = np.nansum(signed.clip(0))

    def keep(self, rows: Ints) -> None:
        super().keep(rows)
        self.counts = self.counts[rows]
        self.squares = self.squares[rows]
        keys = list(self._row_of)
        self._row_of = {keys[row]: i for i, row in enumerate(rows)}

    def training_set(self, *, thinned: bool) -> tuple[Population, Floats]:
        return self.results, self.counts

    def least_stderr(self) -> float:
        """Return the standard error if all results were of the point with the most repeats."""
        row = self.counts.argmax()
        variance = self.squares[row] / max(self.counts[row] - 1, 1)
        return float(np.sqrt(variance / self.counts.sum()))
