"""Interpolating a function's outputs near one point, which is the origin here.

Each model is a cubic radial basis function plus a quadratic. Leave-one-out errors (Rippa, 1999)
choose how far the quadratic is trusted, and whether the output is first compressed by asinh.
"""

import numpy as np
from scipy.spatial.distance import cdist

from skde._typing import Floats, Ints

#: Prior variances, beside the cubic's 1, of (the squares, the products): in effect a linear, a
#: diagonal and a full quadratic tail.
TAILS = ((1.0, 1.0), (1e7, 1.0), (1e7, 1e7))
MOST_POINTS = 110


class LocalModels:
    """`y` is (n, m), with NaN where unknown. The models keep each output's sign, not its scale."""

    def __init__(self, x: Floats, y: Floats) -> None:
        (n, dim), m = x.shape, y.shape[1]
        self.x, self.weights = x, np.zeros((m, n))
        self.level, self.slope = np.zeros(m), np.zeros((m, dim))
        self.curvature = np.zeros((m, dim, dim))
        #: Each output's leave-one-out error, as a share of its spread.
        self.errors = np.ones(m)
        nearest = np.linalg.norm(x, axis=1).argsort()
        n_used = min((dim + 1) * (dim + 2) // 2 + 2, MOST_POINTS)
        masks = [bytes(mask) for mask in ~np.isnan(y).T]
        for mask in dict.fromkeys(masks):
            if len(rows := nearest[np.frombuffer(mask, bool)[nearest]][:n_used]):
                outputs = np.flatnonzero([own == mask for own in masks])
                self._fit(rows, outputs, y[np.ix_(rows, outputs)])
        used = self.weights.any(axis=0)
        self.x, self.weights = x[used], self.weights[:, used]

    def _fit(self, rows: Ints, outputs: Ints, y: Floats) -> None:
        (n, m), dim = y.shape, self.x.shape[1]
        reach = np.linalg.norm(self.x[rows[-1]]) or 1.0
        x, n_near = self.x[rows] / reach, min(n, dim + 3)
        y = y / (np.median(abs(y[:n_near]), axis=0) + 1e-12 * abs(y).max(axis=0) + 1e-300)
        forms = np.pad(np.hstack([y, np.arcsinh(y)]), [(0, dim + 1), (0, 0)])
        to_raw = np.hstack([np.ones_like(y), np.hypot(1, y)])[:n_near]
        cubic, squares, linear = cdist(x, x) ** 3, x * x, np.column_stack([np.ones(n), x])
        least = np.full(m, np.inf)
        for own, shared in TAILS:
            kernel = cubic + (own - shared) * squares @ squares.T + shared * (x @ x.T) ** 2
            # Small ridges allow for repeated points, and for directions that none has moved in.
            kernel += np.diag(1e-13 + 1e-15 * kernel.diagonal())
            system = np.block([[kernel, linear], [linear.T, -1e-10 * np.eye(dim + 1)]])
            solved = np.linalg.solve(system, np.hstack([np.eye(len(system), n_near), forms]))
            coefficients = solved[:, n_near:]
            misses = abs(coefficients[:n_near] / solved.diagonal()[:n_near, None]) * to_raw
            errors = np.exp(np.log(misses + 1e-14).mean(axis=0))
            for i, output in enumerate(outputs):
                form = i if errors[i] <= errors[i + m] else i + m
                if errors[form] < least[i]:
                    least[i], weights = errors[form], coefficients[:n, form]
                    diagonal = np.diag((own - shared) * weights @ squares)
                    self.weights[output, rows] = weights / reach**3
                    self.level[output] = coefficients[n, form]
                    self.slope[output] = coefficients[n + 1 :, form] / reach
                    self.curvature[output] = (shared * (x.T * weights) @ x + diagonal) / reach**2
        self.errors[outputs] = least / (y[:n_near].std(axis=0) + 1e-300)

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the outputs at one point, (m,), and their gradients, (m, dim)."""
        gaps = x - self.x
        r, bend = np.sqrt((gaps * gaps).sum(axis=1)), self.curvature @ x
        values = self.weights @ r**3 + self.level + (self.slope + bend) @ x
        return values, 3 * (self.weights * r) @ gaps + self.slope + 2 * bend
