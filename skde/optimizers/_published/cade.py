"""CADE: JADE that learns how successful F and CR are correlated."""

import numpy as np
from numpy.random import Generator

from skde._de.operators import cauchy_scale_factors, clipped_normal
from skde._de.recipe import Draws, Parents, Recipe
from skde._utils.errors import check_count
from skde._utils.typing import Floats
from skde.optimizers._published.jade import JADE, JADEControl, pbest_mutation

SIGMA = 0.1  # of both F and CR, so their ratio in Eq. 13 is 1


class CADEControl(JADEControl):
    def __init__(self, settings: "CADE") -> None:
        super().__init__(settings.c, settings.initial_f, settings.initial_cr)
        self.min_successes = check_count("min_successes", settings.min_successes, 2)
        self.rho = 0.0

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        f = cauchy_scale_factors(rng, self.mean_f, parents.n)  # Eq. 3
        delta = f - self.mean_f
        bounded = np.sign(delta) * SIGMA * rng.uniform(1, 1.5, parents.n)
        delta = np.where(abs(delta) > SIGMA, bounded, delta)  # Fig. 3
        cr = clipped_normal(rng, self.mean_cr + self.rho * delta, SIGMA, parents.n)  # Eq. 13
        return {"f": f, "cr": cr}

    def learn(self, f: Floats, cr: Floats) -> None:
        super().learn(f, cr)  # Eq. 5, 6
        if len(f) >= self.min_successes and np.ptp(f) > 0 and np.ptp(cr) > 0:
            f = f - f.mean()
            cr = cr - cr.mean()
            pearson = float(f @ cr / np.sqrt((f @ f) * (cr @ cr)))  # Eq. 12
            self.rho += self.c * (pearson - self.rho)

    def state(self) -> dict[str, float]:
        return {**super().state(), "rho": self.rho}


class CADE(JADE):
    """JADE that draws CR conditional on F.

    ``CR ~ N(mean_cr + rho * delta, 0.1)``, where delta is F's bounded deviation from mean_f and
    rho follows the correlation of the successful pairs.

    Parameters
    ----------
    min_successes : int, default=5
        A generation with fewer successes leaves the correlation rho as it is.

    Notes
    -----
    The paper's Eq. 12 lacks a division by the number of successes, and its Fig. 3 never clears
    their list. Here rho learns from Pearson's r of one generation.

    References
    ----------
    Takahama and Sakai, "An Adaptive Differential Evolution Considering Correlation of Two
    Algorithm Parameters".
    """

    archive: bool = False
    min_successes: int = 5

    def recipe(self) -> Recipe:
        return Recipe(CADEControl(self), pbest_mutation(self))
