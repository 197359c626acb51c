"""The sum of squares near a point, from a regression of each residual."""

import numpy as np

from skde._local.regression import Regression, Scales
from skde._local.samples import Neighbours, Sample
from skde._local.value_model import ValueModel
from skde._utils.typing import Floats

#: Two fits are alike if the squares of their differences sum to less than this share of the better
#: one's sum of squares. With more, a slightly better minimum beside a known one is found later.
ALIKE = 0.03


class ResidualModel(ValueModel):
    """The residuals are r + b C, with r the centre's, b the basis and C the coefficients.

    Their sum of squares changes by 2 b C r + b C C' b. Only C r and C C' are kept, so that the
    number of residuals matters once, and not in each prediction.
    """

    def __init__(self, neighbours: Neighbours, scales: Scales) -> None:
        self.neighbours = neighbours
        changes = self._changes()
        sizes = np.sqrt(np.einsum("ij,ij->i", changes, changes))
        self.regression = Regression(neighbours.offsets, scales, sizes)
        size = max(np.sqrt(neighbours.centre.value), sizes[:1].sum(), 1e-150)
        self.unit = size**2
        # The regression all but ignores a huge change, whose square must not overflow either.
        weights = 1 / np.maximum(size, 1e-20 * sizes)
        coefficients = (self.regression.whitener * weights) @ changes
        self.gram = coefficients @ coefficients.T
        self.linear = coefficients @ (neighbours.centre.residuals / size)
        #: The variance of the changes across one length, summed over the residuals.
        self.amplitude = self.unit * self.gram.trace() / max(len(self.gram), 1)
        one_residual = scales.noise * np.sqrt(self.amplitude / changes.shape[1])
        self.noise = 2 * np.sqrt(neighbours.centre.value) * one_residual
        self.learned_scales = self.regression.learned_scales(self.gram)

    @staticmethod
    def learns_from(sample: Sample) -> bool:
        return len(sample.residuals) > 0 and sample.value < 1e300

    @staticmethod
    def promise(start: Sample, best: Sample) -> float:
        """Return the cosine between the best residuals and their change on the way to the start.

        It is 0 within the best's own basin, however low the start is, since no slope there lessens
        those residuals. It is -1 if the change explains all that the best leaves unexplained.
        """
        change = start.residuals - best.residuals
        lengths = np.linalg.norm(change) * np.sqrt(best.value)
        return float(change @ best.residuals / (lengths + 1e-300))

    @staticmethod
    def fits_alike(sample: Sample, minimum: Sample) -> bool:
        """That holds along a ridge too, and where two peaks have only changed places."""
        squares = sample.value + minimum.value - 2 * sample.residuals @ minimum.residuals
        return bool(squares < ALIKE * minimum.value)

    def _changes(self) -> Floats:
        """Return shape (n, n_residuals)."""
        centre, samples, _ = self.neighbours
        changes = np.empty((len(samples), len(centre.residuals)))
        for row, sample in zip(changes, samples, strict=True):
            np.subtract(sample.residuals, centre.residuals, out=row)
        return changes

    def change(self, offset: Floats) -> float:
        basis = self.regression.basis(offset)
        return float(basis @ (2 * self.linear + self.gram @ basis))

    def quadratic(self, offset: Floats) -> tuple[Floats, Floats]:
        """Gauss and Newton's: 2 J' r and 2 J' J."""
        basis = self.regression.basis(offset)
        slopes = self.regression.basis_slopes(offset)
        return 2 * (self.linear + self.gram @ basis) @ slopes, 2 * slopes.T @ self.gram @ slopes

    def residuals(self, offset: Floats) -> Floats:
        weights = self.regression.basis(offset) @ self.regression.whitener
        return self.neighbours.centre.residuals + weights @ self._changes()

    def jacobian(self, offset: Floats) -> tuple[Floats, Floats]:
        """Return J, (n_residuals, n_features), and the expectation of E' E for its error E."""
        regression = self.regression
        weights = regression.whitener.T @ regression.basis_slopes(offset)
        lengths = regression.scales.lengths
        errors = self.amplitude * regression.slope_covariance() / lengths / lengths[:, None]
        return self._changes().T @ weights, errors
