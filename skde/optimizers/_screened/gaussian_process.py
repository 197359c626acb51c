"""A small Gaussian process. scikit-learn's takes longer to fit than a whole step may.

Its kernel is a Matern 3/2 plus a smooth curve along each coordinate. The curves let a dozen
points show trends and interior optima; the Matern term takes what they cannot. Equations are those
of Rasmussen and Williams, "Gaussian Processes for Machine Learning" (2006).
"""

import numpy as np
from scipy import optimize
from scipy.linalg import lapack
from scipy.special import erfcx

from skde._utils.typing import Floats, Mask

#: Prior medians. A long length scale leaves the Matern term to the broad interactions.
LENGTH_SCALE = 1.2
SIGNAL = 1.0
NOISE = 4e-4
#: Prior deviations of the weights of a line, a parabola, a cubic and a quartic.
CURVE_WEIGHTS = np.array([2.8, 2.2, 0.4, 0.3])[:, None]
#: Two different unordered choices are as far apart as this share of a range.
CHOICE_DISTANCE = 0.45
#: The noise of a believed value, which keeps two equal pending points from being singular.
BELIEVED_NOISE = 1e-5


class GaussianProcess:
    """Takes points in the unit cube and values of mean 0 and deviation 1.

    `theta` holds the logarithms of a length scale for each coordinate, of the signal variance, and
    of the noise variance. Each value may be the mean of so many `counts`, which lowers its noise.
    """

    def __init__(self, unordered: Mask, noise: float = NOISE) -> None:
        self.unordered = unordered
        dim = len(unordered)
        self.prior_mean = np.log([LENGTH_SCALE] * dim + [SIGNAL, noise])
        covariance = np.diag([0.6] * dim + [1.0, 3.0])
        covariance[:dim, :dim] += 0.5  # the length scales may also move together
        self.prior_precision = np.linalg.inv(covariance)
        self.theta = self.prior_mean.copy()
        self._choices = np.flatnonzero(unordered).tolist()
        self._curve_weights = np.where(unordered, 0.0, CURVE_WEIGHTS) / np.sqrt(dim)

    @property
    def inverse_length_scales(self) -> Floats:
        return np.exp(-self.theta[:-2])

    @property
    def noise_variance(self) -> float:
        return np.exp(self.theta[-1])

    def tune(self, x: Floats, y: Floats, counts: Floats | int = 1) -> None:
        """Take a few steps toward the most probable parameters, from the last ones."""
        gaps = x.T[:, :, None] - x.T[:, None, :]  # (dim, n, n)
        gaps[self.unordered] = CHOICE_DISTANCE * (gaps[self.unordered] != 0)
        self.theta = optimize.minimize(
            self.loss,
            self.theta,
            args=((gaps * gaps).reshape(len(gaps), -1), self._curves(x), y, counts),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(self.prior_mean - 7, self.prior_mean + 8),
            options={"maxfun": 10, "ftol": 1e-3},
        ).x

    def loss(
        self, theta: Floats, squares: Floats, curves: Floats, y: Floats, counts: Floats | int = 1
    ) -> tuple[float, Floats]:
        """Return minus the log posterior and its gradient. `squares` is (dim, n * n)."""
        n = len(y)
        weights = np.exp(-2 * theta[:-2])
        signal, noise = np.exp(theta[-2:])
        r = np.sqrt(3 * weights @ squares).reshape(n, n)
        decay = signal * np.exp(-r)
        matern = (1 + r) * decay  # Eq. 4.17
        basis = (curves * self._curve_scales(theta)).reshape(n, -1)
        root = _inverse_root(matern + basis @ basis.T + noise / counts * np.eye(n))
        inverse = root.T @ root
        alpha = inverse @ y

        w = inverse - np.outer(alpha, alpha)  # twice the derivative by the kernel, Eq. 5.9
        by_curves = ((w @ basis) * basis).reshape(-1, len(weights)).sum(axis=0)
        by_scales = 3 * weights * (squares @ (w * decay).ravel()) - by_curves
        by_signal = np.vdot(w, matern)
        by_noise = noise * (w.diagonal() / counts).sum()
        gradient = np.concatenate([by_scales, [by_signal, by_noise]]) / 2

        from_prior = theta - self.prior_mean
        prior_gradient = self.prior_precision @ from_prior
        loss = (y @ alpha + prior_gradient @ from_prior) / 2 - np.log(root.diagonal()).sum()  # 5.8
        return loss, gradient + prior_gradient

    def _curves(self, x: Floats) -> Floats:
        """Return basis functions of each ordered coordinate, (n, 4, dim)."""
        line = 2 * x - 1
        square = line * line
        basis = [line, square - 1 / 3, line * (4 * square - 3), 8 * square * (square - 1) + 1]
        return np.concatenate(basis, axis=1).reshape(len(x), 4, -1) * self._curve_weights

    def _curve_scales(self, theta: Floats) -> Floats:
        """A coordinate with a long length scale matters little, so its curve is flatter too."""
        return np.exp((self.prior_mean - theta)[:-2] / 2)

    def _kernel(self, x: Floats, basis: Floats) -> Floats:
        """Return the covariances of `x`, whose weighted curves are `basis`, with the known points.

        This is most of a step's work, so it reuses its arrays.
        """
        new = x * self._ordered_scales
        r = (new * new).sum(axis=1)[:, None] + self._known_squares
        r -= 2 * new @ self._known.T
        for i in self._choices:
            r += (CHOICE_DISTANCE * self._scales[i]) ** 2 * (x[:, i, None] != self.x[:, i])
        np.sqrt(np.maximum(r, 0, out=r), out=r)
        covariances = 1 + r
        covariances *= self._signal
        covariances *= np.exp(np.negative(r, out=r), out=r)
        covariances += basis @ self.basis.T
        return covariances

    def _basis(self, x: Floats) -> Floats:
        return (self._curves(x) * self._basis_scales).reshape(len(x), -1)

    def _set_points(self, x: Floats) -> None:
        """Work out once what every prediction needs of the known points and of `theta`."""
        self.x = x
        self._basis_scales = self._curve_scales(self.theta)
        self.basis = self._basis(x)
        self._signal = np.exp(self.theta[-2])
        self._scales = np.sqrt(3) * self.inverse_length_scales
        self._ordered_scales = np.where(self.unordered, 0.0, self._scales)
        self._known = x * self._ordered_scales
        self._known_squares = (self._known * self._known).sum(axis=1)

    def condition(self, x: Floats, y: Floats, counts: Floats | int = 1) -> None:
        """Learn these values, which may have a column for each of several functions."""
        self._set_points(x)
        covariances = self._kernel(x, self.basis.copy())
        self.root = _inverse_root(covariances + self.noise_variance / counts * np.eye(len(x)))
        self.alpha = self.root.T @ (self.root @ y)

    def believe(self, x: Floats) -> Floats:
        """Take the predictions at `x` as known, and return them. That only lowers the deviation."""
        basis = self._basis(x)
        covariances = self._kernel(x, basis)
        mean = covariances @ self.alpha
        explained = covariances @ self.root.T
        self._set_points(np.concatenate([self.x, x]))
        # The inverse Cholesky factor grows by a block, from the Schur complement.
        covariances = self._kernel(x, basis)
        unexplained = covariances[:, -len(x) :] - explained @ explained.T
        corner = _inverse_root(unexplained + BELIEVED_NOISE * np.eye(len(x)))
        self.root = np.block(
            [[self.root, np.zeros_like(explained.T)], [-corner @ explained @ self.root, corner]]
        )
        self.alpha = np.concatenate([self.alpha, np.zeros_like(mean)])
        return mean

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the deviation of the function at `x`, Eq. 2.25 and 2.26."""
        basis = self._basis(x)
        covariances = self._kernel(x, basis)
        variances = self._signal + (basis * basis).sum(axis=1)
        explained = covariances @ self.root.T
        variances -= np.einsum("ij,ij->i", explained, explained)
        return covariances @ self.alpha, np.sqrt(np.maximum(variances, 1e-12))


def _inverse_root(matrix: Floats) -> Floats:
    """Return the inverse of the Cholesky factor."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")
    return lapack.dtrtri(factor, lower=True)[0]


def log_expected_improvement(mean: Floats, deviation: Floats, best: float) -> Floats:
    """Return log(deviation * h(z)), where h(z) = pdf(z) + z cdf(z).

    The scaled error function keeps the order of tiny improvements (Ament et al., 2023).
    """
    z = (best - mean) / deviation
    tail = -np.minimum(abs(z), 1e4)
    log_h = np.log(1 / np.sqrt(2 * np.pi) + tail * erfcx(-tail / np.sqrt(2)) / 2) - tail**2 / 2
    # For a positive z, h(z) = z + h(-z).
    return np.log(deviation) + np.where(z > 0, np.log(abs(z) + np.exp(log_h)), log_h)
