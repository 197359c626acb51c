"""An engine that commits every call to a journal, and is rebuilt by making those calls again.

The calls are stored instead of the algorithm's state, so no variant needs a format of its own.
In a replay the stored points take the place of those bred: if another release or machine breeds
differently, every stored evaluation is still used.
"""

import json
import time
from collections.abc import Callable, Hashable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from skde._checkpoint.database import parsing
from skde._checkpoint.journal import Header, Journal, Statement, hold
from skde._core.algorithm import Algorithm, Run
from skde._core.engine import Engine
from skde._core.trials import Results, Trials
from skde._typing import Floats, Ints

INSERT = """INSERT INTO trials VALUES
    (:run, :id, :coordinates, :point, :state, :value, :violation, NULL, :asked_at, :finished_at)"""
FINISH = """UPDATE trials SET state = :state, value = :value, violation = :violation,
    error = :error, finished_at = :finished_at
    WHERE run = :run AND id = :id AND state = 'pending'"""

_UNFINISHED = dict.fromkeys(["value", "violation", "error", "finished_at"])

Starter = Callable[[int, int | None, bool], tuple[Run, Algorithm]]


class RecordedEngine(Engine):
    durable = True

    def __init__(self, path: Path, header: Header, start: Starter) -> None:
        """`start(seed, budget, open_ended)` makes the run and its algorithm as they began."""
        start(header.seed, *header.budget)  # bad settings must not reach the file
        self.path, self.header, self._start = path, header, start
        self._journal: Journal | None = None
        #: How many of the journal's events the memory reflects; -1 if it may differ from them.
        self._n_applied = -1
        self.set_budget(*header.budget)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_journal": None}

    def journal(self) -> Journal:
        """Become the writer, and catch up with whatever the file holds."""
        if self._journal is None:
            self._journal = Journal(self.path, self.header)
            self.header = self._journal.header
        if self._n_applied != self._journal.n_events:
            try:
                with parsing(self.path):
                    self._replay(self._journal)
            except BaseException:
                self.close()
                raise
        return self._journal

    def close(self) -> None:
        if self._journal is not None:
            self._journal.close()
            self._journal = None

    def _replay(self, journal: Journal) -> None:
        self._n_applied = -1
        super().__init__(*self._start(self.header.seed, *self.header.budget))
        self._stored: set[Hashable] = set()
        rows = journal.trials()
        row_of = {row[0]: i for i, row in enumerate(rows)}
        x = np.frombuffer(b"".join(row[1] for row in rows), "<f8")
        x = x.reshape(len(rows), self.space.dim)
        results = Results(*np.array([row[2:4] for row in rows], float).reshape(-1, 2).T)
        for kind, text in journal.events():
            data = json.loads(text)
            if kind == "budget":
                super().set_budget(*data)
                continue
            ids, at = np.array(data, np.intp), np.array([row_of[trial] for trial in data])
            if kind == "ask":
                super().hand_out(len(ids), stored=x[at])
            elif kind == "probe":
                super().probe(x[at])
            elif kind == "add":
                super().add(x[at], results.take(at))
                self._stored.update(self._keys(x[at], results.take(at)))
            elif kind == "cancel":
                super().cancel(ids)
            else:
                super().tell(ids, results.take(at), evaluated=kind == "tell")
        # Results that were kept and never told.
        kept = [
            i for i in self.ledger.pending(self.space.dim)[0] if rows[row_of[i]][4] != "pending"
        ]
        if kept:
            journal.append("tell", np.array(kept).tolist())
            super().tell(np.array(kept), results.take([row_of[trial] for trial in kept]))
        self.unclaim_pending()
        self._n_applied = journal.n_events

    def _commit(self, kind: str, data: Any, statement: Statement | None = None) -> None:
        assert self._journal is not None
        try:
            self._journal.append(kind, data, statement)
        except BaseException:
            self.close()  # only the file knows whether the commit went through
            raise

    def set_budget(self, budget: int | None, open_ended: bool = False) -> None:
        self.journal()
        if (budget, open_ended) != (self.run.budget, self.run.open_ended):
            self._commit("budget", [budget, open_ended])
            super().set_budget(budget, open_ended)
            self._n_applied += 1

    def ask(self, n: int | None = None) -> Trials:
        self.journal()
        return super().ask(n)

    def hand_out(self, n: int | None, stored: Floats | None = None) -> tuple[Ints, Floats]:
        n_applied, self._n_applied = self._n_applied, -1
        ids, x = super().hand_out(n, stored)
        if len(ids):
            self._commit_pending("ask", ids, x)
        self._n_applied = n_applied + bool(len(ids))
        return ids, x

    def probe(self, x: Floats) -> Trials:
        self.journal()
        self._commit_pending("probe", self.ledger.next_id + np.arange(len(x)), x)
        trials = super().probe(x)
        self._n_applied += 1
        return trials

    def _commit_pending(self, kind: str, ids: Ints, x: Floats) -> None:
        rest = _UNFINISHED | {"state": "pending", "asked_at": time.time()}
        self._commit(kind, ids.tolist(), (INSERT, [p | rest for p in self._point_rows(ids, x)]))

    def _point_rows(self, ids: Ints, x: Floats, points: Any = None) -> list[dict[str, Any]]:
        texts: list[str | None] = [None] * len(x)
        if self.space.named:
            texts = [json.dumps(readable(point)) for point in points or self.space.decode(x)]
        rows = zip(ids.tolist(), map(bytes, x.astype("<f8")), texts, strict=True)
        return [{"id": i, "coordinates": blob, "point": text} for i, blob, text in rows]

    def tell(self, ids: Ints, results: Results, evaluated: bool = True) -> None:
        self.journal()
        if not self.ledger.locate(ids):
            return
        rows = _result_rows(ids, results)
        self._commit("tell" if evaluated else "reject", ids.tolist(), (FINISH, rows))
        super().tell(ids, results, evaluated)
        self._n_applied += 1

    def keep(self, ids: Ints, results: Results) -> None:
        hold(self.path, self.header, (FINISH, _result_rows(ids, results)))
        if self._journal is None:
            self._n_applied = -1  # the next replay tells them
        else:
            self._journal.commit_held()

    def cancel(self, ids: Ints) -> None:
        self.journal()
        if self.ledger.locate(ids):
            rest = _UNFINISHED | {"state": "cancelled", "finished_at": time.time()}
            self._commit("cancel", ids.tolist(), (FINISH, [rest | {"id": i} for i in ids.tolist()]))
            super().cancel(ids)
            self._n_applied += 1

    def add(self, x: Floats, results: Results, points: Any = None) -> None:
        """Skip the results that were stored before: a script that is run again adds them again."""
        self.journal()
        new = np.flatnonzero([key not in self._stored for key in self._keys(x, results)])
        if len(new):
            x, results, points = x[new], results.take(new), points and [points[i] for i in new]
            ids = -1 - self.n_added - np.arange(len(x))
            pairs = zip(self._point_rows(ids, x, points), _result_rows(ids, results), strict=True)
            rows = [point | result | {"asked_at": None} for point, result in pairs]
            self._commit("add", ids.tolist(), (INSERT, rows))
            super().add(x, results, points)
            self._stored.update(self._keys(x, results))
            self._n_applied += 1

    def _keys(self, x: Floats, results: Results) -> list[Hashable]:
        numbers = np.column_stack([results.values, results.total_violations()]) + 0.0
        return list(zip(self.space.keys(x), map(repr, numbers.tolist()), strict=True))


def _result_rows(ids: Ints, results: Results) -> list[dict[str, Any]]:
    values, violations, errors = results.values, results.total_violations(), results.errors
    feasible = np.where((values < np.inf) & (violations == 0), "complete", "failed")
    states = np.where((violations > 0) & (violations < np.inf), "infeasible", feasible)
    texts = [error and error.encode(errors="replace").decode() for error in errors or ()]
    columns = {
        "id": ids.tolist(),
        "state": states.tolist(),
        "value": values.tolist(),
        "violation": violations.tolist(),
        "error": texts or [None] * len(ids),
        "finished_at": [time.time()] * len(ids),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def readable(point: dict[str, Any]) -> dict[str, Any]:
    """Keep numbers, text, booleans and None; any other choice is stored as its repr."""
    return {name: _readable_value(value) for name, value in point.items()}


def _readable_value(value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return repr(value)
