"""Scouts: trials that look for a place from which to descend into another basin."""

import numpy as np

from skde._local.moves import Moves
from skde._local.samples import Sample
from skde._utils.typing import Floats
from skde.space._base import Space

#: The share of scouts that owe nothing to the best point. They find basins far from it.
FRESH = 0.2
#: The others take this share of their coordinates from a mutant: DE's crossover rate. A wrong
#: basin often has most parameters right, as when one of several peaks is misplaced.
CROSSOVER_RATE = 1 / 3
#: This share of mutants come from DE/rand/1 on the basins' best points. The rest are random.
DIFFERENTIAL = 0.3
#: A range that holds zero is often far too wide, so this share of random points shrink toward it.
SHRUNK = 0.3


def scout(space: Space, centres: list[Sample], rng: np.random.Generator) -> Floats:
    """`centres` are the basins' best points, the best first."""
    mutant = _random_point(space, rng)
    if not centres or rng.random() < FRESH:
        return mutant
    if len(centres) >= 3 and rng.random() < DIFFERENTIAL:
        a, b, c = (centres[i].x for i in rng.choice(len(centres), 3, replace=False))
        moved = a + rng.uniform(0.5, 1) * (b - c)
        mutant = np.where((space.low <= moved) & (moved <= space.high), moved, mutant)
    x = centres[0].x.copy()
    n_crossed = 1 + rng.binomial(space.dim - 1, CROSSOVER_RATE)
    crossed = rng.choice(space.dim, n_crossed, replace=False)
    x[crossed] = mutant[crossed]
    return x


def _random_point(space: Space, rng: np.random.Generator) -> Floats:
    x = space.from_unit(rng.random(space.dim))
    if rng.random() < SHRUNK:
        holds_zero = space.continuous & (space.low <= 0) & (space.high >= 0)
        x[holds_zero] *= 10 ** rng.uniform(-2, 0, np.count_nonzero(holds_zero))
    return x


def discrete_neighbour(space: Space, centre: Floats, rng: np.random.Generator) -> Floats:
    """Return the centre with one integer moved by one, or with one choice drawn anew."""
    moves = Moves(space, None, centre)
    column = rng.choice(np.flatnonzero(space.discrete))
    unit = moves.unit.copy()
    unit[column] = rng.random()
    if moves.integers[column] and len(values := moves.next_values(column)):
        unit[column] = rng.choice(values)
    x = centre.copy()
    x[column] = space.from_unit(unit)[column]
    return x
