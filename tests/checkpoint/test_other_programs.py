"""Checkpoints that another program reads, holds or reconfigures, and the locks of Windows."""

import errno
import os
import signal
import sqlite3
import threading
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest
from support import BOX, sphere

from skde import JADE, CheckpointError, read_checkpoint
from skde._checkpoint import database
from skde._utils import platform


@pytest.fixture
def path(tmp_path):
    JADE(BOX, max_evals=5, random_state=0, checkpoint=tmp_path / "run.db").fit(sphere)
    return tmp_path / "run.db"


def resumed(path, **options):
    return JADE(BOX, max_evals=500, random_state=0, checkpoint=path, **options)


def switch_to_log(path):
    with closing(sqlite3.connect(path)) as tool:
        assert tool.execute("PRAGMA journal_mode = WAL").fetchone() == ("wal",)


def test_a_file_with_a_write_ahead_log_is_read_and_shared_during_its_run(path):
    switch_to_log(path)
    with closing(resumed(path, shared=True)) as one, closing(resumed(path, shared=True)) as other:
        size = path.stat().st_size
        one.ask(200)
        assert path.stat().st_size == size  # so the new pages are in the log only
        assert len(read_checkpoint(path)["id"]) == 205
        assert other.ask(1).ids.tolist() == [205]


@pytest.mark.parametrize("has_pages_in_log", [False, True])
def test_such_a_file_that_is_cut_short_is_still_damaged(path, has_pages_in_log):
    switch_to_log(path)
    with closing(resumed(path)) as opt:
        if has_pages_in_log:
            opt.ask(200)
        os.truncate(path, path.stat().st_size - 100)
        with pytest.raises(CheckpointError, match="damaged"):
            read_checkpoint(path)


@contextmanager
def held(path, how):
    """Hold the file as another program would."""
    with closing(sqlite3.connect(path, isolation_level=None, check_same_thread=False)) as tool:
        tool.execute(f"BEGIN {how}")
        tool.execute("SELECT * FROM trials").fetchall()
        yield tool


def between_attempts(monkeypatch, action):
    monkeypatch.setattr(database, "BUSY_STEP", 0.01)
    clock = SimpleNamespace(monotonic=database.time.monotonic, sleep=lambda seconds: action())
    monkeypatch.setattr(database, "time", clock)


@pytest.mark.parametrize("how", ["DEFERRED", "IMMEDIATE", "EXCLUSIVE"])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("is_open", [False, True])
def test_a_writer_waits_for_longer_than_one_step(path, how, shared, is_open, monkeypatch):
    between_attempts(monkeypatch, lambda: tool.rollback())
    with closing(resumed(path, shared=shared)) as opt:
        if is_open:
            opt.ask(1)
        with held(path, how) as tool:
            opt.ask(1)
            assert not tool.in_transaction
    assert len(read_checkpoint(path)["id"]) == 6 + is_open


def test_a_reader_waits_too(path, monkeypatch):
    between_attempts(monkeypatch, lambda: tool.rollback())
    with held(path, "EXCLUSIVE") as tool:
        assert len(read_checkpoint(path)["id"]) == 5


def test_the_wait_has_an_end_after_which_the_call_can_be_repeated(path, monkeypatch):
    monkeypatch.setattr(database, "BUSY_TIMEOUT", 0.05)
    with closing(resumed(path)) as opt:
        trials = opt.ask(1)
        with held(path, "DEFERRED"), pytest.raises(CheckpointError, match="holds a transaction"):
            opt.tell(trials, [-1])
        opt.tell(trials, [-1])
        assert (opt.n_evals_, opt.best_value_) == (6, -1)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_ends_the_wait_and_the_result_is_not_lost(path):
    def evaluate(x):
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM trials").fetchall()
        threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
        return -1

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with closing(sqlite3.connect(path)) as reader, pytest.raises(KeyboardInterrupt) as caught:
            resumed(path).fit(evaluate)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not isinstance(caught.value.__context__, CheckpointError)  # it did not wait to the end
    with closing(resumed(path)) as opt:
        opt.ask(1)
        assert (opt.n_evals_, opt.best_value_) == (6, -1)


class WindowsLocks:
    """A model of `msvcrt.locking` on which closing a file never frees its locks."""

    LK_UNLCK = 0
    LK_NBLCK = 2

    def __init__(self):
        self.regions = []

    def locking(self, descriptor, mode, length):
        file = os.fstat(descriptor).st_ino
        start = os.lseek(descriptor, 0, os.SEEK_CUR)
        if mode == self.LK_UNLCK:
            self.regions.remove((file, start, start + length))  # which must match exactly
        elif any(f == file and a < start + length and start < b for f, a, b in self.regions):
            raise PermissionError(errno.EACCES, "Permission denied")
        else:
            self.regions.append((file, start, start + length))


@pytest.mark.parametrize("shared", [False, True])
def test_on_windows_every_lock_is_released_before_its_file_is_closed(path, shared, monkeypatch):
    locks = WindowsLocks()
    monkeypatch.setattr(platform, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(platform, "msvcrt", locks, raising=False)
    with closing(resumed(path, shared=shared)) as opt:
        opt.ask(1)
        assert locks.regions
    assert not locks.regions
