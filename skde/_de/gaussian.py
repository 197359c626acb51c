"""The normal distribution that CMA-ES adapts. Equations are those of Hansen's tutorial (2016)."""

import math

import numpy as np
from scipy.linalg import lapack

from skde._utils.typing import Floats

LARGEST_CONDITION = 1e14


class Gaussian:
    """N(mean, sigma^2 C) with C = B D^2 B', learning from the best `size` // 2 of `size` points."""

    def __init__(self, mean: Floats, sigma: float, size: int, active: bool = False) -> None:
        """If `active`, the worse half of the points also narrow C, with negative weights."""
        d = len(mean)
        self.mean = mean
        self.sigma = sigma
        self.size = size
        #: C, B and the diagonal of D.
        self.covariance = np.eye(d)
        self.axes = np.eye(d)
        self.scales = np.ones(d)
        #: The evolution paths p_c and p_sigma.
        self.path = np.zeros(d)
        self.sigma_path = np.zeros(d)
        self.generation = 0
        self.factored_at = 0
        self.expected_length = math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))  # of N(0, I)

        mu = size // 2
        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # Eq. 49
        self.weights = raw[:mu] / raw[:mu].sum()
        mu_eff = 1 / float(self.weights @ self.weights)
        self.mu_eff = mu_eff
        self.c_sigma = (mu_eff + 2) / (d + mu_eff + 5)  # Eq. 55
        self.damping = 1 + self.c_sigma + 2 * max(0, math.sqrt(max(mu_eff - 1, 0) / (d + 1)) - 1)
        self.c_path = (4 + mu_eff / d) / (d + 4 + 2 * mu_eff / d)  # Eq. 56
        self.c_1 = 2 / ((d + 1.3) ** 2 + mu_eff)  # Eq. 57
        offset = 0.25 if active else 0.0
        c_mu = 2 * (mu_eff - 2 + 1 / mu_eff + offset) / ((d + 2) ** 2 + mu_eff)  # Eq. 58
        self.c_mu = min(1 - self.c_1, c_mu)
        self.negative = np.zeros(0)
        if active:
            rest = raw[mu:] / -raw[mu:].sum()
            self.negative = rest * min(
                1 + self.c_1 / self.c_mu,  # Eq. 50
                1 + 2 / (rest @ rest) / (mu_eff + 2),  # Eq. 51
                (1 - self.c_1 - self.c_mu) / (d * self.c_mu),  # Eq. 52
            )

    def steps(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw from N(0, C)."""
        return (rng.standard_normal((n, len(self.mean))) * self.scales) @ self.axes.T

    def whitened(self, steps: Floats) -> Floats:
        return (steps @ self.axes / self.scales) @ self.axes.T

    def update(self, shift: Floats, ranked: Floats) -> None:
        """Learn from the mean's move and the points' steps, best first, both in units of sigma."""
        d = len(shift)
        c_s = self.c_sigma
        c_c = self.c_path
        self.generation += 1
        self.mean = self.mean + self.sigma * shift  # Eq. 42
        self.sigma_path *= 1 - c_s
        self.sigma_path += math.sqrt(c_s * (2 - c_s) * self.mu_eff) * self.whitened(shift)  # Eq. 43
        length = math.sqrt(self.sigma_path @ self.sigma_path) / self.expected_length
        steady = length < (1.4 + 2 / (d + 1)) * math.sqrt(1 - (1 - c_s) ** (2 * self.generation))
        self.path *= 1 - c_c
        lost_variance = 0.0
        if steady:
            self.path += math.sqrt(c_c * (2 - c_c) * self.mu_eff) * shift  # Eq. 45
        else:  # sigma is growing fast, and the path would stretch C for no reason
            lost_variance = c_c * (2 - c_c)

        weights = np.concatenate([self.weights, self.negative])
        kept = 1 + self.c_1 * (lost_variance - 1) - self.c_mu * weights.sum()
        ranked = ranked[: len(weights)]
        mu = len(self.weights)
        weights[mu:] *= d / (((ranked[mu:] @ self.axes / self.scales) ** 2).sum(1) + 1e-9)  # Eq. 46
        self.covariance *= kept  # Eq. 47
        self.covariance += self.c_1 * np.outer(self.path, self.path)
        self.covariance += (ranked.T * (self.c_mu * weights)) @ ranked
        self.sigma *= math.exp(min(1, c_s / self.damping * (length - 1)))  # Eq. 44
        self.factor(every=1 / (2 * d * (self.c_1 + self.c_mu)))

    def factor(self, every: float) -> None:
        if self.generation - self.factored_at < every:
            return
        self.factored_at = self.generation
        variances, axes, failed = lapack.dsyevd(self.covariance)
        if failed or not 1e-200 < variances[-1] < 1e200:  # start the shape afresh
            variances = np.ones(len(axes))
            axes = np.eye(len(axes))
            self.covariance = axes.copy()
            self.path = np.zeros(len(axes))
        lift = max(variances[-1] / LARGEST_CONDITION - variances[0], 0)
        if lift > 0:
            self.covariance += lift * np.eye(len(axes))
        self.axes = axes
        self.scales = np.sqrt(variances + lift)
