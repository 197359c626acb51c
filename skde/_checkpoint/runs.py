"""Telling which of a file's runs is the one that the user's settings describe."""

import json
import sqlite3
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from skde._checkpoint.database import execute
from skde._checkpoint.identity import PARTS, PORTABLE, Header
from skde._engine.problem import Budget
from skde._results.objectives import Objectives
from skde._utils.errors import CheckpointError


def read_runs(connection: sqlite3.Connection) -> dict[int, Header]:
    query = "SELECT run, context, optimizer, space, seed, budget FROM runs ORDER BY run"
    runs = {}
    for run, context, optimizer, space, seed, budget in execute(connection, query).fetchall():
        runs[run] = Header(
            context=context.partition(" ")[0],
            optimizer=json.loads(optimizer),
            space=json.loads(space),
            seed=int(seed),
            budget=Budget(*json.loads(budget)),
        )
    return runs


def read_violation_names(connection: sqlite3.Connection) -> dict[int, list[str]]:
    """Return them by run. Reading never migrates a file, so an old one lacks the table."""
    if not execute(connection, "PRAGMA table_info(violation_names)").fetchall():
        return {}
    rows = execute(connection, "SELECT run, names FROM violation_names").fetchall()
    return {run: json.loads(names) for run, names in rows}


def add_run(connection: sqlite3.Connection, header: Header) -> int:
    """The column `context` is unique, so a search of a further space gets a number after it."""
    context, optimizer, space = _descriptions(header)
    n_alike = sum(other.context == context for other in read_runs(connection).values())
    if n_alike:
        context += f" {n_alike + 1}"
    row = (context, optimizer, space, str(header.seed), json.dumps(header.budget))
    cursor = connection.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?)", row)
    return int(cursor.lastrowid or 0)


def update_run(connection: sqlite3.Connection, run: int, header: Header) -> None:
    context, optimizer, space = _descriptions(header)
    (stored,) = connection.execute("SELECT context FROM runs WHERE run = ?", [run]).fetchone()
    _, blank, number = stored.partition(" ")
    statement = "UPDATE runs SET context = ?, optimizer = ?, space = ? WHERE run = ?"
    connection.execute(statement, (context + blank + number, optimizer, space, run))


def _descriptions(header: Header) -> tuple[str, str, str]:
    return header.context, json.dumps(header.optimizer), json.dumps(header.space)


def find_run(connection: sqlite3.Connection, path: Path, wanted: Header) -> int | None:
    """Return the number of the run that `wanted` continues, if there is one.

    A run that another Python wrote gets this one's description, so that edits are noticed again.
    """
    runs = read_runs(connection)
    of_this_space = {run: stored for run, stored in runs.items() if _has_space(stored, wanted)}
    if wanted.context and (of_this_space or wanted.is_warm):
        runs = of_this_space
    same_context = None
    same_portable_context = None
    for run, stored in runs.items():
        if stored.context == wanted.context:
            same_context = run
        reason = difference(stored, wanted)
        if _is_of_another_python(stored, wanted):
            if reason:  # which may only be that Python's bytecode
                reason = difference(stored.portable(), wanted.portable())
            if stored.portable().context == wanted.portable().context:
                same_portable_context = run
        if reason:
            raise CheckpointError(f"The checkpoint {path} {reason}")

    found = same_context or same_portable_context
    if found is not None and _is_of_another_python(runs[found], wanted):
        if difference(runs[found].portable(), wanted.portable()):
            reason = difference(replace(runs[found], context=wanted.context), wanted)
            if reason:
                raise CheckpointError(f"The checkpoint {path} {reason}")
        update_run(connection, found, wanted)
    return found


def _has_space(stored: Header, wanted: Header) -> bool:
    """An optimizer's run counts, so that a search is refused beside it."""
    pairs = [(stored.space, wanted.space)]
    if _is_of_another_python(stored, wanted):
        pairs.append((stored.portable().space, wanted.portable().space))
    is_same = any(not _first_change("space", old, new, [*old, *new]) for old, new in pairs)
    return is_same or not stored.context


def _is_of_another_python(stored: Header, wanted: Header) -> bool:
    return stored.python is not None and stored.python != wanted.python


def why_new(path: Path, header: Header, others: Iterable[Header]) -> str | None:
    """Explain a new run of a search. Other data need no word, since nested searches share files."""
    parts = header.optimizer.get(PARTS, {})
    changes = [
        [
            name
            for name in parts | other.optimizer[PARTS]
            if parts.get(name) != other.optimizer[PARTS].get(name)
        ]
        for other in others
        if PARTS in other.optimizer and other.optimizer[PARTS]["data"] == parts["data"]
    ]
    if not changes or not all(changes) or header.is_warm:
        return None
    changes.sort(key=len)
    return (
        f"A new run begins in {path}, because the stored one on these data has other "
        f"{' and '.join(changes[0])}. To resume that one, restore them. An object that "
        "fits change, such as a callback, must be made anew for each call."
    )


def difference(stored: Header, wanted: Header) -> str | None:
    """Say why the two cannot share a file, or continue each other if their contexts are equal."""
    if bool(stored.context) != bool(wanted.context):
        kind = "a DESearchCV" if stored.context else "an optimizer, not a DESearchCV"
        return f"is of {kind}. Choose another path."
    reason = _first_change("space", stored.space, wanted.space, [*stored.space, *wanted.space])
    if reason and wanted.context:
        return f"{reason} With warm_start=True, its fits are kept."
    if reason or stored.context != wanted.context:
        return reason
    # A parameter that only one side has was added by a later release, or is optional.
    names = [
        name
        for name in wanted.optimizer
        if name in stored.optimizer and name not in (PARTS, PORTABLE)
    ]
    if stored.objectives != wanted.objectives:
        return (
            f"was written with {_setting(stored.objectives)}, and it is now "
            f"{_setting(wanted.objectives)}. Restore that setting, or choose another path."
        )
    return _first_change("optimizer", stored.optimizer, wanted.optimizer, names)


def _setting(objectives: Objectives) -> str:
    if objectives.directions:
        return f"objectives={dict(objectives.directions)}"
    return f"n_objectives={objectives.n}"


def _first_change(
    subject: str, old: dict[str, Any], new: dict[str, Any], names: list[str]
) -> str | None:
    for name in names:
        before = json.dumps(old.get(name, "absent"))
        now = json.dumps(new.get(name, "absent"))
        # As text, NaN equals itself; as values, 1 equals 1.0. Either is enough.
        if before != now and old.get(name) != new.get(name):
            return (
                f"was written for another {subject}: {name} was {before:.200} and is now "
                f"{now:.200}. Restore that setting to continue the run, or choose another path "
                "to start a new one."
            )
    return None
