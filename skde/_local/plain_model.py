"""A plain value near a point, from a regression that learns the shape of the valley.

One number for each result says far less than its residuals would, so the prior must say more. Its
series goes on to the fourth power, which lets far results help. It expects more curvature along
each variable than between two. And its lengths may slant: they follow the models' Hessians, until
they make the valley round.
"""

import math

import numpy as np

from skde._local.regression import Regression, Scales
from skde._local.samples import Neighbours, Sample
from skde._local.value_model import ValueModel
from skde._utils.typing import Floats

#: The variances of the series' third and fourth terms, and of its remainder, at one length.
CUBIC = 0.5
QUARTIC = 0.15
REMAINDER = 0.02
#: The further variance of the curvature along each variable. The manual's "Calibration" gains
#: most from this term. With more, a slanting valley is found later.
AXIAL = 10.0
#: Lengths, as shares of the ranges, at first and at most. Longer ones trust far results too much.
FIRST_LENGTH = 0.4
LONGEST = 2.0
#: With more features, the first lengths are longer. Otherwise each early step would leave all that
#: is known behind, and the slopes would be measured again.
FEW_FEATURES = 8
#: The longest over the shortest. Beyond this, rounding would blur the shape.
MOST_ELONGATION = 1e6
#: The powers with which the lengths follow the likelihood, and their shape the Hessian. With more,
#: they follow chance.
SIZE_RATE = 0.3
SHAPE_RATE = 0.09
#: A curvature below this share of the mean is too unsure to be followed.
LEAST_CURVATURE = 0.1
#: Values have no natural zero, so gains are measured against this share of the basin's whole fall.
#: With more, a basin is left before its bottom; with less, a wrong one is refined for long.
SHARE_OF_FALL = 1e-5
#: A change counts as at most so many typical ones, so that its square cannot overflow.
LARGEST_CHANGE = 1e12


class QuarticRegression(Regression):
    """It assumes no noise: one output cannot tell that from a shape that is still wrong."""

    def __init__(self, offsets: Floats, scales: Scales) -> None:
        #: An offset times this is v.
        self.to_v = scales.scaled(np.eye(offsets.shape[1]))
        #: Rows of length 1, whose products with v are proportional to the offset's entries.
        self.axes = np.linalg.inv(self.to_v).T
        self.axes /= np.linalg.norm(self.axes, axis=1, keepdims=True)
        self.axial = AXIAL * (offsets @ self.to_v @ self.axes.T) ** 2
        super().__init__(offsets, scales)

    def _kernel(self, v: Floats) -> Floats:
        p = self.v @ v
        u = self.axes @ v
        return p * (1 + p * (1 + p * (CUBIC + QUARTIC * p))) + self.axial @ u**2

    def _kernel_slopes(self, v: Floats) -> Floats:
        p = self.v @ v
        u = self.axes @ v
        by_products = 1 + p * (2 + p * (3 * CUBIC + 4 * QUARTIC * p))
        return by_products[:, None] * self.v + (2 * self.axial * u) @ self.axes

    def _remainders(self, squares: Floats) -> Floats:
        return REMAINDER * squares**4

    def hessian(self, weights: Floats, v: Floats) -> Floats:
        """Return the Hessian by v of the kernel's sum with these weights."""
        p = self.v @ v
        bends = 2 + p * (6 * CUBIC + 12 * QUARTIC * p)
        along_axes = 2 * weights @ self.axial
        return (self.v.T * (weights * bends)) @ self.v + (self.axes.T * along_axes) @ self.axes

    def bendiness(self, coefficients: Floats) -> float:
        """Return the variance that the higher terms are seen to explain, over what is expected.

        It is 1 at the most likely lengths, and more if they should be shorter. Each term counts by
        how much faster than the slope's its variance grows with v.
        """
        p = self.products
        growth = p * p * (1 + p * (2 * CUBIC + 3 * QUARTIC * p)) + self.axial @ self.axial.T / AXIAL
        growth += np.diag(3 * self._remainders(p.diagonal()))
        weights = coefficients @ self.whitener
        seen = weights @ growth @ weights / np.mean(coefficients**2)
        expected = np.vdot(self.whitener @ growth, self.whitener)
        return float(np.clip((1 + abs(seen)) / (1 + abs(expected)), 0.25, 4))


class PlainModel(ValueModel):
    first_radius = 0.15
    geometry = 0.4
    from_the_centre = 0.12
    from_a_guess = 0.035
    neighbours_per_dimension = 8
    slowness = 4

    regression: QuarticRegression

    def __init__(self, neighbours: Neighbours, scales: Scales) -> None:
        centre, samples, offsets = neighbours
        with np.errstate(over="ignore"):  # between huge values of opposite signs
            changes = np.nan_to_num(np.array([sample.value for sample in samples]) - centre.value)
        sizes = np.sort(abs(changes[changes != 0]))
        self.unit = float(sizes[len(sizes) // 2]) if len(sizes) else 1.0
        self.noise = 0.0
        self.regression = QuarticRegression(offsets, scales)
        with np.errstate(over="ignore"):
            in_units = (changes / self.unit).clip(-LARGEST_CHANGE, LARGEST_CHANGE)
        self.coefficients = self.regression.whitener @ in_units
        self.weights = self.coefficients @ self.regression.whitener
        self.learned_scales = scales
        if len(samples) > offsets.shape[1] + 2 and self.coefficients.any():
            self.learned_scales = self._learn_scales()

    @staticmethod
    def first_scales(n_features: int) -> Scales:
        # The way to a minimum grows with the box's diagonal.
        length = FIRST_LENGTH * math.sqrt(max(1, n_features / FEW_FEATURES))
        return Scales(np.full(n_features, min(length, LONGEST)))

    @staticmethod
    def size(first_value: float, value: float) -> float:
        return 2 * SHARE_OF_FALL * abs(first_value / 2 - value / 2)  # halves cannot overflow

    @staticmethod
    def learns_from(sample: Sample) -> bool:
        return math.isfinite(sample.value)

    def _learn_scales(self) -> Scales:
        """Stretch v along the axes in which the model still bends more than in the others."""
        regression = self.regression
        dim = len(regression.to_v)
        curvatures, axes = np.linalg.eigh(regression.hessian(self.weights, np.zeros(dim)))
        curvatures = abs(curvatures) + 1e-100
        stretches = np.maximum(curvatures / curvatures.mean(), LEAST_CURVATURE) ** SHAPE_RATE
        stretches *= regression.bendiness(self.coefficients) ** SIZE_RATE / _mean(stretches)

        axes, inverse_lengths, _ = np.linalg.svd(regression.to_v @ axes * stretches)
        least = max(1 / LONGEST, inverse_lengths[0] / MOST_ELONGATION)
        inverse_lengths = np.clip(inverse_lengths, least, 1e15)
        length = 1 / _mean(inverse_lengths)
        return Scales(np.full(dim, length), shape=(axes * inverse_lengths * length) @ axes.T)

    def change(self, offset: Floats) -> float:
        return float(self.coefficients @ self.regression.basis(offset))

    def quadratic(self, offset: Floats) -> tuple[Floats, Floats]:
        regression = self.regression
        gradient = self.coefficients @ regression.basis_slopes(offset)
        curvatures, axes = np.linalg.eigh(
            regression.hessian(self.weights, offset @ regression.to_v)
        )
        axes = regression.to_v @ axes
        return gradient, (axes * np.maximum(curvatures, 0)) @ axes.T


def _mean(factors: Floats) -> float:
    """The geometric one."""
    return float(np.exp(np.log(factors).mean()))
