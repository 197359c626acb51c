"""A model of a run's results, for the user to ask. It is made anew, and the run never sees it."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import NotFittedError

from skde._engine.engine import Engine
from skde._results.population import Population
from skde._results.stand_ins import StandIns
from skde._tables.records import Records
from skde._utils.numbers import HUGE
from skde._utils.threads import one_blas_thread
from skde._utils.typing import Floats, Ints, Mask
from skde.optimizers._screened.gaussian_process import GaussianProcess

FEWEST_POINTS = 3
#: The time of a fit grows with the cube of the points. So many take about a second.
MOST_POINTS = 300
#: `GaussianProcess.tune` takes only a few steps, since a run calls it again and again.
N_TUNINGS = 2
#: The prior median of the noise's share of the variance, by whether the run is `noisy`.
NOISE = {False: 1e-3, True: 5e-2}
#: A search's trials gather where values are good, and understate the errors elsewhere. A larger
#: factor lets more intervals hold there, and makes those near the best needlessly wide. See the
#: manual's table of predictions.
CAUTION = 1.5
#: So many points are predicted at a time, which bounds the memory.
CHUNK = 5000


def predict(engine: Engine, records: Records, x: Floats) -> tuple[Floats, Floats]:
    """Return the means and the deviations at these coordinates, each shaped as a run's values."""
    objectives = engine.problem.objectives
    space = engine.space.gridless()
    values = np.column_stack(list(records.values.values()))
    usable = np.isin(records.states, ["complete", "infeasible"]) & np.isfinite(values).all(axis=1)
    usable[usable] = ~_are_stand_ins(objectives.flipped(values[usable]))
    data = _merged(space.features(records.x[usable].reshape(-1, space.dim)), values[usable])
    if len(data.features) < FEWEST_POINTS:
        raise NotFittedError(
            f"A prediction needs results at {FEWEST_POINTS} different points or more, and there "
            f"are {len(data.features)}. Call tell, add or fit first."
        )

    features = space.features(x)
    means = np.empty((len(x), objectives.n))
    deviations = np.empty((len(x), objectives.n))
    with one_blas_thread():
        for k in range(objectives.n):
            losses = objectives.flipped(data.values)[:, k]
            rows = _spread_out(data.features, int(losses.argmin()))
            model = _Model(space.unordered_features(), noisy=engine.problem.noisy)
            model.fit(data.features[rows], data.values[rows, k], data.counts[rows])
            for start in range(0, len(x), CHUNK):
                chunk = slice(start, start + CHUNK)
                means[chunk, k], deviations[chunk, k] = model.predict(features[chunk])
    shape = (len(x), *objectives.shape)
    return means.reshape(shape), deviations.reshape(shape)


def _are_stand_ins(losses: Floats) -> Mask:
    if not len(losses):
        return np.zeros(0, bool)
    results = Population(np.empty((len(losses), 0)), values=losses)
    stand_ins = StandIns(losses.shape[1])
    rows = stand_ins.mark(results) + stand_ins.in_hindsight(results)
    return np.isin(np.arange(len(losses)), rows)


class _Data(NamedTuple):
    features: Floats
    #: The means at each point, (n, n_objectives), and of how many results.
    values: Floats
    counts: Floats


def _merged(features: Floats, values: Floats) -> _Data:
    distinct, point_of, counts = np.unique(
        features, axis=0, return_inverse=True, return_counts=True
    )
    sums = np.zeros((len(distinct), values.shape[1]))
    np.add.at(sums, point_of.ravel(), values.clip(-HUGE, HUGE))
    return _Data(distinct, sums / counts[:, None], counts.astype(float))


def _spread_out(features: Floats, first: int) -> Ints:
    """Return at most `MOST_POINTS` rows. After the first, each is the farthest from the others."""
    if len(features) <= MOST_POINTS:
        return np.arange(len(features))
    rows = [first]
    distances = np.full(len(features), np.inf)
    while len(rows) < MOST_POINTS:
        distances = np.minimum(distances, ((features - features[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(distances.argmax()))
    return np.array(rows)


class _Model:
    """A Gaussian process of one objective, in the user's units."""

    def __init__(self, unordered: Mask, *, noisy: bool) -> None:
        self.noisy = noisy
        self.process = GaussianProcess(unordered, NOISE[noisy])

    def fit(self, features: Floats, values: Floats, counts: Floats) -> None:
        self.level = values.mean()
        span = np.ptp(values)
        self.scale = span * ((values - self.level) / (span or 1.0)).std()  # which cannot overflow
        y = (values - self.level) / (self.scale or 1.0)
        for _ in range(N_TUNINGS):
            self.process.tune(features, y, counts)
        self.process.condition(features, y, counts)

        # The error at each point if its result were left out, and its predicted variance (Eq. 5.12
        # of Rasmussen and Williams). In their sums, lone points outweigh those in a crowd.
        variances = 1 / (self.process.root**2).sum(axis=0)
        errors = self.process.alpha * variances
        self.widening = CAUTION * max(1.0, np.sqrt((errors**2).sum() / variances.sum()))

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        mean, deviation = self.process.predict(features)
        if not self.noisy:  # what the process takes for noise is then detail that it has missed
            deviation = np.sqrt(deviation**2 + self.process.noise_variance)
        if not self.scale:  # equal results say nothing of how much others may differ
            deviation = np.full(len(mean), np.nan)
        return self.level + self.scale * mean, self.scale * self.widening * deviation
