"""The operators of differential evolution, as functions over a whole generation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from skde._utils.typing import Floats, Ints, Mask

REPAIRS = ("midpoint", "clip", "reflect", "redraw", "none")


def uniform_indices(rng: Generator, limit: int | Ints, n: int) -> Ints:
    """Draw from [0, limit). For a generation's worth, this is thrice as fast as `integers`."""
    return (rng.random(n) * limit).astype(np.intp)


def distinct_indices(rng: Generator, taken: Ints, limits: list[Any]) -> list[Ints]:
    """Draw an index below each of the ascending `limits`, distinct from `taken` and each other.

    A draw from the smaller range is shifted past the taken indices in ascending order, so it is
    uniform and never repeated, in memory proportional to the number of rows.
    """
    ascending = [taken]
    drawn = []
    for limit in limits:
        index = uniform_indices(rng, limit - len(ascending), len(taken))
        for other in ascending:
            index += index >= other  # adds 1 where it is true
        drawn.append(index)
        if len(drawn) < len(limits):
            for k, other in enumerate(ascending):  # insertion sort, in every row at once
                ascending[k] = np.minimum(other, index)
                index = np.maximum(other, index)
            ascending.append(index)
    return drawn


def cauchy_scale_factors(rng: Generator, centre: float | Floats, n: int) -> Floats:
    """Draw F from Cauchy(centre, 0.1), conditioned on F > 0 by inversion, and cap it at 1."""
    widest = np.pi / 2 + np.arctan(centre / 0.1)
    return np.minimum(centre + 0.1 * np.tan(np.pi / 2 - widest * rng.random(n)), 1.0)


def clipped_normal(
    rng: Generator, mean: float | Floats, deviation: float, n: int, low: float = 0, high: float = 1
) -> Floats:
    return np.minimum(np.maximum(mean + deviation * rng.standard_normal(n), low), high)


def truncated_normal(rng: Generator, mean: float | Floats, deviation: float, n: int) -> Floats:
    """Draw from a normal distribution conditioned on [0, 1]: the same as redrawing until inside."""
    low = ndtr(-mean / deviation)
    high = ndtr((1 - mean) / deviation)
    return np.clip(mean + deviation * ndtri(low + (high - low) * rng.random(n)), 0, 1)


def lehmer_mean(values: Floats, weights: Floats | None = None) -> float:
    weighted = values if weights is None else weights * values
    return float(weighted @ values / weighted.sum())


def binomial_mask(rng: Generator, cr: Floats, dim: int) -> Mask:
    """Take each coordinate from the mutant with probability CR, and one for certain."""
    n = len(cr)
    mask = rng.random((n, dim)) < cr[:, None]
    mask[np.arange(n), uniform_indices(rng, dim, n)] = True
    return mask


def exponential_mask(rng: Generator, cr: Floats, dim: int) -> Mask:
    """Take a cyclic run of coordinates from the mutant, each further one with probability CR."""
    n = len(cr)
    steps = (np.arange(dim) - uniform_indices(rng, dim, n)[:, None]) % dim
    return rng.random(n)[:, None] < cr[:, None] ** steps


CROSSOVERS = {"bin": binomial_mask, "exp": exponential_mask}


def current_to_pbest_trials(
    current: Floats,
    donors: Sequence[Floats],
    f: Floats,
    cr: Floats,
    rng: Generator,
    pull: Floats | None = None,
) -> Floats:
    """current-to-pbest/1/bin, for a DE that has no recipe and picks its own `donors`.

    They are x_pbest, x_r1 and x_r2, each with a row for each row of `current`. The mutant is
    x + F (x_pbest - x) + F (x_r1 - x_r2), and `pull` replaces the first F.
    """
    x_pbest, x_r1, x_r2 = donors
    if pull is None:
        mutants = current + f[:, None] * (x_pbest - current + x_r1 - x_r2)
    else:
        mutants = current + pull[:, None] * (x_pbest - current) + f[:, None] * (x_r1 - x_r2)
    return np.where(binomial_mask(rng, cr, current.shape[1]), mutants, current)


def repair(
    rule: str, trials: Floats, parents: Floats, low: Floats, high: Floats, rng: Generator
) -> Floats:
    """Return the trials with every coordinate inside [low, high]."""
    clipped = np.fmin(np.fmax(trials, low), high)
    outside = clipped != trials
    if rule == "clip" or not np.count_nonzero(outside):
        return clipped
    if rule == "midpoint":
        moved = parents + (clipped - parents) / 2
    elif rule == "reflect":
        moved = clipped + (clipped - trials)
    else:
        moved = low + (high - low) * rng.random(trials.shape)
    return np.where(outside, np.fmin(np.fmax(moved, low), high), trials)


def inherit_choices(
    trials: Floats, parents: Floats, ranked: Floats, unordered: dict[int, int], rng: Generator
) -> None:
    """Replace, in place, the arithmetic on unordered choices, which would invent an order.

    Where crossover changed such a coordinate, the trial takes the choice of a member, favouring
    the better ones in `ranked`, or now and then any choice. Its place within the choice's cell is
    random, so that a later change of the coordinate can always be seen.
    """
    n = len(trials)
    for column, size in unordered.items():
        donors = (rng.random(n) ** 2 * len(ranked)).astype(np.intp)
        choices = np.minimum((ranked[donors, column] * size).astype(np.intp), size - 1)
        choices = np.where(rng.random(n) < 0.2, uniform_indices(rng, size, n), choices)
        units = (choices + rng.uniform(0.1, 0.9, n)) / size
        trials[:, column] = np.where(
            trials[:, column] == parents[:, column], parents[:, column], units
        )
