"""A Gaussian process that chooses the scales of its inputs and of its output by their likelihood.

Masses, stresses and costs are often powers of the parameters, and so are nearly linear between
logarithmic scales. Each step has several such models, so they take turns at being tuned.
"""

from typing import Any, NamedTuple

import numpy as np

from skde._utils.typing import Floats
from skde.optimizers._screened.acquisition import Evidence
from skde.optimizers._screened.gaussian_process import GaussianProcess
from skde.optimizers._screened.surrogate import Surrogate
from skde.space._base import Space

#: The prior median of the noise's share of the variance. A simulator has next to none.
NOISE = 1e-5
#: An input u in [0, 1] becomes log(1 + bend u), rescaled. A bend of 0 leaves it as it is.
BENDS = (0.0, 5.0, 40.0)
#: The log likelihood that a bend must gain.
PRICE_OF_A_BEND = 1.0
#: A model is tuned when the results have grown by this share, but only in one step out of so many.
TUNING_GROWTH = 0.15
N_TURNS = 4
LONGEST_WAIT = 30


class Warp(NamedTuple):
    """A rising function of an output. It is nearly linear where the output is below `knee`."""

    knee: float

    def __call__(self, y: Floats) -> Floats:
        return y

    def log_slope(self, y: Floats) -> Floats:
        return np.zeros(len(y))

    def undo(self, z: Floats) -> Floats:
        return z


class Logarithm(Warp):
    """For an output that is at least 0."""

    def __call__(self, y: Floats) -> Floats:
        return np.log(y + self.knee)

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(y + self.knee)

    def undo(self, z: Floats) -> Floats:
        return np.exp(np.minimum(z, 35)) - self.knee


class Arcsinh(Warp):
    """For an output whose sign matters."""

    def __call__(self, y: Floats) -> Floats:
        return np.arcsinh(y / self.knee)

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(np.hypot(y, self.knee))

    def undo(self, z: Floats) -> Floats:
        return self.knee * np.sinh(z)


class WarpedSurrogate(Surrogate):
    def __init__(self, space: Space, noise: float, turn: int) -> None:
        super().__init__(GaussianProcess(space.unordered_features(), noise), LONGEST_WAIT)
        self.turn = turn
        self.bend = 0.0
        #: Those of the present step: the output's warp, and the warped values' mean and deviation.
        self.warp = Warp(1.0)
        self.level = 0.0
        self.scale = 1.0

    def learn(self, features: Floats, y: Floats, warps: list[Warp], evidence: Evidence) -> None:
        forms = np.column_stack([warp(y) for warp in warps])  # (n, n_warps)
        levels = forms.mean(axis=0)
        scales = np.where(np.ptp(forms, axis=0) > 0, forms.std(axis=0), 1.0)
        forms = (forms - levels) / scales
        # A warp changes the density of the values by its slope.
        log_slopes = np.array([warp.log_slope(y).sum() for warp in warps]) - len(y) * np.log(scales)

        def likelihoods(bend: float) -> Floats:
            price = PRICE_OF_A_BEND if bend else 0.0
            return self._condition(_bent(features, bend), forms) + log_slopes - price

        is_my_turn = evidence.n_steps % N_TURNS == self.turn % N_TURNS
        is_tuned = is_my_turn and evidence.n_results >= self.next_tuning
        self.process.theta = self.theta
        if is_tuned:
            self.bend = max(BENDS, key=lambda bend: likelihoods(bend).max())
        best = int(likelihoods(self.bend).argmax())
        self.warp = warps[best]
        self.level = levels[best]
        self.scale = scales[best]
        self.process.alpha = self.process.alpha[:, best]
        if is_tuned:
            self._tune(_bent(features, self.bend), forms[:, best], evidence.n_results)

    def _condition(self, x: Floats, forms: Floats) -> Floats:
        """Return each form's log likelihood, at its most likely signal variance."""
        process = self.process
        process.condition(x, forms)
        variances = (forms * process.alpha).mean(axis=0) + 1e-30
        return np.log(process.root.diagonal()).sum() - len(x) / 2 * np.log(variances)

    def _tune(self, x: Floats, y: Floats, n_results: int) -> None:
        self.process.tune(x, y)
        self.theta = self.process.theta
        self.process.condition(x, y)
        self.next_tuning = n_results + min(TUNING_GROWTH * n_results, self.longest_wait)

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the deviation of the warped output."""
        mean, deviation = self.process.predict(_bent(features, self.bend))
        return self.level + self.scale * mean, self.scale * deviation

    def believe(self, features: Floats) -> Floats:
        """Take the predictions at these points as known, and return them unwarped."""
        mean = self.process.believe(_bent(features, self.bend))
        return self.warp.undo(self.level + self.scale * mean)

    def memo(self) -> dict[str, Any]:
        return super().memo() | {"bend": self.bend}

    def recall(self, memo: dict[str, Any]) -> None:
        super().recall(memo)
        self.bend = memo["bend"]


def _bent(features: Floats, bend: float) -> Floats:
    if not bend:
        return features
    return np.log1p(bend * np.maximum(features, 0)) / np.log1p(bend)
