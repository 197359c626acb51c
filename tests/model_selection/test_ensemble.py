"""`ensemble=k`, checked by refitting its members on the folds with scikit-learn alone."""

import pickle
import sqlite3
import tracemalloc
from contextlib import closing
from functools import wraps

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.cluster import KMeans
from sklearn.datasets import make_classification, make_friedman1
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.metrics import get_scorer, make_scorer, mean_pinball_loss
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from support import extra, run_python

from skde import DESearchCV, Integer, Real
from skde.model_selection._ensemble import library, predictions
from skde.model_selection._ensemble.selection import select

X, Y = make_friedman1(150, 6, noise=1, random_state=0)
XC, YC = make_classification(150, 6, n_informative=4, flip_y=0.1, random_state=0)
TREES = {"min_samples_leaf": Integer(2, 12), "random_state": Integer(0, 999), "max_features": [2]}
PINBALL = make_scorer(mean_pinball_loss, alpha=0.9, greater_is_better=False)


def search(estimator=None, space=TREES, **options):
    options = {"n_iter": 8, "cv": KFold(3), "ensemble": 3, "random_state": 0, **options}
    return DESearchCV(estimator or DecisionTreeRegressor(), space, **options)


def out_of_fold(fitted, X, y, **options):
    scoring = fitted.scoring
    if fitted.multimetric_:
        scoring = fitted.refit
    model = clone(fitted.best_estimator_)
    return cross_val_score(model, X, y, cv=fitted.cv, scoring=scoring, **options).mean()


def test_a_hand_worked_selection():
    # Errors of +1, -2 and +3 on every row: two parts of the first and one of the second are exact.
    errors = np.array([1.0, -2, 3])
    weights = select(
        np.outer(errors, errors), lambda w: -abs(w @ errors), -1, 2, follows_metric=False
    )
    assert_allclose(weights, [2 / 3, 1 / 3, 0])


def test_it_predicts_the_weighted_mean_of_refitted_candidates_and_changes_nothing_else():
    fitted, plain = search().fit(X, Y), search(ensemble=None).fit(X, Y)
    weights, params = fitted.ensemble_weights_, fitted.cv_results_["params"]
    assert type(fitted.best_estimator_) is VotingRegressor and len(weights) == 3
    assert sum(weights.values()) == pytest.approx(1)
    members = {row: DecisionTreeRegressor(**params[row]).fit(X, Y) for row in weights}
    assert_allclose(fitted.predict(X), sum(weights[r] * members[r].predict(X) for r in weights))
    assert params == plain.cv_results_["params"] and not hasattr(plain, "ensemble_weights_")
    assert (fitted.best_index_, fitted.best_score_) == (plain.best_index_, plain.best_score_)
    new = make_friedman1(1000, 6, noise=1, random_state=1)
    assert fitted.score(*new) > plain.score(*new) + 0.05


def own_scorer(model, X, y):
    return -np.abs(model.predict(X) - y).max()


@pytest.mark.parametrize(
    "options",
    [
        {"scoring": "neg_mean_absolute_error"},
        {"scoring": PINBALL},
        {"scoring": own_scorer, "return_train_score": True},
        {"scoring": ["r2", "neg_median_absolute_error"], "refit": "neg_median_absolute_error"},
        {"cv": TimeSeriesSplit(3)},
        {"cv": RepeatedKFold(n_splits=2, n_repeats=2, random_state=0)},
        {"cv": ShuffleSplit(1, test_size=0.4, random_state=0)},
        {"racing": True},
        {"initial_params": {"max_depth": 4, "random_state": 0}, "batch_size": 3},
        {"max_time": 1e3, "optimizer": "de"},
    ],
)
def test_a_regressor_is_better_out_of_fold_by_the_users_metric(options):
    fitted = search(**options).fit(X, Y)
    assert 1 < len(fitted.ensemble_weights_) <= 3
    assert out_of_fold(fitted, X, Y) >= fitted.best_score_


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("scoring", [None, "f1", "roc_auc", "neg_log_loss"])
def test_a_classifier_is_no_worse_out_of_fold(scoring, seed):
    fitted = search(DecisionTreeClassifier(), scoring=scoring, random_state=seed).fit(XC, YC)
    assert out_of_fold(fitted, XC, YC) >= fitted.best_score_ - 1e-12


def test_text_labels_frames_pipelines_families_and_a_class_missing_from_a_fold(tmp_path):
    frame = pd.DataFrame(XC, columns=list("abcdef"))
    labels = pd.Series(np.where(YC, "yes", "no"), index=np.arange(150)[::-1])
    labels.iloc[:3] = "maybe"
    space = [
        {"model": [DecisionTreeClassifier(random_state=0)], "model__max_depth": Integer(2, 6)},
        {"model": [LogisticRegression(class_weight={"yes": 2})], "model__C": Real(0.1, 9)},
        {"model": [SVC()], "model__C": [1e-3, 2e-3]},
    ]
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SVC())])
    fitted = search(pipeline, space, n_iter=12).fit(frame, labels)
    voting = fitted.best_estimator_
    assert type(voting) is VotingClassifier and list(fitted.classes_) == ["maybe", "no", "yes"]
    assert list(fitted.feature_names_in_) == list(frame) and fitted.n_features_in_ == 6
    assert_array_equal(
        fitted.predict(frame), fitted.classes_[fitted.predict_proba(frame).argmax(1)]
    )
    assert fitted.score(frame, labels) > 0.7

    (tmp_path / "model").write_bytes(pickle.dumps((voting, frame)))
    script = (
        "import pickle, sys; sys.modules['skde'] = None\n"
        "model, X = pickle.load(open(sys.argv[1], 'rb')); print(*model.predict(X))"
    )
    assert run_python(script, tmp_path / "model").split() == list(fitted.predict(frame))


def test_groups_and_routed_weights_reach_the_selection_and_the_refit():
    # Rows without weight have targets that would ruin any choice made on them.
    weights, groups = (np.arange(150) % 4 > 0) * 1.0, np.arange(150) % 7
    with config_context(enable_metadata_routing=True):
        tree = DecisionTreeRegressor().set_fit_request(sample_weight=True)
        scorer = get_scorer("r2").set_score_request(sample_weight=True)
        found = [
            search(tree, cv=GroupKFold(3), scoring=scorer).fit(
                X, np.where(weights, Y, junk), sample_weight=weights, groups=groups
            )
            for junk in (0, 1e4)
        ]
    assert found[0].ensemble_weights_ == found[1].ensemble_weights_ != {found[0].best_index_: 1}
    assert_allclose(found[0].predict(X), found[1].predict(X))


@pytest.mark.filterwarnings("ignore:The argument 'eval_set'")
def test_an_eval_set_with_text_labels_reaches_every_member():
    lightgbm = extra("lightgbm")
    labels = np.where(YC, "yes", "no")
    model = lightgbm.LGBMClassifier(n_estimators=15, colsample_bytree=0.4, verbose=-1, n_jobs=1)
    fitted = search(model, {"random_state": Integer(0, 99)}, scoring="neg_log_loss")
    fitted.fit(XC, labels, eval_set=[(XC, labels)])
    assert all(member.evals_result_ for member in fitted.best_estimator_.estimators_)


@pytest.mark.filterwarnings("ignore")
def test_failed_fits_a_column_of_targets_and_nesting():
    space = TREES | {"max_depth": [-5, 6, 7]}
    fitted = search(space=space, n_iter=12).fit(X, Y[:, None])
    scores = fitted.cv_results_["mean_test_score"]
    assert np.isnan(scores).any() and np.isfinite(scores[list(fitted.ensemble_weights_)]).all()
    assert fitted.predict(X).shape == (150,)
    assert cross_val_score(search(n_iter=4), X, Y, cv=2).min() > 0


@pytest.mark.parametrize("racing", [False, True])
def test_the_workers_do_not_change_it(racing, monkeypatch):
    monkeypatch.setattr(library, "N_FIRST", 2)
    monkeypatch.setattr(library, "N_BEST", 3)
    with parallel_config("threading"):
        threaded = search(n_jobs=3, racing=racing).fit(X, Y)
    assert threaded.ensemble_weights_ == search(racing=racing).fit(X, Y).ensemble_weights_


@pytest.mark.parametrize("first_ensemble", [3, None])
@pytest.mark.parametrize("racing", [False, True])
def test_a_resumed_search_ends_with_the_same_ensemble(
    racing, first_ensemble, tmp_path, monkeypatch
):
    monkeypatch.setattr(library, "N_FIRST", 2)
    monkeypatch.setattr(library, "N_BEST", 2)
    expected = search(racing=racing).fit(X, Y).ensemble_weights_
    calls, fit, path = [], DecisionTreeRegressor.fit, tmp_path / "s.db"

    @wraps(fit)  # scikit-learn reads its signature
    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 14:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(DecisionTreeRegressor, "fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        search(racing=racing, checkpoint=path, ensemble=first_ensemble).fit(X, Y)
    assert search(racing=racing, checkpoint=path).fit(X, Y).ensemble_weights_ == expected
    if first_ensemble:
        assert len(calls) <= 24 + 1 + len(expected)
    calls[:] = [1] * 14
    assert search(racing=racing, checkpoint=path).fit(X, Y).ensemble_weights_ == expected
    assert len(calls) == 14 + len(expected)
    with closing(sqlite3.connect(path)) as connection:
        blobs = [blob for (blob,) in connection.execute("SELECT numbers FROM predictions")]
    assert 0 < len(blobs) <= 4 * 3
    assert all(0 < value < 30 for blob in blobs for value in np.frombuffer(blob, "<f8"))


class Wave(RegressorMixin, BaseEstimator):
    def __init__(self, phase=0.0):
        self.phase = phase

    def fit(self, X, y):
        self.fitted_ = True
        return self

    def predict(self, X):
        return X[:, 0] + np.sin(50 * X[:, 0] + self.phase)


@pytest.mark.parametrize("space", [Real(0, 6), list(np.linspace(0, 6, 60))])
def test_memory_grows_neither_with_n_iter_nor_with_the_rows(space, monkeypatch):
    monkeypatch.setattr(predictions, "MOST_NUMBERS", 20_000)
    monkeypatch.setattr(library, "N_FIRST", 3)
    monkeypatch.setattr(library, "N_BEST", 3)
    rows = np.random.default_rng(0).random((60_000, 1))
    tracemalloc.start()
    fitted = search(Wave(), {"phase": space}, n_iter=60, cv=2, optimizer="de").fit(rows, rows[:, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 * 20_000 * 8 * 0.7
    assert fitted.best_score_ < 0 and fitted.score(rows, rows[:, 0]) > 0.9  # the waves cancel


def test_the_scorers_prediction_is_used_again(monkeypatch):
    calls, predict = [], KNeighborsRegressor.predict
    monkeypatch.setattr(
        KNeighborsRegressor, "predict", lambda *call: calls.append(len(call[1])) or predict(*call)
    )
    search(KNeighborsRegressor(), {"n_neighbors": Integer(1, 30)}).fit(X, Y)
    assert calls.count(50) == 8 * 3


@pytest.mark.parametrize(
    ("estimator", "name", "data", "options", "remedy"),
    [
        (SVC(), "C", (XC, YC), {}, "CalibratedClassifierCV"),
        (KMeans(2, n_init=1), "tol", (X,), {}, "Leave ensemble out"),
        (Ridge(), "alpha", (X, np.c_[Y, Y]), {}, "one column"),
        (PoissonRegressor(), "alpha", (X, abs(Y)), {}, "Pass scoring"),
        (Ridge(), "alpha", (X, Y), {"scoring": lambda m, X, y: m.coef_[0]}, "Name a metric"),
    ],
)
def test_what_cannot_be_averaged_gets_one_warning(estimator, name, data, options, remedy):
    with pytest.warns(UserWarning, match=remedy) as seen:
        fitted = search(estimator, {name: Real(0.1, 1)}, n_iter=3, **options).fit(*data)
    assert len(seen) == 1 and seen[0].filename == __file__
    assert type(fitted.best_estimator_) is type(estimator)
    assert fitted.ensemble_weights_ == {fitted.best_index_: 1}


@pytest.mark.parametrize(
    "options", [{"refit": False}, {"refit": len}, {"ensemble": 0}, {"ensemble": True}]
)
def test_contradictions_are_refused_before_the_first_fit(options):
    with pytest.raises(ValueError, match="ensemble"):
        search(**options).fit(None, None)
