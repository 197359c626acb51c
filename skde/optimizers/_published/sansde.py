"""SaNSDE: learns between two strategies, and between a normal and a Cauchy F."""

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic, MutationPool
from skde._de.operators import truncated_normal
from skde._de.recipe import Control, Draws, Outcome, Parents, Recipe
from skde._utils.errors import check_count, check_number
from skde.optimizers._variant import BaseDE


class NeighbourhoodControl(Control):
    def __init__(self, settings: "SaNSDE") -> None:
        self.period = check_count("learning_period", settings.learning_period)
        self.cr_period = check_count("cr_period", settings.cr_period)
        self.mean_cr = check_number("initial_cr", settings.initial_cr, 0, 1)
        #: The probability of option 0 of each choice: rand/1, and a normal F.
        self.probability = {"strategy": 0.5, "cauchy": 0.5}
        self.cr = np.empty(0)
        self.n_bred = 0
        self.recent: list[Outcome] = []

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        n = parents.n
        if self.n_bred % self.cr_period == 0:
            self.cr = truncated_normal(rng, self.mean_cr, 0.1, n)
        self.n_bred += 1
        draws = {name: (rng.random(n) >= p).astype(np.intp) for name, p in self.probability.items()}
        f = np.where(draws["cauchy"], rng.standard_cauchy(n), rng.normal(0.5, 0.3, n))
        return {**draws, "f": abs(f), "cr": self.cr}

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        self.recent.append(outcome)
        if len(self.recent) < self.period:
            return
        period = Outcome.join(self.recent)
        self.recent = []
        if not period.success.any():
            return
        self.mean_cr = float(period.weights() @ period.successful("cr"))
        for name in self.probability:
            uses = np.bincount(period.draws[name], minlength=2)
            rates = np.bincount(period.successful(name), minlength=2) / np.maximum(uses, 1)
            self.probability[name] = float(rates[0] / rates.sum())

    def state(self) -> dict[str, float]:
        return {
            "mean_cr": self.mean_cr,
            "probability_rand_1": self.probability["strategy"],
            "probability_normal_f": self.probability["cauchy"],
        }


class SaNSDE(BaseDE):
    """Self-adaptive DE with neighbourhood search.

    A trial uses rand/1 or current-to-best/2, and an F from N(0.5, 0.3) or Cauchy(0, 1). After each
    learning period both choices follow their success rates, and the mean of CR becomes that of
    the successes, weighted by their improvements.

    Parameters
    ----------
    learning_period : int, default=24
        The number of generations between two updates of what it has learned.
    cr_period : int, default=5
        Members draw a new CR after this many generations.
    initial_cr : float, default=0.5
        The mean of CR at the start.

    Notes
    -----
    This follows the widely circulated MATLAB routine. The paper's periods, its number of
    differences, its population size and its repair could not be confirmed.

    References
    ----------
    Yang, Tang and Yao, "Self-adaptive Differential Evolution with Neighborhood Search", IEEE CEC
    2008.
    """

    learning_period: int = 24
    cr_period: int = 5
    initial_cr: float = 0.5

    def recipe(self) -> Recipe:
        pool = MutationPool([Classic("rand/1"), Classic("current-to-best/2")])
        return Recipe(NeighbourhoodControl(self), pool, ties="succeed")
