"""An engine that commits every call to a journal, and is rebuilt by making those calls again.

The calls are stored instead of the algorithm's state, so no variant needs a format of its own.
In a replay the stored points take the place of those bred: if another release or machine breeds
differently, every stored evaluation is still used.
"""

import json
import time
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from skde._checkpoint.database import parsing
from skde._checkpoint.journal import Header, Journal, Statement
from skde._core.engine import Engine
from skde._core.search import Run, Search
from skde._core.trials import Trials
from skde._typing import Floats, Ints

INSERT = "INSERT INTO trials VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, NULL, ?8, ?9)"
UPDATE = """UPDATE trials SET state = ?3, value = ?4, violation = ?5, error = ?6, finished_at = ?7
    WHERE run = ?1 AND id = ?2"""

Starter = Callable[[int, int | None, bool], tuple[Run, Search]]


class RecordedEngine(Engine):
    durable = True

    def __init__(self, path: Path, header: Header, start: Starter) -> None:
        """`start(seed, budget, open_ended)` makes the run and its search as they began."""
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
        rows = journal.trials()
        row_of = {row[0]: i for i, row in enumerate(rows)}
        x = np.frombuffer(b"".join(row[1] for row in rows), "<f8").reshape(-1, self.space.dim)
        values, violations = np.array([row[2:] for row in rows], float).reshape(-1, 2).T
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
                super().add(x[at], values[at], violations[at])
            elif kind == "cancel":
                super().cancel(ids)
            else:
                super().tell(ids, values[at], violations[at], evaluated=kind == "tell")
        self.orphan_pending()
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
        rest = ("pending", None, None, time.time(), None)
        rows = [(*point, *rest) for point in self._point_rows(ids, x)]
        self._commit(kind, ids.tolist(), (INSERT, rows))

    def _point_rows(self, ids: Ints, x: Floats, points: Any = None) -> list[tuple[Any, ...]]:
        texts: list[str | None] = [None] * len(x)
        if self.space.named:
            texts = [json.dumps(readable(point)) for point in points or self.space.decode(x)]
        return list(zip(ids.tolist(), map(bytes, x.astype("<f8")), texts, strict=True))

    def tell(
        self,
        ids: Ints,
        values: Floats,
        violations: Floats | None = None,
        *,
        evaluated: bool = True,
        errors: Sequence[str | None] | None = None,
    ) -> None:
        self.journal()
        if not self.ledger.locate(ids):
            return
        texts = [error and error.encode(errors="replace").decode() for error in errors or ()]
        results = zip(_result_rows(values, violations), texts or [None] * len(ids), strict=True)
        now = time.time()
        rows = [(i, *row, text, now) for i, (row, text) in zip(ids.tolist(), results, strict=True)]
        self._commit("tell" if evaluated else "reject", ids.tolist(), (UPDATE, rows))
        super().tell(ids, values, violations, evaluated=evaluated)
        self._n_applied += 1

    def cancel(self, ids: Ints) -> None:
        self.journal()
        if self.ledger.locate(ids):
            rows = [(trial, "cancelled", None, None, None, time.time()) for trial in ids.tolist()]
            self._commit("cancel", ids.tolist(), (UPDATE, rows))
            super().cancel(ids)
            self._n_applied += 1

    def add(
        self, x: Floats, values: Floats, violations: Floats | None = None, points: Any = None
    ) -> None:
        self.journal()
        if len(x):
            ids = -1 - self.n_added - np.arange(len(x))
            pairs = zip(
                self._point_rows(ids, x, points), _result_rows(values, violations), strict=True
            )
            rows = [(*point, *result, None, time.time()) for point, result in pairs]
            self._commit("add", ids.tolist(), (INSERT, rows))
            super().add(x, values, violations, points)
            self._n_applied += 1


def _result_rows(values: Floats, violations: Floats | None) -> list[tuple[str, float, float]]:
    violations = np.zeros(len(values)) if violations is None else violations
    feasible = np.where((values < np.inf) & (violations == 0), "complete", "failed")
    states = np.where((violations > 0) & (violations < np.inf), "infeasible", feasible)
    return list(zip(states.tolist(), values.tolist(), violations.tolist(), strict=True))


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
