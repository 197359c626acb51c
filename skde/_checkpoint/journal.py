"""One run's records in a checkpoint."""

import json
import os
import sqlite3
import warnings
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skde._checkpoint.corrections import latest_corrections
from skde._checkpoint.database import (
    connect,
    execute,
    explained,
    parsing,
    select,
    transaction,
)
from skde._checkpoint.identity import Header
from skde._checkpoint.lock import WriterLocks
from skde._checkpoint.runs import add_run, find_run, read_runs, read_violation_names, why_new
from skde._legacy.checkpoints import Recognizer
from skde._legacy.migrations import migrate
from skde._results.layout import Layout
from skde._results.residuals import Residuals
from skde._tables.rows import Row


class Statement(NamedTuple):
    """SQL that is run once for each row."""

    #: It has named parameters, of which the journal supplies `:run`.
    sql: str
    rows: list[Row]


@dataclass
class Event:
    """One call of the engine."""

    kind: str
    #: The ids of its trials; for the kind "budget", the fields of the `Budget`.
    data: Any
    #: What `Algorithm.memo` returned after the call.
    memo: Any = None


#: Finished work that its file refused, by run. Whoever in this process opens that run commits it.
_held: dict[tuple[Path, str, int], list[Statement]] = {}

#: Larger than any trial's id.
NO_ID = 2**62
INSERT_FIT = "INSERT OR REPLACE INTO fits VALUES (:run, :candidate, :split, :result)"
INSERT_PREDICTIONS = """INSERT OR REPLACE INTO predictions
    VALUES (:run, :candidate, :split, :numbers)"""
INSERT_VIOLATION_NAMES = "INSERT OR REPLACE INTO violation_names VALUES (:run, :names)"
#: If two processes had the same trial, the first result counts.
INSERT_RESIDUALS = """INSERT INTO residuals SELECT :run, :id, :numbers WHERE NOT EXISTS (
    SELECT 1 FROM trials WHERE run = :run AND id = :id AND state != 'pending')"""
DELETE_PREDICTIONS = "DELETE FROM predictions WHERE run = :run AND candidate = :candidate"


class Journal:
    """It is the run's only writer until it is closed. If `shared`, its user must take turns."""

    def __init__(
        self, path: Path, header: Header, recognizer: Recognizer | None, *, shared: bool
    ) -> None:
        self.path = path
        self._wanted = header
        self._recognizer = recognizer
        self._connection = connect(path, create=True)
        try:
            locks = WriterLocks(path, header.context, shared=shared)
        except BaseException:
            self._connection.close()
            raise
        self.close = weakref.finalize(self, _release, self._connection, locks, os.getpid())
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        """Find the user's run, or add it. Only reading a run must not change the file."""
        connection = self._connection
        with explained(self.path), parsing(self.path):
            if self._recognizer is not None:
                self._recognizer.prepare(connection)
            with transaction(connection, commit=False):
                had_old_tables = migrate(connection)
                run, notice = self._look_up()
                #: Whether each transaction must update the file again, until one is committed.
                self._is_outdated = had_old_tables or connection.total_changes > 0
                must_commit = run is None or notice is not None  # so that it is said only once
                if run is None:
                    notice = why_new(self.path, self._wanted, read_runs(connection).values())
                    run = add_run(connection, self._wanted)
                    _held.pop(_key(self.path, self._wanted), None)  # of a file that was removed
                self.run = run
                self.header = read_runs(connection)[run]
                if must_commit:
                    execute(connection, "COMMIT")
                    self._is_outdated = False
        if notice:
            warnings.warn(notice, stacklevel=2)

    def _look_up(self) -> tuple[int | None, str | None]:
        """Return the number of the user's run, if it is stored, and what to warn of."""
        notice = None
        if self._recognizer is not None:
            notice = self._recognizer.update_runs(self._connection)
        return find_run(self._connection, self.path, self._wanted), notice

    @contextmanager
    def _transaction(self, write: bool) -> Iterator[None]:
        changes = write or self._is_outdated
        with explained(self.path), transaction(self._connection, write=changes, commit=write):
            if self._is_outdated:
                migrate(self._connection)
                self._look_up()
            yield
        if write:
            self._is_outdated = False

    def read(self, first_step: int = 0) -> tuple[list[Event], list[Row]]:
        """Return the events from this one on, and at least the trials that they concern."""
        with self._transaction(write=False):
            query = "SELECT kind, data, memo FROM events WHERE run = ? AND step >= ? ORDER BY step"
            events = [
                Event(kind, json.loads(data), json.loads(memo or "null"))
                for kind, data, memo in self._connection.execute(query, [self.run, first_step])
            ]
            ids = [trial for event in events if event.kind != "budget" for trial in event.data]
            first_id = min((trial for trial in ids if trial >= 0), default=NO_ID)
            any_added = min(ids, default=0) < 0
            query = "SELECT * FROM trials WHERE run = ? AND (id >= ? OR id < 0 AND ?)"
            return events, select(self._connection, query, self.run, first_id, any_added)

    def layout(self) -> Layout:
        with self._transaction(write=False):
            names = read_violation_names(self._connection).get(self.run, [])
            query = "SELECT length(numbers) / 8 AS n FROM residuals WHERE run = ? LIMIT 1"
            rows = select(self._connection, query, self.run)
        return Layout(names, rows[0]["n"] if rows else None)

    def residuals(self, ids: list[int]) -> list[Residuals | None]:
        query = "SELECT numbers FROM residuals WHERE run = ? AND id = ?"
        found: list[Residuals | None] = [None] * len(ids)
        with self._transaction(write=False):
            for i, trial in enumerate(ids):
                for row in select(self._connection, query, self.run, trial):
                    found[i] = Residuals(np.frombuffer(row["numbers"], "<f8"))
        return found

    def corrections(self) -> list[Row]:
        with self._transaction(write=False):
            return latest_corrections(self._connection, self.run)

    def finished_among(self, ids: list[int]) -> list[Row]:
        with self._transaction(write=False):
            query = "SELECT * FROM trials WHERE run = ? AND id = ? AND state != 'pending'"
            return [row for i in ids for row in select(self._connection, query, self.run, i)]

    def append(self, step: int, events: list[Event], *statements: Statement) -> None:
        """Commit events, numbered from `step`, together with their changes to the trials."""
        event_rows = []
        for number, event in enumerate(events, step):
            memo = None if event.memo is None else json.dumps(event.memo)
            event_rows.append((self.run, number, event.kind, json.dumps(event.data), memo))
        with self._transaction(write=True):
            self._connection.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?)", event_rows)
            for sql, rows in statements:
                self._connection.executemany(sql, ({"run": self.run} | row for row in rows))

    def commit_held(self) -> bool:
        """Commit the finished work that `hold` was given. Return whether there was any."""
        key = _key(self.path, self.header)
        if key not in _held:
            return False
        self.append(0, [], *_held[key])
        del _held[key]
        return True

    def fits(self, run: int | None = None) -> dict[tuple[str, int], dict[str, Any]]:
        with self._transaction(write=False), parsing(self.path):
            rows = select(self._connection, "SELECT * FROM fits WHERE run = ?", run or self.run)
            return {(row["candidate"], row["split"]): json.loads(row["result"]) for row in rows}

    def other_runs(self) -> dict[int, Header]:
        with self._transaction(write=False), parsing(self.path):
            runs = read_runs(self._connection)
        return {run: header for run, header in runs.items() if run != self.run}

    def points(self, run: int) -> dict[int, dict[str, Any]]:
        """Return those of a search's trials by id, with each object as its repr."""
        query = "SELECT id, point FROM trials WHERE run = ? AND id >= 0 ORDER BY id"
        with self._transaction(write=False), parsing(self.path):
            rows = select(self._connection, query, run)
            return {row["id"]: json.loads(row["point"]) for row in rows}

    def add_fit(
        self, candidate: str, split: int, result: dict[str, Any], numbers: bytes | None
    ) -> None:
        """Commit a fit, and in the same transaction its predictions, if they were asked for."""
        row = {"candidate": candidate, "split": split, "result": json.dumps(result, default=float)}
        hold(self.path, self.header, Statement(INSERT_FIT, [row]))
        if numbers is not None:
            hold(
                self.path, self.header, Statement(INSERT_PREDICTIONS, [row | {"numbers": numbers}])
            )
        self.commit_held()

    def predictions(self, candidate: str, split: int, run: int | None = None) -> bytes | None:
        query = "SELECT numbers FROM predictions WHERE run = ? AND candidate = ? AND split = ?"
        with self._transaction(write=False):
            rows = select(self._connection, query, run or self.run, candidate, split)
        return rows[0]["numbers"] if rows else None

    def delete_predictions(self, candidate: str) -> None:
        self.append(0, [], Statement(DELETE_PREDICTIONS, [{"candidate": candidate}]))


def storing_violation_names(names: list[str]) -> Statement:
    return Statement(INSERT_VIOLATION_NAMES, [{"names": json.dumps(names)}])


def storing_residuals(ids: list[int], residuals: Sequence[Residuals | None]) -> Statement:
    """It must come before the statement that finishes these trials."""
    rows = [
        {"id": trial, "numbers": of_trial.vector.astype("<f8", copy=False).data}
        for trial, of_trial in zip(ids, residuals, strict=True)
        if of_trial is not None
    ]
    return Statement(INSERT_RESIDUALS, rows)


def hold(path: Path, header: Header, statement: Statement) -> None:
    """Keep finished work in this process until a commit of it goes through."""
    _held.setdefault(_key(path, header), []).append(statement)


def _key(path: Path, header: Header) -> tuple[Path, str, int]:
    return path, header.context, header.seed


def _release(connection: sqlite3.Connection, locks: WriterLocks, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker must not remove its parent's lock
        connection.close()
        locks.release()
