"""Where the local steps are taken: a box around a good point, which follows their results."""

from dataclasses import dataclass, field

import numpy as np

from skde._local.constraint_columns import constraint_sizes, informative_constraints
from skde._local.subproblem import Subproblem
from skde._results.population import Population
from skde._utils.typing import Floats, Ints
from skde.space._base import Space
from skde.space._sampling import is_among

#: Radii, as shares of the ranges: at the start, at most, and when the region has collapsed.
FIRST_RADIUS = 0.25
LARGEST_RADIUS = 0.5
SMALLEST_RADIUS = 1e-6
#: After a success the radius is so many times the step, but at least this share of what it was.
GROWTH = 3
LEAST_KEPT = 0.7
#: Factors on the radius after a miss, and when the models see nothing to gain.
SHRINKAGE = 0.6
SHRINKAGE_WITHOUT_GAIN = 0.1
#: A later region is centred at least this far from the latest so many that have collapsed.
FRESH_DISTANCE = 0.15
N_COLLAPSED_KEPT = 20


@dataclass
class TrustRegion:
    """Its fields are JSON's values, for the memo."""

    radius: float = FIRST_RADIUS
    #: None before the first review, and after one in which the region collapsed.
    centre: list[float] | None = None
    #: The steps whose results have not been seen: coordinates, and length (0 if only to learn).
    out: list[tuple[list[float], float]] = field(default_factory=list)
    #: The centres at which the latest regions collapsed.
    finished: list[list[float]] = field(default_factory=list)
    #: Steps since the last success.
    n_misses: int = 0

    def review(self, results: Population, pending: Floats, space: Space) -> None:
        """Move and resize the region by the results that have come."""
        ranked = results[_order(results)]
        centre_rank = self._rank_of_centre(ranked.x, space)
        former_centre = self.centre
        self.centre = ranked.x[centre_rank].tolist()

        still_out = []
        for x, length in self.out:
            if is_among(np.array([x]), pending)[0]:
                still_out.append((x, length))
                continue
            ranks = np.flatnonzero((ranked.x == x).all(axis=1))
            if len(ranks) and length > 0:
                self._resize(length, ranks[0] - centre_rank, ranked.infeasible[ranks[0]])
        self.out = still_out

        if former_centre is not None and self.radius > 0:
            # A global step may have moved the centre to where nothing is known.
            moved = np.ptp(space.features(np.array([former_centre, self.centre])), axis=0).max()
            self.radius = max(self.radius, min(float(moved) / 2, FIRST_RADIUS))
        if self.radius < SMALLEST_RADIUS:
            self.finished = [*self.finished, self.centre][-N_COLLAPSED_KEPT:]
            self.radius = FIRST_RADIUS
            self.n_misses = 0
            self.centre = None

    def _resize(self, length: float, ranks_behind_centre: int, is_infeasible: bool) -> None:
        if ranks_behind_centre < 0:  # the step leads back to where a region has collapsed
            self.radius = 0
        elif ranks_behind_centre == 0:
            self.radius = min(max(LEAST_KEPT * self.radius, GROWTH * length), LARGEST_RADIUS)
            self.n_misses = 0
        else:
            self.n_misses += 1
            # A step over a constraint teaches the models enough to try once more.
            tries_again = is_infeasible and self.n_misses % 2 == 1
            if not tries_again:
                self.radius *= SHRINKAGE

    def _rank_of_centre(self, ranked: Floats, space: Space) -> int:
        """It is the best point unless a region has collapsed there; else the best fresh one."""
        if not self.finished or not is_among(ranked[:1], np.array(self.finished))[0]:
            return 0
        gaps = space.features(ranked)[:, None] - space.features(np.array(self.finished))
        distances = np.linalg.norm(np.where(space.unordered_features(), gaps != 0, gaps), axis=2)
        return int((distances.min(axis=1) > FRESH_DISTANCE).argmax())

    def step(self, problem: Subproblem, taken: Floats, rng: np.random.Generator) -> Floats | None:
        """Return a point whose features are not among those `taken`, if the region has one."""
        space = problem.space
        radius = self.radius
        if self.out:  # the same radius would give the pending step again
            radius *= 2 ** rng.uniform(-2, 1)
        x = problem.solve(radius, rng)
        moves = abs(space.to_unit(x) - space.to_unit(problem.centre))
        length = float(moves[space.continuous].max(initial=0))
        if length == 0:  # only integers moved, so a success leaves the radius as it is
            length = radius / GROWTH

        distance_to_taken = abs(taken - space.features(x[None])).max(axis=1).min()
        if distance_to_taken < max(1e-7, 1e-3 * length):
            # The models see nothing to gain, so look more closely, and learn from a point beside.
            if not self.out:
                self.radius *= SHRINKAGE_WITHOUT_GAIN
            self.n_misses += 1
            if not problem.smooth.any():
                return None
            x = problem.beside(max(min(length, radius), radius / 10) / 2, rng)
            length = 0.0
        self.out.append((x.tolist(), length))
        return x[None]


def _order(results: Population) -> Ints:
    """Among infeasible results, a constraint counts no more for having large units."""
    if not results.n_constraints:
        return results.order()
    constraints = informative_constraints(results)
    scaled = np.nansum(np.maximum(constraints, 0) / constraint_sizes(constraints), axis=1)
    violations = np.where((scaled > 0) & ~results.failed, scaled, results.violations)
    return Population(results.x, values=results.values, violations=violations).order()
