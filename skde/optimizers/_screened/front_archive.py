"""The results that the models of several objectives learn from, in bounded memory."""

import numpy as np

from skde._results.population import Population
from skde._results.stand_ins import StandIns
from skde._utils.typing import Floats, Ints
from skde.optimizers._screened.archive import Archive
from skde.space._base import Space

#: A full archive keeps so many of the best results, and as many of the latest others.
N_ARCHIVED = 100
#: The models learn from so many of the best results, and as many of the latest others.
N_TRAINING = 40


class FrontArchive(Archive):
    """Its best results are the first layers of dominance, spread along the front."""

    def __init__(self, space: Space, n_objectives: int, stand_ins: StandIns) -> None:
        super().__init__(space)
        self.stand_ins = stand_ins
        self.results = Population.empty(space.dim, n_objectives)

    def add(self, added: Population) -> None:
        self.results += added
        self.n_seen += len(added)
        if len(self.results) > 2 * N_ARCHIVED + 20:
            self.keep(self._best_and_latest(N_ARCHIVED))

    def training_set(self, *, thinned: bool) -> tuple[Population, Floats | int]:
        results = self.results[self._best_and_latest(N_TRAINING)]
        # A single value like 1e12 would flatten all the others for a model.
        results.fail(self.stand_ins.in_hindsight(results))
        return results, 1

    def _best_and_latest(self, n: int) -> Ints:
        rows = np.arange(len(self.results))
        if len(rows) <= 2 * n:
            return rows
        best = self.results.survivors(n)
        return np.union1d(best, np.setdiff1d(rows, best)[-n:])
