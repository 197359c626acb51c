"""`warm_start=True`: which fits are made again, counted by the model itself."""

import pickle
import warnings

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor

from skde import CheckpointError, DESearchCV, Real, read_checkpoint

X, Y = make_friedman1(60, 5, noise=3, random_state=0)
NARROW = {"alpha": Real(10, 100, log=True)}
WIDE = {"alpha": Real(1e-3, 100, log=True)}
FITS = []


class Counted(Ridge):
    def fit(self, X, y):
        if len(X) < len(Y):
            FITS.append(self.alpha)
        return super().fit(X, y)


def search(space=NARROW, **options):
    return DESearchCV(Counted(), space, **{"n_iter": 5, "cv": 3, "random_state": 0, **options})


def in_memory(first, path):
    return first


def saved(first, path):
    return pickle.loads(pickle.dumps(first))


def from_a_checkpoint(first, path):
    return clone(first)


@pytest.mark.parametrize("reopen", [in_memory, saved, from_a_checkpoint])
@pytest.mark.parametrize("options", [{}, {"ensemble": 3}, {"racing": True}], ids=str)
def test_fits_are_kept_and_count(reopen, options, tmp_path):
    path = tmp_path / "run.db" if reopen is from_a_checkpoint else None
    first = search(checkpoint=path, **options).fit(X, Y)
    before = {key: first.cv_results_[key] for key in ("params", "mean_test_score")}
    n_before, best_before = len(before["params"]), first.best_score_
    FITS.clear()
    second = reopen(first, path).set_params(param_distributions=WIDE, n_iter=9, warm_start=True)
    results = second.fit(X, Y).cv_results_

    assert results["params"][:n_before] == before["params"]
    np.testing.assert_array_equal(results["mean_test_score"][:n_before], before["mean_test_score"])
    if "racing" not in options:
        assert len(results["params"]) == 9
        assert len(FITS) == (27 if reopen is saved and options else 12)
    assert second.best_score_ > best_before
    truth = cross_val_score(Ridge(**second.best_params_), X, Y, cv=3).mean()
    assert second.best_score_ == pytest.approx(truth)


def test_a_widened_checkpoint_resumes_and_widens_again(tmp_path):
    path = tmp_path / "run.db"
    search(checkpoint=path).fit(X, Y)
    with pytest.raises(CheckpointError, match="warm_start=True"):
        search(WIDE, checkpoint=path).fit(X, Y)
    second = search(WIDE, n_iter=8, checkpoint=path, warm_start=True).fit(X, Y)
    params = second.cv_results_["params"]
    FITS.clear()
    assert clone(second).fit(X, Y).cv_results_["params"] == params
    assert second.fit(X, Y).cv_results_["params"] == params
    assert len(search(checkpoint=path).fit(X, Y).cv_results_["params"]) == 5
    assert not FITS
    wider = WIDE | {"fit_intercept": [True, False]}
    third = search(wider, n_iter=10, checkpoint=path, warm_start=True).fit(X, Y)
    assert third.cv_results_["params"][:8] == params
    assert len(FITS) == 6
    assert set(read_checkpoint(path)["run"]) == {1, 2, 3}


@pytest.mark.parametrize(
    ("change", "named"),
    [({"cv": 4}, "folds"), ({"estimator__tol": 1}, "estimator"), ({"scoring": "r2"}, "scoring")],
)
def test_other_settings_keep_nothing(change, named):
    first = search().fit(X, Y)
    FITS.clear()
    with pytest.warns(UserWarning, match=f"keeps nothing.*other {named}"):
        first.set_params(warm_start=True, **change).fit(X, Y)
    assert len(FITS) == 5 * first.n_splits_


def test_data_changed_in_place_keep_nothing():
    data = X.copy()
    first = search(warm_start=True).fit(data, Y)
    data[7, 2] += 1
    with pytest.warns(UserWarning, match="other data"):
        first.fit(data, Y)


def test_without_it_nothing_is_kept():
    first = search().fit(X, Y)
    FITS.clear()
    first.fit(X, Y)
    assert len(FITS) == 15


def test_new_constraints_and_known_initial_params():
    first = search(initial_params={"alpha": 11.0}).fit(X, Y)
    n_allowed = sum(params["alpha"] <= 40 for params in first.cv_results_["params"])
    FITS.clear()
    first.set_params(warm_start=True, constraints=lambda params: params["alpha"] - 40).fit(X, Y)
    assert max(first.cv_results_["param_alpha"]) <= 40
    assert len(FITS) == 3 * (5 - n_allowed) > 0


def test_objects_are_found_again_only_if_they_are_the_same(tmp_path):
    def kinds(*models):
        pipeline = Pipeline([("more", PolynomialFeatures()), ("model", Ridge())])
        space = {"more__degree": [(1, 1), (1, 2)], "model": list(models)}
        options = {"cv": 3, "checkpoint": tmp_path / "run.db", "warm_start": True}
        return DESearchCV(pipeline, space, n_iter=2 * len(models), **options).fit(X, Y)

    kinds(Counted(1.0), Counted(2.0))
    FITS.clear()
    with pytest.warns(UserWarning, match="leaves out 2 stored candidates"):
        results = kinds(Counted(1.0), Counted(3.0), DecisionTreeRegressor()).cv_results_
    assert FITS == [3.0] * 6
    assert sorted(results["kind"]) == sorted(
        ["Counted 1", "Counted 2", "DecisionTreeRegressor"] * 2
    )


def test_a_search_against_the_clock_keeps_them_too():
    timed = search({"alpha": [10, 100]}, n_iter=None, max_time=600, ensemble=2).fit(X, Y)
    FITS.clear()
    with warnings.catch_warnings(action="error"):
        timed.set_params(param_distributions={"alpha": [1, 10, 100]}, warm_start=True).fit(X, Y)
    assert FITS == [1] * 3
    assert timed.best_params_ == {"alpha": 1}


def test_a_wider_space_without_more_candidates_gets_a_warning():
    first = search().fit(X, Y)
    with pytest.warns(UserWarning, match="Nothing new was tried.*Raise n_iter"):
        first.set_params(param_distributions=WIDE, warm_start=True).fit(X, Y)


def test_a_checkpoint_that_comes_late_is_said_to_lack_the_kept_fits(tmp_path):
    first = search().fit(X, Y)
    with pytest.warns(UserWarning, match="not copied to the checkpoint"):
        first.set_params(n_iter=6, warm_start=True, checkpoint=tmp_path / "run.db").fit(X, Y)


def test_a_stored_search_with_other_folds_is_named_once(tmp_path):
    search(checkpoint=tmp_path / "run.db").fit(X, Y)
    second = search(checkpoint=tmp_path / "run.db", cv=2, warm_start=True)
    with pytest.warns(UserWarning, match="stored search had other folds.*random_state"):
        clone(second).fit(X, Y)
    with warnings.catch_warnings(action="error"):
        second.fit(X, Y)
