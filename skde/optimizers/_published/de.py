"""Classic differential evolution."""

from typing import Any

import numpy as np
from numpy.random import Generator

from skde._de.mutations import STRATEGIES, Classic, CurrentToPBest
from skde._de.operators import CROSSOVERS
from skde._de.recipe import Control, Draws, Mutation, Parents, Recipe
from skde._utils.errors import check_name, check_number
from skde.optimizers._published.cade import CADE
from skde.optimizers._published.dade import DADE
from skde.optimizers._published.gade import GADE
from skde.optimizers._published.jade import JADE
from skde.optimizers._published.jde import JDE
from skde.optimizers._published.mdepbx import MDEpBX
from skde.optimizers._published.sade import SaDE, SaDEControl
from skde.optimizers._published.sde import SDE
from skde.optimizers._published.shade import SHADE
from skde.optimizers._variant import BaseDE

LENDERS = {c.__name__.lower(): c for c in (CADE, DADE, GADE, JADE, JDE, MDEpBX, SaDE, SDE, SHADE)}
UNCROSSED = "current-to-rand/1"
NAMES = [UNCROSSED] + [
    f"{mutation}/{crossover}"
    for mutation in (*STRATEGIES, "current-to-pbest/1")
    for crossover in CROSSOVERS
]


class FixedControl(Control):
    def __init__(self, mutation: Any, recombination: float) -> None:
        ends = tuple(mutation) if np.iterable(mutation) else (mutation, mutation)
        if len(ends) != 2:
            raise ValueError(f"mutation must be a number or a (low, high) pair; got {mutation!r}.")
        self.low, self.high = sorted(check_number("mutation", end, 0, 2) for end in ends)
        self.cr = check_number("recombination", recombination, 0, 1)

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        f = self.low if self.low == self.high else rng.uniform(self.low, self.high)
        return {"f": np.full(parents.n, f), "cr": np.full(parents.n, self.cr)}

    def state(self) -> dict[str, float]:
        return {"mean_f": (self.low + self.high) / 2, "mean_cr": self.cr}


class DE(BaseDE):
    """Classic differential evolution, with fixed F and CR or another variant's control of them.

    For rand/1/bin, the mutant is ``x_r1 + F (x_r2 - x_r3)``; the trial takes each coordinate
    from it with probability CR, and replaces its parent unless it is worse.

    Parameters
    ----------
    mutation : float or (float, float), default=0.5
        The scale factor F. From a pair, it is drawn anew for each generation.
    recombination : float, default=0.9
        The crossover rate CR.
    strategy : str, default="rand/1/bin"
        A mutation followed by "/bin" or "/exp", for binomial or exponential crossover. The
        mutations are rand/1, rand/2, best/1, best/2, current-to-best/1, current-to-best/2,
        rand-to-best/1, rand-to-best/2, current-to-rand/1 and current-to-pbest/1. Plain
        "current-to-rand/1" has no crossover. As in SciPy, rand-to-best starts from a random member:
        what the SaDE paper calls rand-to-best is current-to-best here.
    p : float, default=0.05
        The share of best members for current-to-pbest/1.
    control : str or optimizer, optional
        Take F and CR from this variant instead: "jade", "shade", "sade", "mdepbx", "jde", "dade",
        "cade", "gade" or "sde" with its defaults, or an instance. The GADE paper's "-P" columns use
        ``JADE(c=0.01)``, ``SaDE(learning_period=20)``, ``SHADE(memory_size=60)`` and ``MDEpBX()``.

    References
    ----------
    Storn and Price, "Differential Evolution: A Simple and Efficient Heuristic for Global
    Optimization over Continuous Spaces", Journal of Global Optimization 11, 1997.

    Examples
    --------
    >>> from skde import DE
    >>> opt = DE([(-5, 5)] * 3, pop_size=20, max_evals=2000, control="jade", random_state=0)
    >>> opt.fit(lambda x: x @ x).best_value_ < 1e-6
    True
    """

    mutation: float | tuple[float, float] = 0.5
    recombination: float = 0.9
    strategy: str = "rand/1/bin"
    p: float = 0.05
    control: Any = None

    def recipe(self) -> Recipe:
        name = self.strategy
        if isinstance(name, str) and name not in NAMES and f"{name}/bin" in NAMES:
            name = f"{name}/bin"
        check_name("strategy", name, NAMES)
        base, crossover = (name, "bin") if name == UNCROSSED else name.rsplit("/", 1)
        mutation: Mutation = (
            Classic(base, crossed=name != UNCROSSED)
            if base in STRATEGIES
            else CurrentToPBest(check_number("p", self.p, 0, 1, above=True))
        )
        return Recipe(self._control(), mutation, crossover, ties="succeed")

    def _control(self) -> Control:
        if self.control is None:
            return FixedControl(self.mutation, self.recombination)
        lender = self.control
        if not isinstance(lender, BaseDE):
            lender = LENDERS[check_name("control", str(lender).lower(), LENDERS)]()
        if lender.needs_budget and self.max_evals is None:
            raise ValueError(
                f"The control of {type(lender).__name__} needs a budget. Set max_evals."
            )
        if isinstance(lender, SaDE):
            return SaDEControl(lender, ["rand_1"])
        return lender.recipe().control
