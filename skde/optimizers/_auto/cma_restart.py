"""One of `AutoDE`'s CMA-ES runs."""

from collections import deque

import numpy as np

from skde._de.gaussian import Gaussian
from skde._engine.algorithm import Run
from skde._engine.ledger import Generation
from skde._results.population import Population
from skde._utils.typing import Floats
from skde.optimizers._auto.de_restart import CHECK_PERIOD, HOPELESS, MAX_SIZE
from skde.optimizers._published.cmaes import Sampling, default_size

#: As shares of the box: the first deviation, and the middle part in which the mean starts.
SIGMA = 0.1
MIDDLE = 0.6
#: The evaluations per dimension that the first run is sized for.
FIRST_SPAN = 1200


class CMARestart(Sampling):
    """The population doubles with each `number`, while it has time to converge in `span`."""

    def __init__(self, run: Run, span: float, number: int, start: Floats | None) -> None:
        space = run.space
        n_generations = 100 + 9 * space.dim  # about what convergence takes
        n_doublings = min(number - 1, 30)
        size = int(min(span, FIRST_SPAN * 2.0**n_doublings * space.dim) / n_generations)
        size = min(max(size, default_size(space.dim)), MAX_SIZE)
        unit = np.where(space.continuous, space.high - space.low, 1.0)
        if start is None:
            start = space.from_unit(0.5 + MIDDLE * (run.rng.random(space.dim) - 0.5))
        gaussian = Gaussian(start / unit, SIGMA, size, active=True)
        super().__init__(run, gaussian, unit, starts=run.starts[:0])
        self.ends_at = run.spent + span
        #: The median values of the latest generations.
        self.medians: deque[float] = deque(maxlen=20 + 60 * space.dim // size)

    def propose(self) -> Generation:
        if len(self.unused) >= self.gaussian.size:
            self.medians.append(float(np.sort(self.unused.values)[len(self.unused) // 2]))
        return super().propose()

    def adopt(self, added: Population) -> None:
        """A run keeps to its own path."""

    def is_over(self, best: Population) -> bool:
        """Whether its time is up, it has converged, or it cannot catch up with `best`."""
        if self.run.spent >= self.ends_at:
            return True
        if self.gaussian.generation % CHECK_PERIOD != 0 or len(self.medians) < 10:
            return False
        if self.converged():
            return True
        lowest = float(self.best.values[0])
        spreads = [median - lowest for median in self.medians]
        gap = lowest - float(best.values[0])
        # A long spell of small spreads ends it too, as do spreads that are only rounding.
        has_waited = len(spreads) == self.medians.maxlen
        if has_waited and max(spreads) <= max(gap / 30, 1e-13 * abs(lowest)):
            return True
        return HOPELESS * max(spreads[-10:]) < gap
