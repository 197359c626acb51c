"""Trials of each generation that are not bred by mutation and crossover."""

import numpy as np
from numpy.random import Generator

from skde._results.population import Population
from skde._utils.typing import Floats

#: A smaller population needs all of its trials to stay diverse.
LEAST_SIZE = 20
#: Beyond this, fitting a quadratic would cost more than breeding.
MAX_QUADRATIC_DIM = 12
#: A borrowed value moves by this share of the difference of two members.
JITTER = 0.1


def borrowing(current: Floats, members: Floats, rng: Generator) -> Floats:
    """Return `current` with one variable of each row taken from near a random member's.

    Adaptive DE needs many generations to learn a low CR, so a short run would never combine the
    basins that its members have found in different variables.
    """
    trials = current.copy()
    free = np.flatnonzero(np.ptp(members, axis=0))
    if len(free):
        columns = rng.choice(free, len(current))
        lent, a, b = members[rng.integers(len(members), size=(3, len(current))), columns]
        trials[np.arange(len(current)), columns] = lent + JITTER * (a - b)
    return trials


def guesses(members: Population) -> list[Floats]:
    """Return up to two points that, near a minimum, are far ahead of the members.

    That counts where no descent can run, and where `tol` ends a run while they are spread out.
    """
    ranked = members[members.order()]
    ranked = ranked[ranked.feasible & (abs(ranked.values) < 1e300)]
    if len(ranked) < LEAST_SIZE:
        return []
    found = (centre(ranked.x), vertex(ranked.x, ranked.values))
    return [point for point in found if point is not None]


def centre(ranked: Floats) -> Floats:
    """Return the mean of the best quarter, with the weights of CMA-ES."""
    n = len(ranked) // 4
    weights = np.log(n + 0.5) - np.log(np.arange(1, n + 1))
    return ranked[0] + weights / weights.sum() @ (ranked[:n] - ranked[0])


def vertex(ranked: Floats, values: Floats) -> Floats | None:
    """Return the minimum of a quadratic through the better points, within two of their spreads."""
    free = np.flatnonzero((ranked != ranked[0]).any(axis=0))
    n_terms = (len(free) + 1) * (len(free) + 2) // 2
    if not (0 < len(free) <= MAX_QUADRATIC_DIM and len(ranked) > n_terms + 1):
        return None
    n = max(3 * n_terms // 2, len(ranked) // 2)
    gaps = (ranked[:n] - ranked[0])[:, free]
    rises = values[:n] - values[0]
    if not rises[-1]:
        return None
    unit = abs(gaps).max(axis=0)
    z = gaps / np.where(unit > 0, unit, 1)
    i, j = np.triu_indices(len(free))
    terms = np.column_stack([z, z[:, i] * z[:, j], np.ones(len(z))])
    fitted = np.linalg.lstsq(terms, rises / rises[-1], rcond=1e-10)[0]
    upper = np.zeros((len(free), len(free)))
    upper[i, j] = fitted[len(free) : -1]
    curvatures, axes = np.linalg.eigh(upper + upper.T)
    step = -fitted[: len(free)] @ axes / np.maximum(curvatures, 1e-12)
    reach = 2 * (z @ axes).std(0)
    point = ranked[0].copy()
    point[free] += unit * (axes @ np.clip(step, -reach, reach))
    return point
