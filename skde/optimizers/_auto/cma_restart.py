"""One of `AutoDE`'s CMA-ES runs."""

from collections import deque

import numpy as np

from skde._core.algorithm import Run
from skde._core.gaussian import Gaussian
from skde._core.ledger import Generation
from skde._core.population import Population
from skde._typing import Floats
from skde.optimizers._auto.de_restart import MAX_SIZE
from skde.optimizers._auto.eigen_crossover import MAX_MATRIX_DIM
from skde.optimizers._published.cmaes import Sampling, default_size
from skde.space._base import Space

#: As shares of the box: the first deviation, and the middle part in which the mean starts.
SIGMA, MIDDLE = 0.1, 0.6
#: The fewest evaluations per dimension that are worth a run, and what the first is sized for.
LEAST_SPAN, FIRST_SPAN = 100, 1200


def suits_cma(space: Space, span: float) -> bool:
    plain = not (space.named or space.discrete.any())
    return (
        plain and 2 <= space.continuous.sum() <= MAX_MATRIX_DIM and span >= LEAST_SPAN * space.dim
    )


class GaussianRestart(Sampling):
    """The population doubles with each `number`, while it has time to converge in `span`."""

    def __init__(self, run: Run, span: float, number: int, start: Floats | None) -> None:
        space, dim = run.space, run.space.dim
        n_generations = 100 + 9 * dim  # about what convergence takes
        size = int(min(span, FIRST_SPAN * 2.0 ** min(number - 1, 30) * dim) / n_generations)
        size = min(max(size, default_size(dim)), MAX_SIZE)
        unit = np.where(space.continuous, space.high - space.low, 1.0)
        if start is None:
            start = space.from_unit(0.5 + MIDDLE * (run.rng.random(dim) - 0.5))
        super().__init__(
            run, Gaussian(start / unit, SIGMA, size, active=True), unit, run.starts[:0]
        )
        self.ends = run.spent + span
        #: The median values of the latest generations.
        self.medians: deque[float] = deque(maxlen=20 + 60 * dim // size)

    def propose(self) -> Generation:
        if len(self.unused) >= self.gaussian.size:
            self.medians.append(float(np.sort(self.unused.values)[len(self.unused) // 2]))
        return super().propose()

    def adopt(self, added: Population) -> None:
        """A run keeps to its own path."""

    def is_over(self, best: Population) -> bool:
        """Whether its time is up, it has converged, or it cannot catch up with `best`."""
        if self.run.spent >= self.ends:
            return True
        if self.gaussian.generation % 5 or len(self.medians) < 10:
            return False
        if self.converged():
            return True
        lowest = float(self.best.values[0])
        rises, gap = [median - lowest for median in self.medians], lowest - float(best.values[0])
        patience_ended = len(rises) == self.medians.maxlen
        if patience_ended and max(rises) <= max(gap / 30, 1e-13 * abs(lowest)):
            return True
        return 1000 * max(rises[-10:]) < gap
