"""Zaharie's ADE: an F and a CR for each coordinate, set to preserve the population's variance."""

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic
from skde._de.operators import binomial_mask, distinct_indices
from skde._de.recipe import Control, Draws, Parents, Recipe
from skde._utils.errors import check_number
from skde._utils.typing import Floats
from skde.optimizers._variant import BaseDE


class VarianceControl(Control):
    def __init__(self, gamma: float) -> None:
        self.gamma = check_number("gamma", gamma, 0, above=True)
        self.f = np.array([0.5])
        self.cr = np.array([0.5])
        self.variance = np.empty(0)
        self.generation = 0

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        variance = parents.x.var(axis=0)
        before = self.variance
        if len(before):
            ratio = np.where(before < 1e-12, 1.0, variance / np.maximum(before, 1e-12))
            self.follow(self.gamma * ratio, len(parents.x))
        self.variance = variance
        return {}  # F and CR belong to the coordinates, not to the trials

    def follow(self, c: Floats, n: int) -> None:
        self.generation += 1
        if self.generation % 2 == 0:
            q = ((1 - self.cr) ** 2 + n - 1) / n
            self.f = np.sqrt(np.maximum(n * (c - q) / 2, 0)).clip(n**-0.5, 2)
        else:
            a = 1 - n * self.f**2
            radicand = a * a + n * (c - 1)
            self.cr = np.where(radicand < 0, 0, a + np.sqrt(abs(radicand))).clip(0.1, 1)

    def state(self) -> dict[str, float]:
        return {"mean_f": float(self.f.mean()), "mean_cr": float(self.cr.mean())}


class ByCoordinate(Recipe):
    """DE/rand/1/bin in which each coordinate has its own F and CR."""

    control: VarianceControl

    def make_trials(self, parents: Parents, own: Floats, rng: Generator) -> tuple[Floats, Draws]:
        self.control.sample(parents, rng)
        x = parents.x
        n, dim = own.shape
        base, plus, minus = distinct_indices(rng, parents.targets, [len(x)] * 3)
        mask = binomial_mask(rng, np.zeros(n), dim) | (rng.random((n, dim)) < self.control.cr)
        return np.where(mask, x[base] + self.control.f * (x[plus] - x[minus]), own), {}


class ADE(BaseDE):
    """DE whose F and CR follow each coordinate's variance, as the SaDE paper ran it.

    It uses rand/1/bin.
    With N members, and c the ratio of a coordinate's variance to that of the generation before,
    even generations set ``F = sqrt(N (c - q) / 2)`` with ``q = ((1 - CR)^2 + N - 1) / N``, and odd
    ones ``CR = a + sqrt(a^2 + N (c - 1))`` with ``a = 1 - N F^2``. F stays in [N^-0.5, 2] and CR
    in [0.1, 1].

    Parameters
    ----------
    gamma : float, default=1.0
        A factor on c. Above 1, it keeps more variance.

    Notes
    -----
    These rules are those of the SaDE authors' comparison code. That they are Zaharie's own is
    unconfirmed: her variance equation would give another F, and the inverse ratio for c.

    References
    ----------
    Zaharie, "Control of Population Diversity and Adaptation in Differential Evolution
    Algorithms", Mendel 2003.
    """

    pop_size: int = 50
    gamma: float = 1.0
    repair: str = "redraw"

    def recipe(self) -> Recipe:
        return ByCoordinate(VarianceControl(self.gamma), Classic("rand/1"), ties="succeed")
