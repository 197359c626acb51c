"""CoDE: three strategies and three settings, with three trials per member."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic, MutationPool
from skde._de.operators import distinct_indices, uniform_indices
from skde._de.recipe import Control, Draws, Mutation, Parents, Recipe
from skde._utils.errors import check_number
from skde._utils.typing import Floats, Ints
from skde.optimizers._variant import BaseDE


class CompositeControl(Control):
    def __init__(self, settings: Sequence[tuple[float, float]]) -> None:
        if np.ndim(settings) != 2 or np.shape(settings)[1] != 2:
            raise ValueError(f"settings must be a sequence of (F, CR) pairs; got {settings!r}.")
        self.f = np.array([check_number("F in settings", f, 0, 2) for f, _ in settings])
        self.cr = np.array([check_number("CR in settings", cr, 0, 1) for _, cr in settings])

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        choice = uniform_indices(rng, len(self.f), parents.n)
        strategy = np.arange(parents.n) // len(parents.x)
        return {"f": self.f[choice], "cr": self.cr[choice], "strategy": strategy}

    def state(self) -> dict[str, float]:
        return {"mean_f": float(self.f.mean()), "mean_cr": float(self.cr.mean())}


class Rand2(Mutation):
    """rand/2 whose first difference has a uniform coefficient."""

    min_size = 6

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        rows = distinct_indices(rng, parents.targets, [len(parents.x)] * 5)
        a, b, c, d, e = (parents.x[r] for r in rows)
        return a + rng.random((parents.n, 1)) * (b - c) + draws["f"][:, None] * (d - e)


class Coinciding(Classic):
    """Its random members may be the same, or the target."""

    def _others(self, parents: Parents, rng: Generator) -> list[Ints]:
        return [uniform_indices(rng, len(parents.x), parents.n) for _ in range(self.min_size - 1)]


class CoDE(BaseDE):
    """Composite DE: the best of three trials meets each member.

    They come from rand/1/bin, rand/2/bin and current-to-rand/1, each with a random setting.

    Parameters
    ----------
    pop_size : int, default=30
        The number of members. A generation has three times as many trials.
    settings : sequence of (F, CR), default=((1.0, 0.1), (1.0, 0.9), (0.8, 0.2))
        Each trial draws one of these pairs.

    Notes
    -----
    As in its authors' code, the members of current-to-rand/1 need not differ. With distinct ones
    it needs 2.5 times the published evaluations on the sphere.

    References
    ----------
    Wang, Cai and Zhang, "Differential Evolution With Composite Trial Vector Generation
    Strategies and Control Parameters", IEEE Transactions on Evolutionary Computation 15(1), 2011.
    """

    pop_size: int = 30
    settings: Sequence[tuple[float, float]] = ((1.0, 0.1), (1.0, 0.9), (0.8, 0.2))
    repair: str = "reflect"

    def recipe(self) -> Recipe:
        pool = MutationPool(
            [Classic("rand/1"), Rand2(), Coinciding("current-to-rand/1", crossed=False)]
        )
        return Recipe(CompositeControl(self.settings), pool, ties="succeed", offspring=3)
