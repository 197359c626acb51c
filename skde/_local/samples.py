"""The results from which local models learn, in a bounded amount of memory."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skde._local.regression import Scales
from skde._results.population import Population
from skde._utils.typing import Floats
from skde.space._base import Space

#: At most so many results are kept, and so many residuals in all (200 MB). More results make the
#: search for neighbours slow; with fewer, a region that is taken up again must learn anew.
MOST_SAMPLES = 2000
MOST_NUMBERS = 25_000_000
#: How far, for the models, a point with another choice is, as a share of a range.
CHOICE_DISTANCE = 0.5
#: Noise hides the slope up to so many times the distance across which the change equals the noise.
HIDDEN = 10.0

NO_RESIDUALS: Floats = np.empty(0)


@dataclass(frozen=True, eq=False)
class Sample:
    """One result. It never changes, so all copies of an algorithm share it."""

    x: Floats
    features: Floats
    value: float
    violation: float
    #: The signed values of the constraints that came with it; often none.
    constraints: Floats
    #: Empty if it came with none.
    residuals: Floats

    def __deepcopy__(self, memo: dict[int, Any]) -> "Sample":
        return self

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0

    @property
    def rank(self) -> tuple[float, float]:
        """Smaller for a better result."""
        return self.violation, self.value


class Neighbours(NamedTuple):
    centre: Sample
    #: From near to far.
    samples: list[Sample]
    #: Their features less the centre's, (n, n_features).
    offsets: Floats


def as_samples(results: Population, space: Space) -> list[Sample]:
    features = space.features(results.x)
    constraints = results.signed_violations
    vectors = [NO_RESIDUALS] * len(results)
    if results.residuals is not None:
        vectors = [getattr(residuals, "vector", NO_RESIDUALS) for residuals in results.residuals]
    return [
        Sample(
            x=results.x[row].copy(),
            features=features[row],
            value=float(results.values[row]),
            violation=float(results.violations[row]),
            constraints=constraints[row],
            residuals=vectors[row],
        )
        for row in range(len(results))
    ]


class Samples:
    def __init__(self, space: Space, per_dimension: int = 5) -> None:
        self.space = space
        self.unordered = space.unordered_features()
        #: A model learns from so many neighbours. More give it more curvature, at a cubic cost.
        self.n_neighbours = max(
            30, min(per_dimension * space.dim, 2 * space.dim + 10 * per_dimension)
        )
        self.items: list[Sample] = []
        self.features = np.empty((0, len(self.unordered)))

    def add(self, sample: Sample, centres: Collection[Sample]) -> None:
        """If there is no room, drop the oldest that is not among the nearest to the `centres`."""
        self.items.append(sample)
        self.features = np.concatenate([self.features, sample.features[None]])
        size = max(1, len(sample.residuals))
        # Less than a slope needs would be of no use, however long the residuals are.
        room = max(min(MOST_SAMPLES, MOST_NUMBERS // size), self.space.dim + 10)
        if len(self.items) > room:
            is_needed = np.zeros(len(self.items), bool)
            for centre in centres:
                distances = np.linalg.norm(self.offsets(self.features, centre), axis=1)
                is_needed[distances.argsort()[: room // (len(centres) + 1)]] = True
            oldest = int(is_needed.argmin())
            del self.items[oldest]
            self.features = np.delete(self.features, oldest, axis=0)

    def at(self, x: Floats) -> Sample | None:
        """Return the result at this very point, if one is kept."""
        rows = np.flatnonzero((self.features == self.space.features(x[None])).all(axis=1))
        return next((self.items[row] for row in rows if np.array_equal(self.items[row].x, x)), None)

    def offsets(self, features: Floats, centre: Sample) -> Floats:
        """All other choices are equally far from the centre's."""
        offsets = features - centre.features
        if self.unordered.any():
            offsets[:, self.unordered] = CHOICE_DISTANCE * (offsets[:, self.unordered] != 0)
        return offsets

    def nearest(self, centre: Sample, scales: Scales, n: int) -> Neighbours:
        """Return `n` at most. Of those so near that noise hides the slope, take only a third."""
        offsets = self.offsets(self.features, centre)
        distances = np.linalg.norm(scales.scaled(offsets), axis=1)
        order = distances.argsort(kind="stable")
        n_hidden = int(np.count_nonzero(distances < HIDDEN * scales.noise))
        n_left_out = min(n_hidden - n // 3, len(order) - n)
        if n_left_out > 0:
            order = np.delete(order, np.s_[n_hidden - n_left_out : n_hidden])
        rows = [row for row in order[: n + 1].tolist() if self.items[row] is not centre]
        return Neighbours(centre, [self.items[row] for row in rows], offsets[rows])
