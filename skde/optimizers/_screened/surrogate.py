"""A Gaussian process that lasts through a run, and is tuned again as the results grow."""

from typing import Any

import numpy as np

from skde._utils.typing import Floats
from skde.optimizers._screened.acquisition import Evidence
from skde.optimizers._screened.gaussian_process import GaussianProcess

#: Each step draws the kernel's log parameters this far from the most probable ones. With a dozen
#: results they are uncertain, and trusting one estimate would keep the search in one place.
PARAMETER_SPREAD = 0.5
#: The kernel is tuned when the results have grown by this share. Tuning takes most of a step.
TUNING_GROWTH = 0.1
QUICK_TUNING_GROWTH = 0.3


class Surrogate:
    def __init__(
        self, process: GaussianProcess, longest_wait: float, spread: float = PARAMETER_SPREAD
    ) -> None:
        """`longest_wait` is the most results between two tunings."""
        self.process = process
        self.longest_wait = longest_wait
        self.spread = spread
        #: The most probable log parameters, and the number of results at which they are renewed.
        self.theta = process.theta
        self.next_tuning = 0.0

    def fit(
        self, features: Floats, y: Floats, evidence: Evidence, rng: np.random.Generator
    ) -> None:
        process = self.process
        if evidence.n_results >= self.next_tuning:
            process.theta = self.theta
            process.tune(features, y, evidence.counts)
            self.theta = process.theta
            growth = QUICK_TUNING_GROWTH if evidence.is_quick else TUNING_GROWTH
            wait = min(growth * evidence.n_results, self.longest_wait)
            self.next_tuning = evidence.n_results + wait
        process.theta = self.theta + self.spread * rng.standard_normal(len(self.theta))
        process.condition(features, y, evidence.counts)

    def reset(self) -> None:
        """Return to the prior, after parameters that gave no usable kernel."""
        self.theta = self.process.prior_mean

    def memo(self) -> dict[str, Any]:
        return {"theta": self.theta.tolist(), "next_tuning": self.next_tuning}

    def recall(self, memo: dict[str, Any]) -> None:
        self.theta = np.array(memo["theta"])
        self.next_tuning = memo["next_tuning"]
