"""`timeout=` ends a fit that hangs."""

import time

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from joblib.parallel import ParallelBackendBase
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import FitFailedWarning
from support import slow

from skde import DESearchCV, Real

ROWS = np.arange(12.0)[:, None]


class Hanging(RegressorMixin, BaseEstimator):
    def __init__(self, a=0.0, log=None):
        self.a = a
        self.log = log

    def fit(self, X, y):
        if self.a > 1:
            with open(self.log, "a") as file:
                file.write("x")
            time.sleep(600)
        self.fitted_ = True
        return self

    def predict(self, X):
        return X[:, 0] + self.a


def search(log, **options):
    options = {"n_iter": 4, "cv": 3, "timeout": 1.5, "initial_params": {"a": 2}, **options}
    found = DESearchCV(Hanging(log=str(log)), {"a": Real(-1, 1)}, random_state=0, **options)
    return found.fit(ROWS, ROWS[:, 0])


@pytest.mark.parametrize(
    "options", [{}, slow({"racing": True, "ensemble": 2, "error_score": -9e9})]
)
def test_it_costs_one_fit_gives_one_warning_and_is_not_repeated_on_resuming(options, tmp_path):
    for _ in range(2):
        with pytest.warns(FitFailedWarning, match=r"1 of \d+ candidates timed out") as seen:
            fitted = search(tmp_path / "log", checkpoint=tmp_path / "s.db", **options)
        assert len(seen) == 1 and (tmp_path / "log").read_text() == "x"
        scores = pd.DataFrame(fitted.cv_results_).filter(regex="split._test").iloc[0]
        np.testing.assert_array_equal(scores, [options.get("error_score", np.nan)] * 3)
        assert abs(fitted.best_params_["a"]) <= 1


def test_error_score_raise_names_the_setting(tmp_path):
    with pytest.raises(TimeoutError, match="'a': 2"):
        search(tmp_path / "log", error_score="raise", timeout=0.3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_candidate_that_timed_out_is_never_refitted(tmp_path):
    with pytest.raises(ValueError, match="Set error_score below"):
        search(tmp_path / "log", error_score=9)


def test_a_backend_whose_workers_cannot_be_ended_is_refused(tmp_path):
    class Cluster(ParallelBackendBase):
        apply_async = None  # which joblib 1.4 requires

        def effective_n_jobs(self, n_jobs):
            return 4

    with parallel_config(Cluster()), pytest.raises(ValueError, match="Leave timeout out"):
        search(tmp_path / "log")
    assert not (tmp_path / "log").exists()
