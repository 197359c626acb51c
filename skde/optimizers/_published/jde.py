"""jDE: each member carries its own F and CR."""

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic
from skde._de.recipe import Control, Draws, Outcome, Parents, Recipe
from skde._utils.errors import check_number
from skde.optimizers._variant import BaseDE


class JDEControl(Control):
    def __init__(self, settings: "JDE") -> None:
        self.tau_f = check_number("tau_f", settings.tau_f, 0, 1)
        self.tau_cr = check_number("tau_cr", settings.tau_cr, 0, 1)
        self.f_min = check_number("f_min", settings.f_min, 0, 2)
        self.f_max = check_number("f_max", settings.f_max, self.f_min, 2)
        self.f = np.array([check_number("initial_f", settings.initial_f, 0, 2)])
        self.cr = np.array([check_number("initial_cr", settings.initial_cr, 0, 1)])

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        n = parents.n
        if len(self.f) != n:
            self.f = np.resize(self.f, n)
            self.cr = np.resize(self.cr, n)
        new_f = rng.uniform(self.f_min, self.f_max, n)
        new_cr = rng.random(n)
        return {
            "f": np.where(rng.random(n) < self.tau_f, new_f, self.f),
            "cr": np.where(rng.random(n) < self.tau_cr, new_cr, self.cr),
        }

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        winners = outcome.targets[outcome.success]
        self.f[winners] = outcome.successful("f")
        self.cr[winners] = outcome.successful("cr")

    def state(self) -> dict[str, float]:
        return {"mean_f": float(self.f.mean()), "mean_cr": float(self.cr.mean())}


class JDE(BaseDE):
    """Self-adaptive rand/1/bin: a member tries a new F or CR now and then, and keeps what works.

    Parameters
    ----------
    tau_f : float, default=0.1
        The probability that a member tries a new F.
    tau_cr : float, default=0.1
        The probability that a member tries a new CR, which is uniform in [0, 1].
    f_min : float, default=0.1
        The smallest new F.
    f_max : float, default=1.0
        The largest new F.
    initial_f : float, default=0.5
        The first value of F.
    initial_cr : float, default=0.9
        The first value of CR.

    References
    ----------
    Brest, Greiner, Boskovic, Mernik and Zumer, "Self-Adapting Control Parameters in Differential
    Evolution", IEEE Transactions on Evolutionary Computation 10(6), 2006.
    """

    tau_f: float = 0.1
    tau_cr: float = 0.1
    f_min: float = 0.1
    f_max: float = 1.0
    initial_f: float = 0.5
    initial_cr: float = 0.9

    def recipe(self) -> Recipe:
        return Recipe(JDEControl(self), Classic("rand/1"))
