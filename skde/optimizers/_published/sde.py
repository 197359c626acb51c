"""Omran's SDE: F itself evolves by differences."""

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic
from skde._de.operators import distinct_indices
from skde._de.recipe import Control, Draws, Outcome, Parents, Recipe
from skde._utils.errors import check_number
from skde.optimizers._variant import BaseDE


class SDEControl(Control):
    def __init__(self, settings: "SDE") -> None:
        self.initial_f = check_number("initial_f", settings.initial_f, 0, 1)
        self.mean_cr = check_number("mean_cr", settings.mean_cr, 0, 1)
        self.sigma = check_number("sigma", settings.sigma, 0, 1)
        self.sigma_step = check_number("sigma_step", settings.sigma_step, 0, 2)
        self.f = np.array([self.initial_f])

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        n = parents.n
        size = len(parents.x)
        if len(self.f) != size:
            self.f = rng.normal(self.initial_f, self.sigma, size) % 1
        a, b, c = distinct_indices(rng, parents.targets, [size] * 3)
        f = self.f[a] + rng.normal(0, self.sigma_step, n) * (self.f[b] - self.f[c])
        return {"f": f % 1, "cr": rng.normal(self.mean_cr, self.sigma, n) % 1}

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        self.f[outcome.targets[outcome.success]] = outcome.successful("f")

    def state(self) -> dict[str, float]:
        return {"mean_f": float(self.f.mean()), "mean_cr": self.mean_cr}


class SDE(BaseDE):
    """Self-adaptive rand/1/bin in which ``F = F_a + N(0, 0.5) (F_b - F_c)`` of three members.

    A member keeps the F of a successful trial. CR is drawn for each trial.

    Parameters
    ----------
    initial_f : float, default=0.5
        The mean of the members' first F.
    mean_cr : float, default=0.5
        The mean of CR.
    sigma : float, default=0.15
        The deviation of the first F and of every CR.
    sigma_step : float, default=0.5
        The deviation of the factor on a difference between two members' F.

    Notes
    -----
    Values outside [0, 1] wrap to their fractional part, as in Tanabe and Fukunaga's survey; the
    SaDE authors' version does not wrap. The population size and the repair are those of the SaDE
    paper's comparison, and could not be confirmed from the original.

    References
    ----------
    Omran, Salman and Engelbrecht, "Self-adaptive Differential Evolution", CIS 2005.
    """

    pop_size: int = 50
    initial_f: float = 0.5
    mean_cr: float = 0.5
    sigma: float = 0.15
    sigma_step: float = 0.5
    repair: str = "redraw"

    def recipe(self) -> Recipe:
        return Recipe(SDEControl(self), Classic("rand/1"), ties="succeed")
