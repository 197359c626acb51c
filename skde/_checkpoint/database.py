"""The checkpoint file: its format, and opening it safely. docs/checkpoints.md describes it."""

import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from skde._utils.errors import CheckpointError

APPLICATION_ID = int.from_bytes(b"skde", "big")
FORMAT_VERSION = 4
#: Seconds to wait for a reader or another run's commit in the same file.
BUSY_TIMEOUT = 120
#: Seconds of that wait which SQLite spends at a time. Ctrl-C is seen only between them.
BUSY_STEP = 0.1

PREDICTIONS = """CREATE TABLE predictions (
    run INTEGER NOT NULL, candidate TEXT NOT NULL, split INTEGER NOT NULL,
    numbers BLOB NOT NULL, PRIMARY KEY (run, candidate, split))"""
NEW_IN_FORMAT_4 = (
    "ALTER TABLE trials ADD COLUMN duration REAL",
    """CREATE TABLE IF NOT EXISTS violation_names (run INTEGER PRIMARY KEY, names TEXT NOT NULL)""",
    # Apart from `trials`, so that reading those never loads them.
    """CREATE TABLE residuals (
        run INTEGER NOT NULL, id INTEGER NOT NULL, numbers BLOB NOT NULL, PRIMARY KEY (run, id))""",
    # A trial's latest row here counts in place of its result in `trials`, which stays as it was.
    """CREATE TABLE corrections (
        run INTEGER NOT NULL, id INTEGER NOT NULL, step INTEGER NOT NULL, state TEXT NOT NULL,
        value REAL, violation REAL, constraints TEXT, outputs TEXT, objectives TEXT,
        residuals BLOB, corrected_at REAL NOT NULL, PRIMARY KEY (run, id, step))""",
)
SCHEMA = (
    """CREATE TABLE runs (
        run INTEGER PRIMARY KEY, context TEXT NOT NULL UNIQUE, optimizer TEXT NOT NULL,
        space TEXT NOT NULL, seed TEXT NOT NULL, budget TEXT NOT NULL)""",
    """CREATE TABLE trials (
        run INTEGER NOT NULL, id INTEGER NOT NULL, coordinates BLOB NOT NULL, point TEXT,
        state TEXT NOT NULL, value REAL, violation REAL, error TEXT, asked_at REAL,
        finished_at REAL, constraints TEXT, outputs TEXT, objectives TEXT,
        PRIMARY KEY (run, id)) WITHOUT ROWID""",
    """CREATE TABLE events (
        run INTEGER NOT NULL, step INTEGER NOT NULL, kind TEXT NOT NULL, data TEXT NOT NULL,
        memo TEXT, PRIMARY KEY (run, step)) WITHOUT ROWID""",
    """CREATE TABLE fits (
        run INTEGER NOT NULL, candidate TEXT NOT NULL, split INTEGER NOT NULL,
        result TEXT NOT NULL, PRIMARY KEY (run, candidate, split)) WITHOUT ROWID""",
    PREDICTIONS,
    *NEW_IN_FORMAT_4,
)


def as_path(checkpoint: Any) -> Path:
    if not isinstance(checkpoint, str | os.PathLike) or not os.fspath(checkpoint):
        raise ValueError(f"checkpoint must be the path of a file; got {checkpoint!r}.")
    return Path(checkpoint).expanduser().resolve()


def as_uri(path: PurePath) -> str:
    """SQLite refuses a host in a URI, so a Windows network path keeps its server in the path."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    if not text.startswith("/"):  # a drive's letter
        text = f"/{text}"
    return f"file://{text}"


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that say what to do."""
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorname", "")
        if code == "SQLITE_NOTADB":
            raise _foreign(path) from error
        if code.startswith("SQLITE_IOERR") and code.endswith("LOCK"):
            advice = "Put it on a local disk, or on a network file system whose locks work."
        elif code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            advice = "The disk may be full. Free some space and try again; the file is whole."
        elif code.startswith("SQLITE_CONSTRAINT"):
            advice = "Another writer has changed it. Let that one finish, then start again."
        elif code.startswith("SQLITE_BUSY"):
            advice = "Another program holds a transaction on it. Close that and try again."
        elif code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM")):
            advice = "Check that it is a file, in a folder that exists and that you can write to."
        else:
            raise _damaged(path, error) from error
        raise CheckpointError(f"Cannot use the checkpoint {path} ({error}). {advice}") from error


@contextmanager
def parsing(path: Path) -> Iterator[None]:
    """Blame the file for records that make no sense."""
    try:
        yield
    except CheckpointError:
        raise
    except (TypeError, ValueError, LookupError) as error:
        raise _damaged(path, repr(error)) from error


def _damaged(path: Path, sign: object) -> CheckpointError:
    return CheckpointError(
        f"The checkpoint {path} is damaged ({sign}), and was left as it is. Restore a copy, or "
        "choose another path."
    )


def _foreign(path: Path) -> CheckpointError:
    return CheckpointError(
        f"{path} is not an skde checkpoint, and was left as it is. Choose another path."
    )


def connect(path: Path, *, create: bool) -> sqlite3.Connection:
    """Open a checkpoint. The rollback journal keeps every commit in the one file, also on NFS."""
    with explained(path):
        connection = sqlite3.connect(
            f"{as_uri(path)}?mode={'rwc' if create else 'rw'}",
            uri=True,
            timeout=BUSY_STEP,
            isolation_level=None,
            check_same_thread=False,
        )
        try:
            execute(connection, "PRAGMA trusted_schema = OFF")
            if not is_blank(connection, path):
                _check_whole(connection, path)
            elif create:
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
    application, version = execute(connection, query).fetchone()
    if application != APPLICATION_ID:
        if was_empty or path.stat().st_size == 0:
            return True
        if execute(connection, query).fetchone()[0] == APPLICATION_ID:  # created just now
            return is_blank(connection, path)
        raise _foreign(path)
    if version > FORMAT_VERSION:
        raise CheckpointError(
            f"The checkpoint {path} has format version {version}, newer than the version "
            f"{FORMAT_VERSION} that this skde reads. Upgrade skde. The file was left as it is."
        )
    return False


def _check_whole(connection: sqlite3.Connection, path: Path) -> None:
    """SQLite reads the missing end of a page as zeros, without a word."""
    with transaction(connection, write=False):  # which keeps writers from changing the size
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        expected = connection.execute(query).fetchone()[0]
        # In this order, because another program may move the log's pages into the file meanwhile.
        has_log = _has_pages_in_log(connection, path)
        found = path.stat().st_size
        if has_log:  # the file may lack whole pages, which the check below looks for
            expected = found + -found % connection.execute("PRAGMA page_size").fetchone()[0]
        if found < expected:
            raise _damaged(path, f"it was cut to {found} of its {expected} bytes")
        verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
        if verdict != "ok":
            raise _damaged(path, " ".join(verdict.split()))


def _has_pages_in_log(connection: sqlite3.Connection, path: Path) -> bool:
    """Another program may have switched the file to a write-ahead log, which then stays on."""
    if connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal":
        with suppress(FileNotFoundError):
            return path.with_name(f"{path.name}-wal").stat().st_size > 0
    return False


def _create_tables(connection: sqlite3.Connection) -> None:
    with transaction(connection):
        if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            for statement in SCHEMA:
                connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def execute(
    connection: sqlite3.Connection, statement: str, parameters: Sequence[Any] = ()
) -> sqlite3.Cursor:
    """Wait for the file's lock. Any statement needs this, except those inside a `transaction`."""
    deadline = time.monotonic() + BUSY_TIMEOUT
    while True:
        try:
            return connection.execute(statement, parameters)
        except sqlite3.OperationalError as error:
            is_busy = getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")
            if not is_busy or time.monotonic() >= deadline:
                raise
        time.sleep(BUSY_STEP / 100)  # SQLite does not wait at all where it fears a deadlock


def select(connection: sqlite3.Connection, query: str, *parameters: Any) -> list[dict[str, Any]]:
    cursor = execute(connection, query, parameters)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor]


def version_of(connection: sqlite3.Connection) -> int:
    return execute(connection, "PRAGMA user_version").fetchone()[0]


@contextmanager
def transaction(
    connection: sqlite3.Connection, *, write: bool = True, commit: bool = True
) -> Iterator[None]:
    try:
        execute(connection, "BEGIN IMMEDIATE" if write else "BEGIN")
        if not write:
            version_of(connection)  # only the first read takes the lock
        yield
        if commit:
            execute(connection, "COMMIT")
    finally:
        if connection.in_transaction:
            connection.rollback()
