"""Runs in several threads leave the settings of the process as they found them."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import run_python

from skde import Evaluation, minimize

OVERLAPPING = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from skde._utils.threads import one_blas_thread
def show():
    print(max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"))
first, second = one_blas_thread(), one_blas_thread()
show()
with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
    one.submit(first.__enter__).result()
    other.submit(second.__enter__).result()
    one.submit(show).result()
    one.submit(first.__exit__, None, None, None).result()
    other.submit(second.__exit__, None, None, None).result()
    show()
    with threadpool_limits(1, "blas"):
        show()
"""


def test_blas_is_restored_when_the_first_to_limit_it_is_also_the_first_to_leave(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    before, within, after, limited_by_the_user = run_python(OVERLAPPING).split()
    assert after == before
    assert within == limited_by_the_user == "1"


def test_runs_in_threads_leave_the_warning_filters_alone():
    together = threading.Barrier(3)

    def simulate(x):
        together.wait(60)
        return Evaluation(x.sum(), [1 - x.prod()])

    def run(seed):
        return minimize(simulate, [(0, 4)] * 2, max_evals=25, rng=seed)

    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(run, range(3)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


FILTERED = """
import warnings, skde, support
def rule(model, fold):
    warnings.warn("did not converge")
    return 0
with warnings.catch_warnings(action="error"):
    search = skde.DESearchCV(support.Formula(rule), {"a": [1]}, n_iter=1, error_score="raise")
    try:
        search.fit(support.ROWS)
    except UserWarning as warning:
        print(warning)
"""


@pytest.mark.skipif(sys.version_info < (3, 14), reason="needs context-aware warnings")
def test_the_callers_filters_reach_the_fits_with_context_aware_warnings(monkeypatch):
    monkeypatch.setenv("PYTHON_CONTEXT_AWARE_WARNINGS", "1")
    assert run_python(FILTERED) == "did not converge\n"
