"""GADE: greedy local search over F and the centre of CR."""

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic
from skde._de.operators import uniform_indices
from skde._de.recipe import Control, Draws, Outcome, Parents, Recipe
from skde._utils.errors import check_count, check_number
from skde._utils.typing import Floats, Ints
from skde.optimizers._variant import BaseDE


class GreedySetting:
    """A setting and its two neighbours. The setting itself is first, so it wins a tie."""

    def __init__(self, value: float, step: float, low: float, high: float) -> None:
        self.value = value
        self.step = step
        self.low = low
        self.high = high
        self.sums = np.zeros(3)
        self.counts = np.zeros(3)

    def candidates(self) -> Floats:
        return np.clip(self.value + self.step * np.array([0, -1, 1]), self.low, self.high)

    def credit(self, choices: Ints, improvements: Floats) -> None:
        self.sums += np.bincount(choices, improvements, minlength=3)
        self.counts += np.bincount(choices, minlength=3)

    def move(self) -> None:
        progress_rates = self.sums / np.maximum(self.counts, 1)  # Eq. 8
        self.value = float(self.candidates()[progress_rates.argmax()])
        self.sums = np.zeros(3)
        self.counts = np.zeros(3)


class GADEControl(Control):
    def __init__(self, settings: "GADE") -> None:
        step_f = check_number("step_f", settings.step_f, 0, 1, above=True)
        step_cr = check_number("step_cr", settings.step_cr, 0, 1, above=True)
        f = check_number("initial_f", settings.initial_f, 0, 2, above=True)
        cr = check_number("initial_cr", settings.initial_cr, 0, 1)
        self.f = GreedySetting(f, step_f, min(f, step_f), 2)
        self.cr = GreedySetting(cr, step_cr, 0, 1)
        self.scale_cr = check_number("scale_cr", settings.scale_cr, 0, 1)
        self.period = check_count("learning_period", settings.learning_period)
        self.generation = 0

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        n = parents.n
        f_choice = uniform_indices(rng, 3, n)
        cr_choice = uniform_indices(rng, 3, n)
        cr = self.cr.candidates()[cr_choice] + self.scale_cr * rng.standard_cauchy(n)
        f = self.f.candidates()[f_choice]
        return {"f": f, "cr": cr.clip(0, 1), "f_choice": f_choice, "cr_choice": cr_choice}

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        size = np.where(outcome.before == 0, 1.0, abs(outcome.before)).clip(1e-300, 1e300)
        decade = 10.0 ** np.floor(np.log10(size))
        improvements = np.minimum(outcome.gain, decade * 1e7) / decade  # Eq. 7, kept finite
        self.f.credit(outcome.draws["f_choice"], improvements)
        self.cr.credit(outcome.draws["cr_choice"], improvements)
        self.generation += 1
        if self.generation % self.period == 0:
            self.f.move()
            self.cr.move()

    def state(self) -> dict[str, float]:
        return {"mean_f": self.f.value, "mean_cr": self.cr.value}


class GADE(BaseDE):
    """DE with rand/1/bin, whose F and CR take a greedy step after each learning period.

    Each trial uses F or one of its neighbours F +- `step_f`, and a CR from a Cauchy distribution
    around the centre or one of its neighbours. The candidate whose trials had the largest mean
    relative improvement becomes the next setting.

    Parameters
    ----------
    learning_period : int, default=20
        The number of generations for which three values are compared.
    step_f : float, default=0.01
        The distance between the three values of F.
    step_cr : float, default=0.01
        The distance between the three centres of CR.
    initial_f : float, default=0.5
        The first value of F.
    initial_cr : float, default=0.5
        The first centre of CR.
    scale_cr : float, default=0.2
        The scale of the Cauchy distribution from which CR is drawn.

    Notes
    -----
    Where the paper is silent: CR is clipped to [0, 1], F stays positive, a tie keeps the
    setting, and a parent whose value is 0 has its improvement taken as it is.

    References
    ----------
    Leon and Xiong, "Adapting Differential Evolution Algorithms for Continuous Optimization via
    Greedy Adjustment of Control Parameters".
    """

    pop_size: int = 60
    learning_period: int = 20
    step_f: float = 0.01
    step_cr: float = 0.01
    initial_f: float = 0.5
    initial_cr: float = 0.5
    scale_cr: float = 0.2
    repair: str = "clip"

    def recipe(self) -> Recipe:
        return Recipe(GADEControl(self), Classic("rand/1"))
