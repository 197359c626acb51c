import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from support import BOX, Spy, is_running, small, sphere, start_python, wait_until

from skde import JADE, minimize, read_checkpoint

posix = pytest.mark.skipif(os.name != "posix", reason="uses signals and ps")


def test_results_do_not_depend_on_the_workers():
    shift = np.arange(3.0)
    options = {"max_evals": 150, "rng": 0}

    def closure(x):
        return ((x - shift) ** 4).sum(axis=-1)

    serial = minimize(closure, BOX, **options)
    runs = [minimize(closure, BOX, workers=w, **options) for w in (2, map)]
    with parallel_config("threading"):
        runs += [minimize(closure, BOX, workers=3, vectorized=v, **options) for v in (False, True)]
    for run in runs:
        assert_array_equal(run.history["best"], serial.history["best"])


def test_an_executor_keeps_its_workers_busy_while_one_is_stuck():
    release, lock, state = threading.Event(), threading.Lock(), {"now": 0, "most": 0, "calls": 0}

    def first_one_waits(x):
        with lock:
            state["now"], state["calls"] = state["now"] + 1, state["calls"] + 1
            state["most"], call = max(state["most"], state["now"]), state["calls"]
        if call == 60:
            release.set()
        assert release.wait(60) if call == 1 else time.sleep(0.002) is None
        with lock:
            state["now"] -= 1
        return sphere(x)

    with ThreadPoolExecutor(8) as executor:
        opt = small(JADE, max_evals=60).fit(first_one_waits, executor=executor, n_jobs=3)
    assert (opt.n_evals_, state["calls"], state["most"]) == (60, 60, 3)


@pytest.mark.parametrize("where", ["serial", "threads", "executor"])
def test_an_exception_propagates_after_the_finished_results_are_kept(where):
    spy, opt = Spy(lambda x: {}["the message"] if x[0] > 4 else sphere(x)), small(JADE, pop_size=30)
    with ThreadPoolExecutor(3) as executor, parallel_config("threading"):
        options = {"threads": {"n_jobs": 3}, "executor": {"executor": executor}}.get(where, {})
        with pytest.raises(KeyError, match="the message"):
            opt.fit(spy, **options)
    assert opt.n_evals_ == len(spy.values) > 0


def test_an_exception_in_a_process_keeps_its_type():
    with pytest.raises(ZeroDivisionError, match="division by zero"):
        minimize(lambda x: 1 / 0, BOX, timeout=60)


def test_errors_can_be_recorded(tmp_path):
    opt = small(JADE, checkpoint=tmp_path / "run.db", max_evals=40)
    with pytest.warns(UserWarning, match="recorded as failed.*ZeroDivisionError"):
        opt.fit(lambda x: 1 / 0 if x[0] > 2 else sphere(x), on_error="record")
    trials = read_checkpoint(opt.checkpoint)
    assert_array_equal(trials["state"] == "failed", trials["x0"] > 2)
    assert set(trials["error"]) == {None, "ZeroDivisionError: division by zero"}


@posix
def test_a_hang_or_a_crash_costs_only_its_own_trial(tmp_path):
    def fragile(x):
        with open(tmp_path / "calls", "a") as log:
            print(x[0], file=log)
        if x[0] == 1:
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
            (tmp_path / "child").write_text(str(child.pid))
            child.wait()
        if x[0] == 2:
            os.kill(os.getpid(), signal.SIGSEGV)
        return x[0]

    opt = JADE(
        [(0, 9)], pop_size=6, init=[1, 2, 3, 4, 5, 6], max_evals=6, checkpoint=tmp_path / "run.db"
    )
    with pytest.warns(UserWarning, match="2 evaluations were recorded as failed"):
        opt.fit(fragile, n_jobs=2, timeout=3)
    errors = list(read_checkpoint(opt.checkpoint)["error"])
    assert errors == ["Timed out after 3 s", "The worker died", None, None, None, None]
    assert len((tmp_path / "calls").read_text().split()) == 6
    wait_until(lambda: not is_running((tmp_path / "child").read_text()))


def test_an_executors_timeout_gives_up_on_the_trial():
    release = threading.Event()
    opt = JADE([(0, 9)], pop_size=4, init=[1, 2, 3, 4], max_evals=4)
    with ThreadPoolExecutor(2) as executor, pytest.warns(UserWarning, match="Timed out"):
        try:
            opt.fit(lambda x: release.wait() if x[0] == 1 else x[0], executor=executor, timeout=0.5)
            assert (opt.n_evals_, opt.best_value_) == (4, 2)
            with pytest.raises(TimeoutError, match="cannot end them"):
                opt.fit(lambda x: release.wait(), executor=executor, n_jobs=1, timeout=0.05)
        finally:
            release.set()


def test_max_time_leaves_the_rest_to_be_asked_again():
    opt = small(JADE).fit(lambda x: time.sleep(0.05) or sphere(x), max_time=0.01)
    assert opt.n_evals_ == 1 and list(opt.ask().ids) == list(range(1, 8))


HANGS = """
import os, signal, sys, time, skde
signal.signal(signal.SIGINT, signal.default_int_handler)
def hang(x, folder):
    if x[0] > 2:
        open(f"{folder}/{os.getpid()}", "w").close()
        time.sleep(300)
    return x[0]
method = skde.JADE(pop_size=4, init=[1, 2, 3, 4])
print(skde.minimize(hang, [(0, 9)], args=(sys.argv[1],), method=method, workers=2).fun)
"""


@posix
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_the_run(ending, tmp_path):
    with start_python(HANGS, tmp_path, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
        process.send_signal(getattr(signal, ending))
        assert process.communicate(timeout=60)[0] == ("1.0\n" if ending == "SIGINT" else "")
    wait_until(lambda: not any(is_running(path.name) for path in tmp_path.iterdir()))
