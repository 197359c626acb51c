"""JADE. Equation numbers are those of the DADE paper, which restates it."""

from numpy.random import Generator

from skde._de.mutations import CurrentToPBest
from skde._de.operators import cauchy_scale_factors, clipped_normal, lehmer_mean
from skde._de.recipe import Control, Draws, Mutation, Outcome, Parents, Recipe
from skde._utils.errors import check_number
from skde._utils.typing import Floats
from skde.optimizers._variant import BaseDE


class JADEControl(Control):
    def __init__(self, c: float, initial_f: float, initial_cr: float) -> None:
        self.c = check_number("c", c, 0, 1)
        self.mean_f = check_number("initial_f", initial_f, 0, 1, above=True)
        self.mean_cr = check_number("initial_cr", initial_cr, 0, 1)

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        return {
            "cr": clipped_normal(rng, self.mean_cr, 0.1, parents.n),  # Eq. 11
            "f": cauchy_scale_factors(rng, self.mean_f, parents.n),  # Eq. 12
        }

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        if len(f := outcome.successful("f")):
            self.learn(f, outcome.successful("cr"))

    def learn(self, f: Floats, cr: Floats) -> None:
        self.mean_cr += self.c * (float(cr.sum()) / len(cr) - self.mean_cr)  # Eq. 13
        self.mean_f += self.c * (lehmer_mean(f) - self.mean_f)  # Eq. 14, 15

    def state(self) -> dict[str, float]:
        return {"mean_f": self.mean_f, "mean_cr": self.mean_cr}


class PBestDE(BaseDE):
    """The parameters that the JADE family shares.

    Parameters
    ----------
    p : float, default=0.05
        The share of the best members from which x_pbest is drawn.
    archive : bool, default=True
        Whether x_r2 may also be one of the parents that trials have replaced.
    initial_f : float, default=0.5
        The mean of F at the start.
    initial_cr : float, default=0.5
        The mean of CR at the start.
    """

    p: float = 0.05
    archive: bool = True
    initial_f: float = 0.5
    initial_cr: float = 0.5


def pbest_mutation(settings: PBestDE, kind: type = CurrentToPBest, rate: float = 1) -> Mutation:
    if settings.archive not in (True, False):
        raise ValueError(f"archive must be True or False; got {settings.archive!r}.")
    p = check_number("p", settings.p, 0, 1, above=True)
    return kind(p, settings.archive * check_number("archive_rate", rate, 0, 10))  # Eq. 9


class JADE(PBestDE):
    """Adaptive DE that moves toward good members and learns F and CR from its successes.

    The mutant is ``x + F (x_pbest - x) + F (x_r1 - x_r2)``, with F ~ Cauchy(mean_f, 0.1) and
    CR ~ N(mean_cr, 0.1). After each generation, mean_f moves a share `c` toward the Lehmer mean
    of the successful F, and mean_cr toward the mean of the successful CR.

    Parameters
    ----------
    c : float, default=0.1
        The learning rate of the two means.

    References
    ----------
    Zhang and Sanderson, "JADE: Adaptive Differential Evolution with Optional External Archive",
    IEEE Transactions on Evolutionary Computation 13(5), 2009.

    Examples
    --------
    >>> from skde import JADE
    >>> opt = JADE([(-5, 5)] * 3, pop_size=20, max_evals=2000, random_state=0)
    >>> while not opt.done:
    ...     trials = opt.ask()
    ...     opt.tell(trials, [x @ x for x in trials])
    >>> opt.best_value_ < 1e-9
    True
    """

    c: float = 0.1

    def recipe(self) -> Recipe:
        return Recipe(JADEControl(self.c, self.initial_f, self.initial_cr), pbest_mutation(self))
