"""The improvement in several objectives: how far beyond the front a trial is expected to lie.

A point's gain is the distance by which the nearest member of the front falls short of dominating
it. Its mean over draws from the models did as well as the expected gain in hypervolume, and its
cost grows only linearly with the number of objectives.
"""

import numpy as np

from skde._results.pareto import scaled
from skde._results.population import Population
from skde._utils.typing import Floats
from skde.optimizers._screened.acquisition import Evidence
from skde.optimizers._screened.archive import Archive
from skde.optimizers._screened.improvement import Improvement
from skde.optimizers._screened.warped_surrogate import Logarithm, Warp, WarpedSurrogate

#: Exploration weights multiply the predicted deviation. Steps explore and refine in turn.
EXPLORATION = (1.3, 0.7)
#: The draws of each prediction. Half of them mirror the others.
N_DRAWS = 12
#: A trial's draws are compared only with so many members: those nearest to dominating its mean.
N_RIVALS = 24
#: The knees of the logarithms that an objective may take, as shares of its median gap.
KNEES = (1.0, 0.15)
#: Where no draw gains, this share of the deviation still tells the trials apart.
CURIOSITY = 1e-6


class FrontImprovement(Improvement):
    def __init__(self, archive: Archive, noise: float) -> None:
        self.archive = archive
        self.space = archive.space
        n_objectives = archive.results.n_objectives
        self.models = [WarpedSurrogate(self.space, noise, turn) for turn in range(n_objectives)]
        self.surrogates = list(self.models)
        #: Of the present step: (n_members, n_objectives) on the models' scale, or None if there
        #: are no values to model; and standard normal draws, (N_DRAWS, n_objectives).
        self.front: Floats | None = None
        self.draws = np.empty((0, n_objectives))

    def learn(self, evidence: Evidence, rng: np.random.Generator) -> None:
        self.rng = rng
        half = rng.standard_normal((N_DRAWS // 2, len(self.models)))
        self.draws = np.concatenate([half, -half]) * EXPLORATION[evidence.n_steps % 2]
        results = evidence.results[evidence.results.has_value]
        if not len(results):
            self.front = None
            return

        # The archive has more of the front than the training set, whose gaps are not real.
        everything = self.archive.results
        front = everything.values[everything.front_rows()]
        if len(front):
            both = scaled(np.concatenate([results.values, front]), front).astype(float)
            values = both[: len(results)]
            front = both[len(results) :]
        else:  # any feasible point would be a gain
            values = scaled(results.values, results.values).astype(float)
            front = values.max(axis=0, keepdims=True) + 1
        least = values.min(axis=0)
        front = front - least

        features = self.space.features(results.x)
        for model, gaps in zip(self.models, (values - least).T, strict=True):
            typical = np.median(gaps) or gaps.max() or 1.0
            warps = [Warp(typical), *(Logarithm(knee * typical) for knee in KNEES)]
            model.learn(features, gaps, warps, evidence)
        if len(evidence.pending):
            # The kriging believer: a pending trial joins the front with its predicted values.
            pending = self.space.features(evidence.pending)
            believed = np.column_stack([model.believe(pending) for model in self.models])
            front = np.concatenate([front, believed])
        self.front = front.astype(np.float32)

    def score(self, features: Floats) -> Floats:
        if self.front is None:
            return np.zeros(len(features))
        means = np.empty((len(self.models), len(features)), np.float32)
        drawn = np.empty((len(self.models), N_DRAWS, len(features)), np.float32)
        deviations = np.zeros(len(features))
        for k, model in enumerate(self.models):
            mean, deviation = model.predict(features)
            means[k] = model.warp.undo(mean)
            drawn[k] = model.warp.undo(mean + deviation * self.draws[:, k, None])
            deviations += deviation / model.scale

        rivals = self.front.T[:, :, None]  # (n_objectives, n_members, 1)
        if len(self.front) > N_RIVALS:
            shortfalls = _squared_shortfalls(rivals, means[:, None])  # (n_members, n_trials)
            nearest = np.argpartition(shortfalls, N_RIVALS, axis=0)[:N_RIVALS]
            rivals = self.front.T[:, nearest]  # (n_objectives, N_RIVALS, n_trials)
        shortfalls = _squared_shortfalls(rivals[:, :, None], drawn[:, None])
        gains = np.sqrt(shortfalls.min(axis=0)).mean(axis=0)
        return np.log(gains + CURIOSITY * deviations)

    def cautious_score(self, features: Floats) -> Floats:
        """Near a cluster of added results there is little of the front to gain, so go on."""
        return self.score(features)

    def parents(self, results: Population, n: int) -> Floats:
        """The members of the front are equally good, so they come in a random order."""
        rows = results.survivors(n)
        self.rng.shuffle(rows[: len(results.front_rows())])
        return results.x[rows]


def _squared_shortfalls(members: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The first axis of each is the objective, and the others broadcast."""
    total = np.zeros(np.broadcast_shapes(members.shape, points.shape)[1:], np.float32)
    for member, point in zip(members, points, strict=True):
        excess = np.maximum(member - point, 0)
        total += excess * excess
    return total
