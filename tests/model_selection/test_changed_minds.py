"""Searches that lose workers, or that are resumed with other limits."""

import os
import signal
import warnings

import numpy as np
import pytest
from sklearn.exceptions import FitFailedWarning
from support import ROWS, Formula

from skde import AutoDE, DESearchCV, Real
from skde._run.outcomes import Lost
from skde._run.pools import InlinePool
from skde.model_selection import _fits

SPACE = {"a": Real(0, 1), "b": Real(0, 1)}


def total(model, fold):
    return model.a + model.b


def search(model=None, space=SPACE, **options):
    options = {"n_iter": 6, "cv": 2, "random_state": 0, **options}
    return DESearchCV(model or Formula(total), space, **options)


def test_the_optimizers_own_constraints_hold_too():
    optimizer = AutoDE(constraints=lambda p: p["a"] - 0.3)
    fitted = search(optimizer=optimizer, constraints=lambda p: p["b"] - 0.3).fit(ROWS)
    assert max(fitted.cv_results_["param_a"].max(), fitted.cv_results_["param_b"].max()) <= 0.3


@pytest.mark.parametrize("racing", [False, True])
def test_stored_candidates_that_break_new_constraints_are_left_out(racing, tmp_path, monkeypatch):
    fitted_a, fit = [], Formula.fit

    def interrupted(model, X, y=None):
        fitted_a.append(model.a)
        if len(fitted_a) == 8:
            raise KeyboardInterrupt
        return fit(model, X)

    monkeypatch.setattr(Formula, "fit", interrupted)
    stored = search(checkpoint=tmp_path / "s.db", racing=racing, n_iter=8)
    with pytest.raises(KeyboardInterrupt):
        stored.fit(ROWS)
    limit = min(fitted_a) + 0.01
    tables = []
    for _ in range(2):
        stored.set_params(constraints=lambda p: p["a"] - limit).fit(ROWS)
        tables.append(stored.cv_results_["params"])
        assert len(tables[-1]) >= 8 and stored.cv_results_["param_a"].max() <= limit
    assert max(fitted_a[8:]) <= limit and tables[0] == tables[1]


@pytest.mark.parametrize("n_iter", [7, 10])
def test_a_constrained_grid_says_how_many_settings_there_were(n_iter):
    grid = {"a": [1, 2, 3], "b": [1, 2, 3]}
    with pytest.warns(UserWarning, match="only 6 settings") as seen:
        fitted = search(space=grid, n_iter=n_iter, constraints=lambda p: p["a"] - p["b"]).fit(ROWS)
    assert len(seen) == 1 and len(fitted.cv_results_["params"]) == 6


@pytest.mark.parametrize("options", [{}, {"racing": True}, {"initial_params": {"a": 0.9, "b": 0}}])
def test_a_raised_timeout_repeats_only_the_fits_that_timed_out(options, tmp_path, monkeypatch):
    made = []

    def pool(task, size, timeout):
        def work(order):  # the second fold takes 10 a seconds
            if order.split == 1 and 10 * order.params["a"] > timeout:
                return Lost.timed_out(timeout)
            made.append((order.params["a"], order.params["b"], order.split))
            return _fits.run_fit(task, order)

        return InlinePool(work, 1)

    monkeypatch.setattr(_fits.Task, "isolated_pool", pool)
    stored = search(checkpoint=tmp_path / "s.db", cv=3, **options)
    for timeout in (5, 6):
        with pytest.warns(FitFailedWarning, match="timed out"):
            stored.set_params(timeout=timeout).fit(ROWS)
    for _ in range(2):
        with warnings.catch_warnings(action="error"):
            stored.set_params(timeout=20).fit(ROWS)
        assert any(a > 0.6 and split == 1 for a, _, split in made) and len(made) == len(set(made))
        trials = stored.optimizer_.trials_
        assert "failed" not in trials["state"][trials["id"] >= 0]


def dies(model):
    if model.a == 77:
        os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"timeout": 600}, {"n_jobs": 2}])
def test_a_fit_that_kills_its_worker_gets_error_score(options, tmp_path):
    model, space = Formula(total, fails=dies), {"a": [1, 77, 2]}
    for _ in range(2):
        with pytest.warns(FitFailedWarning, match="1 of 3 candidates killed.*77"):
            fitted = search(model, space, n_iter=3, checkpoint=tmp_path / "s.db", **options).fit(
                ROWS
            )
        np.testing.assert_array_equal(fitted.cv_results_["mean_test_score"], [1, np.nan, 2])
    with pytest.raises(RuntimeError, match="77"):
        search(model, space, n_iter=3, error_score="raise", **options).fit(ROWS)
