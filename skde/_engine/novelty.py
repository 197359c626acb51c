"""Moving a trial that cannot be handed out: a repeat, or one that breaks a known constraint."""

import itertools
import math
from collections import OrderedDict, deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np

from skde._constraints.feasible_set import FeasibleSet
from skde._engine.problem import Problem
from skde._utils.typing import Floats
from skde.space._base import Space
from skde.space._dimensions import Continuous
from skde.space._parameters import ParameterSpace

#: Only so many points are remembered, which keeps memory flat. A finite dict space keeps all.
MOST_REMEMBERED = 100_000
#: Step sizes, as shares of the box, at which a repeat looks for a new neighbour.
RADII = np.geomspace(0.01, 1, 24)[:, None]
#: If no neighbour is new, so many uniform batches are drawn before the space is gone through.
N_UNIFORM_BATCHES = 20
#: The least deviation of an integer's step, which is far enough to reach the next integer.
INTEGER_STEP = 0.7
#: Under constraints: batches of neighbours in one walk toward them, and the most walks.
N_WALKING_BATCHES = 25
N_WALKS = 20
#: So many of the latest feasible trials are kept, as places to look for further ones.
N_ANCHORS = 20
#: Under constraints, a finite space is gone through only as far as so many points.
MOST_ENUMERATED = 200_000
#: It is gone through so many points at a time. More waste calls, and fewer add overhead.
ENUMERATED_AT_ONCE = 256


class Novelty:
    """Remembers the points handed out or added. Among real numbers, only the added.

    A repeat is rare there, and a descent needs the very point that it asked for. But a `costly`
    run repeats nothing.
    """

    def __init__(self, problem: Problem) -> None:
        space = problem.space
        self.space = space
        self.enabled = problem.costly or not _is_real(space)
        self._limit = math.inf if space.named and space.size < math.inf else MOST_REMEMBERED
        self._seen: OrderedDict[Hashable, None] = OrderedDict()
        self._size = space.size
        #: Whether the last search for a new point failed, without proof that there is none.
        self._may_have_more = False
        #: The value of each added point; inf if it failed or is infeasible.
        self._added: dict[Hashable, float] = {}
        self._cached_keys: dict[bytes, Hashable] = {}
        self._allows_repeats = False
        self.feasible_set: FeasibleSet | None = None
        if problem.constraints.move_trials:
            self.feasible_set = problem.constraints.feasible_set
        self._anchors: deque[Floats] = deque(maxlen=N_ANCHORS)
        if problem.noisy:
            self.allow_repeats()

    @property
    def n_untried(self) -> float:
        return self._size - len(self._seen)

    @property
    def has_given_up(self) -> bool:
        """Whether it hands out no more points, although the space may have some."""
        return self._may_have_more and self.n_untried <= 0

    def why_given_up(self) -> str:
        if self.feasible_set is None:
            return "no further new point was found. Widen the space."
        return (
            "no further point that meets the constraints was found, though there may be more. "
            "Write an equality h = 0 as NonlinearConstraint(h, 0, 0), or compute one parameter "
            "from the others."
        )

    def _end(self, *, is_proved: bool) -> None:
        self._size = len(self._seen)
        self._may_have_more = not is_proved

    def look_again(self) -> None:
        """Forget that no new point was found."""
        self._size = math.inf if self._allows_repeats else self.space.size
        self._may_have_more = False

    @contextmanager
    def caching_keys(self, x: Floats) -> Iterator[None]:
        """Make these points' keys in one go, since a distribution is slow to give one value."""
        if self.enabled:
            self._cached_keys = dict(zip(map(bytes, x), self.space.keys(x), strict=True))
        try:
            yield
        finally:
            self._cached_keys = {}

    def _keys(self, x: Floats) -> list[Hashable]:
        if self._cached_keys and all(bytes(point) in self._cached_keys for point in x):
            return [self._cached_keys[bytes(point)] for point in x]
        return self.space.keys(x)

    def allow_repeats(self) -> None:
        self.enabled = False
        self._size = math.inf
        self._allows_repeats = True

    def is_new(self, key: Hashable) -> bool:
        return key not in self._seen and key not in self._added

    def note_added(self, x: Floats, values: Floats) -> None:
        on_grid = self.space.on_grid(x)  # a point between two steps uses up neither
        x = x[on_grid]
        values = values[on_grid]
        if not len(x):
            return
        if self.feasible_set is not None:
            self._anchors.extend(x[self.feasible_set.holds(x)])
        self.remember(x)
        if not self._allows_repeats:
            self._added.update(zip(self._keys(x), values.tolist(), strict=True))

    def added_values(self, x: Floats) -> Floats:
        """Return the values with which these points were added; NaN for those that were not."""
        if not self._added:
            return np.full(len(x), np.nan)
        return np.array([self._added.get(key, np.nan) for key in self.space.keys(x)])

    def remember(self, x: Floats) -> None:
        if self.enabled:
            for key in self._keys(x):
                self._remember(key)

    def forget(self, x: Floats) -> None:
        if self.enabled:
            for key in self._keys(x):
                self._seen.pop(key, None)

    def _remember(self, key: Hashable) -> None:
        self._seen[key] = None
        if len(self._seen) > self._limit:
            self._seen.popitem(last=False)

    def make_distinct(self, x: Floats, rng: np.random.Generator) -> int:
        """Move rows in place, and return how many can be handed out before the space runs out.

        Rows are taken one by one, so the outcome does not depend on the size of a batch.
        """
        if self.feasible_set is not None:
            return self._make_feasible(self.feasible_set, x, rng)
        if not (self.enabled or self._added):
            return len(x)
        for row, key in enumerate(self._keys(x)):
            if not self.is_new(key):
                found = self._find_untried(x[row], rng)
                if found is None:
                    self._end(is_proved=self.space.size < math.inf)
                    return row
                x[row], key = found
            if self.enabled:
                self._remember(key)
        return len(x)

    def _make_feasible(self, feasible_set: FeasibleSet, x: Floats, rng: np.random.Generator) -> int:
        for row, holds in enumerate(feasible_set.holds(x)):
            if not (holds and self.is_new(self._keys(x[[row]])[0])):
                found = self._find_feasible(feasible_set, x[row], rng)
                if found is None and not self._anchors:
                    raise ValueError(
                        "No point that meets the constraints was found in over 10,000 attempts. "
                        "Check that they can all hold in the space, and that each is at most 0 "
                        "where it holds. If feasible points are rare, give one to start from."
                    )
                if found is None:
                    self._end(is_proved=self.space.size <= MOST_ENUMERATED)
                    return row
                x[row] = found
            self.remember(x[[row]])
            self._anchors.append(x[row].copy())
        return len(x)

    def _find_feasible(
        self, feasible_set: FeasibleSet, trial: Floats, rng: np.random.Generator
    ) -> Floats | None:
        """Walk from the trial, and then from feasible trials and random points in turn."""
        start = trial
        for n_walks in range(N_WALKS):
            found = self._walk(feasible_set, start, rng)
            if found is not None:
                return found
            if self._anchors and n_walks % 2 == 0:
                start = self._anchors[rng.integers(len(self._anchors))]
            else:
                start = self.space.from_unit(rng.random(self.space.dim))
        for x in self._enumerated(MOST_ENUMERATED):
            found = self._first_usable(x, feasible_set.violations(x))
            if found is not None:
                return found
        return None

    def _enumerated(self, most: int | None = None) -> Iterator[Floats]:
        """Yield the points of a finite space, in batches."""
        if self.space.size < math.inf:
            points = itertools.islice(self.space.enumerate(), most)
            while batch := list(itertools.islice(points, ENUMERATED_AT_ONCE)):
                yield np.array(batch)

    def _walk(
        self, feasible_set: FeasibleSet, x: Floats, rng: np.random.Generator
    ) -> Floats | None:
        """Project, and go on to the least violating neighbour, until a point is usable."""
        for n_batches in range(N_WALKING_BATCHES):
            if n_batches % 5 == 0:  # a projection costs several batches
                x = feasible_set.project(x)
                if self._first_usable(x[None], feasible_set.violations(x[None])) is not None:
                    return x
            near = self._near(x, rng)
            violations = feasible_set.violations(near)
            found = self._first_usable(near, violations)
            if found is not None:
                return found
            # A step that breaks a constraint may be mended by the next, as for a sum of integers.
            x = near[np.where(violations > 0, violations, np.inf).argmin()]
        return None

    def _first_usable(self, x: Floats, violations: Floats) -> Floats | None:
        feasible = x[violations == 0]
        for point, key in zip(feasible, self.space.keys(feasible), strict=True):
            if self.is_new(key):
                return point
        return None

    def _find_untried(
        self, repeat: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Hashable] | None:
        """Return a new point and its key, near `repeat` if that is easy."""
        for x in self._alternatives(repeat, rng):
            for point, key in zip(x, self.space.keys(x), strict=True):
                if self.is_new(key):
                    return point, key
        return None

    def _alternatives(self, repeat: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        yield self._near(repeat, rng)
        for _ in range(N_UNIFORM_BATCHES):
            yield self.space.from_unit(rng.random((len(RADII), self.space.dim)))
        yield from self._enumerated()

    def _near(self, repeat: Floats, rng: np.random.Generator) -> Floats:
        """Return a point for each radius. A larger one also moves more coordinates."""
        space = self.space
        shape = (len(RADII), space.dim)
        moved = rng.random(shape) < RADII**2
        moved[np.arange(len(RADII)), rng.integers(space.dim, size=len(RADII))] = True
        scale = RADII * (space.high - space.low)
        scale = np.maximum(scale, np.where(space.integer_steps, INTEGER_STEP, 0.0))
        x = repeat + scale * rng.standard_normal(shape)
        for column in space.unordered:
            x[:, column] = rng.random(len(x))
        return space.confine(np.where(moved, x, repeat))


def _is_real(space: Space) -> bool:
    """Whether it is a box of real numbers, or a dict that says the same."""
    if isinstance(space, ParameterSpace):
        return all(isinstance(dimension, Continuous) for dimension in space.dimensions)
    return not space.discrete.any() and space.size == math.inf
