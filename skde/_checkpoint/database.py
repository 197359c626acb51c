"""The checkpoint file: its format, and opening it safely. docs/checkpoints.md describes it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from skde._errors import CheckpointError

APPLICATION_ID = int.from_bytes(b"skde", "big")
FORMAT_VERSION = 1
#: Seconds to wait for a reader or another run's commit in the same file.
BUSY_TIMEOUT = 120

SCHEMA = (
    """CREATE TABLE runs (
        run INTEGER PRIMARY KEY, context TEXT NOT NULL UNIQUE, optimizer TEXT NOT NULL,
        space TEXT NOT NULL, seed TEXT NOT NULL, budget TEXT NOT NULL)""",
    """CREATE TABLE trials (
        run INTEGER NOT NULL, id INTEGER NOT NULL, coordinates BLOB NOT NULL, point TEXT,
        state TEXT NOT NULL, value REAL, violation REAL, error TEXT, asked_at REAL,
        finished_at REAL, PRIMARY KEY (run, id)) WITHOUT ROWID""",
    """CREATE TABLE events (
        run INTEGER NOT NULL, step INTEGER NOT NULL, kind TEXT NOT NULL, data TEXT NOT NULL,
        PRIMARY KEY (run, step)) WITHOUT ROWID""",
    """CREATE TABLE fits (
        run INTEGER NOT NULL, candidate TEXT NOT NULL, split INTEGER NOT NULL,
        result TEXT NOT NULL, PRIMARY KEY (run, candidate, split)) WITHOUT ROWID""",
)


def as_path(checkpoint: Any) -> Path:
    if not isinstance(checkpoint, str | os.PathLike) or not os.fspath(checkpoint):
        raise ValueError(f"checkpoint must be the path of a file; got {checkpoint!r}.")
    return Path(checkpoint).expanduser().resolve()


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that say what to do."""
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorname", "")
        if code == "SQLITE_NOTADB":
            raise _foreign(path) from error
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            advice = "The disk may be full. Free some space and try again; the file is whole."
        elif code.startswith("SQLITE_CONSTRAINT"):
            advice = "Another writer has changed it. Let that one finish, then start again."
        elif code.startswith("SQLITE_BUSY"):
            advice = "Another program holds a transaction on it. Close that and try again."
        elif code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM")):
            advice = "Check that it is a file, in a folder that exists and that you can write to."
        else:
            advice = "It seems damaged. Restore a copy, or choose another path."
        raise CheckpointError(f"Cannot use the checkpoint {path} ({error}). {advice}") from error


def _foreign(path: Path) -> CheckpointError:
    return CheckpointError(
        f"{path} is not an skde checkpoint, and was left as it is. Choose another path."
    )


def connect(path: Path, *, create: bool) -> sqlite3.Connection:
    """Open a checkpoint. The rollback journal keeps every commit in the one file, also on NFS."""
    with explained(path):
        connection = sqlite3.connect(
            f"{path.as_uri()}?mode={'rwc' if create else 'rw'}",
            uri=True,
            timeout=BUSY_TIMEOUT,
            isolation_level=None,
            check_same_thread=False,
        )
        try:
            connection.execute("PRAGMA trusted_schema = OFF")
            if is_blank(connection, path) and create:
                _create_tables(connection)
        except BaseException:
            connection.close()
            raise
    return connection


def is_blank(connection: sqlite3.Connection, path: Path) -> bool:
    """Return whether the file is still empty. Refuse one that is foreign or too new."""
    query = "SELECT * FROM pragma_application_id, pragma_user_version"
    # SQLite reads a one-byte file as empty, so only the size shows that nothing is in it.
    was_empty = path.stat().st_size == 0
    application, version = connection.execute(query).fetchone()
    if application != APPLICATION_ID:
        if was_empty or path.stat().st_size == 0:
            return True
        if connection.execute(query).fetchone()[0] == APPLICATION_ID:  # created just now
            return is_blank(connection, path)
        raise _foreign(path)
    if version > FORMAT_VERSION:
        raise CheckpointError(
            f"The checkpoint {path} has format version {version}, newer than the version "
            f"{FORMAT_VERSION} that this skde reads. Upgrade skde. The file was left as it is."
        )
    return False


def _create_tables(connection: sqlite3.Connection) -> None:
    with transaction(connection):
        if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            for statement in SCHEMA:
                connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    try:
        connection.execute("BEGIN IMMEDIATE")
        yield
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            connection.rollback()


class WriterLock:
    """An empty side file that SQLite holds locked. The system frees it when its process dies."""

    def __init__(self, checkpoint: Path, context: str) -> None:
        self.path = checkpoint.with_name(f"{checkpoint.name}-lock{context[:12]}")
        with explained(checkpoint):
            self._connection = sqlite3.connect(
                self.path, timeout=0.2, isolation_level=None, check_same_thread=False
            )
        try:
            self._connection.execute("PRAGMA journal_mode = OFF")
            self._connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            self._connection.close()
            raise CheckpointError(
                f"The checkpoint {checkpoint} is in use by another writer. Wait for that run to "
                "end, call close() on its optimizer, or choose another path. "
                "read_checkpoint() can read it meanwhile."
            ) from error

    def release(self) -> None:
        with suppress(OSError):
            self.path.unlink()
        self._connection.close()
