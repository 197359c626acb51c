"""FADE: fuzzy rules set F and CR from how far the population moved."""

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic
from skde._de.recipe import Control, Draws, Outcome, Parents, Recipe
from skde._utils.errors import check_number
from skde._utils.typing import Floats
from skde.optimizers._variant import BaseDE

#: Gaussian memberships: the centres of "small", "medium" and "big", and their deviation.
Labels = tuple[tuple[float, float, float], float]
MOVE: Labels = ((0.05, 0.5, 0.9), 0.25)
GAIN: Labels = ((0.01, 0.5, 0.9), 0.35)
DOUBLED: Labels = ((0.1, 0.8, 1.5), 0.5)
F: Labels = ((0.3, 0.6, 0.9), 0.5)
CR: Labels = ((0.4, 0.7, 1.0), 0.35)


def memberships(value: float | Floats, labels: Labels) -> Floats:
    return np.exp(-0.5 * (np.subtract.outer(labels[0], value) / labels[1]) ** 2)


def infer(first: Floats, second: Floats, output: Labels, high: float) -> float:
    """Each pair of labels fires the larger one. Return the centroid of the capped outputs."""
    strengths = np.minimum.outer(first, second)
    caps = [max(strengths[k, : k + 1].max(), strengths[: k + 1, k].max()) for k in range(3)]
    grid = (np.arange(200) + 0.5) * high / 200
    shape = np.minimum(memberships(grid, output), np.array(caps)[:, None]).max(axis=0)
    return float(shape @ grid / shape.sum())


def _squashed(squares: Floats) -> float:
    root = min(float(np.sqrt(squares.mean())), 50.0)
    return float(1 - (1 + root) * np.exp(-root))


class FuzzyControl(Control):
    def __init__(self, settings: "FADE") -> None:
        self.f = check_number("initial_f", settings.initial_f, 0, 2)
        self.cr = check_number("initial_cr", settings.initial_cr, 0, 1)
        self.last = np.empty(0)
        self.gain = 0.0

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        self.gain = _squashed(np.minimum(outcome.gain, 1e100) ** 2)

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        if len(self.last):
            move = _squashed((np.minimum(abs(parents.x - self.last), 1e100) ** 2).sum(axis=1))
            self.f = infer(memberships(move, MOVE), memberships(self.gain, GAIN), F, 2)
            doubled = memberships(2 * move, DOUBLED), memberships(2 * self.gain, DOUBLED)
            self.cr = infer(*doubled, CR, 1)
        self.last = parents.x.copy()
        return {"f": np.full(parents.n, self.f), "cr": np.full(parents.n, self.cr)}

    def state(self) -> dict[str, float]:
        return {"mean_f": self.f, "mean_cr": self.cr}


class FADE(BaseDE):
    """Fuzzy adaptive DE: one F and one CR, both larger while the population changes much.

    The root mean squares of the members' moves and of their gains are squashed by
    ``1 - (1 + y) exp(-y)``, and nine fuzzy rules turn the two into F and CR. So, unlike the other
    variants, it depends on the units of the variables and of the values.

    Parameters
    ----------
    pop_size : int, default=100
        The number of members. The SaDE paper quotes runs with ten for each dimension.
    initial_f : float, default=0.9
        The first value of F.
    initial_cr : float, default=0.9
        The first value of CR.

    Notes
    -----
    Every membership and rule comes from one third-party implementation, and is unconfirmed. So
    are the strategy, taken to be rand/1/bin, and the first F and CR.

    The rules keep F between 0.6 and 0.95, and give the largest while members move by more than
    about 1. So a wide box slows it greatly. On the 50-D sphere with 500 members, 5,000
    generations end near 0.03 in [-100, 100], and at 3e-10 to 8e-10 in De Jong's [-5.12, 5.12].
    The published figure is 2.35e-10.

    References
    ----------
    Liu and Lampinen, "A Fuzzy Adaptive Differential Evolution Algorithm", Soft Computing 9, 2005.
    """

    initial_f: float = 0.9
    initial_cr: float = 0.9

    def recipe(self) -> Recipe:
        return Recipe(FuzzyControl(self), Classic("rand/1"), ties="succeed")
