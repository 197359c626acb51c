"""The front: with several objectives, it takes the place of the incumbent."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skde._results.hypervolume import hypervolume
from skde._results.leaders import Dicts, Leaders, Measures
from skde._results.objectives import Objectives
from skde._results.pareto import BLOCK, ascending, nowhere_larger, undominated
from skde._results.population import Population
from skde._results.trial_log import Entry
from skde._utils.numbers import HUGE
from skde._utils.typing import Floats, Ints
from skde.space._sampling import distinct_rows

#: The reference point of the hypervolume lies a whole span of the front beyond its nadir. It stays
#: where it is once the front has had so many members, so that later growth is true progress.
N_TO_FIX_REFERENCE = 10
#: Up to so many results, the front is measured after each generation. That would soon cost more
#: than the search, so later it is measured whenever the results have grown by this share.
ALWAYS_MEASURED = 1000
GROWTH = 0.2
#: A thinned front aims at this share of its limit. More would soon need thinning again.
THINNED_SHARE = 0.8
#: One thinning doubles a cell's width at most so often.
MOST_DOUBLINGS = 16


@dataclass(frozen=True)
class Grid:
    """Cells in the space of the objectives. A front that is too large keeps one point in each.

    This is the archive of Laumanns, Thiele, Deb and Zitzler (2002). Cells only ever merge, so a
    point that was dropped can never dominate one that is kept.
    """

    origin: Floats
    #: 0 for an objective that is not divided.
    widths: Floats
    #: The objectives take turns at doubling. With many, doubling all would leave few points.
    turn: int = 0

    def doubled(self, n_turns: int) -> "Grid":
        n_objectives = len(self.widths)
        turns = (self.turn + np.arange(n_turns)) % n_objectives
        with np.errstate(over="ignore"):
            widths = self.widths * 2.0 ** np.bincount(turns, minlength=n_objectives)
        return Grid(self.origin, widths, (self.turn + n_turns) % n_objectives)

    def estimated_size(self, front: Floats) -> float:
        """Return about how many rows `select` would keep. It looks at a sample, and so is quick."""
        cells = self._cells(front)
        sample = cells[np.linspace(0, len(cells) - 1, min(BLOCK, len(cells))).astype(int)]
        is_below = nowhere_larger(cells, sample)  # (n, n_sampled)
        is_same = is_below & nowhere_larger(sample, cells).T
        is_leading = (is_below == is_same).all(axis=0)
        return len(cells) * float(np.mean(is_leading / is_same.sum(axis=0)))

    def select(self, values: Floats, n_old: int) -> Ints:
        """Return the rows to keep. The first `n_old` are those that were kept before."""
        is_undominated = undominated(values)
        rows = np.flatnonzero(is_undominated | (np.arange(len(values)) < n_old))
        cells = self._cells(values[rows])
        is_leading = undominated(cells)
        rows = rows[is_leading]
        _, firsts, cell_of = np.unique(
            cells[is_leading], return_index=True, return_inverse=True, axis=0
        )
        cell_of = cell_of.ravel()
        # A cell's first point yields only to one that dominates it.
        first_of_cell = rows[firsts][cell_of]
        may_hold = is_undominated[rows] & (values[rows] <= values[first_of_cell]).all(axis=1)
        _, holders = np.unique(cell_of[may_hold], return_index=True)
        # The best point in each objective stays, whatever its cell.
        ends = [ascending(np.roll(values, -k, axis=1))[0] for k in range(values.shape[1])]
        return np.union1d(rows[may_hold][holders], ends)

    def _cells(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            cells = np.floor((values - self.origin) / self.widths)
        return np.where(self.widths > 0, cells, values) + 0.0  # which clears the sign of -0


@dataclass(frozen=True, eq=False)
class Front:
    """The feasible trials that no other dominates, at one moment."""

    objectives: Objectives
    #: In ascending order of their values.
    members: Entry
    #: Until it is fixed it only moves outward, so the hypervolume cannot fall. NaN without members.
    reference: Floats
    reference_is_fixed: bool = False
    grid: Grid | None = None

    @property
    def values(self) -> Floats:
        assert self.members.report is not None
        return self.members.report.values

    @cached_property
    def measures(self) -> Measures:
        """Its columns in the history."""
        volume = hypervolume(self.values.clip(-HUGE, HUGE), self.reference)
        names = [f"reference_{name.removeprefix('value_')}" for name in self.objectives.names]
        reference = dict(zip(names, self.objectives.flipped(self.reference).tolist(), strict=True))
        return {"front_size": len(self.values), "hypervolume": volume, **reference}

    def including(self, entries: list[Entry], limit: int) -> "Front":
        """Return the front once these feasible trials are counted, with at most `limit` members."""
        everything = Entry.join([self.members, *entries])
        assert everything.report is not None
        values = everything.report.values
        grid = self.grid
        if grid is None:
            rows = np.flatnonzero(undominated(values))
        else:
            rows = grid.select(values, len(self.values))
        # Of a point that gave the same values again, the first trial stays.
        rows = rows[everything.ids[rows].argsort()]
        rows = rows[distinct_rows(np.hstack([values[rows], everything.x[rows]]))]
        if len(rows) > limit:  # points with equal values go first
            rows = rows[distinct_rows(values[rows])]
        while len(rows) > limit:
            grid = _coarser(grid, values[rows], limit)
            rows = rows[grid.select(values[rows], len(rows))]

        rows = rows[ascending(np.column_stack([values[rows], everything.ids[rows]]))]
        front = replace(self, members=everything.take(rows), grid=grid)
        if self.reference_is_fixed:
            return front
        return front._with_new_reference()

    def _with_new_reference(self) -> "Front":
        finite = self.values.clip(-HUGE, HUGE)
        spans = np.ptp(finite, axis=0)
        return replace(
            self,
            reference=np.fmax(self.reference, finite.max(axis=0) + spans),
            reference_is_fixed=len(finite) >= N_TO_FIX_REFERENCE and bool(spans.all()),
        )


def _coarser(grid: Grid | None, values: Floats, limit: int) -> Grid:
    """Return the finest grid that seems to leave few enough of these rows."""
    finite = values.clip(-HUGE, HUGE)
    if grid is None:
        # Quantiles, so that a few far points cannot make the cells wide.
        low, high = np.quantile(finite, [0.01, 0.99], axis=0)
        finest = Grid(low, (high - low) / limit)
    else:
        widths = np.where(grid.widths > 0, grid.widths, np.ptp(finite, axis=0) / limit)
        finest = replace(grid, widths=widths).doubled(1)

    def is_coarse_enough(n_turns: int) -> bool:
        return finest.doubled(n_turns).estimated_size(values) <= THINNED_SHARE * limit

    turns = range(MOST_DOUBLINGS * values.shape[1])
    n_turns = bisect_left(turns, True, key=is_coarse_enough)
    if n_turns == len(turns):  # the excess lies along an objective that is not yet divided
        return finest
    return finest.doubled(n_turns)


class FrontTracker(Leaders):
    """Collects results, and works out the front when it is wanted. Looking changes nothing."""

    def __init__(self, dim: int, objectives: Objectives, limit: int) -> None:
        self.limit = limit
        #: The front when it was last measured, and the feasible results since then.
        self.measured = Front(
            objectives, Entry.empty(dim, objectives.n), np.full(objectives.n, np.nan)
        )
        self._waiting: list[Entry] = []
        self._current: Front | None = self.measured
        self._n_results = 0
        self._n_results_when_measured = 0
        self._least_violation = np.inf

    def count(self, entry: Entry, results: Population, points: Dicts) -> None:
        self._n_results += len(results)
        self._least_violation = min(self._least_violation, float(results.violations.min()))
        if results.all_feasible:
            self._waiting.append(entry)
            self._current = None
        elif results.feasible.any():
            self._waiting.append(entry.take(np.flatnonzero(results.feasible)))
            self._current = None
        if self._n_results - self._n_results_when_measured > self.limit:
            self._measure()

    def entries(self) -> list[Entry]:
        return [self.current().members]

    @property
    def least_violation(self) -> float:
        return self._least_violation

    def measures(self) -> Measures:
        return self.measured.measures

    def end_generation(self) -> Measures:
        has_grown = self._n_results >= (1 + GROWTH) * self._n_results_when_measured
        if has_grown or self._n_results <= ALWAYS_MEASURED:
            self._measure()
        return self.measures()

    def renew_last_row(self, history: dict[str, np.ndarray]) -> None:
        for name, number in self.current().measures.items():
            history[name][-1] = number
        history["front_size"] = history["front_size"].astype(np.int64)

    def _measure(self) -> None:
        self.measured = self.current()
        self._waiting = []
        self._n_results_when_measured = self._n_results

    def current(self) -> Front:
        if self._current is None:
            self._current = self.measured.including(self._waiting, self.limit)
        return self._current

    def summary(self) -> str:
        measures = self.current().measures
        return f"front={measures['front_size']}, hypervolume={measures['hypervolume']:.6g}"
