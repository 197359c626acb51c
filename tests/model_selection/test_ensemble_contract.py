"""With `ensemble`, a search does all that it does without, or first says that it cannot."""

import warnings
from functools import wraps

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax
from sklearn import calibration, compose, ensemble, multiclass, multioutput, semi_supervised
from sklearn import model_selection as selection
from sklearn.base import clone, is_classifier
from sklearn.datasets import make_classification, make_friedman1
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import RFE
from sklearn.linear_model import LogisticRegression, RANSACRegressor, Ridge
from sklearn.metrics import average_precision_score, balanced_accuracy_score, make_scorer, r2_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator
from support import extra

from skde import DESearchCV, Integer, Real
from skde.model_selection._ensemble import predictions

pytestmark = pytest.mark.filterwarnings("ignore")

X, Y = make_classification(700, 6, n_informative=4, n_redundant=0, weights=[0.7], random_state=0)
XR, YR = make_friedman1(700, 6, noise=1, random_state=0)
N = 240  # rows to train on
TREE = DecisionTreeClassifier(min_samples_leaf=8, max_features=2, random_state=0)
REGRESSOR = DecisionTreeRegressor(min_samples_leaf=4, max_features=3, random_state=0)
BOOSTER = ensemble.GradientBoostingClassifier(
    n_estimators=3, learning_rate=1, max_features=1, random_state=0
)
METHODS = ["predict", "predict_proba", "predict_log_proba", "decision_function", "transform"]
KEPT_ALONE = "in place of an ensemble"


def search(estimator, name=None, **options):
    """Search the seed of the innermost model, which gives members that differ."""
    seeds = [name for name in estimator.get_params() if name.endswith("random_state")]
    space = {name or max(seeds, key=len): Integer(1, 50)}
    options = {"n_iter": 3, "cv": 2, "ensemble": 3, "random_state": 0, **options}
    return DESearchCV(estimator, space, **options)


def keep_all(model):
    return RFE(model, n_features_to_select=6, importance_getter=lambda _: np.ones(6))


FOR_BOTH = {
    "alone": lambda model: model,
    "pipeline": lambda model: make_pipeline(StandardScaler(), model),
    "grid": lambda model: selection.GridSearchCV(model, {}, cv=2),
    "rfe": keep_all,
}
FOR_CLASSIFIERS = FOR_BOTH | {
    "calibrated": lambda model: calibration.CalibratedClassifierCV(model, cv=2, ensemble=False),
    "fixed threshold": lambda model: selection.FixedThresholdClassifier(model, threshold=0.1),
    "tuned threshold": lambda model: selection.TunedThresholdClassifierCV(
        model, cv=2, thresholds=9
    ),
    "one vs rest": multiclass.OneVsRestClassifier,
    "one vs one": multiclass.OneVsOneClassifier,
    "output code": lambda model: multiclass.OutputCodeClassifier(model, random_state=0),
    "bagging": lambda model: ensemble.BaggingClassifier(model, 2, random_state=0),
    "voting": lambda model: ensemble.VotingClassifier([("a", model)], voting="soft"),
    "stacking": lambda model: ensemble.StackingClassifier([("a", model)], cv=2),
    "self-training": semi_supervised.SelfTrainingClassifier,
    "multi-output": multioutput.MultiOutputClassifier,
    "chain": multioutput.ClassifierChain,
}
FOR_REGRESSORS = FOR_BOTH | {
    "target": compose.TransformedTargetRegressor,
    "bagging": lambda model: ensemble.BaggingRegressor(model, 2, random_state=0),
    "adaboost": lambda model: ensemble.AdaBoostRegressor(model, n_estimators=2, random_state=0),
    "voting": lambda model: ensemble.VotingRegressor([("a", model)]),
    "stacking": lambda model: ensemble.StackingRegressor([("a", model)], cv=2),
    "ransac": lambda model: RANSACRegressor(model, min_samples=0.8, max_trials=2, random_state=0),
    "multi-output": multioutput.MultiOutputRegressor,
    "chain": multioutput.RegressorChain,
}
CASES = [
    pytest.param(model, wrap, "output" in name.split("-") or name == "chain", id=f"{kind} {name}")
    for kind, model, wrappers in [
        ("classifier", BOOSTER, FOR_CLASSIFIERS),
        ("regressor", REGRESSOR, FOR_REGRESSORS),
    ]
    for name, wrap in wrappers.items()
]


@pytest.mark.parametrize("place", ["inside", "around"])
@pytest.mark.parametrize(("model", "wrap", "needs_columns"), CASES)
def test_with_each_meta_estimator(model, wrap, needs_columns, place):
    rows, y = (X, Y) if is_classifier(model) else (XR, YR)
    metric = balanced_accuracy_score if is_classifier(model) else r2_score
    target = y[:N, None] if needs_columns else y[:N]

    def make(**options):
        if place == "inside":
            return wrap(search(model, **options))
        return search(wrap(model), **options)

    plain = make(ensemble=None).fit(rows[:N], target)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        fitted = make().fit(rows[:N], target)
    for method in METHODS:
        if hasattr(make(), method) and hasattr(plain, method):
            assert np.shape(getattr(fitted, method)(rows)) == np.shape(getattr(plain, method)(rows))
    scores = [metric(y[N:], np.ravel(one.predict(rows[N:]))) for one in (fitted, plain)]
    assert scores[0] > scores[1] - 0.05

    said = [warning for warning in seen if KEPT_ALONE in str(warning.message)]
    if place == "inside":
        assert not said
    elif said:
        assert len(said) == 1
        assert_array_equal(fitted.predict(rows), plain.predict(rows))
        assert_is_said_before_any_fit(make(), rows[:N], target)
    else:
        again = clone(fitted.best_estimator_).fit(rows[:N], target)
        assert_allclose(again.predict(rows), fitted.predict(rows))


def assert_is_said_before_any_fit(unfitted, X, y, **params):
    with warnings.catch_warnings(), pytest.raises(UserWarning, match=KEPT_ALONE):
        warnings.filterwarnings("error", f".*{KEPT_ALONE}")
        unfitted.fit(X, y, **params)
    assert not hasattr(unfitted, "n_splits_")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name"),
    [(LogisticRegression(), "C"), (Ridge(), "alpha")],
    ids=["classifier", "regressor"],
)
def test_scikit_learns_checks_pass_as_they_do_without(model, name):
    def failures(**options):
        results = check_estimator(search(model, name, **options), on_fail=None, on_skip=None)
        return {result["check_name"] for result in results if result["status"] == "failed"}

    assert failures() <= failures(ensemble=None)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_decision_function_and_log_proba_agree_with_the_probabilities(n_classes):
    rows, y = make_classification(N, 6, n_informative=4, n_classes=n_classes, random_state=0)
    fitted = search(BOOSTER, scoring="neg_log_loss").fit(rows, y)
    assert len(fitted.ensemble_weights_) > 1
    probabilities, scores = fitted.predict_proba(rows), fitted.decision_function(rows)
    if n_classes == 2:
        assert_allclose(expit(scores), probabilities[:, 1])
    else:
        assert_allclose(softmax(scores, axis=1), probabilities)
    assert_allclose(np.exp(fitted.predict_log_proba(rows)), probabilities)
    assert not hasattr(search(TREE).fit(rows, y), "decision_function")


class Wary(DecisionTreeClassifier):
    def predict(self, X, check_input=True):
        return self.classes_[1 * (self.predict_proba(X)[:, 1] > 0.1)]


class OwnScore(DecisionTreeClassifier):
    def score(self, X, y):
        return balanced_accuracy_score(y, self.predict(X))


@pytest.mark.parametrize("most_numbers", [250_000, 100])
@pytest.mark.parametrize(("kind", "scoring"), [(Wary, "roc_auc"), (OwnScore, None)])
def test_a_rule_or_score_that_only_the_fits_reveal_survives(
    kind, scoring, most_numbers, monkeypatch
):
    monkeypatch.setattr(predictions, "MOST_NUMBERS", most_numbers)
    model = kind(**TREE.get_params())
    with pytest.warns(UserWarning, match="decision rule"):
        fitted = search(model, scoring=scoring).fit(X, Y)
    assert type(fitted.best_estimator_) is kind


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (SVC(probability=True), "C"),
        (LinearDiscriminantAnalysis(), "tol"),
        (make_pipeline(StandardScaler(), selection.FixedThresholdClassifier(TREE)), None),
    ],
)
def test_what_a_mean_would_lose_is_said_first(model, name):
    assert_is_said_before_any_fit(search(model, name), X, Y)


@pytest.mark.parametrize("labels", [["paid", "unpaid"], [1, 2], [1, -1], [True, False]])
def test_a_refit_weights_the_same_class(labels):
    y = np.array(labels)[Y]
    model = make_pipeline(clone(TREE).set_params(class_weight={labels[1]: 5, labels[0]: 1}))
    fitted = search(model, scoring="roc_auc").fit(X, y)
    assert len(fitted.ensemble_weights_) > 1
    again = clone(fitted.best_estimator_).fit(X, y)
    assert_allclose(again.predict_proba(X), fitted.predict_proba(X))


def test_a_refit_takes_the_weights_of_a_pipelines_step():
    model = Pipeline([("scale", StandardScaler()), ("tree", TREE)])
    weights = {"tree__sample_weight": 1 + 3.0 * Y}
    fitted = search(model, scoring="roc_auc").fit(X, Y, **weights)
    members = [
        weight
        * model.set_params(**fitted.cv_results_["params"][row])
        .fit(X, Y, **weights)
        .predict_proba(X)
        for row, weight in fitted.ensemble_weights_.items()
    ]
    assert len(members) > 1
    assert_allclose(fitted.predict_proba(X), sum(members))
    assert_allclose(
        clone(fitted.best_estimator_).fit(X, Y, **weights).predict_proba(X), sum(members)
    )
    wider = DESearchCV(model, {"scale__with_std": [False, True]}, n_iter=2, ensemble=2)
    assert_is_said_before_any_fit(wider, X, Y, **weights)


class PredictsColumn(DecisionTreeRegressor):
    def predict(self, X, check_input=True):  # scikit-learn 1.6 looks for that parameter
        return super().predict(X)[:, None]


@pytest.mark.parametrize(
    ("model", "name", "y"),
    [
        (PredictsColumn(**REGRESSOR.get_params()), None, YR),
        (PredictsColumn(**REGRESSOR.get_params()), None, YR[:, None]),
        (KNeighborsRegressor(), "n_neighbors", pd.DataFrame({"y": YR})),
    ],
)
def test_a_column_of_predictions_stays_one(model, name, y):
    frame = pd.DataFrame(XR, columns=list("abcdef"))
    fitted = search(model, name, n_iter=5).fit(frame, y)
    assert len(fitted.ensemble_weights_) > 1 and fitted.predict(frame).shape == (700, 1)
    assert list(fitted.feature_names_in_) == list("abcdef") and fitted.n_features_in_ == 6
    again = clone(fitted.best_estimator_).fit(frame, y)
    assert_allclose(again.predict(frame), fitted.predict(frame)[:, 0])


def test_a_sample_of_the_rows_holds_every_class(monkeypatch):
    monkeypatch.setattr(predictions, "MOST_NUMBERS", 600)
    rng = np.random.default_rng(0)
    y = np.arange(600) % 20
    rows = rng.normal(size=(20, 3))[y] + rng.normal(size=(600, 3))
    space = {"var_smoothing": Real(1e-3, 1, log=True)}
    with warnings.catch_warnings(action="error"):
        DESearchCV(GaussianNB(), space, n_iter=3, scoring="neg_log_loss", ensemble=3).fit(rows, y)


def test_a_sample_of_the_rows_gives_as_good_an_ensemble(monkeypatch):
    whole = search(REGRESSOR, n_iter=8).fit(XR[:400], YR[:400]).score(XR[400:], YR[400:])
    monkeypatch.setattr(predictions, "MOST_NUMBERS", 200)
    sampled = search(REGRESSOR, n_iter=8).fit(XR[:400], YR[:400])
    assert len(sampled.ensemble_weights_) == 3 and sampled.score(XR[400:], YR[400:]) > whole - 0.05


def test_a_metric_that_is_only_reported_changes_nothing():
    rare = make_scorer(average_precision_score, response_method="predict_proba", pos_label=0)
    found = [
        search(BOOSTER, scoring={"other": other, "ap": rare}, refit="ap").fit(X, Y)
        for other in ("accuracy", "roc_auc")
    ]
    assert found[0].ensemble_weights_ == found[1].ensemble_weights_
    assert len(found[0].ensemble_weights_) > 1


@pytest.mark.parametrize("scoring", [None, "roc_auc"])
@pytest.mark.parametrize("dtype", ["Int64", "Float64", "boolean", "string", "category"])
def test_labels_of_pandas_own_types(dtype, scoring):
    expected = search(TREE, scoring=scoring).fit(X, Y).ensemble_weights_
    fitted = search(TREE, scoring=scoring).fit(X, pd.Series(Y).astype(dtype))
    assert fitted.ensemble_weights_ == expected and len(expected) > 1


def test_max_time_bounds_the_fits_that_a_stored_search_repeats(tmp_path, monkeypatch):
    stored = search(REGRESSOR, ensemble=None, checkpoint=tmp_path / "s.db").fit(XR, YR)
    sizes, fit = [], DecisionTreeRegressor.fit
    counted = wraps(fit)(lambda model, X, y: sizes.append(len(y)) or fit(model, X, y))
    monkeypatch.setattr(DecisionTreeRegressor, "fit", counted)
    with pytest.warns(UserWarning, match="Raise max_time"):
        stored.set_params(ensemble=3, max_time=1e-9).fit(XR, YR)
    assert sizes == [700]


@pytest.mark.parametrize("labels", [[0, 1], ["no", "yes"], None])
@pytest.mark.parametrize("wrap", [FOR_BOTH["alone"], FOR_BOTH["pipeline"]])
def test_it_exports_to_onnx(wrap, labels):
    rows = XR.astype("f4")
    model, y = REGRESSOR, YR
    if labels is not None:
        model, y = TREE, np.array(labels)[1 * (YR > 14)]
    fitted = search(wrap(model)).fit(rows, y)
    assert len(fitted.ensemble_weights_) > 1
    exported = extra("skl2onnx").to_onnx(fitted.best_estimator_, rows[:1])
    runtime = extra("onnxruntime").InferenceSession(exported.SerializeToString())
    found = np.ravel(runtime.run(None, {"X": rows})[0])
    if labels is None:
        assert_allclose(found, fitted.predict(rows), rtol=1e-4)
    else:
        assert_array_equal(found, fitted.predict(rows))
