"""What a sequential search has to get right by itself."""

import time
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import ElasticNet
from sklearn.model_selection import KFold, RandomizedSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from support import ROWS, Formula

from skde import JADE, DESearchCV, Integer, Real

A = {"a": Real(0, 1)}


def near(estimator, fold):
    return -abs(estimator.a - 0.3)


def search(rule=near, space=A, fails=None, **options):
    options = {"n_iter": 12, "cv": 2, "random_state": 0, **options}
    return DESearchCV(Formula(rule, fails=fails), space, **options)


def tried(fitted, name="a"):
    return np.array([params[name] for params in fitted.cv_results_["params"]])


class SplitsOnce(KFold):
    used = False

    def split(self, *args, **kwargs):
        assert not self.used
        self.used = True
        return super().split(*args, **kwargs)


@pytest.mark.parametrize(
    "make_cv", [lambda: KFold(5, shuffle=True), lambda: KFold(5).split(ROWS), lambda: SplitsOnce(5)]
)
def test_every_candidate_sees_the_same_folds(make_cv):
    results = search(lambda e, fold: fold, cv=make_cv()).fit(ROWS).cv_results_
    assert all(np.ptp(results[f"split{i}_test_score"]) == 0 for i in range(5))


def test_beats_randomized_search():
    def bowl(e, fold):
        return -((np.log10(e.a) + 1) ** 2) - (e.b - 7) ** 2 / 20 - (e.c != "y")

    space = {"a": Real(1e-4, 10, log=True), "b": Integer(1, 30), "c": list("xyz")}
    for seed in range(3):
        theirs = RandomizedSearchCV(Formula(bowl), space, n_iter=25, cv=2, random_state=seed)
        ours = search(bowl, space, n_iter=25, random_state=seed)
        assert ours.fit(ROWS).best_score_ > theirs.fit(ROWS).best_score_


def test_a_first_batch_that_fails_is_recorded_with_one_warning():
    calls = []
    fitted = search(fails=lambda e: calls.append(0) or len(calls) <= 12)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted.fit(ROWS)
    assert [str(w.message)[:15] for w in caught if w.category is FitFailedWarning] == [
        "\n12 fits failed"
    ]
    assert len(caught) == 2  # and scikit-learn's one on non-finite scores
    assert list(np.isnan(fitted.cv_results_["mean_test_score"])) == [True] * 6 + [False] * 6
    assert fitted.best_index_ >= 6


def test_raises_if_all_fail_or_if_asked_to():
    with pytest.raises(ValueError, match="All the 24 fits failed"):
        search(fails=lambda e: True).fit(ROWS)
    with pytest.raises(ArithmeticError, match="cannot be fitted"):
        search(fails=lambda e: e.a > 0.6, error_score="raise").fit(ROWS)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("stage", ["fit", "score"])
def test_a_numeric_error_score_is_shown_but_does_not_steer(stage):
    options = {"fails": lambda e: e.a > 0.6}
    if stage == "score":
        options = {"rule": lambda e, fold: near(e, fold) if e.a <= 0.6 else 1 / 0}
    lure, plain = (search(error_score=s, refit=False, **options).fit(ROWS) for s in (99, np.nan))
    assert_array_equal(tried(lure), tried(plain))
    assert_array_equal(lure.cv_results_["mean_test_score"] == 99, tried(lure) > 0.6)
    assert np.any(tried(lure) > 0.6) and plain.best_params_["a"] <= 0.6


@pytest.mark.filterwarnings("ignore")
def test_a_dict_scorer_with_failed_fits():
    fitted = search(
        fails=lambda e: e.a > 0.4, scoring=lambda e, X: {"up": e.a, "down": -e.a}, refit="up"
    ).fit(ROWS)
    assert_array_equal(np.isnan(fitted.cv_results_["mean_test_down"]), tried(fitted) > 0.4)


@pytest.mark.parametrize(
    ("options", "end"),
    [
        ({"refit": "down"}, 0),
        ({"refit": False}, 1),
        ({"refit": lambda results: 0}, 1),
        ({"refit": False, "optimize_metric": "down"}, 0),
    ],
)
def test_which_metric_steers(options, end):
    scoring = {"up": lambda e, X: e.a, "down": lambda e, X: -e.a}
    assert abs(np.median(tried(search(scoring=scoring, **options).fit(ROWS))) - end) < 0.3


def test_a_small_space_ends_early_with_a_warning():
    with pytest.warns(UserWarning, match="total space of parameters 6 is smaller than n_iter=50"):
        fitted = search(space={"a": [1, 2, 3], "b": ["x", "y"]}, n_iter=50).fit(ROWS)
    assert len(set(map(str, fitted.cv_results_["params"]))) == len(tried(fitted)) == 6
    with pytest.warns(UserWarning, match="total space"):
        assert search(space={}).fit(ROWS).cv_results_["params"] == [{}]


@pytest.mark.parametrize("make", [int, np.random.RandomState, np.random.default_rng])
def test_one_random_state_fixes_the_run_whatever_n_jobs(make):
    runs = [search(random_state=make(0), n_jobs=n_jobs).fit(ROWS) for n_jobs in (1, 2)]
    assert_array_equal(tried(runs[0]), tried(runs[1]))
    assert not np.array_equal(tried(runs[0]), tried(search(random_state=make(1)).fit(ROWS)))


def test_a_second_fit_carries_nothing_over():
    optimizer = JADE(pop_size=5)
    fitted = search(optimizer=optimizer)
    first = tried(fitted.fit(ROWS))
    assert_array_equal(tried(fitted.set_params(refit=False).fit(ROWS)), first)
    assert not hasattr(fitted, "best_estimator_")
    assert vars(optimizer) == vars(JADE(pop_size=5))


@pytest.mark.parametrize("racing", [False, True])
def test_a_time_limit_leaves_a_refitted_search(racing):
    def slow(e, fold):
        time.sleep(0.01)
        return e.a

    fitted = search(slow, n_iter=10_000, max_time=1e-6, racing=racing).fit(ROWS)
    assert 1 <= len(tried(fitted)) <= 4
    assert fitted.best_estimator_.a == fitted.best_score_ == tried(fitted).max()


def test_ctrl_c_keeps_the_finished_candidates():
    calls = []

    def interrupted(e, fold):
        calls.append(e.a)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return e.a

    fitted = search(interrupted)
    with pytest.raises(KeyboardInterrupt):
        fitted.fit(ROWS)
    assert list(tried(fitted)) == calls[:4:2] and fitted.best_params_ == {"a": max(calls[:4])}


def test_initial_params_run_first_exactly_as_given():
    initial = [{"a": 0.123456789}, {"a": 5, "b": "outside"}, {}]
    fitted = search(initial_params=initial).fit(ROWS)
    assert fitted.cv_results_["params"][:3] == initial and len(fitted.cv_results_["params"]) == 12
    assert search(initial_params={"a": 0.3}, n_iter=1).fit(ROWS).cv_results_["params"] == [
        {"a": 0.3}
    ]
    finite = search(space={"a": [1, 2, 3]}, initial_params={"a": 2}, n_iter=3).fit(ROWS)
    assert tried(finite)[0] == 2 and sorted(tried(finite)) == [1, 2, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": [A, {"ruel": [1]}]}, "Did you mean 'rule'"),
        ({"initial_params": {"ruel": 1}}, "Did you mean 'rule'"),
        ({"initial_params": [{"a": 0}, {"a": 1}], "n_iter": 1}, "Raise n_iter"),
        ({"optimizer": "jaed"}, "Did you mean 'jade'"),
        ({"optimizer": JADE(pop_size=2)}, "too small"),
        ({"racnig": True}, "Did you mean 'racing'"),
        ({"batch_size": 0}, "batch_size"),
        ({"max_time": -1}, "max_time"),
        ({"n_iter": 0}, "n_iter"),
        (
            {"scoring": ["r2", "max_error"], "refit": False, "optimize_metric": "r3"},
            "'r2'|max_error",
        ),
        ({"scoring": ["r2", "explained_variance"]}, "refit must be set"),
        ({"space": [(0, 1)]}, "must be a dict"),
        ({"cv": []}, "No fits were performed"),
    ],
)
def test_bad_input_fails_before_any_fit(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        search(fails=lambda e: pytest.fail("a fit was made"), **options).fit(ROWS)


def test_a_misspelt_name_in_a_pipeline():
    with pytest.raises(ValueError, match="Did you mean 'svc__gamma'"):
        DESearchCV(make_pipeline(SVC()), {"svc__gama": [1]}).fit(ROWS, [0, 1, 0, 1, 0])


def test_verbosity(capsys):
    search().fit(ROWS)
    assert capsys.readouterr() == ("", "")
    search(verbose=1).fit(ROWS)
    assert "24/24" in (bar := capsys.readouterr().err) and "best=" in bar and bar.count("\n") == 1
    search(verbose=2).fit(ROWS)
    assert capsys.readouterr().out.count("[CV] END") == 24


def test_importances_recover_known_effects():
    # Variances over the unit cube: 9/12 for a, 1/12 for b, none for c.
    space = {"a": Real(0, 1), "b": Real(0, 1), "c": list("xyz")}
    fitted = search(lambda e, fold: 3 * e.a + e.b, space, n_iter=60).fit(ROWS)
    importances = fitted.param_importances()
    assert list(importances) == ["a", "b", "c"]
    assert importances == pytest.approx({"a": 0.9, "b": 0.1, "c": 0}, abs=0.1)


def test_the_user_is_told_of_a_best_value_at_an_edge(capsys):
    space = {"a": Real(2, 5), "b": Integer(3, 9), "c": Real(2, 5)}
    fitted = search(lambda e, fold: e.a - e.b - (e.c - 3) ** 2, space, n_iter=25, verbose=1)
    assert fitted.fit(ROWS).params_at_edge_ == {"a": "high", "b": "low"}
    assert "The best a, 5, is at the high end" in capsys.readouterr().out


def test_a_natural_limit_is_no_edge():
    space = {"alpha": Real(0.1, 1), "l1_ratio": Real(0.1, 1)}
    fitted = DESearchCV(
        ElasticNet(),
        space,
        n_iter=15,
        cv=2,
        scoring=lambda e, X, y: e.alpha + e.l1_ratio,
        random_state=0,
    ).fit(ROWS, ROWS[:, 0])
    assert fitted.best_params_ == {"alpha": 1, "l1_ratio": 1}
    assert fitted.params_at_edge_ == {"alpha": "high"}
