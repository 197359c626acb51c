"""NumPy versions of the CEC 2013 and 2014 functions that are built on Weierstrass or Katsuura.

In the organisers' C code they take most of the time of both suites.
These agree with that code to rounding, quirks included.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from skde._utils.typing import Floats
from skde.benchmarks._problems import formulas
from skde.benchmarks._problems.problem import Formula

# Takes the shifted points, the component's matrix, and the next component's matrix.
Component = Callable[[Floats, Floats, Floats], Floats]
Recipe = list[tuple[Component, float, float]]  # component, height, sigma


def _schwefel(z: Floats) -> Floats:
    z = z + 420.9687462275036
    excess = np.maximum(np.abs(z) - 500, 0)
    folded = np.where(excess > 0, np.copysign(500 - np.abs(z) % 500, z), z)
    return formulas.schwefel_2_26(folded) + formulas.sphere(excess / 100) / z.shape[1]


def _happy_cat(z: Floats) -> Floats:
    squares = formulas.sphere(z - 1)
    total = (z - 1).sum(axis=1)
    dim = z.shape[1]
    return np.abs(squares - dim) ** 0.25 + (squares / 2 + total) / dim + 0.5


def _hgbat(z: Floats) -> Floats:
    squares = formulas.sphere(z - 1)
    total = (z - 1).sum(axis=1)
    dim = z.shape[1]
    return np.sqrt(np.abs(squares**2 - total**2)) + (squares / 2 + total) / dim + 0.5


def _katsuura(z: Floats) -> Floats:
    dim = z.shape[1]
    total = np.zeros_like(z)
    residue = z.copy()
    for power in range(1, 33):
        residue += residue
        residue -= np.rint(residue)  # of 2**power * z, exactly
        total += np.abs(residue) * 0.5**power
    product = (1 + np.arange(1, dim + 1) * total).prod(axis=1) ** (10 / dim**1.2)
    return 10 / dim**2 * (product - 1)


def _stretch(z: Floats, condition: float) -> Floats:
    return z * condition ** np.linspace(0, 0.5, z.shape[1])


def _oscillate(z: Floats) -> Floats:
    ends = z[:, [0, -1]]
    log = np.log(np.abs(np.where(ends == 0, 1, ends)))
    fast = np.where(ends > 0, 10, 5.5)
    slow = np.where(ends > 0, 7.9, 3.1)
    result = z.copy()
    result[:, [0, -1]] = ends * np.exp(0.049 * (np.sin(fast * log) + np.sin(slow * log)))
    return result


def _skew(z: Floats, beta: float, stale: Floats) -> Floats:
    # Where z <= 0 the C code writes nothing, so its buffer keeps an earlier step's value.
    size = np.abs(z)
    return np.where(z > 0, size ** (1 + np.linspace(0, beta, z.shape[1]) * np.sqrt(size)), stale)


def _weierstrass_2013(gap: Floats, first: Floats, second: Floats) -> Floats:
    y = gap * 0.005
    return formulas.weierstrass(_stretch(_skew(y @ first, 0.5, y), 10) @ second)


def _rastrigin_2013(gap: Floats, first: Floats, second: Floats) -> Floats:
    z = (gap * 0.0512) @ first
    return formulas.rastrigin(_stretch(_skew(_oscillate(z), 0.2, z) @ second, 10) @ first)


def _katsuura_2013(gap: Floats, first: Floats, second: Floats) -> Floats:
    return _katsuura(_stretch((gap * 0.05) @ first, 100) @ second)


def _elliptic_2013(gap: Floats, first: Floats, second: Floats) -> Floats:
    return formulas.elliptic(_oscillate(gap @ first))


def _rotated(formula: Formula, scale: float, condition: float = 1) -> Component:
    return partial(_rotate, formula, scale, condition)


def _rotate(
    formula: Formula, scale: float, condition: float, gap: Floats, first: Floats, second: Floats
) -> Floats:
    return formula(_stretch((gap * scale) @ first, condition))


_schwefel_2013 = _rotated(_schwefel, 10, condition=10)
_griewank_2013 = _rotated(formulas.griewank, 6, condition=100)
_weierstrass_2014 = _rotated(formulas.weierstrass, 0.005)

RECIPES_2013: dict[int, Recipe] = {
    9: [(_weierstrass_2013, 1, 1)],
    16: [(_katsuura_2013, 1, 1)],
    24: [(_schwefel_2013, 0.25, 20), (_rastrigin_2013, 1, 20), (_weierstrass_2013, 2.5, 20)],
    25: [(_schwefel_2013, 0.25, 10), (_rastrigin_2013, 1, 30), (_weierstrass_2013, 2.5, 50)],
    26: [
        (_schwefel_2013, 0.25, 10),
        (_rastrigin_2013, 1, 10),
        (_elliptic_2013, 1e-7, 10),
        (_weierstrass_2013, 2.5, 10),
        (_griewank_2013, 10, 10),
    ],
    27: [
        (_griewank_2013, 100, 10),
        (_rastrigin_2013, 10, 10),
        (_schwefel_2013, 2.5, 10),
        (_weierstrass_2013, 25, 20),
        (_rotated(formulas.sphere, 1), 0.1, 20),
    ],
}

RECIPES_2014: dict[int, Recipe] = {
    6: [(_weierstrass_2014, 1, 1)],
    12: [(_rotated(_katsuura, 0.05), 1, 1)],
    26: [
        (_rotated(_schwefel, 10), 0.25, 10),
        (_rotated(_happy_cat, 0.05), 1, 10),
        (_rotated(formulas.elliptic, 1), 1e-7, 10),
        (_weierstrass_2014, 2.5, 10),
        (_rotated(formulas.griewank, 6), 10, 10),
    ],
    27: [
        (_rotated(_hgbat, 0.05), 10, 10),
        (_rotated(formulas.rastrigin, 0.0512), 10, 10),
        (_rotated(_schwefel, 10), 2.5, 10),
        (_weierstrass_2014, 25, 20),
        (_rotated(formulas.elliptic, 1), 1e-6, 20),
    ],
}


@dataclass(frozen=True)
class _Blend:
    recipe: Recipe
    shifts: Floats  # (components or more, d)
    matrices: Floats  # (components or more, d, d)
    optimum: float

    def __call__(self, x: Floats) -> Floats:
        values = []
        weights = []
        for k, (component, height, sigma) in enumerate(self.recipe):
            gap = x - self.shifts[k]
            first = self.matrices[k].T
            second = self.matrices[(k + 1) % len(self.matrices)].T
            values.append(height * component(gap, first, second) + 100 * k)
            squared = np.maximum(formulas.sphere(gap), 1e-198)  # at a shift, C's weight of 1e99
            weights.append(np.exp(-squared / (2 * x.shape[1] * sigma**2)) / np.sqrt(squared))
        shares = np.array(weights)
        shares[:, ~shares.any(axis=0)] = 1
        return (shares / shares.sum(axis=0) * values).sum(axis=0) + self.optimum


def load_2013(number: int, dim: int, optimum: float, folder: Path) -> Formula:
    # The C code reads the file as one long row, whatever its line breaks.
    shifts = np.loadtxt(folder / "shift_data.txt").ravel()[: 10 * dim].reshape(10, dim)
    matrices = np.loadtxt(folder / f"M_D{dim}.txt").reshape(-1, dim, dim)
    return _Blend(RECIPES_2013[number], shifts, matrices, optimum)


def load_2014(number: int, dim: int, optimum: float, folder: Path) -> Formula:
    shifts = np.loadtxt(folder / f"shift_data_{number}.txt", ndmin=2)[:, :dim]
    matrices = np.loadtxt(folder / f"M_{number}_D{dim}.txt").reshape(-1, dim, dim)
    return _Blend(RECIPES_2014[number], shifts, matrices, optimum)
