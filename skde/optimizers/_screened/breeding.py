"""Breeding many trials at no cost, for an acquisition function to choose from."""

from collections.abc import Callable

import numpy as np

from skde._de.operators import (
    current_to_pbest_trials,
    distinct_indices,
    inherit_choices,
    uniform_indices,
)
from skde._utils.typing import Floats
from skde.space._base import Space

#: Trials bred from the parents, and how many of the best breed again in each further generation.
#: More would find the highest score more exactly, in a longer step.
N_TRIALS = 140
N_ELITE = 14
#: The share of the parents, and of the elite, from which x_pbest is drawn.
P_PARENTS = 0.25
P_ELITE = 0.2
#: The expected number of a trial's coordinates that are drawn anew.
N_REDRAWN = 0.8
#: They are drawn this share of the range past each end, and clipped: optima often lie on a bound.
OVERSHOOT = 0.1


class Breeder:
    """Makes trials within a space, from a generator of its own."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self.space = space
        self.rng = rng
        is_unordered = np.isin(np.arange(space.dim), list(space.unordered))
        self._overshoot = np.where(is_unordered, 0.0, OVERSHOOT)

    def uniform(self, n: int) -> Floats:
        return self.space.from_unit(self.rng.random((n, self.space.dim)))

    def around(self, point: Floats, n: int) -> Floats:
        """Normal steps in some coordinates. Differences cannot reach where the parents agree."""
        space = self.space
        rng = self.rng
        moved = rng.random((n, space.dim)) < rng.uniform(0.2, 1, (n, 1))
        deviations = rng.uniform(0.02, 0.25, (n, 1))  # as shares of the ranges
        steps = rng.normal(0, deviations, moved.shape) * moved
        return space.confine(space.from_unit(space.to_unit(point) + steps))

    def breed(self, ranked: Floats, n: int, p: float = P_PARENTS) -> Floats:
        """current-to-pbest/1/bin with widely spread F and CR, and a few coordinates redrawn."""
        space = self.space
        rng = self.rng
        size = len(ranked)
        targets = uniform_indices(rng, size, n)
        r1, r2 = distinct_indices(rng, targets, [size, size])
        current = ranked[targets]
        pbest = ranked[uniform_indices(rng, max(1, round(p * size)), n)]
        f = rng.uniform(0.05, 1, n)
        cr = rng.random(n)
        trials = current_to_pbest_trials(current, (pbest, ranked[r1], ranked[r2]), f, cr, rng)
        inherit_choices(trials, current, ranked, space.unordered, rng)

        unit = rng.random(trials.shape) * (1 + 2 * self._overshoot) - self._overshoot
        redrawn = rng.random(trials.shape) < N_REDRAWN / max(space.dim, 2)
        return space.confine(np.where(redrawn, space.from_unit(unit), trials))

    def evolve(
        self, trials: Floats, score: Callable[[Floats], Floats], n_generations: int
    ) -> Floats:
        """Let the trials evolve toward a high score, and return the last ones, best first."""
        scores = score(trials)
        for _ in range(n_generations):
            elite = np.argsort(-scores)[:N_ELITE]
            children = self.breed(trials[elite], N_TRIALS // 2, P_ELITE)
            trials = np.concatenate([trials[elite], children])
            scores = np.concatenate([scores[elite], score(children)])
        return trials[np.argsort(-scores)]
