"""The lock that gives a run one writer."""

import sqlite3
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from skde._checkpoint.database import explained
from skde._errors import CheckpointError


class WriterLock:
    """An empty side file that SQLite holds locked. The system frees it when its process dies."""

    def __init__(self, checkpoint: Path, context: str, patience: float = 0.2) -> None:
        deadline = time.monotonic() + patience
        self.path = checkpoint.with_name(f"{checkpoint.name}-lock{context[:12]}")
        # The last holder removes the file, and whoever waited for it then locks one that is gone.
        # So a lock counts only if the path named the same file before, during and after.
        for attempt in count():
            before = self._identity()
            with explained(checkpoint):
                self._connection = sqlite3.connect(
                    self.path, timeout=0.01, isolation_level=None, check_same_thread=False
                )
            during, locked = self._identity(), self._lock()
            same = before is not None and before == during == self._identity()
            if locked and same:
                return
            self._connection.close()
            if time.monotonic() > deadline and (same or attempt > 100):
                break
        raise CheckpointError(
            f"The checkpoint {checkpoint} is in use by another writer. Wait for that run to "
            "end, call close() on its optimizer, or choose another path. "
            "read_checkpoint() can read it meanwhile, and with shared=True in all of them, many "
            "processes can take turns."
        )

    def _identity(self) -> int | None:
        with suppress(OSError):
            return self.path.stat().st_ino
        return None

    def _lock(self) -> bool:
        with suppress(sqlite3.OperationalError):
            self._connection.execute("PRAGMA journal_mode = OFF")
            self._connection.execute("BEGIN EXCLUSIVE")
            return True
        return False

    def pass_on(self) -> None:
        """Leave the file for the next writer: other machines would be slow to see it go."""
        self._connection.close()

    def release(self) -> None:
        try:
            self.path.unlink()
        except OSError:  # Windows removes only a file that no one has open
            self._connection.close()
            with suppress(OSError):
                self.path.unlink()
        self._connection.close()
