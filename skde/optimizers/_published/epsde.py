"""EPSDE: each member keeps a strategy, F and CR for as long as they succeed."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic, MutationPool
from skde._de.recipe import Control, Draws, Outcome, Parents, Recipe
from skde._utils.errors import check_number
from skde._utils.typing import Floats
from skde.optimizers._variant import BaseDE

STRATEGIES = {
    "best_2": Classic("best/2"),
    "rand_1": Classic("rand/1"),
    "current_to_rand_1": Classic("current-to-rand/1", crossed=False),
}


class EnsembleControl(Control):
    def __init__(self, settings: "EPSDE") -> None:
        self.pools = {
            "strategy": np.arange(len(STRATEGIES)),
            "f": _check_pool("f_pool", settings.f_pool, 2),
            "cr": _check_pool("cr_pool", settings.cr_pool, 1),
        }
        #: Each member's setting; before the first generation, the pools stand in.
        self.held: Draws = dict(self.pools)
        self.assigned = False

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        if not self.assigned:
            self.held = {name: rng.choice(pool, parents.n) for name, pool in self.pools.items()}
            self.assigned = True
        return {name: held.copy() for name, held in self.held.items()}

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        losers = outcome.targets[~outcome.success]
        for name, pool in self.pools.items():
            self.held[name][losers] = rng.choice(pool, len(losers))

    def state(self) -> dict[str, float]:
        state = {f"mean_{name}": float(self.held[name].mean()) for name in ("f", "cr")}
        for k, name in enumerate(STRATEGIES):
            state[f"probability_{name}"] = float(np.mean(self.held["strategy"] == k))
        return state


def _check_pool(name: str, pool: Sequence[float], high: float) -> Floats:
    if np.ndim(pool) != 1 or not len(pool):
        raise ValueError(f"{name} must be a sequence of at least one number; got {pool!r}.")
    return np.array([check_number(f"Each of {name}", value, 0, high) for value in pool])


class EPSDE(BaseDE):
    """DE with an ensemble of strategies and parameters.

    A member draws one of best/2/bin, rand/1/bin and current-to-rand/1, an F and a CR, and draws
    all three again after a failure.

    Parameters
    ----------
    f_pool : sequence of float, default=(0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
        The values that F can take.
    cr_pool : sequence of float, default=(0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
        The values that CR can take.

    Notes
    -----
    This follows Tanabe and Fukunaga's survey. The authors also redraw from a store of successful
    settings, at a rate that could not be confirmed; nor could the population size or the repair.

    References
    ----------
    Mallipeddi, Suganthan, Pan and Tasgetiren, "Differential Evolution Algorithm with Ensemble of
    Parameters and Mutation Strategies", Applied Soft Computing 11(2), 2011.
    """

    pop_size: int = 50
    f_pool: Sequence[float] = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
    cr_pool: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
    repair: str = "redraw"

    def recipe(self) -> Recipe:
        return Recipe(
            EnsembleControl(self), MutationPool(list(STRATEGIES.values())), ties="succeed"
        )
