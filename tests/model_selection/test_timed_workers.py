"""A search against the clock on real workers. No test looks at how long it took."""

import threading
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from support import extra, slow

from skde import DESearchCV
from skde._run.outcomes import Lost
from skde._run.pools import Job
from skde._run.thread_pool import ThreadPool

X, Y = load_iris(return_X_y=True)
#: It is so small that the search ends long before its time.
GRID = {"n_neighbors": [1, 7, 60]}


def check_a_search(**options):
    model = KNeighborsClassifier()
    search = DESearchCV(model, GRID, n_iter=None, max_time=600, ensemble=2, **options).fit(X, Y)
    results = search.cv_results_
    assert len(results["params"]) == 3
    for params, score in zip(results["params"], results["mean_test_score"], strict=True):
        assert score == pytest.approx(
            cross_val_score(clone(model).set_params(**params), X, Y).mean()
        )
    assert search.score(X, Y) > 0.95


@pytest.mark.parametrize("options", [{}, slow({"n_jobs": 2}), slow({"timeout": 300})], ids=str)
def test_local_workers(options):
    check_a_search(**options)


def test_the_threading_backend():
    with parallel_config("threading"):
        check_a_search(n_jobs=2)


@pytest.mark.slow
def test_dask():
    distributed = extra("distributed")
    options = {"processes": False, "n_workers": 2, "dashboard_address": None}
    with distributed.Client(threads_per_worker=1, **options), parallel_config("dask"):
        check_a_search(n_jobs=-1)


def test_callbacks_see_every_fit():
    if not hasattr(DESearchCV, "set_callbacks"):
        pytest.skip("This scikit-learn has no callbacks.")
    names = []

    from sklearn.callback import FitCallback

    class Recorder(FitCallback):
        def setup(self, estimator, context): ...

        def teardown(self, estimator, context): ...

        def on_fit_task_begin(self, estimator, context): ...

        def on_fit_task_end(self, estimator, context):
            names.append(context.task_name)

    search = DESearchCV(KNeighborsClassifier(), GRID, n_iter=None, max_time=600)
    search.set_callbacks(Recorder()).fit(X, Y)
    assert names.count("candidate-split-evaluation") == 15
    assert names[-3:-1] == ["search", "refit-with-best-params"]


def outcome_of(pool):
    ended = None
    while ended is None:
        ended = pool.collect(0.1)
    return ended[1]


def test_a_thread_that_overruns_is_interrupted_and_replaced():
    has_begun = threading.Event()
    has_ended = threading.Event()

    def work(hangs):
        try:
            has_begun.set()
            while hangs:
                np.ones(3)
            return "done"
        finally:
            has_ended.set()

    pool = ThreadPool(work, 1)
    pool.start(Job("first", True, seconds=0.01))
    has_begun.wait()
    assert outcome_of(pool) == Lost.timed_out(0.01)
    assert has_ended.wait(60)
    pool.start(Job("second", False))
    assert outcome_of(pool) == "done"
    pool.close()


def test_a_thread_is_not_interrupted_inside_a_library_that_uses_ctypes():
    is_inside, may_leave, has_ended = (threading.Event() for _ in range(3))
    library = {"__name__": "library", "is_inside": is_inside, "may_leave": may_leave, "log": []}
    source = "import ctypes\ndef free():\n is_inside.set()\n may_leave.wait()\n log.append('whole')"
    exec(source, library)

    def work(_):
        try:
            library["free"]()
            while True:
                np.ones(3)
        finally:
            has_ended.set()

    pool = ThreadPool(work, 1)
    pool.start(Job("only", None))
    is_inside.wait()
    pool.close()
    assert pool.n_left_behind() == 1
    may_leave.set()
    assert has_ended.wait(60)
    assert library["log"] == ["whole"]


def test_a_thread_that_is_left_behind_hides_no_warnings():
    is_inside, may_leave = threading.Event(), threading.Event()

    def work(_):
        with warnings.catch_warnings(action="ignore"):
            is_inside.set()
            may_leave.wait()

    with pytest.warns(UserWarning, match="seen"):
        pool = ThreadPool(work, 1)
        pool.start(Job("only", None))
        is_inside.wait()
        pool.close()
        warnings.warn("seen", stacklevel=1)
        may_leave.set()
        pool.close()
