"""One run's records in a checkpoint, held by its only writer."""

import json
import os
import sqlite3
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skde._checkpoint.database import connect, explained, parsing, transaction
from skde._checkpoint.lock import WriterLock
from skde._errors import CheckpointError

#: SQL with named parameters, and its rows. The journal supplies `:run`.
Statement = tuple[str, list[dict[str, Any]]]

#: Finished work that its file refused, by run. Whoever in this process opens that run commits it.
_held: dict[tuple[Path, str, int], list[Statement]] = {}

INSERT_FIT = "INSERT OR REPLACE INTO fits VALUES (:run, :candidate, :split, :result)"


@dataclass
class Header:
    """What identifies a run, and what it takes to start it again."""

    #: Empty for an optimizer; for a search, a digest of its data, folds, estimator and scoring.
    context: str
    optimizer: dict[str, Any]
    space: dict[str, Any]
    seed: int
    #: (max_evals, whether that is only a cap) as the run began.
    budget: tuple[int | None, bool]


class Journal:
    def __init__(self, path: Path, header: Header) -> None:
        self.path = path
        self._connection = connect(path, create=True)
        try:
            lock = WriterLock(path, header.context)
        except CheckpointError:
            self._connection.close()
            raise
        self.close = weakref.finalize(self, _release, self._connection, lock, os.getpid())
        try:
            with explained(path), parsing(path), transaction(self._connection):
                self.run, self.header = self._find_or_add(header)
            self.commit_held()
            self.n_events = self._read("SELECT count(*) FROM events WHERE run = ?")[0][0]
        except BaseException:
            self.close()
            raise

    def _find_or_add(self, header: Header) -> tuple[int, Header]:
        query = "SELECT run, context, optimizer, space, seed, budget FROM runs ORDER BY run"
        found = None
        for run, context, optimizer, space, seed, budget in self._connection.execute(query):
            stored = Header(
                context, json.loads(optimizer), json.loads(space), int(seed), json.loads(budget)
            )
            self._check_same(stored, header)
            found = (run, stored) if context == header.context else found
        if found:
            return found
        _held.pop((self.path, header.context, header.seed), None)  # of a file that was removed
        described = map(json.dumps, (header.optimizer, header.space))
        row = (header.context, *described, str(header.seed), json.dumps(header.budget))
        cursor = self._connection.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?)", row)
        return int(cursor.lastrowid or 0), header

    def _check_same(self, stored: Header, wanted: Header) -> None:
        if bool(stored.context) != bool(wanted.context):
            kind = "a DESearchCV" if stored.context else "an optimizer, not a DESearchCV"
            raise CheckpointError(f"The checkpoint {self.path} is of {kind}. Choose another path.")
        # A parameter that only one side has was added by a later release, or is optional.
        shared = [name for name in wanted.optimizer if name in stored.optimizer]
        comparisons = [("space", stored.space, wanted.space, [*stored.space, *wanted.space])]
        if stored.context == wanted.context:
            comparisons.append(("optimizer", stored.optimizer, wanted.optimizer, shared))
        for subject, old, new, names in comparisons:
            for name in names:
                before, now = (json.dumps(side.get(name, "absent")) for side in (old, new))
                if before != now and old.get(name) != new.get(name):
                    raise CheckpointError(
                        f"The checkpoint {self.path} was written for another {subject}: {name} "
                        f"was {before:.200} and is now {now:.200}. Restore that setting to "
                        "continue the run, or choose another path to start a new one."
                    )

    def _read(self, query: str) -> list[Any]:
        with explained(self.path):
            return self._connection.execute(query, (self.run,)).fetchall()

    def events(self) -> list[tuple[str, str]]:
        return self._read("SELECT kind, data FROM events WHERE run = ? ORDER BY step")

    def trials(self) -> list[tuple[int, bytes, float | None, float | None, str]]:
        columns = "id, coordinates, value, violation, state"
        return self._read(f"SELECT {columns} FROM trials WHERE run = ? ORDER BY id")

    def append(self, kind: str, data: Any, statement: Statement | None = None) -> None:
        """Commit an event together with its change to the trials."""
        with explained(self.path), transaction(self._connection):
            event = (self.run, self.n_events, kind, json.dumps(data))
            self._connection.execute("INSERT INTO events VALUES (?, ?, ?, ?)", event)
            if statement:
                self._execute(statement)
        self.n_events += 1

    def _execute(self, statement: Statement) -> None:
        self._connection.executemany(statement[0], ({"run": self.run} | r for r in statement[1]))

    def commit_held(self) -> None:
        key = (self.path, self.header.context, self.header.seed)
        if key in _held:
            with explained(self.path), transaction(self._connection):
                for statement in _held[key]:
                    self._execute(statement)
            del _held[key]

    def fits(self) -> dict[tuple[str, int], dict[str, Any]]:
        rows = self._read("SELECT candidate, split, result FROM fits WHERE run = ?")
        return {(candidate, split): json.loads(result) for candidate, split, result in rows}

    def add_fit(self, candidate: str, split: int, result: dict[str, Any]) -> None:
        row = {"candidate": candidate, "split": split, "result": json.dumps(result, default=float)}
        hold(self.path, self.header, (INSERT_FIT, [row]))
        self.commit_held()


def hold(path: Path, header: Header, statement: Statement) -> None:
    _held.setdefault((path, header.context, header.seed), []).append(statement)


def _release(connection: sqlite3.Connection, lock: WriterLock, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker must not remove its parent's lock
        connection.close()
        lock.release()
