"""Which trials are out, and which results have yet to be used."""

import time
from bisect import bisect_right
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np

from skde._results.population import Population
from skde._results.report import SignedValues, as_matrix
from skde._results.stand_ins import StandIns
from skde._utils.typing import Floats, Ints, Rows

#: A trial is bred, then handed out, then told, and then used by its algorithm or cancelled.
QUEUED, PENDING, TOLD, CLOSED = range(4)


class Receiver(Protocol):
    """What a generation's results go to; usually the algorithm that bred it."""

    def receive(self, generation: "Generation", rows: Rows) -> None:
        """Take the results of these rows."""


class Generation:
    """One generation's trials. Row `i` has the id `first_id + i` once it is handed out."""

    def __init__(
        self,
        x: Floats,
        *,
        owner: Receiver | None = None,
        parent_slots: Ints | None = None,
        draws: dict[str, Any] | None = None,
        n_objectives: int = 1,
    ) -> None:
        self.x = x
        #: What receives the results; None for points that no algorithm bred.
        self.owner = owner
        #: The slot, as first numbered, of each trial's parent.
        self.parent_slots = parent_slots
        #: What the variant drew for each trial (F, CR, ...); None for a starting sample.
        self.draws = draws
        self.first_id = 0
        self.n_served = 0
        self.n_pending = 0
        self.n_told = 0
        self.status = np.zeros(len(x), np.int8)
        self.asked_at = np.empty(len(x))
        self._results = Population.unevaluated(x, n_objectives)
        #: By row, the signed values of the constraints, where they were told.
        self._constraints: dict[int, Floats | None] = {}

    @property
    def n_queued(self) -> int:
        return len(self.x) - self.n_served

    @property
    def complete(self) -> bool:
        return self.n_served == len(self.x) and not self.n_pending

    def redirect(self, owner: Receiver) -> None:
        """Let an algorithm that contains the breeder receive the results in its place."""
        self.owner = owner

    def told_rows(self) -> Rows:
        if self.n_told == len(self.x):
            return slice(None)  # which is quicker to index with
        return np.flatnonzero(self.status == TOLD)

    def record(self, rows: Rows, results: Population, constraints: SignedValues | None) -> None:
        self._results.values[rows] = results.values
        self._results.violations[rows] = results.violations
        if results.residuals is not None:
            self._results[rows] = results
        if constraints is not None:
            self._constraints.update(zip(self._numbers(rows), constraints, strict=True))

    def results(self, rows: Rows = slice(None)) -> Population:
        """Return these rows. One that was not told counts as failed."""
        results = self._results[rows]
        if self._constraints:
            signed = [self._constraints.get(row) for row in self._numbers(rows)]
            results.constraints = as_matrix(signed)
        return results

    def fail_stand_ins(self, rows: Rows, stand_ins: StandIns) -> None:
        marked = stand_ins.mark(self._results[rows])
        if marked:
            self._results.fail(np.array(self._numbers(rows))[marked])

    def _numbers(self, rows: Rows) -> list[int]:
        return np.arange(len(self.x))[rows].tolist()


class Location(NamedTuple):
    """Where some of a list of ids are, in ascending order."""

    generation: Generation
    rows: Rows
    #: Their places in that list.
    positions: Rows


class Pending(NamedTuple):
    ids: Ints
    x: Floats


class Ledger:
    """The generations that still have a queued, pending or unused trial, oldest first."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.generations: list[Generation] = []
        self.next_id = 0
        self.n_pending = 0
        #: If the algorithm sets it, it is shown such values as failures.
        self.stand_ins: StandIns | None = None

    @property
    def n_queued(self) -> int:
        if not self.generations:
            return 0
        return self.generations[-1].n_queued

    def enqueue(self, generation: Generation) -> None:
        """Put these trials first in line. Any that are still queued are never handed out."""
        self._drop_queued()
        generation.first_id = self.next_id
        self.generations.append(generation)

    def _drop_queued(self) -> None:
        if self.n_queued:
            self.generations[-1].n_served = len(self.generations[-1].x)

    def hand_over(self, owner: Receiver) -> None:
        """Give another algorithm the results that are yet to be used, and drop what is queued."""
        self._drop_queued()
        for generation in self.generations:
            if generation.owner is not None:
                generation.owner = owner

    def peek(self, n: int) -> Floats:
        """Return a view of the next `n` queued trials."""
        generation = self.generations[-1]
        return generation.x[generation.n_served : generation.n_served + n]

    def serve(self, n: int) -> None:
        """Make the next `n` queued trials pending."""
        generation = self.generations[-1]
        rows = slice(generation.n_served, generation.n_served + n)
        generation.status[rows] = PENDING
        generation.asked_at[rows] = time.time()
        generation.n_served += n
        generation.n_pending += n
        self.n_pending += n
        self.next_id += n

    def pending(self) -> Pending:
        ids = [np.empty(0, np.intp)]
        x = [np.empty((0, self.dim))]
        for generation in self.generations:
            rows = np.flatnonzero(generation.status == PENDING)
            ids.append(generation.first_id + rows)
            x.append(generation.x[rows])
        return Pending(np.concatenate(ids), np.concatenate(x))

    def asked_at(self, ids: Ints) -> Floats:
        times = np.empty(len(ids))
        for generation, rows, positions in self.locate(ids):
            times[positions] = generation.asked_at[rows]
        return times

    def set_asked_at(self, ids: Ints, times: Floats) -> None:
        for generation, rows, positions in self.locate(ids):
            generation.asked_at[rows] = times[positions]

    def locate(self, ids: Ints) -> list[Location]:
        """Find these trials, and raise unless all are pending."""
        if not len(ids):
            return []
        # The usual case is quick: consecutive ids of one generation.
        first = int(ids[0])
        index = bisect_right(self.generations, first, key=attrgetter("first_id")) - 1
        if index >= 0 and ids.tobytes() == np.arange(first, first + len(ids)).tobytes():
            generation = self.generations[index]
            first_row = first - generation.first_id
            rows = slice(first_row, first_row + len(ids))
            if np.count_nonzero(generation.status[rows] == PENDING) == len(ids):
                return [Location(generation, rows, slice(None))]
        return self._locate_scattered(ids)

    def _locate_scattered(self, ids: Ints) -> list[Location]:
        order = np.argsort(ids)
        ordered = ids[order]
        repeated = ordered[1:][ordered[1:] == ordered[:-1]]
        if len(repeated):
            raise ValueError(f"Trial {repeated[0]} is listed twice. Give each trial once.")

        first_ids = [generation.first_id for generation in self.generations]
        indices = np.searchsorted(first_ids, ordered, "right") - 1
        locations = []
        for index in np.unique(indices):
            positions = order[indices == index]
            if index < 0:
                raise self._not_pending(ids[positions[0]])
            generation = self.generations[index]
            rows = ids[positions] - generation.first_id
            status = generation.status.take(rows, mode="clip")
            is_pending = (rows < len(generation.x)) & (status == PENDING)
            if not is_pending.all():
                raise self._not_pending(ids[positions][~is_pending][0])
            locations.append(Location(generation, rows, positions))
        return locations

    def _not_pending(self, trial: int) -> ValueError:
        if 0 <= trial < self.next_id:
            return ValueError(
                f"Trial {trial} was already told or cancelled. Nothing was changed. "
                "To correct it, use amend(). For another evaluation of its point, use add()."
            )
        return ValueError(
            f"Unknown trial id {trial}: ask() never handed it out. Nothing was changed. "
            "Use the ids in `trials.ids`, or add() for a point evaluated elsewhere."
        )

    def resolve(self, generation: Generation, rows: Rows, status: int) -> None:
        """Make pending trials `TOLD`, or `CLOSED` if they are cancelled."""
        n = len(generation.status[rows])
        generation.status[rows] = status
        generation.n_pending -= n
        self.n_pending -= n
        if status == TOLD:
            generation.n_told += n

    def settle(self, *, everything: bool) -> None:
        """Pass results to their owners in the order of the ids, whatever order they came in.

        Unless `everything`, it stops at the first generation that is still incomplete.
        """
        for generation in self.generations:
            if not (everything or generation.complete):
                break
            if generation.n_told:
                rows = generation.told_rows()
                generation.status[rows] = CLOSED
                generation.n_told = 0
                if self.stand_ins is not None:
                    generation.fail_stand_ins(rows, self.stand_ins)
                if generation.owner is not None:
                    generation.owner.receive(generation, rows)
        self.generations = [
            generation
            for generation in self.generations
            if generation.n_told or not generation.complete
        ]
