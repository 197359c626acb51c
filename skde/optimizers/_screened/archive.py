"""The results that the models learn from, in bounded memory."""

import numpy as np

from skde._results.population import Population
from skde._utils.typing import Floats, Ints, Mask
from skde.space._base import Space
from skde.space._sampling import is_among

#: A full archive keeps so many of the best results, of the latest, and of the best in each cell.
N_ARCHIVED = 100
#: The most results that the surrogate learns from. More would predict better, but a step would
#: take longer than one of Optuna's.
N_TRAINING = 80
#: The width of a cell, as a share of each range.
CELL = 0.01


class Archive:
    """When full, it keeps the best results, the latest, and the best of each small region."""

    def __init__(self, space: Space) -> None:
        self.space = space
        #: Oldest first.
        self.results = Population.empty(space.dim)
        #: How many results it was given in all, and how many when it last got a new best one.
        self.n_seen = 0
        self.n_seen_at_best = 0

    def add(self, added: Population) -> None:
        n_old = len(self.results)
        self.results += added
        self.n_seen += len(added)
        if len(self.results) and self.results.best_row() >= n_old:
            self.n_seen_at_best = self.n_seen
        if len(self.results) > 4 * N_ARCHIVED:
            latest_first = np.arange(len(self.results))[::-1]
            rankings = (self.results.order(), latest_first, self._best_by_cell())
            self.keep(np.unique(np.concatenate([rows[:N_ARCHIVED] for rows in rankings])))

    def keep(self, rows: Ints) -> None:
        self.results = self.results[rows]

    def forget_failures(self, x: Floats) -> None:
        forgotten = is_among(self.results.x, x) & self.results.failed
        self.keep(np.flatnonzero(~forgotten))

    def drop_rejected(self, n_parents: int) -> None:
        """Drop the points that known constraints rejected, unless they are needed as parents."""
        dropped = was_rejected(self.results)
        dropped[self.results.order()[:n_parents]] = False
        if dropped.any():
            self.keep(np.flatnonzero(~dropped))

    def training_set(self, *, thinned: bool) -> tuple[Population, Floats | int]:
        """Return results for the surrogate, and of how many evaluations each is the mean.

        Local steps leave a crowd of near copies, which are `thinned` to one for each cell.
        """
        ranked = self._best_by_cell() if thinned else self.results.order()
        return self.results[best_and_latest(ranked, N_TRAINING)], 1

    def _best_by_cell(self) -> Ints:
        """Return the row of the best result in each cell, best first."""
        order = self.results.order()
        cells = np.rint(self.space.features(self.results.x[order]) / CELL)
        # Irrational weights turn a cell's coordinates into one number, which is quick to sort.
        keys = (cells * np.sqrt(np.arange(2.5, cells.shape[1] + 2))).sum(axis=1)
        _, firsts = np.unique(keys, return_index=True)
        return order[np.sort(firsts)]


def was_rejected(results: Population) -> Mask:
    """Return which were found infeasible before the objective was called, and so cost nothing."""
    has_no_constraints = np.isnan(results.signed_violations).all(axis=1)
    return results.infeasible & has_no_constraints & ~results.has_value


def best_and_latest(ranked: Ints, n: int) -> Ints:
    """Of rows that are ranked best first, return the best `n` / 2 and as many latest others."""
    half = n // 2
    latest = np.sort(ranked[half:])[-half:]
    return np.sort(np.concatenate([ranked[:half], latest]))
