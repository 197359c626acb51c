import gc
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import ExitStack
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from simulation import SimulatedPool
from sklearn.base import clone
from support import (
    BOX,
    Spy,
    extra,
    is_running,
    rastrigin,
    slow,
    small,
    sphere,
    start_python,
    wait_until,
)

from skde import CMAES, JADE, LSHADE, Evaluation, current_trial_id, minimize, read_checkpoint
from skde._run.outcomes import Raised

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


@pytest.mark.slow
@posix
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_the_run(ending, tmp_path):
    with start_python(HANGS, tmp_path, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
        process.send_signal(getattr(signal, ending))
        assert process.communicate(timeout=60)[0] == ("1.0\n" if ending == "SIGINT" else "")
    wait_until(lambda: not any(is_running(path.name) for path in tmp_path.iterdir()))


class SolverError(Exception):
    def __init__(self, step, why):
        super().__init__(f"step {step}: {why}")
        self.step, self.lock = step, threading.Lock()


def diverges(x):
    raise SolverError(3, "diverged")


def exits(x):
    return sys.exit() if x[0] > 3 else x[0]


def naps(x):
    time.sleep(0.05)
    return x[0]


@pytest.fixture(scope="module")
def spawned():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(params=["processes", "threads", "executor", "map", "spawn"])
def workers(request, spawned):
    """Options of `minimize` for each kind of worker."""
    with ThreadPoolExecutor(2) as threads, ExitStack() as stack:
        if request.param == "threads":
            stack.enter_context(parallel_config("threading"))
        yield {
            "executor": {"executor": threads},
            "spawn": {"executor": spawned},
            "map": {"workers": spawned.map},
        }.get(request.param, {"workers": 2})


def simulate(x):
    return Evaluation(x.sum(), [x[0], -1], {"folder": f"run{current_trial_id()}", "x": x})


def test_evaluations_and_trial_ids_on_every_kind_of_worker(workers):
    trials = minimize(simulate, BOX, method=JADE(pop_size=4), max_evals=9, **workers).trials
    assert list(trials["output_folder"]) == [f"run{i}" for i in range(9)]
    assert_array_equal(trials["violation_0"], trials["x0"])
    assert_array_equal([x[2] for x in trials["output_x"]], trials["x2"])
    assert current_trial_id() is None


@pytest.mark.parametrize(
    "workers", [slow("processes"), "threads", "executor", "map", "spawn"], indirect=True
)
def test_exits_and_odd_exceptions_on_every_kind_of_worker(workers):
    method = JADE(pop_size=4, init=[1, 2, 4, 5], max_evals=4)
    with pytest.warns(UserWarning, match=r"2 evaluations .* sys.exit"):
        assert minimize(exits, [(0, 9)], method=method, **workers).fun == 1
    with pytest.raises(SolverError, match=r"^step 3: diverged$") as caught:
        minimize(diverges, [(0, 9)], method=method, **workers)
    assert caught.value.step == 3
    assert "in diverges" in "".join(traceback.format_exception(caught.value))


def test_an_exception_whose_class_cannot_be_sent_keeps_its_name_and_text():
    class Local(Exception):
        lock = threading.Lock()

    error = pickle.loads(pickle.dumps(Raised(Local("no licence")))).error
    assert repr(error) == "RuntimeError('Local: no licence')"


def test_a_timeout_does_not_count_the_queue(spawned):
    with ThreadPoolExecutor(2) as threads:
        for executor in (threads, spawned):
            for _ in range(2):
                executor.submit(time.sleep, 1.5)
            assert minimize(naps, [(0, 1)], max_evals=4, executor=executor, timeout=1).fun < 1


@pytest.mark.slow
def test_a_worker_that_is_replaced_for_its_size_goes_on():
    extra("psutil")

    def grows(x):
        from skde._run import process_pool

        process_pool.LEAKED_BYTES = -1
        return -os.getpid()

    result = minimize(grows, [(0, 1)], max_evals=3, batch_size=1, timeout=60)
    assert len(set(result.trials["value"])) > 1


@pytest.mark.slow
def test_a_large_array_is_one_mapped_file_that_a_worker_may_still_write_to():
    def probe(x, data):
        data[0] += 1
        return Evaluation(data[1], outputs={"file": str(data.filename)})

    data = np.arange(2.0**18)
    result = minimize(probe, BOX, args=(data,), method="jade", max_evals=6, workers=2)
    (file,) = set(result.trials["output_file"])
    assert result.fun == 1 and data[0] == 0 and not os.path.exists(file)


@pytest.mark.slow
@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="counts descriptors in /proc")
def test_a_worker_takes_two_file_descriptors_and_gives_them_back():
    counts = []

    def count(_=None):
        counts.append(len(os.listdir("/proc/self/fd")))

    minimize(naps, BOX, max_evals=1, timeout=60)  # starts joblib's tracker, which stays
    gc.collect()
    count()
    minimize(naps, BOX, method=JADE(pop_size=6), max_evals=6, workers=3, callback=count)
    count()
    assert counts[1] <= counts[0] + 2 * 3 + 1  # the one is the guard's pipe
    assert counts[-1] <= counts[0]


@pytest.mark.slow
def test_a_function_that_a_worker_cannot_load_raises_its_error():
    class Unloadable:
        def __call__(self, x):
            return 0

        def __reduce__(self):
            return int, ("no number",)

    with pytest.raises(ValueError, match="no number"):
        minimize(Unloadable(), BOX, timeout=60)


@pytest.mark.parametrize("tells_its_size", [True, False])
def test_an_executor_with_fewer_workers_than_n_jobs_does_not_hang(tells_its_size):
    release, opt = threading.Event(), small(JADE)
    with ThreadPoolExecutor(2) as threads, pytest.warns(UserWarning, match="2 x Timed out"):
        executor = threads if tells_its_size else SimpleNamespace(submit=threads.submit)
        try:
            with pytest.raises(TimeoutError, match="2 are held"):
                opt.fit(lambda x: release.wait(), executor=executor, n_jobs=3, timeout=0.05)
        finally:
            release.set()
    assert opt.n_evals_ == 2 and len(opt.pending_) == 1


@pytest.mark.parametrize("batch_size", [None, slow(2), slow(5), slow(11), "workers"])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("auto", {"max_evals": 150}),
        ("auto", {"max_evals": 420}),
        ("auto", {"max_evals": 22}),
        ("auto", {"max_evals": 22, "noisy": True}),
        ("auto", {"max_evals": 90, "constraints": {"type": "ineq", "fun": lambda x: x[0]}}),
        (LSHADE(pop_size=7), {"max_evals": 90}),
        (CMAES(pop_size=6), {"max_evals": 90}),
    ],
)
@pytest.mark.filterwarnings("ignore:Most of the")
def test_the_order_of_finishing_changes_nothing(method, options, batch_size, monkeypatch):
    runs = []
    for seed, n_workers in enumerate([3, 3] if batch_size == "workers" else [1, 3, 12]):
        rng = np.random.default_rng(seed)
        simulated(monkeypatch, n_workers, lambda point, rng=rng: rng.lognormal(0, 2))
        runs.append(Spy(rastrigin))
        minimize(runs[-1], BOX, method=method, batch_size=batch_size, rng=0, **options)
    for run in runs[1:]:
        assert_array_equal(run.points, runs[0].points)


def test_workers_have_joblibs_limits():
    def probe(x):
        limits = {name: value for name, value in os.environ.items() if name.endswith("_THREADS")}
        raise KeyError(limits, type(joblib.parallel.get_active_backend()[0]).__name__)

    with parallel_config("loky", inner_max_num_threads=3):
        with pytest.raises(KeyError) as theirs:
            joblib.Parallel(2)([joblib.delayed(probe)(0)])
        with pytest.raises(KeyError) as ours:
            minimize(probe, BOX, workers=2)
    assert ours.value.args == theirs.value.args


def test_a_timeout_in_a_daemon_is_refused(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.raises(ValueError, match=r"daemonic process.*Leave timeout out"):
        minimize(pytest.fail, BOX, timeout=1)


@pytest.mark.slow
def test_a_hang_is_ended_without_posix_calls(monkeypatch):
    monkeypatch.setattr("skde._utils.platform.POSIX", False)
    method = JADE(pop_size=4, init=[1, 2], max_evals=2)
    with pytest.warns(UserWarning, match="1 x Timed out"):
        result = minimize(
            lambda x: time.sleep(300 * (x[0] == 1)) or x[0], [(0, 9)], method=method, timeout=1
        )
    assert result.fun == 2


@pytest.mark.parametrize("end", [lambda: 1 / 0, lambda: np.nan])
def test_what_fails_with_ctrl_c_stays_pending(end):
    release, futures = threading.Event(), []

    class Interrupted(ThreadPoolExecutor):
        def submit(self, *call):
            if len(futures) == 3:
                release.set()
                wait(futures)
                raise KeyboardInterrupt
            futures.append(super().submit(*call))
            return futures[-1]

    opt = JADE([(0, 9)], pop_size=4, init=[1, 2, 3, 4])
    with Interrupted(4) as executor, pytest.raises(KeyboardInterrupt):
        opt.fit(
            lambda x: release.wait() and (2 if x[0] == 2 else end()),
            executor=executor,
            on_error="record",
        )
    assert opt.best_value_ == 2 and list(opt.pending_.ids) == [0, 2, 3]


def test_a_map_sees_points_and_returns_numbers():
    def own_batch_job(func, points):
        return ((np.array(points) - 1) ** 2).sum(axis=1)

    options = {"method": JADE(pop_size=5), "max_evals": 20, "rng": 0}
    expected = minimize(sphere, BOX, **options).fun
    for mapper in (own_batch_job, lambda func, points: [float(func(x)) for x in points]):
        assert minimize(sphere, BOX, workers=mapper, **options).fun == expected
    with pytest.raises(ValueError, match="returned 1 for 5"):
        minimize(sphere, BOX, workers=lambda func, points: [0.0], **options)


def test_idle_workers_are_pointed_out_once(monkeypatch):
    monkeypatch.setattr("skde._run.scheduler.IDLE_SECONDS", 0.1)
    with parallel_config("threading"), warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        for options in ({}, {"batch_size": "workers"}, {"method": "jade"}):
            minimize(naps, [(0, 1)], max_evals=16, workers=4, **options)
    assert ['batch_size="workers"' in str(warning.message) for warning in seen] == [True]


def simulated(monkeypatch, n_workers, duration):
    pools = []

    def make(self, work):
        pools.append(SimulatedPool(work, n_workers, duration))
        return pools[-1]

    monkeypatch.setattr("skde._run.workers.Workers.pool", make)
    return pools


@pytest.mark.parametrize("budget", [40, slow(300)])
def test_batch_size_workers_keeps_them_busy_and_is_repeatable(monkeypatch, budget):
    results = []
    for seed in range(2):
        rng = np.random.default_rng(seed)
        pools = simulated(monkeypatch, 4, lambda point, rng=rng: rng.lognormal(0, 0.5))
        results.append(minimize(sphere, BOX, max_evals=budget, batch_size="workers", rng=0))
        assert pools[0].busy_share > 0.85 and results[-1].nfev == budget  # batches give 0.62
    assert_array_equal(results[0].population, results[1].population)


def test_a_result_that_waits_for_an_earlier_one_is_already_stored(monkeypatch, tmp_path):
    path, copy = tmp_path / "run.db", tmp_path / "as killed.db"

    def func(x):
        if x[0] == 4:
            shutil.copy(path, copy)
            raise KeyboardInterrupt
        return -x[0]

    simulated(monkeypatch, 2, lambda trial: 99 if trial[0][0] == 1 else 1)
    opt = JADE([(0, 9)], pop_size=4, init=[1, 2, 3, 4], checkpoint=path)
    with pytest.raises(KeyboardInterrupt):
        opt.fit(func, batch_size="workers")
    for stopped in (opt, clone(opt).set_params(checkpoint=copy)):
        assert (stopped.best_value_, list(stopped.ask().ids)) == (-3, [0, 3])
