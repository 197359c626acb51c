"""A small Gaussian process. scikit-learn's takes longer to fit than a whole step may.

Its kernel is a Matern 3/2 plus a smooth curve along each coordinate. The curves let a dozen
points show trends and interior optima; the Matern term takes what they cannot.
"""

import numpy as np
from scipy import optimize
from scipy.linalg import lapack
from scipy.special import erfcx

from skde._typing import Floats, Mask

#: Prior medians. A long length scale leaves the Matern term to the broad interactions.
LENGTH_SCALE, SIGNAL, NOISE = 1.2, 1.0, 4e-4
#: Prior deviations of the weights of a line, a parabola, a cubic and a quartic.
CURVE_WEIGHTS = np.array([2.8, 2.2, 0.4, 0.3])[:, None]
#: Two different unordered choices are as far apart as this share of a range.
CHOICE_DISTANCE = 0.45


class GaussianProcess:
    """Takes points in the unit cube and values of mean 0 and deviation 1."""

    def __init__(self, unordered: Mask, noise: float = NOISE) -> None:
        self.unordered, dim = unordered, len(unordered)
        #: Logarithms of a length scale per coordinate, the signal variance and the noise variance.
        self.prior_mean = np.log([LENGTH_SCALE] * dim + [SIGNAL, noise])
        covariance = np.diag([0.6] * dim + [1.0, 3.0])
        covariance[:dim, :dim] += 0.5  # the length scales may also move together
        self.prior_precision = np.linalg.inv(covariance)
        self.theta = self.prior_mean.copy()

    def tune(self, x: Floats, y: Floats, counts: Floats | int = 1) -> None:
        """Take a few steps toward the most probable parameters, from the last ones.

        Each value is the mean of so many `counts`.
        """
        gaps = x.T[:, :, None] - x.T[:, None, :]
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
        n, weights, (signal, noise) = len(y), np.exp(-2 * theta[:-2]), np.exp(theta[-2:])
        r = np.sqrt(3 * weights @ squares).reshape(n, n)
        decay = signal * np.exp(-r)
        matern, features = (1 + r) * decay, self._weighted(curves, theta)
        root = _inverse_root(matern + features @ features.T + noise / counts * np.eye(n))
        inverse = root.T @ root
        alpha = inverse @ y
        w = inverse - np.outer(alpha, alpha)  # twice the derivative of the loss by the kernel
        by_curves = ((w @ features) * features).reshape(-1, len(weights)).sum(axis=0)
        by_scales = 3 * weights * (squares @ (w * decay).ravel()) - by_curves
        by_noise = noise * (w.diagonal() / counts).sum()
        gradient = np.concatenate([by_scales, [np.vdot(w, matern), by_noise]])
        pull = self.prior_precision @ (theta - self.prior_mean)
        loss = (y @ alpha + pull @ (theta - self.prior_mean)) / 2 - np.log(root.diagonal()).sum()
        return loss, gradient / 2 + pull

    def _curves(self, x: Floats) -> Floats:
        """Return basis functions of each ordered coordinate, (n, 4, dim)."""
        line = 2 * x - 1
        square = line * line
        basis = [line, square - 1 / 3, line * (4 * square - 3), 8 * square * (square - 1) + 1]
        return np.stack(basis, axis=1) * (CURVE_WEIGHTS * ~self.unordered / np.sqrt(x.shape[1]))

    def _weighted(self, curves: Floats, theta: Floats) -> Floats:
        """A coordinate with a long length scale matters little, so its curve is flatter too."""
        return (curves * np.exp((self.prior_mean - theta)[:-2] / 2)).reshape(len(curves), -1)

    def _kernel(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the covariances of `x` with the known points, and its own variances."""
        scales = np.sqrt(3) * np.exp(-self.theta[:-2])
        a, b = (points * (scales * ~self.unordered) for points in (x, self.x))
        squared = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
        for i in np.flatnonzero(self.unordered):
            squared += (CHOICE_DISTANCE * scales[i]) ** 2 * (x[:, i, None] != self.x[:, i])
        r, signal = np.sqrt(np.maximum(squared, 0)), np.exp(self.theta[-2])
        features = self._weighted(self._curves(x), self.theta)
        covariances = signal * (1 + r) * np.exp(-r) + features @ self.features.T
        return covariances, signal + (features * features).sum(axis=1)

    def condition(self, x: Floats, y: Floats, counts: Floats | int = 1) -> None:
        """Learn these values, which may have a column for each of several functions."""
        self.x, self.features = x, self._weighted(self._curves(x), self.theta)
        noise = np.exp(self.theta[-1]) / counts * np.eye(len(x))
        self.root = _inverse_root(self._kernel(x)[0] + noise)
        self.alpha = self.root.T @ (self.root @ y)

    def believe(self, x: Floats) -> Floats:
        """Take the predictions at `x` as known, and return them. That only lowers the deviation."""
        covariances = self._kernel(x)[0]
        mean, explained = covariances @ self.alpha, covariances @ self.root.T
        self.x = np.concatenate([self.x, x])
        self.features = self._weighted(self._curves(self.x), self.theta)
        rest = self._kernel(x)[0][:, -len(x) :] - explained @ explained.T
        corner = _inverse_root(rest + 1e-5 * np.eye(len(x)))
        self.root = np.block(
            [[self.root, 0 * explained.T], [-corner @ explained @ self.root, corner]]
        )
        self.alpha = np.concatenate([self.alpha, 0 * mean])
        return mean

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the deviation of the function at `x`."""
        covariances, variances = self._kernel(x)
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
    """Computed through the scaled error function, which keeps the order of tiny improvements."""
    z = (best - mean) / deviation
    tail = -np.minimum(abs(z), 1e4)
    log_h = np.log(1 / np.sqrt(2 * np.pi) + tail * erfcx(-tail / np.sqrt(2)) / 2) - tail**2 / 2
    # h(z) = pdf(z) + z cdf(z) = z + h(-z)
    return np.log(deviation) + np.where(z > 0, np.log(abs(z) + np.exp(log_h)), log_h)
