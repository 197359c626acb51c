"""The composition functions of Liang, Suganthan and Deb (2005): ten blended landscapes."""

from collections.abc import Sequence

import numpy as np

from skde._utils.typing import Floats
from skde.benchmarks._problems import formulas
from skde.benchmarks._problems.problem import Formula

N_COMPONENTS = 10
_HEIGHT = 2000
_BIASES = 100.0 * np.arange(N_COMPONENTS)
_MIXED = (
    formulas.rastrigin,
    formulas.weierstrass,
    formulas.griewank,
    formulas.ackley,
    formulas.sphere,
)
_MIXED_STRETCHES = np.repeat([0.2, 10, 0.05, 5 / 32, 0.05], 2)


class Composition:
    """Equal shares of the ten components go to each of `kinds`, in order."""

    def __init__(
        self, kinds: Sequence[Formula], optima: Floats, sigmas: Floats, matrices: Floats
    ) -> None:
        self._kinds = kinds
        self._optima = optima  # (10, d)
        self._spreads = 2 * optima.shape[1] * sigmas**2
        self._matrices = matrices  # (10, d, d), already divided by lambda
        corner = np.full((N_COMPONENTS, 1, optima.shape[1]), 5.0)
        self._scales = _HEIGHT / self._components(corner)

    def __call__(self, x: Floats) -> Floats:
        gaps = x - self._optima[:, None]  # (10, n, d)
        weights = np.exp(-np.einsum("knd,knd->nk", gaps, gaps) / self._spreads)
        largest = weights.max(axis=1, keepdims=True)
        weights = np.where(weights == largest, weights, weights * (1 - largest**10))
        weights[largest[:, 0] == 0] = 1
        values = self._scales * self._components(gaps) + _BIASES
        return (weights * values).sum(axis=1) / weights.sum(axis=1)

    def _components(self, gaps: Floats) -> Floats:
        shares = (gaps @ self._matrices).reshape(len(self._kinds), -1, gaps.shape[2])
        values = [kind(share) for kind, share in zip(self._kinds, shares, strict=True)]
        return np.reshape(values, (N_COMPONENTS, -1)).T


def cf1(optima: Floats) -> Composition:
    matrices = np.tile(np.eye(optima.shape[1]) / 0.05, (N_COMPONENTS, 1, 1))
    return Composition([formulas.sphere], optima, np.ones(N_COMPONENTS), matrices)


def cf5(optima: Floats, rotations: Floats) -> Composition:
    matrices = rotations / _MIXED_STRETCHES[:, None, None]
    return Composition(_MIXED, optima, np.ones(N_COMPONENTS), matrices)


def cf6(optima: Floats, rotations: Floats) -> Composition:
    sigmas = np.arange(1, N_COMPONENTS + 1) / 10
    matrices = rotations / (_MIXED_STRETCHES * sigmas)[:, None, None]
    return Composition(_MIXED, optima, sigmas, matrices)
