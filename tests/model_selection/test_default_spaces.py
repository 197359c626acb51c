"""`DESearchCV(model)` and `default_space`, with the real libraries."""

import pickle
import warnings

import pandas as pd
import pytest
from sklearn import ensemble, linear_model, neighbors, neural_network, svm, tree
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_classification, make_friedman1
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import ParameterSampler
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from support import ROOT, extra

import skde
from skde import DESearchCV, Integer, Real, default_space
from skde.model_selection._spaces.table import FAMILIES

XC, YC = make_classification(
    90, 5, n_informative=3, n_classes=3, n_clusters_per_class=1, random_state=0
)
XR, YR = make_friedman1(200, 5, noise=0.5, random_state=0)
MODULES = (ensemble, linear_model, neighbors, neural_network, svm, tree)
SVC = svm.SVC
Ridge = linear_model.Ridge


def quick(name):
    package, name = name.split(".")
    if package == "catboost":
        options = {"verbose": False, "allow_writing_files": False}
        return getattr(extra(package), name)(iterations=4, thread_count=1, **options)
    if package != "sklearn":
        return getattr(extra(package), name)(n_estimators=4, n_jobs=1)
    model = next(getattr(module, name) for module in MODULES if hasattr(module, name))()
    if name.startswith(("MLP", "Hist")):
        return model.set_params(max_iter=4)
    if "n_estimators" in model.get_params():
        return model.set_params(n_estimators=4)
    return model


@pytest.mark.parametrize("name", [name for family in FAMILIES for name in family.classes])
def test_no_candidate_fails_or_is_deprecated(name):
    model = quick(name)
    X, y = (XC[:60], YC[:60]) if is_classifier(model) else (XR[:40], YR[:40])
    family = next(family for family in FAMILIES if name in family.classes)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "X does not have valid feature names")  # LightGBM's own
        search = DESearchCV(model, n_iter=6, cv=2, error_score="raise", random_state=0).fit(X, y)
    for start, tried in zip(family.starts, search.cv_results_["params"], strict=False):
        for parameter in start.keys() & tried.keys() - {"batch_size"}:  # which the rows limit
            assert tried[parameter] == pytest.approx(start[parameter])
    assert 2 <= len(family.starts) <= 3 and len(search.cv_results_["params"]) == 6


def test_it_is_a_plain_dict_that_scikit_learn_takes_and_that_is_not_shared():
    space = default_space(SVC())
    assert type(space) is dict and space["C"] == Real(0.03, 300, log=True)
    assert len(list(ParameterSampler(space, 3))) == 3
    space["gamma"].clear()
    assert default_space(SVC())["gamma"]


class Subclass(SVC):
    pass


@pytest.mark.parametrize(
    ("model", "prefix"),
    [
        (Subclass(), ""),
        (make_pipeline(StandardScaler(), make_pipeline(SVC())), "pipeline__svc__"),
        (CalibratedClassifierCV(make_pipeline(SVC())), "estimator__svc__"),
        (ensemble.VotingClassifier([("a", GaussianNB()), ("b", SVC())]), "b__"),
        (TransformedTargetRegressor(svm.SVR(epsilon=0.3)), "regressor__"),
    ],
)
def test_the_model_is_found_inside_others(model, prefix):
    assert default_space(model).keys() == {f"{prefix}C", f"{prefix}gamma"}


def test_what_the_user_has_set_is_left_alone():
    assert (
        default_space(SVC(gamma=0.1)).keys() == default_space(SVC(kernel="linear")).keys() == {"C"}
    )
    assert "bootstrap" not in default_space(ensemble.RandomForestRegressor(oob_score=True))
    lightgbm = extra("lightgbm")
    model = lightgbm.LGBMRegressor(min_data_in_leaf=3, num_leaves=9, data_sample_strategy="goss")
    assert default_space(model).keys().isdisjoint({"min_child_samples", "num_leaves", "subsample"})
    assert "depth" not in default_space(extra("catboost").CatBoostRegressor(max_depth=3))
    assert "learning_rate" not in default_space(extra("xgboost").XGBRegressor(eta=0.1))


def test_rounds_are_searched_only_where_the_booster_cannot_stop():
    booster = ensemble.GradientBoostingRegressor()
    assert "n_estimators" not in default_space(booster)
    assert "regressor__n_estimators" in default_space(TransformedTargetRegressor(booster))
    search = DESearchCV(booster, n_iter=1, cv=2, early_stopping=False).fit(XR[:20], YR[:20])
    assert search.best_params_["n_estimators"] == 150 and "n_rounds" not in search.cv_results_


@pytest.mark.parametrize("model", [GaussianNB(), linear_model.LogisticRegressionCV()])
def test_an_unknown_model_is_refused_with_the_remedy(model):
    with pytest.raises(ValueError, match="Pass param_distributions"):
        DESearchCV(model).fit(XC, YC)


def test_wrong_steps_are_refused():
    pipeline = Pipeline([("model", Ridge())])
    with pytest.raises(ValueError, match="Did you mean 'model'"):
        default_space(pipeline, modle=[Ridge()])
    with pytest.raises(TypeError, match="must be a list"):
        default_space(pipeline, model=Ridge())
    with pytest.raises(ValueError, match="no default space"):
        default_space(pipeline, model=[Ridge(), GaussianNB()])


def test_an_edited_space_keeps_its_starts_and_a_written_one_has_none():
    def first(space):
        search = clone(DESearchCV(SVC(), space, n_iter=1, cv=2, random_state=0))
        return search.fit(XC, YC).best_params_

    assert first(None) == first(default_space(SVC())) == {"C": pytest.approx(2), "gamma": "scale"}
    assert first(default_space(SVC()) | {"gamma": [0.5]}) == {"C": pytest.approx(2), "gamma": 0.5}
    assert first({"C": Real(0.03, 300, log=True)}) == {"C": pytest.approx(3)}  # the centre


@pytest.fixture(scope="module")
def kinds():
    pipeline = Pipeline([("model", Ridge())])
    models = [Ridge(), svm.LinearSVR(random_state=0), make_pipeline(StandardScaler(), svm.SVR())]
    models.append(svm.SVR(kernel="linear"))
    space = default_space(pipeline, model=models)
    with warnings.catch_warnings(action="ignore"):
        return DESearchCV(pipeline, space, n_iter=24, cv=2, random_state=0).fit(XR, YR)


def test_each_kind_is_tried_and_the_best_gets_most(kinds):
    table = pd.DataFrame(kinds.cv_results_)
    assert list(table["kind"][:4]) == ["Ridge", "LinearSVR", "SVR 1", "SVR 2"]
    assert table.groupby("kind")["mean_test_score"].max().idxmax() == "SVR 1"
    assert (table["kind"][6:] == "SVR 1").mean() > 0.5


def test_the_kinds_are_named_in_the_importances_also_after_saving(kinds):
    importances = pickle.loads(pickle.dumps(kinds)).param_importances()
    assert importances == kinds.param_importances()
    assert {"model", "model__C (LinearSVR)", "model__C (SVR 2)"} < importances.keys()
    assert {"model", "model__C (SVR 2)"} < skde.param_importances(kinds).keys()


def test_each_kinds_parameter_has_its_own_panel(kinds):
    pyplot = extra("matplotlib.pyplot")
    panels = {ax.get_xlabel(): ax for ax in skde.plot.plot_parameters(kinds).ax_}
    assert panels["model__C (LinearSVR)"].get_xscale() == "log" and "model__C" not in panels
    assert "SVR 1" in [label.get_text() for label in panels["model"].get_xticklabels()]
    assert len(skde.plot.plot_parameters(kinds, "model__C").ax_) == 1
    pyplot.close("all")


def test_the_manual_prints_the_table():
    def written(values):
        if isinstance(values, Real | Integer):
            return f"{values.low:g} to {values.high:g}" + " (log)" * values.log
        if len(values) > 5:
            return f"{values[0]:g} to {values[-2]:g} (log), {values[-1]}"
        return ", ".join(map(str, values))

    rows = []
    for family in FAMILIES:
        for i, (name, values) in enumerate(family.ranges.items()):
            starts = "; ".join(str(start.get(name, "")) for start in family.starts).strip("; ")
            rows.append(f"| {family.name * (i == 0)} | `{name}` | {written(values)} | {starts} |")
    table = "\n".join(rows)
    assert table in (ROOT / "docs" / "default-spaces.md").read_text(), table


def test_logistic_regression_has_one_name_for_its_penalty():
    model = linear_model.LogisticRegression()
    name = "alpha" if "alpha" in model.get_params() else "C"
    assert list(default_space(model)) == [name]
    assert default_space(model.set_params(C=3)) == {}
