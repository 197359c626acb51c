"""SHADE: JADE with a memory of successful means."""

import numpy as np
from numpy.random import Generator

from skde._de.mutations import CurrentToPBest
from skde._de.operators import (
    cauchy_scale_factors,
    clipped_normal,
    lehmer_mean,
    uniform_indices,
)
from skde._de.recipe import Control, Draws, Outcome, Parents, Recipe
from skde._utils.errors import check_count, check_number
from skde._utils.typing import Floats, Ints
from skde.optimizers._published.jade import PBestDE, pbest_mutation


class SHADEControl(Control):
    def __init__(self, memory_size: int, initial_f: float, initial_cr: float) -> None:
        size = check_count("memory_size", memory_size)
        self.memory_f = np.full(size, check_number("initial_f", initial_f, 0, 1, above=True))
        self.memory_cr = np.full(size, check_number("initial_cr", initial_cr, 0, 1))
        self.next_slot = 0

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        f, cr = self.centres(uniform_indices(rng, len(self.memory_f), parents.n))
        return {
            "f": cauchy_scale_factors(rng, f, parents.n),
            # A negative centre is L-SHADE's terminal mark, and means CR = 0.
            "cr": clipped_normal(rng, cr, 0.1, parents.n) * (cr >= 0),
        }

    def centres(self, slots: Ints) -> tuple[Floats, Floats]:
        return self.memory_f[slots], self.memory_cr[slots]

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        if len(f := outcome.successful("f")):
            slot = self.next_slot
            means = self.means(f, outcome.successful("cr"), outcome.weights())
            self.memory_f[slot], self.memory_cr[slot] = means
            self.next_slot = (slot + 1) % len(self.memory_f)

    def means(self, f: Floats, cr: Floats, weights: Floats) -> tuple[float, float]:
        return lehmer_mean(f, weights), float(weights @ cr)

    def state(self) -> dict[str, float]:
        size = len(self.memory_f)
        return {
            "mean_f": float(self.memory_f.sum()) / size,
            "mean_cr": float(np.maximum(self.memory_cr, 0).sum()) / size,
        }


class SHADEMutation(CurrentToPBest):
    def draw_pbest(self, parents: Parents, rng: Generator) -> Ints:
        most = max(2, self.p * len(parents.x))
        n_best = np.rint(rng.uniform(2, most, parents.n)).astype(np.intp)
        return parents.order[uniform_indices(rng, n_best, parents.n)]


class SHADE(PBestDE):
    """Success-history DE: F and CR are drawn around a random entry of a memory.

    Each generation overwrites one entry with the means of its successful F (Lehmer) and CR
    (arithmetic), weighted by their improvements.

    Parameters
    ----------
    p : float, default=0.2
        Each trial draws its share of best members between 2 / pop_size and this.
    memory_size : int, default=100
        How many earlier means of F and CR are remembered.

    References
    ----------
    Tanabe and Fukunaga, "Success-History Based Parameter Adaptation for Differential
    Evolution", IEEE CEC 2013.
    """

    p: float = 0.2
    memory_size: int = 100

    def recipe(self) -> Recipe:
        control = SHADEControl(self.memory_size, self.initial_f, self.initial_cr)
        return Recipe(control, pbest_mutation(self, SHADEMutation), ties="replace")
