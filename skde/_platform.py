"""Every call that only POSIX systems have, behind one guard."""

import math
import os
import signal
import threading
import time
from contextlib import suppress

POSIX = os.name == "posix"


def physical_memory() -> float:
    """Return the machine's bytes, or inf where they are not known."""
    if POSIX:
        with suppress(OSError, ValueError):
            return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return math.inf


def lead_process_group(parent: int) -> None:
    """Put a worker and its programs out of Ctrl-C's reach, and end them when `parent` ends."""

    def die_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        kill_process_group(os.getpid())

    if POSIX:
        os.setsid()
        threading.Thread(target=die_with_parent, daemon=True).start()


def kill_process_group(leader: int) -> None:
    if POSIX:
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)
