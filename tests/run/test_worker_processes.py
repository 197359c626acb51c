"""How local workers begin and end, and what they take over from the main process."""

import atexit
import os
import signal
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pytest
from joblib import parallel_config
from joblib.parallel import LokyBackend
from support import ROOT, extra, is_running, start_python, wait_until

from skde import JADE, Evaluation, minimize
from skde._run import process_pool, worker_settings

posix = pytest.mark.skipif(os.name != "posix", reason="uses signals, ps and the C library")
takes_initializer = pytest.mark.skipif(
    not hasattr(LokyBackend(), "backend_kwargs"), reason="needs joblib 1.5"
)

HOLDS_THE_GIL = """
import ctypes, os, subprocess, sys, threading, time, skde
def stuck(x, folder=sys.argv[1]):
    program = subprocess.Popen(["sleep", "100"])
    for pid in (program.pid, os.getpid()):
        open(f"{folder}/{pid}", "w").close()
    ctypes.PyDLL(None).sleep(100)
options = {"max_evals": 1, "timeout": 100}
threading.Thread(target=skde.minimize, args=(stuck, [(0, 1)]), kwargs=options).start()
sys.stdin.readline()
if not os.fork():  # a child that outlives the main process, as those of a forking pool do
    os.setsid()
    print("forked", flush=True)
    sys.stdin.read()
    os._exit(0)
time.sleep(100)
"""


@posix
@pytest.mark.slow
def test_a_worker_in_compiled_code_and_its_program_end_with_the_main_process(tmp_path):
    options = {"stdin": subprocess.PIPE, "stderr": subprocess.DEVNULL, "start_new_session": True}
    with start_python(HOLDS_THE_GIL, tmp_path, **options) as main:
        wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
        print(file=main.stdin, flush=True)
        assert main.stdout.readline() == "forked\n"
        os.killpg(main.pid, signal.SIGKILL)
        wait_until(lambda: not any(is_running(path.name) for path in tmp_path.iterdir()), 30)


def run_script(text, folder):
    script = folder / "script.py"
    script.write_text(text)
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    environment.pop("PYTHONUNBUFFERED", None)
    done = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done


IN_A_SPAWNED_PROCESS = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import numpy as np
from joblib.externals.loky import get_reusable_executor
from sklearn.dummy import DummyRegressor
from skde import DESearchCV, minimize

class Diverged(Exception):
    pass
def diverge(x):
    raise Diverged
def constant(model, X, y):
    return model.constant
def run():
    model = DummyRegressor(strategy="constant")
    search = DESearchCV(model, {"constant": [1, 2]}, n_iter=2, cv=2, scoring=constant, n_jobs=2)
    best = search.fit(np.eye(4), np.ones(4)).best_score_
    try:
        minimize(diverge, [(0, 1)], timeout=60)
    except Diverged:
        get_reusable_executor().shutdown()
        return best
if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(run).result())
"""


@pytest.mark.slow
def test_a_scripts_functions_and_classes_reach_workers_from_a_spawned_process(tmp_path):
    assert run_script(IN_A_SPAWNED_PROCESS, tmp_path).stdout == "2.0\n"


PRINTS = """
import atexit, ctypes, time, joblib, skde
def solver(x):
    if x[0] == 2:
        ctypes.CDLL(None).abort()
    ctypes.CDLL(None).puts(b"C%d" % x[0])
    if x[0] == 3:
        atexit.register(print, "exit")
        joblib.Parallel(2)(joblib.delayed(abs)(i) for i in range(2))
    return 0.0
skde.JADE([(0, 9)], pop_size=4, init=[1, 2, 3], max_evals=3).fit(solver, timeout=100)
"""


@posix
@pytest.mark.slow
def test_workers_lose_no_output_and_leak_nothing(tmp_path):
    done = run_script(PRINTS, tmp_path)
    assert done.stdout.split() == ["C1", "C3", "exit"]
    assert "leaked" not in done.stderr


@posix
@pytest.mark.slow
def test_a_worker_that_does_not_end_by_itself_is_killed(monkeypatch):
    def leaves_a_thread(x):
        threading.Thread(target=time.sleep, args=(300,)).start()
        return os.getpid()

    monkeypatch.setattr(process_pool, "GRACE", 0.1)
    assert not is_running(int(minimize(leaves_a_thread, [(0, 1)], max_evals=1, timeout=60).fun))


@pytest.fixture
def sixteen_cores(monkeypatch):
    for name in LokyBackend.MAX_NUM_THREADS_VARS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(joblib._parallel_backends, "cpu_count", lambda: 16)
    monkeypatch.setattr(worker_settings, "cpu_count", lambda: 16)


@pytest.mark.parametrize(
    ("variables", "inner", "expected"),
    [
        ({}, None, "8"),
        ({"OMP_NUM_THREADS": "1"}, None, "1"),
        ({"OMP_NUM_THREADS": "3,2"}, None, "3"),
        ({"OMP_NUM_THREADS": "12"}, None, "8"),
        ({"OMP_NUM_THREADS": ""}, None, "8"),
        ({"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "4"}, None, "4"),
        ({"OMP_NUM_THREADS": "1"}, 5, "5"),
    ],
)
def test_the_blas_threads_of_two_workers(variables, inner, expected, sixteen_cores, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    limits = worker_settings.thread_limits(LokyBackend(inner_max_num_threads=inner), 2)
    assert limits["OPENBLAS_NUM_THREADS"] == expected


def test_a_lone_worker_gets_the_limits_of_this_process_and_no_others(sixteen_cores, monkeypatch):
    libraries = [
        {"internal_api": "openblas", "num_threads": 2},
        {"internal_api": "openmp", "num_threads": 16},
    ]
    monkeypatch.setattr(worker_settings, "threadpool_info", lambda: libraries)
    assert worker_settings.thread_limits(LokyBackend(), 1) == {"OPENBLAS_NUM_THREADS": "2"}


@pytest.mark.slow
def test_arrays_are_mapped_as_configured(tmp_path):
    def probe(x, small, large):
        outputs = {"small": type(small).__name__, "file": large.filename, "mode": large.mode}
        return Evaluation(0, outputs=outputs)

    arrays = (np.zeros(100), np.zeros(200))
    with parallel_config(temp_folder=str(tmp_path), max_nbytes="1K", mmap_mode="r"):
        trials = minimize(probe, [(0, 1)], args=arrays, max_evals=1, timeout=60).trials
    assert (trials["output_small"][0], trials["output_mode"][0]) == ("ndarray", "r")
    assert trials["output_file"][0].startswith(str(tmp_path))
    assert not list(tmp_path.iterdir())


@takes_initializer
@pytest.mark.slow
def test_a_worker_and_its_replacement_are_initialized():
    def prepare(level):
        os.environ["LEVEL"] = level

    def read(x):
        if x[0] == 1:
            os._exit(1)
        return float(os.environ["LEVEL"])

    opt = JADE([(0, 9)], pop_size=4, init=[1, 2], max_evals=2)
    configured = parallel_config("loky", initializer=prepare, initargs=("7",))
    with configured, pytest.warns(UserWarning, match="1 x The worker died"):
        assert opt.fit(read, timeout=60).best_value_ == 7


@takes_initializer
@pytest.mark.slow
def test_an_initializers_error_is_raised():
    configured = parallel_config("loky", initializer=int, initargs=("no licence",))
    with configured, pytest.raises(ValueError, match="no licence"):
        minimize(sum, [(0, 1)], timeout=60)


@posix
@pytest.mark.slow
def test_a_worker_that_is_replaced_for_its_size_ends_in_good_order(tmp_path):
    extra("psutil")

    def grows(x):
        from skde._run import process_pool

        process_pool.LEAKED_BYTES = -1
        atexit.register((tmp_path / str(os.getpid())).touch)
        return x[0]

    assert JADE([(0, 9)], pop_size=4, init=[2, 1], max_evals=2).fit(grows, timeout=60).best_x_ == 1
    assert len(list(tmp_path.iterdir())) == 2
