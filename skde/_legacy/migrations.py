"""Bringing a checkpoint's tables from each earlier format to the next."""

import json
import sqlite3
from typing import Any

from skde._checkpoint.database import FORMAT_VERSION, NEW_IN_FORMAT_4, PREDICTIONS, version_of


def migrate(connection: sqlite3.Connection) -> bool:
    """Update the tables within the caller's transaction. Return whether they were old."""
    versions = range(version_of(connection), FORMAT_VERSION)
    for version in versions:
        MIGRATIONS[version](connection)
        connection.execute(f"PRAGMA user_version = {version + 1}")
    return len(versions) > 0


def _from_format_1(connection: sqlite3.Connection) -> None:
    connection.execute("ALTER TABLE trials ADD COLUMN constraints TEXT")
    connection.execute("ALTER TABLE trials ADD COLUMN outputs TEXT")
    connection.execute("ALTER TABLE events ADD COLUMN memo TEXT")


def _from_format_2(connection: sqlite3.Connection) -> None:
    connection.execute(PREDICTIONS)
    connection.execute("ALTER TABLE trials ADD COLUMN objectives TEXT")
    query = "SELECT run, step, memo FROM events WHERE memo IS NOT NULL"
    for run, step, text in connection.execute(query).fetchall():
        memo = json.dumps(_with_names(json.loads(text)))
        connection.execute(
            "UPDATE events SET memo = ? WHERE run = ? AND step = ?", [memo, run, step]
        )


def _with_names(memo: list[Any]) -> Any:
    """In format 2 the memo of a screening was a list, and that of a portfolio a list of those."""
    if isinstance(memo[0], list):
        memo = memo[0]  # there was never more than one
    _, counts, theta, region, (step_rng, run_rng) = memo
    n_steps, next_tuning, n_local_steps, next_local_step = counts
    return {
        "n_steps": n_steps,
        "surrogates": [{"theta": theta, "next_tuning": next_tuning}],
        "local": {"n_taken": n_local_steps, "due_at": next_local_step, "region": region},
        "step_rng": step_rng,
        "run_rng": run_rng,
    }


def _from_format_3(connection: sqlite3.Connection) -> None:
    for statement in NEW_IN_FORMAT_4:
        connection.execute(statement)


MIGRATIONS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
