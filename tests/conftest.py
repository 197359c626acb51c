import os
import sqlite3

import pytest

# Small matrices gain nothing from threads, and the tests already run in parallel.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def disk(monkeypatch):
    """While `disk.full` is True, no checkpoint's commit goes through."""
    from support import Disk

    disk = Disk()
    monkeypatch.setattr(sqlite3, "connect", disk.connect)
    return disk
