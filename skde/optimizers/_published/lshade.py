"""L-SHADE: SHADE with a population that shrinks over the budget."""

from typing import ClassVar

from skde._de.operators import lehmer_mean
from skde._de.recipe import Recipe
from skde._utils.errors import check_count
from skde._utils.typing import Floats
from skde.optimizers._published.jade import PBestDE, pbest_mutation
from skde.optimizers._published.shade import SHADEControl

TERMINAL = -1.0


class LSHADEControl(SHADEControl):
    def means(self, f: Floats, cr: Floats, weights: Floats) -> tuple[float, float]:
        return lehmer_mean(f, weights), lehmer_mean(cr, weights) if weights @ cr > 0 else TERMINAL


class LSHADE(PBestDE):
    """SHADE with a linearly shrinking population, winner of CEC 2014. It needs `max_evals`.

    Parameters
    ----------
    pop_size : int, optional
        The first number of members; by default 18 for each dimension.
    final_size : int, default=4
        The number of members at the end of the budget.
    memory_size : int, default=6
        How many earlier means of F and CR are remembered.
    archive_rate : float, default=2.6
        The archive holds so many replaced parents for each member.

    Notes
    -----
    The defaults are the paper's; the authors' code has `memory_size=5` and `archive_rate=1.4`.
    As in that code, a memory entry that has fixed CR at 0 is freed at its next update.

    References
    ----------
    Tanabe and Fukunaga, "Improving the Search Performance of SHADE Using Linear Population Size
    Reduction", IEEE CEC 2014.
    """

    pop_size: int | None = None
    final_size: int = 4
    memory_size: int = 6
    p: float = 0.11
    archive_rate: float = 2.6

    needs_budget: ClassVar[bool] = True

    def starting_size(self, dim: int) -> int:
        return 18 * dim if self.pop_size is None else super().starting_size(dim)

    def recipe(self) -> Recipe:
        control = LSHADEControl(self.memory_size, self.initial_f, self.initial_cr)
        mutation = pbest_mutation(self, rate=self.archive_rate)
        final_size = check_count("final_size", self.final_size)
        return Recipe(control, mutation, ties="replace", final_size=final_size)
