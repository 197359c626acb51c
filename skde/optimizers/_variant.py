"""The base class of generational variants."""

from abc import abstractmethod

from skde._de.evolution import Evolution
from skde._de.operators import CROSSOVERS, REPAIRS
from skde._de.pareto_evolution import ParetoEvolution
from skde._de.recipe import Recipe
from skde._engine.algorithm import Algorithm, Run
from skde._utils.errors import check_count, check_name
from skde.optimizers._base import Optimizer
from skde.space._box import Box


class BaseDE(Optimizer):
    """A differential evolution made from a `Recipe`. Subclass it to write a variant.

    Declare the variant's parameters as annotated attributes with defaults, which become keyword
    arguments, and implement `recipe`.

    Parameters
    ----------
    repair : {"midpoint", "clip", "reflect", "redraw", "none"}, default="midpoint"
        What happens to a coordinate outside the box: it goes halfway from the parent's to the
        bound, onto the bound, is mirrored at it, or is drawn uniformly. With "none" the box only
        says where to start.

    Examples
    --------
    >>> from skde.optimizers import BaseDE, Classic, Control, Recipe
    >>> class Dither(Control):
    ...     def sample(self, parents, rng):
    ...         return {"f": rng.uniform(0.4, 1, parents.n), "cr": rng.random(parents.n)}
    >>> class DitheredDE(BaseDE):
    ...     strategy: str = "best/1"
    ...     def recipe(self):
    ...         return Recipe(Dither(), Classic(self.strategy))
    >>> opt = DitheredDE([(-5, 5)] * 3, pop_size=20, max_evals=1000, random_state=0)
    >>> opt.fit(lambda x: x @ x).best_value_ < 1e-6
    True
    """

    repair: str = "midpoint"

    @abstractmethod
    def recipe(self) -> Recipe:
        """Check the variant's parameters, and return new parts for one run."""

    def starting_size(self, dim: int) -> int:
        """Return the first number of members, in `dim` dimensions."""
        return check_count("pop_size", self.pop_size)

    def _make_algorithm(self, run: Run) -> Algorithm:
        recipe = self.recipe()
        size = self.starting_size(run.space.dim)
        check_name("crossover", recipe.crossover, CROSSOVERS)
        smallest = recipe.mutation.min_size
        for name, value in (("pop_size", size), ("final_size", recipe.final_size or size)):
            if value < smallest:
                raise ValueError(
                    f"{name}={value} is too small a population: the mutation of this "
                    f"{type(self).__name__} needs {smallest} members. Use {smallest} or more."
                )
        if len(run.starts) > size:
            raise ValueError(
                f"{len(run.starts)} starting points do not fit in pop_size={size}. Raise pop_size."
            )
        if check_name("repair", self.repair, REPAIRS) == "none":
            if not isinstance(run.space, Box) or (run.space.discrete | run.space.log).any():
                raise ValueError(
                    'repair="none" needs a box of plain real numbers. Choose another repair.'
                )
            run.space.bounded = False
        if run.problem.has_front:
            return ParetoEvolution(run, recipe, size, self._sampler(), self.repair)
        return Evolution(run, recipe, size, self._sampler(), self.repair)
