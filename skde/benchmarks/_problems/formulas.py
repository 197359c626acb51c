"""The scalable functions that the suites share. Each maps (n, d) to (n,), with minimum 0."""

import numpy as np

from skde._utils.typing import Floats
from skde.benchmarks._problems.problem import Formula

SCHWEFEL_PEAK = 418.98288727243369
_WEIERSTRASS_TERMS = 21


def sphere(x: Floats) -> Floats:
    return np.einsum("ij,ij->i", x, x)


def elliptic(x: Floats) -> Floats:
    return x**2 @ np.logspace(0, 6, x.shape[1])


def schwefel_2_22(x: Floats) -> Floats:
    size = np.abs(x)
    return size.sum(axis=1) + size.prod(axis=1)


def schwefel_1_2(x: Floats) -> Floats:
    return sphere(x.cumsum(axis=1))


def schwefel_2_21(x: Floats) -> Floats:
    return np.abs(x).max(axis=1)


def rosenbrock(x: Floats) -> Floats:
    head = x[:, :-1]
    tail = x[:, 1:]
    return 100 * sphere(tail - head**2) + sphere(head - 1)


def step(x: Floats) -> Floats:
    return sphere(np.floor(x + 0.5))


def quartic(x: Floats) -> Floats:
    return (x**2) ** 2 @ np.arange(1.0, x.shape[1] + 1)


def schwefel_2_26(x: Floats) -> Floats:
    return (SCHWEFEL_PEAK - x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def rastrigin(x: Floats) -> Floats:
    return (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)


def noncontinuous_rastrigin(x: Floats) -> Floats:
    halves = np.copysign(np.floor(2 * np.abs(x) + 0.5), x) / 2  # ties go away from zero
    return rastrigin(np.where(np.abs(x) < 0.5, x, halves))


def ackley(x: Floats) -> Floats:
    dim = x.shape[1]
    funnel = np.exp(-0.2 * np.sqrt(sphere(x) / dim))
    ripple = np.exp(np.cos(2 * np.pi * x).sum(axis=1) / dim)
    return (20 - 20 * funnel) + (np.exp(1) - ripple)


def griewank(x: Floats) -> Floats:
    ripple = np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)
    return sphere(x) / 4000 - ripple + 1


def penalized_1(x: Floats) -> Floats:
    y = 1 + (x + 1) / 4
    wave = 10 * np.sin(np.pi * y) ** 2
    gap = (y - 1) ** 2
    inner = wave[:, 0] + (gap[:, :-1] * (1 + wave[:, 1:])).sum(axis=1) + gap[:, -1]
    return np.pi / x.shape[1] * inner + _penalty(x, 10)


def penalized_2(x: Floats) -> Floats:
    wave = np.sin(3 * np.pi * x) ** 2
    gap = (x - 1) ** 2
    last = gap[:, -1] * (1 + np.sin(2 * np.pi * x[:, -1]) ** 2)
    inner = wave[:, 0] + (gap[:, :-1] * (1 + wave[:, 1:])).sum(axis=1) + last
    return 0.1 * inner + _penalty(x, 5)


def _penalty(x: Floats, edge: float) -> Floats:
    return 100 * sphere(np.maximum(np.abs(x) - edge, 0) ** 2)


def weierstrass(x: Floats) -> Floats:
    # Cubing a unit complex number triples its angle: one exponential replaces 21 cosines.
    phase = np.exp(2j * np.pi * (x + 0.5))
    total = np.zeros(len(x))
    for k in range(_WEIERSTRASS_TERMS):
        total += 0.5**k * (np.einsum("ij->i", phase.real) + x.shape[1])
        phase *= phase * phase
    return total


def moved(formula: Formula, shift: Floats, matrix: Floats | None, x: Floats) -> Floats:
    """Return `formula` at ``(x - shift) @ matrix``."""
    return formula(x - shift if matrix is None else (x - shift) @ matrix)


def add_uniform_noise(values: Floats, rng: np.random.Generator) -> Floats:
    return values + rng.random(len(values))


def scale_by_normal_noise(values: Floats, rng: np.random.Generator) -> Floats:
    return values * (1 + 0.4 * np.abs(rng.standard_normal(len(values))))
