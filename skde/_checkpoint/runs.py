"""Telling which of a file's runs is the one that the user's settings describe."""

import json
import sqlite3
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skde._errors import CheckpointError
from skde._typing import Floats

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


def find_run(connection: sqlite3.Connection, path: Path, header: Header) -> tuple[Any, str | None]:
    """Return (the run's number, its stored header), or None; and what to warn the user of."""
    query = "SELECT run, context, optimizer, space, seed, budget FROM runs ORDER BY run"
    runs = {
        run: Header(
            context, json.loads(settings), json.loads(space), int(seed), tuple(json.loads(budget))
        )
        for run, context, settings, space, seed, budget in connection.execute(query).fetchall()
    }
    notice = None
    if (renamed := _rename_former(connection, runs, header)) is not None:
        notice = (
            f"Resuming run {renamed} of {path}. skde 0.1.0 recorded less of the scoring code: if "
            "you have edited that since, use another path."
        )
    for stored in runs.values():
        if difference := _difference(stored, header):
            raise CheckpointError(f"The checkpoint {path} {difference}")
    for run, stored in runs.items():
        if stored.context == header.context:
            return (run, stored), notice
    return None, _why_new(path, header, runs.values())


def add_run(connection: sqlite3.Connection, header: Header) -> tuple[int, Header]:
    described = map(json.dumps, (header.optimizer, header.space))
    row = (header.context, *described, str(header.seed), json.dumps(header.budget))
    cursor = connection.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?)", row)
    return int(cursor.lastrowid or 0), header


def _rename_former(connection: sqlite3.Connection, runs: dict[int, Header], header: Header) -> Any:
    """Give what 0.1.0 stored today's description. Return the run whose digest changes, if any."""
    found, renamed = any(stored.context == header.context for stored in runs.values()), None
    old = {run: stored for run, stored in runs.items() if PARTS not in stored.optimizer}
    if not old or (found and not any(_difference(stored, header) for stored in runs.values())):
        return None
    for former in header.formerly():
        for run, stored in old.items():
            if stored.space != header.space and not _difference(stored, former):
                _convert(connection, run, header.convert)
                stored.space = header.space
            if _difference(stored, replace(former, space=header.space)):
                continue
            if stored.context == former.context and not (found and header.context):
                stored.context, stored.optimizer, found = header.context, header.optimizer, True
                renamed = run if header.context != former.context else None
            row = (stored.context, json.dumps(stored.optimizer), json.dumps(stored.space), run)
            connection.execute(
                "UPDATE runs SET context = ?, optimizer = ?, space = ? WHERE run = ?", row
            )
    return renamed


def _convert(connection: sqlite3.Connection, run: int, convert: Callable[[Floats], Floats]) -> None:
    query = "SELECT id, coordinates FROM trials WHERE run = ?"
    for trial, blob in connection.execute(query, [run]).fetchall():
        row = convert(np.frombuffer(blob, "<f8")[None]).astype("<f8").tobytes(), run, trial
        connection.execute("UPDATE trials SET coordinates = ? WHERE run = ? AND id = ?", row)


def _why_new(path: Path, header: Header, others: Iterable[Header]) -> str | None:
    """Other data need no word, since nested searches share files."""
    parts = header.optimizer.get(PARTS, {})
    differences = [
        [name for name in parts if parts[name] != other.optimizer[PARTS].get(name)]
        for other in others
        if PARTS in other.optimizer and other.optimizer[PARTS]["data"] == parts["data"]
    ]
    if not differences:
        return None
    differences.sort(key=len)
    return (
        f"A new run begins in {path}, because the stored one on these data has other "
        f"{' and '.join(differences[0])}. To resume that one, restore them. An object that fits "
        "change, such as a callback, must be made anew for each call."
    )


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
