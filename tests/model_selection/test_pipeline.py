"""The order of a search's work, on simulated workers and on real ones."""

import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from simulation import SimulatedPool
from support import ROWS, Formula

from skde import DESearchCV, Real
from skde._run.scheduler import Scheduler
from skde.model_selection import _fits
from skde.model_selection._schedule.fit_schedule import FitSchedule

SPACE = {"a": Real(0, 1), "b": Real(0, 1)}
MODES = [{}, {"racing": True}, {"batch_size": 3}, {"racing": True, "batch_size": 3}]


def rugged(e, fold):
    return -((e.a - 0.3) ** 2) - (e.b - 0.8) ** 2 + 0.01 * np.sin(97 * e.a + 5 * fold)


def search(**options):
    return DESearchCV(Formula(rugged), SPACE, **{"n_iter": 20, "random_state": 0, **options})


def table(fitted):
    return pd.DataFrame(fitted.cv_results_).filter(regex="^(?!.*time)")


@pytest.fixture(scope="module", params=MODES)
def mode(request):
    """Options of a search, and its table when it runs serially and undisturbed."""
    options = {"n_iter": 12, **request.param}
    return options, table(search(**options).fit(ROWS))


@pytest.fixture
def simulate(monkeypatch):
    def run(n_workers, duration, **options):
        pools = []

        def make(work, n_jobs):
            pools.append(SimulatedPool(work, n_workers, duration))
            return pools[0]

        with monkeypatch.context() as patch:
            patch.setattr(_fits, "backend_pool", make)
            patch.setattr(
                "skde.model_selection._schedule.fit_schedule.Scheduler",
                lambda p: Scheduler(p, p.clock),
            )
            return search(**options).fit(ROWS), pools[0]

    return run


def at_random(seed):
    return partial(lambda rng, fit: rng.lognormal(0, 1.5), np.random.default_rng(seed))


@pytest.mark.filterwarnings("ignore:Most of the")
def test_neither_the_workers_nor_who_finishes_first_changes_the_search(simulate, mode):
    options, expected = mode
    for n_workers, pre_dispatch in ((2, 1), (3, "2*n_jobs"), (40, "all")):
        fitted, _ = simulate(n_workers, at_random(n_workers), pre_dispatch=pre_dispatch, **options)
        pd.testing.assert_frame_equal(table(fitted), expected)


@pytest.mark.parametrize("racing", [False, True])
def test_batch_size_workers_fills_them_and_depends_only_on_their_number(simulate, racing):
    options = {"batch_size": "workers", "racing": racing, "n_iter": 40}
    even, pool = simulate(12, lambda fit: 1.0, **options)
    assert pool.busy_share > (0.65 if racing else 0.75)  # a race ends with a few long steps
    pd.testing.assert_frame_equal(table(even), table(simulate(12, at_random(0), **options)[0]))


def test_the_default_keeps_more_workers_busy_than_it_has_folds(simulate):
    # One candidate at a time would keep 5 of the 8 busy.
    assert simulate(8, lambda fit: 1.0, n_iter=40)[1].busy_share > 0.95


def test_an_integer_batch_is_finished_before_the_next_is_chosen(simulate):
    with pytest.warns(UserWarning, match="idle"):
        _, pool = simulate(40, lambda fit: 1.0, batch_size=3)
    assert (pool.most_out, pool.now) == (15, 7)  # 20 candidates are 7 batches


def test_a_grid_that_is_searched_whole_waits_for_nothing(simulate, monkeypatch):
    monkeypatch.setitem(SPACE, "a", [1, 2, 3, 4])
    monkeypatch.setitem(SPACE, "b", [1, 2, 3, 4, 5])
    assert simulate(100, lambda fit: 1.0)[1].now == 1


@pytest.mark.parametrize(("pre_dispatch", "most"), [(3, 3), ("1.5*n_jobs", 6), ("all", 20)])
def test_pre_dispatch_limits_the_fits_that_are_out(simulate, pre_dispatch, most):
    assert simulate(4, lambda fit: 1.0, pre_dispatch=pre_dispatch)[1].most_out == most


@pytest.mark.parametrize(
    ("n_workers", "seconds", "options", "n_warnings"),
    [(64, 9, {}, 1), (64, 0.01, {}, 0), (8, 9, {}, 0), (64, 9, {"batch_size": "workers"}, 0)],
)
def test_idle_workers_are_pointed_out_if_it_matters(
    simulate, n_workers, seconds, options, n_warnings
):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        simulate(n_workers, lambda fit: seconds, **options)
    assert ['batch_size="workers"' in str(w.message) for w in seen] == [True] * n_warnings


@pytest.mark.parametrize("n_iter", [1, 2, 3, 7, 30])
@pytest.mark.parametrize("options", [{}, {"batch_size": 9}, {"initial_params": {"a": 0.3, "b": 1}}])
def test_a_race_keeps_to_its_budget(n_iter, options):
    results = search(n_iter=n_iter, racing=True, **options).fit(ROWS).cv_results_
    assert 5 * (n_iter - 1) < results["n_splits_evaluated"].sum() <= 5 * n_iter


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_on_joblibs_backends(backend):
    with parallel_config(backend):
        fitted = search(n_jobs=2, n_iter=8, racing=True).fit(ROWS)
    pd.testing.assert_frame_equal(table(fitted), table(search(n_iter=8, racing=True).fit(ROWS)))


@pytest.mark.parametrize("kind", [np.array, pd.DataFrame])
def test_large_data_reach_the_processes_as_one_shared_file(kind):
    class Reporter(Formula):
        def fit(self, X, y=None, large=None):
            base = np.asarray(large["data"])
            while not isinstance(base, np.memmap):
                base = base.base
            self.file_ = zlib.crc32(str(base.filename).encode())
            return self

    options = {"scoring": lambda e, X: e.file_, "refit": False, "n_jobs": 2, "cv": 2}
    fitted = DESearchCV(Reporter(), SPACE, **options).fit(
        ROWS, large={"data": kind(np.ones((2**17, 2)))}
    )
    assert len(set(fitted.cv_results_["mean_test_score"])) == 1


@pytest.mark.parametrize("n_fits_in_time", [1, 14, 33])
def test_a_search_that_ran_out_of_time_resumes_as_if_it_had_not(
    mode, n_fits_in_time, tmp_path, monkeypatch
):
    options, expected = mode
    with monkeypatch.context() as patch:
        patch.setattr(FitSchedule, "_is_late", lambda self: self.tally.n_fits >= n_fits_in_time)
        stopped = search(checkpoint=tmp_path / "s.db", **options).fit(ROWS)
    assert len(table(stopped)) < len(expected)
    assert np.isfinite(stopped.best_score_)
    resumed = search(checkpoint=tmp_path / "s.db", **options).fit(ROWS)
    pd.testing.assert_frame_equal(table(resumed), expected)
