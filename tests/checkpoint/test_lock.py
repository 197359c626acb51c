"""One writer at a time."""

import errno
import os
import shutil
import signal
import stat
import subprocess

import pytest
from support import BOX, run_python, start_python

from skde import JADE, CheckpointError

posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX's locks and permissions")

SECOND_WRITER = """
import sys, skde
try:
    print(skde.JADE([(-5, 5)] * 3, checkpoint=sys.argv[1]).ask(1).ids)
except skde.CheckpointError as error:
    print(error)
"""


@pytest.fixture(params=["this system's", "flock"])
def path(request, tmp_path, monkeypatch):
    if request.param == "flock":  # as on macOS
        monkeypatch.setattr("skde._utils.platform._set_descriptor_lock", lambda *_: False)
    return tmp_path / "run.db"


@pytest.mark.parametrize("first_shares", [False, True])
def test_writers_that_share_and_one_that_does_not_refuse_each_other(first_shares, path):
    first = JADE(BOX, checkpoint=path, shared=first_shares)
    second = JADE(BOX, checkpoint=path, shared=not first_shares)
    first.tell(first.ask(1), [1.0])
    with pytest.raises(CheckpointError, match="in use by another writer"):
        second.ask(1)
    first.close()
    assert second.ask(1).ids.tolist() == [1]


@pytest.mark.slow
def test_a_backup_of_the_folder_does_not_free_the_lock(tmp_path):
    (folder := tmp_path / "work").mkdir()
    opt = JADE(BOX, checkpoint=folder / "run.db")
    opt.ask(1)
    shutil.copytree(folder, tmp_path / "backup")
    assert "in use by another writer" in run_python(SECOND_WRITER, opt.checkpoint)


#: How a writer of skde 0.1.0 or 0.2.0 locks its run.
EARLIER_WRITER = """
import sqlite3, sys
lock = sqlite3.connect(sys.argv[1] + "-lock", timeout=0)
try:
    lock.execute("PRAGMA journal_mode = OFF")
    lock.execute("BEGIN EXCLUSIVE")
except sqlite3.OperationalError:
    sys.exit(print("refused"))
print("holds", flush=True)
sys.stdin.read()
"""


def test_an_earlier_release_and_this_one_exclude_each_other(tmp_path):
    opt = JADE(BOX, checkpoint=tmp_path / "run.db")
    with start_python(EARLIER_WRITER, opt.checkpoint, stdin=subprocess.PIPE) as earlier:
        assert earlier.stdout.readline() == "holds\n"
        with pytest.raises(CheckpointError, match="in use by another writer"):
            opt.ask(1)
    opt.ask(1)
    with start_python(EARLIER_WRITER, opt.checkpoint, stdin=subprocess.PIPE) as earlier:
        assert earlier.stdout.readline() == "refused\n"


@posix
def test_whoever_may_write_the_checkpoint_may_lock_it(path):
    opt = JADE(BOX, checkpoint=path, shared=True)
    opt.ask(1)
    opt.close()
    path.chmod(0o666)
    opt.ask(1)
    assert {stat.S_IMODE(file.stat().st_mode) for file in path.parent.iterdir()} == {0o666}


@pytest.mark.parametrize("shared", [False, True])
def test_a_colleagues_lock_file_is_refused_with_the_remedy(shared, path, monkeypatch):
    def refuse(file, *arguments, real=os.open):
        if str(file).endswith("-lock"):  # permissions would not stop the superuser
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(file, *arguments)

    path.with_name("run.db-lock").touch()
    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(CheckpointError, match=r"Get permission to write to .*run.db-lock"):
        JADE(BOX, checkpoint=path, shared=shared).ask(1)


def test_a_file_system_without_locks_is_not_taken_for_a_busy_one(path, monkeypatch):
    def no_locks(descriptor, shared):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("skde._checkpoint.lock.try_lock", no_locks)
    with pytest.raises(CheckpointError, match="whose locks work"):
        JADE(BOX, checkpoint=path, shared=True).ask(1)


FORKS_AND_DIES = """
import os, sys, skde
opt = skde.JADE([(-5, 5)] * 3, checkpoint=sys.argv[1])
opt.ask(1)
if os.fork():
    os.kill(os.getpid(), 9)
print("forked", flush=True)
sys.stdin.read()
os._exit(0)
"""


@posix
def test_a_forked_worker_does_not_keep_its_dead_parents_lock(tmp_path):
    with start_python(FORKS_AND_DIES, tmp_path / "run.db", stdin=subprocess.PIPE) as process:
        assert process.stdout.readline() == "forked\n" and process.wait() == -signal.SIGKILL
        assert JADE(BOX, checkpoint=tmp_path / "run.db").ask(1).ids.tolist() == [0]
