"""The probability that a trial meets the constraints that come with the results."""

import numpy as np
from scipy.special import log_ndtr

from skde._local.constraint_columns import constraint_sizes, informative_constraints
from skde._utils.typing import Floats
from skde.optimizers._screened.acquisition import Acquisition, Evidence
from skde.optimizers._screened.gaussian_process import GaussianProcess
from skde.space._base import Space

#: Stands for a constraint that held by an unknown amount, on the scale of the models.
UNKNOWN_SLACK = -0.5


class Feasibility(Acquisition):
    """The constraints share one untuned kernel, so that ten of them cost as much as one."""

    def __init__(self, space: Space) -> None:
        self.space = space
        #: None while no constraint has been seen to break.
        self.process: GaussianProcess | None = None

    @property
    def n_models(self) -> int:
        return int(self.process is not None)

    def reset(self) -> None:
        """An untuned kernel is always at its prior."""

    def learn(self, evidence: Evidence, rng: np.random.Generator) -> None:
        results = evidence.results
        results = results[np.flatnonzero(~np.isnan(results.signed_violations).all(axis=1))]
        constraints = informative_constraints(results)  # (n, n_constraints)
        if not constraints.size:
            self.process = None
            return

        y = np.arcsinh(constraints / constraint_sizes(constraints))
        y = np.where(np.isnan(y), UNKNOWN_SLACK, y)
        self.level = y.mean(axis=0)
        process = GaussianProcess(self.space.unordered_features())
        process.condition(self.space.features(results.x), y - self.level)
        # Each constraint's most likely signal deviation, given the shared kernel.
        self.scales = np.sqrt(np.mean((y - self.level) * process.alpha, axis=0)) + 1e-3
        self.process = process

    def score(self, features: Floats) -> Floats:
        if self.process is None:
            return np.zeros(len(features))
        mean, deviation = self.process.predict(features)
        return log_ndtr(-(mean + self.level) / np.outer(deviation, self.scales)).sum(axis=1)
