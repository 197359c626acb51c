"""Improvement: by how much a trial is expected to beat the best result."""

import math
from abc import abstractmethod

import numpy as np

from skde._results.population import Population
from skde._utils.typing import Floats
from skde.optimizers._screened.acquisition import Acquisition, Evidence
from skde.optimizers._screened.gaussian_process import GaussianProcess, log_expected_improvement
from skde.optimizers._screened.surrogate import PARAMETER_SPREAD, Surrogate
from skde.optimizers._screened.warping import NoisyWarp, warped
from skde.space._base import Space

#: Exploration weights multiply the predicted deviation. Steps refine and explore in turn, since
#: no one weight suits both smooth and rugged tuning problems.
EXPLORATION = (1.5, 0.8)
#: With noise, points around an optimum locate it better than points on it.
NOISY_EXPLORATION = (3.5, 1.5)
#: Corners are always the least known, and would draw too many trials. So in a corner the mean
#: counts as worse by this share of the deviation. The manual's "Rugged and mixed spaces" needs
#: that: without it, the regret at 25 rises by 0.008 (standard error 0.005), and by 0.011 (0.010) on
#: real fits. It costs 0.03 at 50 on "Smooth surrogates", whose optima often lie on a bound.
CORNER_PENALTY = 0.2
#: While no result is feasible, the value to beat lies so many deviations above the worst one.
ANY_FEASIBLE_VALUE = 3
#: The prior median of the noise's share of the variance, for a noisy function.
NOISE = 0.03


class Improvement(Acquisition):
    """It models the objective, and so also says which results should breed."""

    #: Their state goes into the memo.
    surrogates: list[Surrogate]

    @property
    def n_models(self) -> int:
        return len(self.surrogates)

    def reset(self) -> None:
        for surrogate in self.surrogates:
            surrogate.reset()

    @abstractmethod
    def parents(self, results: Population, n: int) -> Floats:
        """Return the coordinates of the `n` results to breed from, best first."""

    @abstractmethod
    def cautious_score(self, features: Floats) -> Floats:
        """Like `score`, but highest for the trial that is most surely good."""


class ExpectedImprovement(Improvement):
    """The mean amount by which the surrogate expects a trial to beat the best result."""

    explorations = EXPLORATION

    def __init__(self, space: Space, surrogate: Surrogate | None = None) -> None:
        self.space = space
        if surrogate is None:
            surrogate = Surrogate(GaussianProcess(space.unordered_features()), longest_wait=20)
        self.surrogate = surrogate
        self.surrogates = [self.surrogate]
        #: Those of the present step. The value to beat is a warped one.
        self.to_beat = math.inf
        self.exploration = 1.0

    def learn(self, evidence: Evidence, rng: np.random.Generator) -> None:
        self.exploration = self.explorations[evidence.n_steps % len(self.explorations)]
        self.to_beat = self.fit(evidence, rng)
        if len(evidence.pending):
            # The kriging believer: taking the prediction for a pending trial as its result leaves
            # nothing to gain near it.
            believed = self.surrogate.process.believe(self.space.features(evidence.pending))
            if not evidence.constraints_are_modelled:  # or else it may be infeasible
                self.to_beat = min(self.to_beat, float(believed.min()))

    def fit(self, evidence: Evidence, rng: np.random.Generator) -> float:
        """Fit the surrogate to the results, and return the value to beat."""
        results = evidence.results
        y = warped(results, with_infeasible_values=evidence.constraints_are_modelled)
        self.surrogate.fit(self.space.features(results.x), y, evidence, rng)
        if evidence.constraints_are_modelled:
            return float(y[results.feasible].min(initial=y.max() + ANY_FEASIBLE_VALUE))
        return float(y.min())

    def score(self, features: Floats) -> Floats:
        process = self.surrogate.process
        mean, deviation = process.predict(features)
        ordered = ~process.unordered
        # 0 at the centre, and 1 in a corner.
        outward = (2 * features - 1) ** 2 @ ordered / max(1, ordered.sum())
        mean = mean + CORNER_PENALTY * outward * deviation
        return log_expected_improvement(mean, self.exploration * deviation, self.to_beat)

    def cautious_score(self, features: Floats) -> Floats:
        mean, deviation = self.surrogate.process.predict(features)
        return -(mean + deviation)

    def parents(self, results: Population, n: int) -> Floats:
        return results.best(n).x


class NoisyImprovement(ExpectedImprovement):
    """A lucky result must not lead, so the surrogate's means take the place of the values."""

    explorations = NOISY_EXPLORATION

    def __init__(self, space: Space, spread: float = PARAMETER_SPREAD) -> None:
        process = GaussianProcess(space.unordered_features(), NOISE)
        super().__init__(space, Surrogate(process, longest_wait=math.inf, spread=spread))

    def fit(self, evidence: Evidence, rng: np.random.Generator) -> float:
        results = evidence.results
        self.warp = NoisyWarp(results.values)
        y = self.warp.y
        self.surrogate.fit(self.space.features(results.x), y, evidence, rng)
        process = self.surrogate.process
        means = y - process.noise_variance / evidence.counts * process.alpha
        self.smoothed = Population(results.x, values=means, violations=results.violations)
        return float(means[results.feasible].min(initial=y.max() + ANY_FEASIBLE_VALUE))

    def parents(self, results: Population, n: int) -> Floats:
        return self.smoothed.best(n).x
