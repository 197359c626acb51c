"""The parameters' covariance, from a Jacobian that is itself known only so well."""

from typing import NamedTuple

import numpy as np

from skde._least_squares.slopes import Slopes
from skde._utils.typing import Floats, Mask

#: A combination of parameters is determined if its effect on the residuals is so many times the
#: error with which that effect was measured.
SIGNIFICANT = 2.0
#: Effects below this share of the largest are lost in rounding.
LEAST_EFFECT = 1e-9
#: A parameter with a larger share in an undetermined combination is undetermined, however rough
#: the Jacobian is.
CLEAR_SHARE = 0.05


class Uncertainty(NamedTuple):
    """By feature, in shares of the ranges."""

    #: Among the determined combinations alone.
    covariance: Floats
    #: Which features can move, alone or with others, and leave the residuals as they are.
    is_unknown: Mask
    #: The variance of one residual. It is inf, and `covariance` 0, if none is left to tell it from.
    variance: float
    #: How far a step of Gauss and Newton would lower the sum of squares.
    gain: float

    @property
    def has_variance(self) -> bool:
        """Whether there are more residuals than determined parameters."""
        return self.variance != np.inf


def uncertainty(slopes: Slopes, residuals: Floats) -> Uncertainty:
    """Return s^2 (J' J)^-1, with s^2 the sum of squares over the degrees of freedom."""
    n_residuals, k = slopes.jacobian.shape
    # Columns get the length 1, so that the ranges that the user chose have no say.
    sizes = np.sqrt((slopes.jacobian**2).sum(axis=0) + abs(slopes.errors.diagonal()))
    sizes[sizes == 0] = 1
    padded = np.pad(slopes.jacobian / sizes, [(0, max(0, k - n_residuals)), (0, 0)])
    left, effects, combinations = np.linalg.svd(padded, full_matrices=False)
    errors = combinations @ (slopes.errors / sizes / sizes[:, None]) @ combinations.T
    doubts = SIGNIFICANT * np.sqrt(abs(errors.diagonal())) + LEAST_EFFECT
    is_known = effects > doubts

    # An error turns an undetermined combination toward each determined one, by error / effect.
    known = combinations[is_known] / effects[is_known, None]
    turned = doubts[~is_known].max(initial=0) * np.linalg.norm(known, axis=0)
    shares = np.linalg.norm(combinations[~is_known], axis=0)
    is_involved = shares > np.minimum(turned, CLEAR_SHARE)
    is_unknown = abs(slopes.directions[:, is_involved]).sum(axis=1) > 1e-6

    n_free = n_residuals - np.count_nonzero(is_known)
    variance = float(residuals @ residuals) / n_free if n_free else np.inf
    factor = slopes.directions @ (known / sizes).T
    covariance = factor @ factor.T * (variance if n_free else 0.0)
    explained = residuals @ left[:n_residuals, is_known]
    return Uncertainty(covariance, is_unknown, variance, float(explained @ explained))
