"""One run's records in a checkpoint, held by its only writer."""

import json
import os
import sqlite3
import warnings
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skde._checkpoint.database import connect, explained, parsing, transaction
from skde._checkpoint.lock import WriterLock
from skde._errors import CheckpointError
from skde._typing import Floats

#: SQL with named parameters, and its rows. The journal supplies `:run`.
Statement = tuple[str, list[dict[str, Any]]]

#: Finished work that its file refused, by run. Whoever in this process opens that run commits it.
_held: dict[tuple[Path, str, int], list[Statement]] = {}

INSERT_FIT = "INSERT OR REPLACE INTO fits VALUES (:run, :candidate, :split, :result)"
#: The key, among an optimizer's settings, of the digest of each part of a search's context.
PARTS = "parts"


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
    #: Returns the headers under which 0.1.0 may have stored this run.
    formerly: Callable[[], Iterable["Header"]] = tuple
    #: Translates the coordinates that it stored.
    convert: Callable[[Floats], Floats] = np.array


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
        runs = {
            run: Header(
                context, json.loads(settings), json.loads(space), int(seed), json.loads(cap)
            )
            for run, context, settings, space, seed, cap in self._connection.execute(query)
        }
        self._rename_former(runs, header)
        for stored in runs.values():
            if difference := _difference(stored, header):
                raise CheckpointError(f"The checkpoint {self.path} {difference}")
        for run, stored in runs.items():
            if stored.context == header.context:
                return run, stored
        self._announce(header, runs.values())
        _held.pop((self.path, header.context, header.seed), None)  # of a file that was removed
        described = map(json.dumps, (header.optimizer, header.space))
        row = (header.context, *described, str(header.seed), json.dumps(header.budget))
        cursor = self._connection.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?)", row)
        return int(cursor.lastrowid or 0), replace(header, formerly=tuple)

    def _rename_former(self, runs: dict[int, Header], header: Header) -> None:
        """Give what 0.1.0 stored today's description, so that a later edit is noticed."""
        found = any(stored.context == header.context for stored in runs.values())
        old = {run: stored for run, stored in runs.items() if PARTS not in stored.optimizer}
        if not old or (found and not any(_difference(s, header) for s in runs.values())):
            return
        for former in header.formerly():
            for run, stored in old.items():
                if stored.space != header.space and not _difference(stored, former):
                    self._convert(run, header.convert)
                    stored.space = header.space
                if _difference(stored, replace(former, space=header.space)):
                    continue
                if stored.context == former.context and not (found and header.context):
                    stored.context, stored.optimizer, found = header.context, header.optimizer, True
                    if header.context != former.context:
                        warnings.warn(
                            f"Resuming run {run} of {self.path}. skde 0.1.0 recorded less of the "
                            "scoring code: if you have edited that since, use another path.",
                            stacklevel=2,
                        )
                row = (stored.context, json.dumps(stored.optimizer), json.dumps(stored.space), run)
                update = "UPDATE runs SET context = ?, optimizer = ?, space = ? WHERE run = ?"
                self._connection.execute(update, row)

    def _convert(self, run: int, convert: Callable[[Floats], Floats]) -> None:
        query = "SELECT id, coordinates FROM trials WHERE run = ?"
        for trial, blob in self._connection.execute(query, [run]).fetchall():
            blob = convert(np.frombuffer(blob, "<f8")[None]).astype("<f8").tobytes()
            update = "UPDATE trials SET coordinates = ? WHERE run = ? AND id = ?"
            self._connection.execute(update, (blob, run, trial))

    def _announce(self, header: Header, others: Iterable[Header]) -> None:
        """Say why a search starts afresh. Other data are usual: nested searches share files."""
        parts = header.optimizer.get(PARTS, {})
        differences = [
            [name for name in parts if parts[name] != other.optimizer[PARTS].get(name)]
            for other in others
            if PARTS in other.optimizer and other.optimizer[PARTS]["data"] == parts["data"]
        ]
        if differences:
            differences.sort(key=len)
            warnings.warn(
                f"A new run begins in {self.path}, because the stored one on these data has other "
                f"{' and '.join(differences[0])}. To resume that one, restore them. An "
                "object that fits change, such as a callback, must be made anew for each call.",
                stacklevel=2,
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


def _difference(stored: Header, wanted: Header) -> str | None:
    """Say why the two cannot share a file, or continue each other if their contexts are equal."""
    if bool(stored.context) != bool(wanted.context):
        kind = "a DESearchCV" if stored.context else "an optimizer, not a DESearchCV"
        return f"is of {kind}. Choose another path."
    # A parameter that only one side has was added by a later release, or is optional.
    shared = [name for name in wanted.optimizer if name in stored.optimizer and name != PARTS]
    comparisons = [("space", stored.space, wanted.space, [*stored.space, *wanted.space])]
    if stored.context == wanted.context:
        comparisons.append(("optimizer", stored.optimizer, wanted.optimizer, shared))
    for subject, old, new, names in comparisons:
        for name in names:
            before, now = (json.dumps(side.get(name, "absent")) for side in (old, new))
            if before != now and old.get(name) != new.get(name):
                return (
                    f"was written for another {subject}: {name} was {before:.200} and is now "
                    f"{now:.200}. Restore that setting to continue the run, or choose another path "
                    "to start a new one."
                )
    return None


def hold(path: Path, header: Header, statement: Statement) -> None:
    _held.setdefault((path, header.context, header.seed), []).append(statement)


def _release(connection: sqlite3.Connection, lock: WriterLock, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker must not remove its parent's lock
        connection.close()
        lock.release()
