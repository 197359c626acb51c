"""The normal distribution that CMA-ES adapts. Equations are those of Hansen's tutorial (2016)."""

import math

import numpy as np
from scipy.linalg import lapack

from skde._typing import Floats

LARGEST_CONDITION = 1e14


class Gaussian:
    """N(mean, sigma^2 C) with C = B D^2 B', learning from the best `size` // 2 of `size` points."""

    def __init__(self, mean: Floats, sigma: float, size: int, active: bool = False) -> None:
        self.mean, self.sigma, self.size, d = mean, sigma, size, len(mean)
        self.covariance, self.axes, self.scales = np.eye(d), np.eye(d), np.ones(d)
        self.path, self.sigma_path = np.zeros(d), np.zeros(d)
        self.generation = self.factored_at = 0
        self.expected_length = math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))

        raw, mu = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1)), size // 2  # Eq. 49
        self.weights = raw[:mu] / raw[:mu].sum()
        self.mu_eff = e = 1 / float(self.weights @ self.weights)
        self.c_sigma = (e + 2) / (d + e + 5)  # Eq. 55
        self.damping = 1 + self.c_sigma + 2 * max(0, math.sqrt(max(e - 1, 0) / (d + 1)) - 1)
        self.c_path = (4 + e / d) / (d + 4 + 2 * e / d)  # Eq. 56
        self.c_1 = 2 / ((d + 1.3) ** 2 + e)  # Eq. 57
        self.c_mu = min(
            1 - self.c_1, 2 * (e - 2 + 1 / e + active / 4) / ((d + 2) ** 2 + e)
        )  # Eq. 58
        self.negative = np.zeros(0)
        if active:  # Eq. 50 to 53
            rest = raw[mu:] / -raw[mu:].sum()
            limits = (1 + self.c_1 / self.c_mu, 1 + 2 / (rest @ rest) / (e + 2))
            self.negative = rest * min(*limits, (1 - self.c_1 - self.c_mu) / (d * self.c_mu))

    def steps(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw from N(0, C)."""
        return (rng.standard_normal((n, len(self.mean))) * self.scales) @ self.axes.T

    def whitened(self, steps: Floats) -> Floats:
        return (steps @ self.axes / self.scales) @ self.axes.T

    def update(self, shift: Floats, ranked: Floats) -> None:
        """Learn from the mean's move and the points' steps, best first, both in units of sigma."""
        d, c_s, c_c = len(shift), self.c_sigma, self.c_path
        self.generation += 1
        self.mean = self.mean + self.sigma * shift  # Eq. 42
        self.sigma_path *= 1 - c_s
        self.sigma_path += math.sqrt(c_s * (2 - c_s) * self.mu_eff) * self.whitened(shift)  # Eq. 43
        length = math.sqrt(self.sigma_path @ self.sigma_path) / self.expected_length
        steady = length < (1.4 + 2 / (d + 1)) * math.sqrt(1 - (1 - c_s) ** (2 * self.generation))
        self.path *= 1 - c_c
        self.path += steady * math.sqrt(c_c * (2 - c_c) * self.mu_eff) * shift  # Eq. 45

        weights = np.concatenate([self.weights, self.negative])
        kept = 1 + self.c_1 * ((not steady) * c_c * (2 - c_c) - 1) - self.c_mu * weights.sum()
        ranked, mu = ranked[: len(weights)], len(self.weights)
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
            variances, axes = np.ones(len(axes)), np.eye(len(axes))
            self.covariance, self.path = axes.copy(), np.zeros(len(axes))
        if (lift := variances[-1] / LARGEST_CONDITION - variances[0]) > 0:
            self.covariance += lift * np.eye(len(axes))
        self.axes, self.scales = axes, np.sqrt(variances + max(lift, 0))
