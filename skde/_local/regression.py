"""A regression near one point, the origin, on whatever results lie there.

It is a Gaussian process whose prior is a Taylor series. With v an offset in units of the `lengths`,

    change(v) = g v + v H v + remainder + noise,

where g and H have entries of variance 1, so that the kernel is v v' + (v v')^2. The remainder is
taken as independent, with a variance that grows as |v|^6: far results count for little. So it needs
no pattern of points, and it smooths what is rounded or noisy.

It depends on the points alone, and any number of outputs share it. The changes y of an output at
the points have the coefficients `whitener @ y`, which are to be multiplied by `basis`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from skde._utils.typing import Floats

#: The remainder's variance at one length. With more, curvature is learned later; with less, far
#: results mislead.
REMAINDER = 0.3
#: Relative variance of a change that even an exact function has. It keeps the kernel definite.
JITTER = 1e-12
#: A change so many times as steep as is typical is distrusted, as one near a pole must be.
OUTLIER = 5.0
#: Lengths, as shares of the ranges, at first and at most.
FIRST_LENGTH = 2.0
LONGEST = 3.0
#: A length's present value weighs as much as so many results. With less, it follows chance.
INERTIA = 2.0
#: The power with which a length follows the evidence. With more, it swings between models.
RATE = 0.25


@dataclass(frozen=True)
class Scales:
    """What a regression assumes of the function."""

    #: For each feature, the distance at which curvature matters as much as the slope.
    lengths: Floats
    #: The deviation of the noise, over the typical change across one length.
    noise: float = 0.0
    #: A symmetric matrix of determinant 1 that makes a slanting valley round. Offsets are
    #: multiplied by it before they are measured. None stands for the identity.
    shape: Floats | None = None

    @classmethod
    def first(cls, n_features: int) -> "Scales":
        return cls(np.full(n_features, FIRST_LENGTH))

    def shaped(self, offsets: Floats) -> Floats:
        if self.shape is None:
            return offsets
        return offsets @ self.shape

    def scaled(self, offsets: Floats) -> Floats:
        """Return v."""
        return self.shaped(offsets) / self.lengths

    def distance(self, offset: Floats) -> float:
        """Return the length of a step, as a trust region measures it."""
        return float(np.linalg.norm(self.shaped(offset)))

    def unit_axes(self, directions: Floats) -> Floats:
        """Return columns that span the same as these orthonormal ones, and are so once shaped."""
        if self.shape is None or not directions.size:
            return directions
        return directions @ np.linalg.inv(np.linalg.qr(self.shape @ directions).R)

    def least_variance(self, offset: Floats) -> float:
        """Return the variance that a result at this offset leaves of the slope toward it."""
        square = float((self.scaled(offset) ** 2).sum()) + 1e-300
        return square + 2 * self.noise**2 / square + 10 * JITTER


class Regression:
    def __init__(self, offsets: Floats, scales: Scales, sizes: Floats | None = None) -> None:
        """`offsets` is (n, n_features), near ones first. `sizes` are those of the changes there."""
        self.scales = scales
        self.v = scales.scaled(offsets)
        self.products = self.v @ self.v.T
        squares = self.products.diagonal()
        errors = self._remainders(squares) + JITTER * squares + scales.noise**2 + 1e-60
        if sizes is not None and len(sizes):
            steepness = sizes / np.sqrt(squares + scales.noise**2 + 1e-60)
            # Steps along a valley are gentle, and those across it are no outliers for that.
            typical = np.sort(steepness)[(3 * len(sizes) - 1) // 4] + 1e-100
            excess = np.clip(steepness / (OUTLIER * typical), 1, 1e30) - 1
            errors = errors + squares * excess**4
        self.whitener = _inverse_root(self._kernel(self.v.T) + np.diag(errors))

    def _kernel(self, v: Floats) -> Floats:
        """Return the covariances of the results with the change at v, or at each of its columns."""
        products = self.v @ v
        # All changes share the noise of the result at the origin.
        return products + products**2 + self.scales.noise**2

    def _kernel_slopes(self, v: Floats) -> Floats:
        """Return the derivatives of `_kernel`, (n, n_features)."""
        return (1 + 2 * (self.v @ v))[:, None] * self.v

    def _remainders(self, squares: Floats) -> Floats:
        """Return the variance of what the series leaves out, at these |v|^2."""
        return REMAINDER * squares**3

    def basis(self, offset: Floats) -> Floats:
        """Return shape (n,)."""
        return self.whitener @ self._kernel(self.scales.scaled(offset))

    def basis_slopes(self, offset: Floats) -> Floats:
        """Return the derivatives of `basis`, (n, n_features)."""
        scales = self.scales
        slopes = self.whitener @ self._kernel_slopes(scales.scaled(offset))
        return scales.shaped(slopes / scales.lengths)

    def slope_covariance(self) -> Floats:
        """Return what is unknown of g: the identity without results, and 0 if all is known."""
        explained = self.whitener @ self.v
        return np.eye(self.v.shape[1]) - explained.T @ explained

    def learned_scales(self, gram: Floats) -> Scales:
        """Take a step toward the most likely scales. `gram` is C C', for coefficients C, (n, m).

        Each scale moves by a power of the variance that its term is seen to explain, over the
        variance that it is expected to. At the most likely scales the two are equal.
        """
        n, n_features = self.v.shape
        if n < n_features or not gram.trace() > 0:
            return self.scales
        seen = self.whitener.T @ (gram * (n / gram.trace())) @ self.whitener
        expected = self.whitener.T @ self.whitener
        squares = self.products.diagonal()
        by_products = 1 + 2 * self.products + np.diag(3 * REMAINDER * squares**2)

        def by_length(matrix: Floats) -> Floats:
            return INERTIA + np.maximum((((matrix * by_products) @ self.v) * self.v).sum(axis=0), 0)

        ratios = np.clip(by_length(seen) / by_length(expected), 0.25, 4)
        lengths = np.clip(self.scales.lengths * ratios**-RATE, 1e-12, LONGEST)
        if n <= n_features + 2:  # too few to tell noise from slopes
            return Scales(lengths, self.scales.noise)
        by_noise = np.array([matrix.trace() + matrix.sum() for matrix in (seen, expected)])
        # All terms together explain n. The noise is relative to the others, so they count too.
        by_others = np.maximum(n - self.scales.noise**2 * by_noise, 1e-3)
        ratio = (by_noise[0] / by_noise[1]) / (by_others[0] / by_others[1])
        noise = self.scales.noise * np.sqrt(np.clip(ratio, 1e-2, 1e2))
        least = 1e-6 * np.sqrt(squares[n_features])  # from which it can grow in a few steps
        return Scales(lengths, float(np.clip(noise, least, np.sqrt(squares.max()))))


def _inverse_root(kernel: Floats) -> Floats:
    """Return the inverse of the Cholesky factor."""
    if not len(kernel):
        return kernel
    # Distances may span ten decades, so the diagonal is first made 1.
    sizes = np.sqrt(kernel.diagonal())
    scaled = kernel / sizes / sizes[:, None]
    for ridge in (1e-14, 1e-11, 1e-8, 1.0):
        factor, has_failed = lapack.dpotrf(scaled + ridge * np.eye(len(kernel)), lower=True)
        if not has_failed:
            break
    return lapack.dtrtri(factor, lower=True)[0] / sizes
