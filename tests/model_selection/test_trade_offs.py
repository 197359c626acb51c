"""A search for the front of several metrics."""

import pickle

import moocore
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine
from sklearn.tree import DecisionTreeClassifier
from support import ROWS, Formula

from skde import GDE3, DESearchCV, Real, param_importances

SCORING = {
    "good": lambda model, X, y=None: round(model.a - (model.b - 0.3) ** 2, 1),
    "small": lambda model, X, y=None: -1 - model.a**2,
    "other": lambda model, X, y=None: model.b,
}


def good(model, X, y=None):
    return model.a


def small(model, X, y=None):
    return -(model.a**2)


def fails_if_large(model):
    return model.a > 0.7


#: Unlike lambdas, these can be pickled.
NAMED = {"good": good, "small": small}


def search(model=None, **options):
    settings = {"n_iter": 16, "cv": 2, "scoring": SCORING, "refit": "good", "random_state": 0}
    settings["optimize_metric"] = ["good", "small"]
    space = {"a": Real(0, 1), "b": Real(0, 1)}
    return DESearchCV(model or Formula(), space, **settings | options)


def scores(fitted):
    return np.column_stack([fitted.cv_results_[f"mean_test_{name}"] for name in ("good", "small")])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"batch_size": 4},
        {"optimizer": GDE3(pop_size=5)},
        {"initial_params": [{"a": 0.0, "b": 0.3}, {"a": 2.0, "b": 0.3}]},
        {"constraints": lambda p: p["a"] - 0.8},
        {"scoring": lambda model, X, y=None: {k: f(model, X) for k, f in SCORING.items()}},
    ],
)
def test_the_front_is_marked_and_refit_picks_from_it(options):
    fitted = search(**options).fit(ROWS)
    on_front = fitted.cv_results_["on_front"]
    assert_array_equal(on_front, moocore.is_nondominated(-scores(fitted), keep_weakly=True))
    assert on_front[fitted.best_index_] and fitted.best_score_ == scores(fitted)[:, 0].max()
    assert on_front.sum() >= 4


def test_it_searches_the_whole_front_and_not_one_end():
    fitted = search(n_iter=25).fit(ROWS)
    found = fitted.cv_results_["param_a"][fitted.cv_results_["on_front"]]
    assert len(found) >= 8 and np.ptp(found) > 0.8
    assert fitted.param_importances(metric="small")["a"] > 0.9
    assert param_importances(fitted, metric="other")["b"] > 0.9


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_a_failed_candidate_is_not_on_the_front_whatever_its_error_score():
    fitted = search(Formula(fails=lambda model: model.a > 0.7), error_score=0).fit(ROWS)
    failed = fitted.cv_results_["param_a"] > 0.7
    assert failed.any() and not fitted.cv_results_["on_front"][failed].any()
    assert fitted.cv_results_["on_front"].sum() == len(fitted.optimizer_.front_["id"])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_a_saved_search_still_knows_which_candidates_failed():
    fitted = search(Formula(fails=fails_if_large), scoring=NAMED, error_score=-5).fit(ROWS)
    states = pickle.loads(pickle.dumps(fitted)).optimizer_.trials_["state"]
    failed = fitted.cv_results_["param_a"] > 0.7
    assert failed.any()
    assert_array_equal(states == "failed", failed)


def fewer_leaves(model, X, y):
    return -model.get_n_leaves()


def test_it_resumes_is_saved_and_takes_an_ensemble(tmp_path):
    def tuned(**options):
        return DESearchCV(
            DecisionTreeClassifier(random_state=0),
            {"max_leaf_nodes": range(2, 12), "max_features": Real(0.1, 1)},
            scoring={"accuracy": "accuracy", "small": fewer_leaves},
            optimize_metric=["accuracy", "small"],
            refit="accuracy",
            cv=2,
            random_state=0,
            **options,
        ).fit(*load_wine(return_X_y=True))

    plain = tuned()
    for _ in range(2):
        resumed = tuned(checkpoint=tmp_path / "s.db", ensemble=3)
        assert resumed.cv_results_["params"] == plain.cv_results_["params"]
        assert_array_equal(resumed.cv_results_["on_front"], plain.cv_results_["on_front"])
    loaded = pickle.loads(pickle.dumps(plain))
    assert_allclose(loaded.optimizer_.front_["value_1"], plain.optimizer_.front_["value_1"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"racing": True}, "racing=True needs a single objective"),
        ({"optimizer": "jade"}, "AutoDE"),
        ({"optimize_metric": ["good", "smal"]}, "Did you mean 'small'"),
        ({"optimize_metric": ["good", "good"]}, "different names"),
        ({"optimize_metric": []}, "different names"),
        ({"scoring": None, "refit": True}, "needs several scores"),
        ({"refit": True}, "refit must be set"),
    ],
)
def test_contradictions_are_refused_before_the_first_fit(options, message):
    with pytest.raises(ValueError, match=message):
        search(Formula(fails=lambda model: True), error_score="raise", **options).fit(ROWS)


def test_a_list_of_one_metric_is_that_metric():
    listed = search(optimize_metric=["good"]).fit(ROWS)
    named = search(optimize_metric="good").fit(ROWS)
    assert listed.cv_results_["params"] == named.cv_results_["params"]
    assert_array_equal(listed.cv_results_["on_front"], named.cv_results_["rank_test_good"] == 1)
    assert "on_front" not in named.cv_results_
