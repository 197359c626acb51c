"""`early_stopping=True`, checked against each library's own predictions round by round."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, ensemble
from sklearn.base import clone
from sklearn.datasets import make_classification, make_friedman1
from sklearn.linear_model import Ridge
from sklearn.metrics import get_scorer, log_loss, mean_squared_error
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from support import extra

from skde import DESearchCV, Integer, Real
from skde.model_selection._sklearn import TAKES_VALIDATION_ROWS

pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature names")

X, Y = make_friedman1(300, 5, noise=4, random_state=0)
XC, YC = make_classification(300, 5, weights=[0.8], flip_y=0.1, random_state=0)
TRAIN, TEST = np.arange(200), np.arange(200, 300)
RATE = {"learning_rate": [0.3]}
ROUNDS = {"histogram": "max_iter", "catboost": "iterations"}
every_library = pytest.mark.parametrize(
    "library", ["lightgbm", "xgboost", "catboost", "histogram", "plain"]
)


def booster(library, kind="Regressor", **params):
    if library == "lightgbm":
        return getattr(extra(library), f"LGBM{kind}")(n_jobs=1, verbose=-1, **params)
    if library == "xgboost":
        return getattr(extra(library), f"XGB{kind}")(n_jobs=1, max_depth=4, **params)
    if library == "catboost":
        quiet = {"verbose": False, "allow_writing_files": False}
        return getattr(extra(library), f"CatBoost{kind}")(
            thread_count=1, depth=3, **quiet, **params
        )
    if library == "plain":
        return getattr(ensemble, f"GradientBoosting{kind}")(random_state=0, **params)
    if not TAKES_VALIDATION_ROWS:
        pytest.skip("This scikit-learn takes no validation rows.")
    return getattr(ensemble, f"HistGradientBoosting{kind}")(**params)


def search(model, space=RATE, **options):
    options = {"n_iter": 1, "cv": [(TRAIN, TEST)], "error_score": "raise", **options}
    return DESearchCV(model, space, early_stopping=True, random_state=0, **options)


def staged(library, model, X, y, method, **params):
    """Return the test rows' predictions after each of 40 rounds."""
    model = clone(model).set_params(learning_rate=0.3, **{ROUNDS.get(library, "n_estimators"): 40})
    if library == "catboost":
        model.set_params(leaf_estimation_iterations=1)
    model.fit(X[TRAIN], y[TRAIN], **params)
    predict = getattr(model, method)
    if library == "lightgbm":
        return [predict(X[TEST], num_iteration=n) for n in range(1, 41)]
    if library == "xgboost":
        return [predict(X[TEST], iteration_range=(0, n)) for n in range(1, 41)]
    return list(getattr(model, f"staged_{method}")(X[TEST]))


@every_library
def test_a_weighted_pipeline_stops_at_the_best_round_and_is_refitted_with_more(library):
    weights = 1.0 + np.arange(300) % 3 * 4
    name = ROUNDS.get(library, "n_estimators")
    model = make_pipeline(StandardScaler(), Pipeline([("b", booster(library))]))
    fitted = search(model, {"pipeline__b__learning_rate": [0.3]})
    with warnings.catch_warnings(action="error", category=FutureWarning):
        fitted.fit(X, Y, pipeline__b__sample_weight=weights)

    scaled = StandardScaler().fit(X[TRAIN]).transform(X)
    rounds = staged(library, booster(library), scaled, Y, "predict", sample_weight=weights[TRAIN])
    best = np.argmin(
        [mean_squared_error(Y[TEST], one, sample_weight=weights[TEST]) for one in rounds]
    )
    assert fitted.cv_results_["n_rounds"][0] == best + 1
    assert fitted.best_score_ == pytest.approx(
        1 - mean_squared_error(Y[TEST], rounds[best]) / Y[TEST].var()
    )
    assert fitted.best_params_[f"pipeline__b__{name}"] == round((best + 1) * 1.5**0.6)
    again = (
        clone(model).set_params(**fitted.best_params_).fit(X, Y, pipeline__b__sample_weight=weights)
    )
    assert_allclose(again.predict(X), fitted.predict(X))
    assert b"skde" not in pickle.dumps(fitted.best_estimator_)


@pytest.mark.parametrize(
    ("library", "params", "labels"),
    [
        ("lightgbm", {"class_weight": {"yes": 6, "no": 1}}, ["no", "yes"]),
        ("lightgbm", {"scale_pos_weight": 6}, [1, 2]),
        ("xgboost", {"scale_pos_weight": 6}, [0, 1]),
        ("histogram", {"class_weight": {0: 1, 1: 6}}, [0, 1]),
        ("catboost", {"scale_pos_weight": 6}, [0, 1]),
        ("plain", {}, ["no", "yes"]),
    ],
)
def test_a_classifier_stops_by_the_loss_that_it_is_trained_on(library, params, labels):
    y = np.array(labels)[YC]
    model = booster(library, "Classifier", **params)
    weights = np.where(YC[TEST], 6 if params else 1, 1)
    rounds = staged(library, model, XC, y, "predict_proba")
    best = np.argmin([log_loss(y[TEST], one, sample_weight=weights) for one in rounds])
    assert search(model).fit(XC, y).cv_results_["n_rounds"][0] == best + 1


@pytest.mark.parametrize("library", ["lightgbm", "xgboost", "catboost", "histogram"])
def test_categories_groups_and_a_class_that_a_fold_lacks(library):
    frame = pd.DataFrame(XC, columns=list("abcde"))
    frame["shop"] = pd.Categorical(np.array(["x", "y"])[YC])
    groups = np.arange(300) % 3
    y = np.where((groups == 0) & (XC[:, 0] > 1), 2, YC)
    options = {"xgboost": {"enable_categorical": True}, "catboost": {"cat_features": ("shop",)}}
    model = booster(library, "Classifier", **options.get(library, {}))
    fitted = search(model, cv=GroupKFold(3)).fit(frame, y, groups=groups)
    assert fitted.best_score_ > 0.85 and np.isfinite(fitted.cv_results_["n_rounds"]).all()


@every_library
def test_the_users_rounds_are_the_cap(library):
    name = ROUNDS.get(library, "n_estimators")
    for model, space in [(booster(library, **{name: 2}), RATE), (booster(library), {name: [2]})]:
        fitted = search(model, space).fit(X, Y)
        assert fitted.cv_results_["n_rounds"][0] == fitted.best_params_[name] == 2


def test_a_models_own_patience_does_not_reach_the_refit():
    for model in (
        booster("xgboost", early_stopping_rounds=3),
        booster("lightgbm", early_stopping_round=3),
    ):
        assert search(model).fit(X, Y).score(X, Y) > 0.4


def test_routed_weights_reach_the_held_out_rows():
    weights = (np.arange(300) % 2) * 1.0
    with config_context(enable_metadata_routing=True):
        model = make_pipeline(booster("plain").set_fit_request(sample_weight=True))
        scoring = get_scorer("r2").set_score_request(sample_weight=True)
        found = [
            search(model, {"gradientboostingregressor__learning_rate": [0.3]}, scoring=scoring)
            .fit(X, np.where(weights, Y, junk), sample_weight=weights)
            .cv_results_["n_rounds"][0]
            for junk in (0, 1e4)
        ]
    assert found[0] == found[1] > 2


def test_only_a_user_who_asked_is_told_that_a_model_cannot_stop():
    with pytest.warns(UserWarning, match="has no effect") as seen:
        search(Ridge(), {"alpha": [1]}).fit(X, Y)
    assert seen[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        DESearchCV(Ridge(), n_iter=2).fit(X, Y)
    assert (
        "n_rounds" not in DESearchCV(booster("plain"), RATE, n_iter=1, cv=2).fit(X, Y).cv_results_
    )


@pytest.mark.parametrize("options", [{"ensemble": 3}, {"racing": True}])
def test_with_a_checkpoint_and_after_saving(options, tmp_path, monkeypatch):
    space = {"learning_rate": Real(0.3, 1), "max_depth": Integer(1, 3)}
    stored = search(
        booster("plain"), space, n_iter=4, cv=2, checkpoint=tmp_path / "s.db", **options
    )
    first = pickle.loads(pickle.dumps(stored.fit(X, Y)))
    monkeypatch.setattr("skde.model_selection._fits.fit_and_score", None)
    assert stored.fit(X, Y).cv_results_["params"] == first.cv_results_["params"]
    assert first.param_importances().keys() == space.keys() == first.optimizer_.best_x_.keys()
    for row, member in zip(
        getattr(first, "ensemble_weights_", {}),
        getattr(first.best_estimator_, "named_estimators_", {}).values(),
        strict=False,
    ):
        assert member.n_estimators == first.cv_results_["param_n_estimators"][row] < 100
