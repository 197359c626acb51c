"""The locks that give a run one writer at a time.

Each is an empty file beside the checkpoint, and the system frees it when its process dies.

- `<name>-lock` is the right to write. A lone writer holds it until it closes the run, and writers
  that share the run take it in turns.
- `<name>-open` shows who has the run open. A lone writer holds it exclusively, and writers that
  share hold it together, so that each kind is refused while the other is there.
"""

import os
import stat
import time
import weakref
from contextlib import suppress
from pathlib import Path

from skde._utils.errors import CheckpointError
from skde._utils.platform import call_in_forked_child, try_lock, unlock

#: Seconds to wait for a writer that may be about to close the run.
BRIEF_WAIT = 0.2
#: Seconds to wait for a turn. Each is short, but many jobs may start at once.
LONG_WAIT = 600
#: Seconds between two attempts.
POLL = 0.005


class FileLock:
    """Holds the lock on `path` from its creation until it is closed."""

    def __init__(self, checkpoint: Path, path: Path, *, shared: bool, patience: float) -> None:
        self.path = path
        self._shared = shared
        self._descriptor: int | None = None
        _locks.add(self)
        deadline = time.monotonic() + patience
        while not self._attempt(checkpoint):
            if time.monotonic() > deadline:
                raise CheckpointError(
                    f"The checkpoint {checkpoint} is in use by another writer. Wait for that run "
                    "to end, call close() on its optimizer, or choose another path. "
                    "read_checkpoint() can read it meanwhile, and with shared=True in all of "
                    "them, many processes can take turns."
                )
            time.sleep(POLL)

    def _attempt(self, checkpoint: Path) -> bool:
        self._descriptor = _open(checkpoint, self.path)
        locked = False
        try:
            # A lone writer removes the file as it leaves, and a lock on that one excludes no one.
            locked = try_lock(self._descriptor, self._shared) and self._is_at_path(self._descriptor)
        except OSError as error:
            raise CheckpointError(
                f"Cannot lock {self.path} ({error}). Put the checkpoint on a local disk, or on a "
                "network file system whose locks work."
            ) from error
        finally:
            if not locked:
                self.abandon()
        return locked

    def _is_at_path(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), self.path.stat())
        except FileNotFoundError:
            return False

    def close(self) -> None:
        """Let go, and leave the file: other machines would be slow to see it gone."""
        if self._descriptor is not None:
            with suppress(OSError):
                unlock(self._descriptor, self._shared)
            self.abandon()

    def abandon(self) -> None:
        """Close this process's descriptor. A copy in another process keeps the lock."""
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def close_and_remove(self) -> None:
        try:
            self.path.unlink()
        except OSError:  # Windows removes only a file that no one has open
            self.close()
            with suppress(OSError):
                self.path.unlink()
        self.close()


_locks: weakref.WeakSet[FileLock] = weakref.WeakSet()


def _abandon_all() -> None:
    """A forked worker that outlives its killed parent must not keep the parent's locks."""
    for lock in list(_locks):
        lock.abandon()


call_in_forked_child(_abandon_all)


def _open(checkpoint: Path, path: Path) -> int:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        advice = "Check that it is a file, in a folder that exists and that you can write to."
        if os.path.exists(path):
            advice = f"Get permission to write to {path}, or remove it while no job is running."
        raise CheckpointError(
            f"Cannot use the checkpoint {checkpoint} ({error}). {advice}"
        ) from error
    with suppress(OSError):  # whoever may write the checkpoint must be able to lock it
        mode = stat.S_IMODE(os.fstat(descriptor).st_mode)
        wanted = mode | (checkpoint.stat().st_mode & 0o666)
        if wanted != mode:
            path.chmod(wanted)
    return descriptor


def _beside(checkpoint: Path, kind: str, context: str) -> Path:
    return checkpoint.with_name(f"{checkpoint.name}-{kind}{context[:12]}")


def join_writers(checkpoint: Path, context: str) -> FileLock:
    """Show that this process has the run open and shares it."""
    path = _beside(checkpoint, "open", context)
    return FileLock(checkpoint, path, shared=True, patience=BRIEF_WAIT)


def wait_for_turn(checkpoint: Path, context: str) -> FileLock:
    path = _beside(checkpoint, "lock", context)
    return FileLock(checkpoint, path, shared=False, patience=LONG_WAIT)


class WriterLocks:
    """What a writer holds for as long as it has a run open."""

    def __init__(self, checkpoint: Path, context: str, *, shared: bool) -> None:
        self._shared = shared
        self._held: list[FileLock] = []
        if shared:
            self._held.append(join_writers(checkpoint, context))
            return
        try:
            for kind in ("open", "lock"):
                path = _beside(checkpoint, kind, context)
                self._held.append(FileLock(checkpoint, path, shared=False, patience=BRIEF_WAIT))
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        for lock in reversed(self._held):
            if self._shared:
                lock.close()
            else:
                lock.close_and_remove()
