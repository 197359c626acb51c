"""Every call that only some operating systems have."""

import ctypes
import errno
import math
import os
import secrets
import signal
import struct
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

POSIX = os.name == "posix"

#: Windows has only exclusive locks on bytes. A shared lock is one of these bytes at random, and an
#: exclusive lock is all of them. They begin where SQLite's do.
FIRST_LOCKED_BYTE = 2**30
N_LOCKED_BYTES = 2**29

#: Each line of its input lists the groups that are alive. The input ends with its writer.
GUARD_PROGRAM = """
import os, signal, sys
leaders = []
for line in sys.stdin:
    if line.endswith("\\n"):
        leaders = line.split()
for leader in leaders:
    try:
        os.killpg(int(leader), signal.SIGKILL)
    except OSError:
        pass
"""


def physical_memory() -> float:
    """Return the machine's bytes, or inf where they are not known."""
    if POSIX:
        with suppress(OSError, ValueError):
            return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return math.inf


def lead_process_group() -> None:
    """Put a worker and its programs out of Ctrl-C's reach, in a group that can be ended as one."""
    if POSIX:
        os.setsid()


class OrphanGuard:
    """A small process that kills the workers' groups when this one ends, however it ends.

    A thread in each worker would not do: it cannot run while compiled code holds the GIL.
    """

    def __init__(self) -> None:
        self._leaders: set[int] = set()
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        if POSIX:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", GUARD_PROGRAM],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                start_new_session=True,  # so that it survives a signal to our whole group
            )
        _guards.add(self)

    def watch(self, leader: int) -> None:
        with self._lock:
            self._leaders.add(leader)
            self._send()

    def forget(self, leader: int) -> None:
        with self._lock:
            self._leaders.discard(leader)
            self._send()

    def _send(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            with suppress(BrokenPipeError):  # someone has killed it, which need not end the run
                self._process.stdin.write(f"{' '.join(map(str, self._leaders))}\n".encode())

    def hang_up(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()

    def close(self) -> None:
        with self._lock:
            self.hang_up()
            if self._process is not None:
                self._process.wait()
            self._process = None


_guards: weakref.WeakSet[OrphanGuard] = weakref.WeakSet()


def _hang_up_on_guards() -> None:
    """A forked child that kept a guard's pipe open would hide its parent's death."""
    for guard in list(_guards):
        guard.hang_up()


def flush_c_output() -> None:
    """Write out what compiled code has printed through C's `stdout`."""
    if POSIX:
        with suppress(OSError, ValueError):  # a C library that has another name for it
            library = ctypes.CDLL(None)
            name = "__stdoutp" if sys.platform == "darwin" else "stdout"
            library.fflush(ctypes.c_void_p.in_dll(library, name))


def kill_process_group(leader: int) -> bool:
    """Return whether there was such a group."""
    if POSIX:
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)
            return True
    return False


def call_in_forked_child(function: Callable[[], None]) -> None:
    if POSIX:
        os.register_at_fork(after_in_child=function)


call_in_forked_child(_hang_up_on_guards)


def try_lock(descriptor: int, shared: bool) -> bool:
    """Lock an open file without waiting, and return whether it was free.

    The lock belongs to the descriptor. A plain POSIX lock would be the whole process's, and end
    when any part of the program closes the same file, as a backup does. Yet it also excludes
    plain POSIX locks, by which earlier releases of skde guard their runs.
    """
    try:
        if sys.platform == "win32":
            offset = secrets.randbelow(N_LOCKED_BYTES) if shared else 0
            os.lseek(descriptor, FIRST_LOCKED_BYTE + offset, os.SEEK_SET)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, _n_locked_bytes(shared))
        elif not _set_descriptor_lock(descriptor, fcntl.F_RDLCK if shared else fcntl.F_WRLCK):
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        raise
    return True


def unlock(descriptor: int, shared: bool) -> None:
    """Let go at once, which closing the descriptor does not promise.

    A child that is just starting may have a copy of it, and Windows takes its time.
    """
    if sys.platform == "win32":
        # The bytes count from the file's position, which is still where `try_lock` put it.
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, _n_locked_bytes(shared))
    elif not _set_descriptor_lock(descriptor, fcntl.F_UNLCK):
        fcntl.flock(descriptor, fcntl.LOCK_UN)


def _n_locked_bytes(shared: bool) -> int:
    return 1 if shared else N_LOCKED_BYTES


def _set_descriptor_lock(descriptor: int, kind: int) -> bool:
    """Use Linux's "open file description" locks, and return whether there are such.

    Only on Linux does `flock` fail to exclude POSIX locks.
    """
    if sys.platform != "linux" or not hasattr(fcntl, "F_OFD_SETLK"):
        return False
    whole_file = struct.pack("hhqqi4x", kind, os.SEEK_SET, 0, 0, 0)  # C's `struct flock`
    try:
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, whole_file)
    except OSError as error:
        if error.errno == errno.EINVAL:  # an emulated kernel
            return False
        raise
    return True
