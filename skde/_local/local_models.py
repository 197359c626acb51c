"""Interpolating a function's outputs near one point, which is the origin here.

Each model is a cubic radial basis function plus a quadratic. Leave-one-out errors (Rippa, 1999)
choose how far the quadratic is trusted, and whether the output is first compressed by asinh.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from skde._utils.typing import Floats, Ints


class Tail(NamedTuple):
    """Prior variances of the quadratic's terms, beside the cubic's 1."""

    squares: float
    products: float


#: In effect a linear, a diagonal and a full quadratic tail.
TAILS = (Tail(1.0, 1.0), Tail(1e7, 1.0), Tail(1e7, 1e7))
#: A model takes enough points for a full quadratic, but at most so many, to keep a step quick.
MOST_POINTS = 110


class LocalModels:
    """`y` is (n, m), with NaN where unknown. The models keep each output's sign, not its scale."""

    def __init__(self, x: Floats, y: Floats) -> None:
        n, dim = x.shape
        n_outputs = y.shape[1]
        self.x = x
        # An output is sum(weights * |z - x|^3) + level + slope z + z curvature z.
        self.weights = np.zeros((n_outputs, n))
        self.level = np.zeros(n_outputs)
        self.slope = np.zeros((n_outputs, dim))
        self.curvature = np.zeros((n_outputs, dim, dim))
        #: Each output's leave-one-out error, as a share of its spread.
        self.errors = np.ones(n_outputs)

        nearest = np.linalg.norm(x, axis=1).argsort()
        n_used = min((dim + 1) * (dim + 2) // 2 + 2, MOST_POINTS)
        # Outputs that are known at the same points share their linear systems.
        groups: dict[bytes, list[int]] = {}
        for output, is_known in enumerate(~np.isnan(y).T):
            groups.setdefault(bytes(is_known), []).append(output)
        for outputs in groups.values():
            rows = nearest[~np.isnan(y[nearest, outputs[0]])][:n_used]
            if len(rows):
                self._fit(rows, outputs, y[np.ix_(rows, outputs)])
        used = self.weights.any(axis=0)
        self.x = x[used]
        self.weights = self.weights[:, used]

    def _fit(self, rows: Ints, outputs: list[int], y: Floats) -> None:
        """`rows` go from near to far. Only the errors at the nearest ones count."""
        n, m = y.shape
        dim = self.x.shape[1]
        reach = np.linalg.norm(self.x[rows[-1]]) or 1.0
        x = self.x[rows] / reach
        n_near = min(n, dim + 3)
        y = y / (np.median(abs(y[:n_near]), axis=0) + 1e-12 * abs(y).max(axis=0) + 1e-300)
        # Each output has two forms: column i as it is, and column i + m compressed.
        forms = np.vstack([np.hstack([y, np.arcsinh(y)]), np.zeros((dim + 1, 2 * m))])
        to_raw_units = np.hstack([np.ones_like(y), np.hypot(1, y)])[:n_near]
        cubic = cdist(x, x) ** 3
        squares = x * x
        fourth_powers = (x @ x.T) ** 2
        linear = np.column_stack([np.ones(n), x])
        system = np.block([[cubic, linear], [linear.T, -1e-10 * np.eye(dim + 1)]])
        right_sides = np.hstack([np.eye(len(system), n_near), forms])

        least_errors = np.full(m, np.inf)
        for tail in TAILS:
            on_diagonal = tail.squares - tail.products
            kernel = cubic + on_diagonal * squares @ squares.T + tail.products * fourth_powers
            # Small ridges allow for repeated points, and for directions that none has moved in.
            system[:n, :n] = kernel + np.diag(1e-13 + 1e-15 * kernel.diagonal())
            solved = np.linalg.solve(system, right_sides)
            coefficients = solved[:, n_near:]
            # Rippa: a left-out error is the coefficient over the inverse's diagonal.
            misses = abs(coefficients[:n_near] / solved.diagonal()[:n_near, None]) * to_raw_units
            errors = np.exp(np.log(misses + 1e-14).mean(axis=0))

            for i, output in enumerate(outputs):
                form = i if errors[i] <= errors[i + m] else i + m
                if errors[form] < least_errors[i]:
                    least_errors[i] = errors[form]
                    weights = coefficients[:n, form]
                    products = tail.products * (x.T * weights) @ x
                    diagonal = np.diag(on_diagonal * weights @ squares)
                    self.weights[output, rows] = weights / reach**3
                    self.level[output] = coefficients[n, form]
                    self.slope[output] = coefficients[n + 1 :, form] / reach
                    self.curvature[output] = (products + diagonal) / reach**2
        self.errors[outputs] = least_errors / (y[:n_near].std(axis=0) + 1e-300)

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the outputs at one point, (m,), and their gradients, (m, dim)."""
        gaps = x - self.x
        r = np.sqrt((gaps * gaps).sum(axis=1))
        bend = self.curvature @ x
        values = self.weights @ r**3 + self.level + (self.slope + bend) @ x
        return values, 3 * (self.weights * r) @ gaps + self.slope + 2 * bend
