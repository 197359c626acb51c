"""Which trials are out, and which results have yet to be used."""

from bisect import bisect_right
from operator import attrgetter
from typing import Any

import numpy as np

from skde._typing import Floats, Ints, Rows

QUEUED, PENDING, TOLD, CLOSED = range(4)


class Brood:
    """One generation's trials. Row `i` has the id `first_id + i` once it is handed out."""

    def __init__(
        self, x: Floats, lineages: Ints | None = None, draws: dict[str, Any] | None = None
    ) -> None:
        self.x = x
        #: The slot, as first numbered, of each trial's parent.
        self.lineages = lineages
        #: What the variant drew for each trial (F, CR, ...); None for a starting sample.
        self.draws = draws
        #: The search that receives the results; None for points that none bred.
        self.owner: Any = None
        self.first_id = self.n_served = self.n_pending = self.n_told = 0
        self.status = np.zeros(len(x), np.int8)
        self.values, self.violations = np.empty(len(x)), np.zeros(len(x))
        self.values.fill(np.inf)

    @property
    def n_queued(self) -> int:
        return len(self.x) - self.n_served

    @property
    def complete(self) -> bool:
        return self.n_served == len(self.x) and not self.n_pending

    def told_rows(self) -> Rows:
        return slice(None) if self.n_told == len(self.x) else np.flatnonzero(self.status == TOLD)


class Ledger:
    """The broods that still have a queued, pending or unused trial, oldest first."""

    def __init__(self) -> None:
        self.broods: list[Brood] = []
        self.next_id = self.n_pending = 0

    @property
    def n_queued(self) -> int:
        return self.broods[-1].n_queued if self.broods else 0

    def enqueue(self, brood: Brood) -> None:
        self.drop_queue()
        brood.first_id = self.next_id
        self.broods.append(brood)

    def drop_queue(self) -> None:
        if self.n_queued:
            self.broods[-1].n_served = len(self.broods[-1].x)

    def peek(self, n: int) -> Floats:
        """Return a view of the next `n` queued trials."""
        brood = self.broods[-1]
        return brood.x[brood.n_served : brood.n_served + n]

    def serve(self, n: int) -> None:
        brood = self.broods[-1]
        brood.status[brood.n_served : brood.n_served + n] = PENDING
        brood.n_served += n
        brood.n_pending += n
        self.n_pending += n
        self.next_id += n

    def pending(self, dim: int) -> tuple[Ints, Floats]:
        ids, x = [np.empty(0, np.intp)], [np.empty((0, dim))]
        for brood in self.broods:
            rows = np.flatnonzero(brood.status == PENDING)
            ids.append(brood.first_id + rows)
            x.append(brood.x[rows])
        return np.concatenate(ids), np.concatenate(x)

    def locate(self, ids: Ints) -> list[tuple[Brood, Rows, Rows]]:
        """Return (brood, its rows, positions in `ids`), after checking that all are pending."""
        if not len(ids):
            return []
        first = int(ids[0])
        index = bisect_right(self.broods, first, key=attrgetter("first_id")) - 1
        if index >= 0 and ids.tobytes() == np.arange(first, first + len(ids)).tobytes():
            brood = self.broods[index]
            rows = slice(first - brood.first_id, first - brood.first_id + len(ids))
            if np.count_nonzero(brood.status[rows] == PENDING) == len(ids):
                return [(brood, rows, slice(None))]
        return self._locate_scattered(ids)

    def _locate_scattered(self, ids: Ints) -> list[tuple[Brood, Rows, Rows]]:
        order = np.argsort(ids)
        ordered = ids[order]
        for repeated in ordered[1:][ordered[1:] == ordered[:-1]]:
            raise ValueError(f"Trial {repeated} is listed twice. Give each trial once.")
        owners = np.searchsorted([brood.first_id for brood in self.broods], ordered, "right") - 1
        groups: list[tuple[Brood, Rows, Rows]] = []
        for owner in np.unique(owners):
            positions = order[owners == owner]
            if owner < 0:
                raise self._not_pending(ids[positions[0]])
            brood = self.broods[owner]
            rows = ids[positions] - brood.first_id
            pending = (rows < len(brood.x)) & (brood.status.take(rows, mode="clip") == PENDING)
            if not pending.all():
                raise self._not_pending(ids[positions][~pending][0])
            groups.append((brood, rows, positions))
        return groups

    def _not_pending(self, trial: int) -> ValueError:
        if 0 <= trial < self.next_id:
            return ValueError(
                f"Trial {trial} was already told or cancelled. Nothing was changed. "
                "To report another evaluation of its point, use add()."
            )
        return ValueError(
            f"Unknown trial id {trial}: ask() never handed it out. Nothing was changed. "
            "Use the ids in `trials.ids`, or add() for a point evaluated elsewhere."
        )

    def resolve(self, brood: Brood, rows: Rows, status: int) -> None:
        n = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        brood.status[rows] = status
        brood.n_pending -= n
        brood.n_told += n if status == TOLD else 0
        self.n_pending -= n

    def settle(self, everything: bool) -> None:
        """Pass results to their searches in the order of the ids, whatever order they came in.

        Unless `everything`, only complete broods are passed on.
        """
        for brood in self.broods:
            if brood.n_told and (everything or brood.complete):
                rows = brood.told_rows()
                brood.status[rows], brood.n_told = CLOSED, 0
                if brood.owner is not None:
                    brood.owner.receive(brood, rows)
        self.broods = [brood for brood in self.broods if not brood.complete]
