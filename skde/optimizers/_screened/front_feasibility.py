"""The probability that a trial is feasible, with a tuned model of each constraint.

A front runs along its constraints for its whole length, and no local steps refine it. So it needs
closer models than `Feasibility`'s.
"""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from skde._local.constraint_columns import constraint_sizes, informative_constraints
from skde._results.population import Population
from skde._utils.typing import Floats
from skde.optimizers._screened.acquisition import Acquisition, Evidence
from skde.optimizers._screened.feasibility import UNKNOWN_SLACK
from skde.optimizers._screened.warped_surrogate import NOISE, Arcsinh, Warp, WarpedSurrogate
from skde.space._base import Space

#: Each model takes a few milliseconds of a step. With more constraints, those that are broken
#: least often share the last model, of their largest value.
MOST_MODELS = 6
#: The models' deviations, and the logarithm of the probability, count only by these shares. An
#: infeasible result still shows where a boundary runs, and at full weight hardly a trial risks one.
DEVIATION_SHARE = 0.5
PROBABILITY_WEIGHT = 0.5
#: The prior median of the noise in the model of failing, which may happen at random.
FAILURE_NOISE = 0.01
WARPS = [Warp(1.0), Arcsinh(1.0), Arcsinh(0.1)]


class FrontFeasibility(Acquisition):
    """It has a model of each constraint that was broken, and one of failing."""

    def __init__(self, space: Space) -> None:
        self.space = space
        #: By the constraint's number as text, or "rest" or "failure".
        self.models: dict[str, WarpedSurrogate] = {}
        self.in_use: list[WarpedSurrogate] = []

    @property
    def n_models(self) -> int:
        return len(self.in_use)

    def reset(self) -> None:
        for model in self.models.values():
            model.reset()

    def learn(self, evidence: Evidence, rng: np.random.Generator) -> None:
        results = evidence.results
        has_constraints = np.logical_or.reduce(~np.isnan(results.signed_violations), axis=1)
        features = self.space.features(results.x)
        self.in_use = []
        for name, column in _columns(results[has_constraints]).items():
            self._model(name).learn(features[has_constraints], column, WARPS, evidence)
            self.in_use.append(self.models[name])

        is_unexplained = results.failed | (results.infeasible & ~has_constraints)
        if is_unexplained.any():
            signs = np.where(is_unexplained, 1.0, -1.0)
            self._model("failure").learn(features, signs, WARPS[:1], evidence)
            self.in_use.append(self.models["failure"])

    def _model(self, name: str) -> WarpedSurrogate:
        if name not in self.models:
            noise = FAILURE_NOISE if name == "failure" else NOISE
            # The objectives take their turns from 0 upward.
            self.models[name] = WarpedSurrogate(self.space, noise, turn=-1 - len(self.models))
        return self.models[name]

    def score(self, features: Floats) -> Floats:
        scores = np.zeros(len(features))
        for model in self.in_use:
            mean, deviation = model.predict(features)
            scores += log_ndtr(-mean / (DEVIATION_SHARE * deviation))
        return PROBABILITY_WEIGHT * scores

    def memo(self) -> dict[str, Any]:
        return {name: model.memo() for name, model in self.models.items()}

    def recall(self, memo: dict[str, Any]) -> None:
        for name, part in memo.items():
            self._model(name).recall(part)


def _columns(results: Population) -> dict[str, Floats]:
    """Return, by the name of its model, each constraint that was broken, at a size of about 1."""
    constraints = informative_constraints(results)
    if not constraints.size:
        return {}
    signed = results.signed_violations
    numbers = np.flatnonzero(((signed > 0) & (signed < np.inf)).any(axis=0))
    # Single precision, so that the units of a constraint change nothing either.
    sized = (constraints / constraint_sizes(constraints)).astype(np.float32).astype(float)
    sized = np.where(np.isnan(sized), UNKNOWN_SLACK, sized)
    if len(numbers) <= MOST_MODELS:
        return dict(zip(map(str, numbers), sized.T, strict=True))
    order = np.argsort(-(sized > 0).sum(axis=0), kind="stable")
    columns = {str(numbers[k]): sized[:, k] for k in order[: MOST_MODELS - 1]}
    columns["rest"] = sized[:, order[MOST_MODELS - 1 :]].max(axis=1)
    return columns
