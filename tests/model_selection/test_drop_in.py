"""`DESearchCV` beside scikit-learn's own searches."""

import inspect
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import loguniform
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.datasets import make_classification
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    ParameterGrid,
    RandomizedSearchCV,
    cross_val_predict,
    cross_val_score,
)
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils import estimator_html_repr, get_tags
from sklearn.utils.estimator_checks import check_estimator
from support import Formula, extra, run_python, slow

from skde import DESearchCV, Integer, Real

X, y = make_classification(60, 5, flip_y=0.2, random_state=0)
C = {"C": loguniform(1e-3, 1e2)}
TEXT = [f"{'good' if label else 'bad'} word{i % 7} thing{i % 3}" for i, label in enumerate(y)]


def assert_same_as_grid(estimator, space, *data, fit_params=None, **options):
    options = {"cv": 3, "return_train_score": True, **options}
    ours = DESearchCV(estimator, space, n_iter=6, random_state=0, **options)
    ours.fit(*data, **fit_params or {})
    grid = [{name: [value] for name, value in p.items()} for p in ours.cv_results_["params"]]
    theirs = GridSearchCV(estimator, grid, **options).fit(*data, **fit_params or {})
    assert list(ours.cv_results_) == list(theirs.cv_results_)
    for name, column in theirs.cv_results_.items():
        assert type(ours.cv_results_[name]) is type(column)
        if not name.endswith("_time"):
            assert_array_equal(ours.cv_results_[name], column)
    assert {name for name in vars(theirs) if name.endswith("_")} <= set(vars(ours))
    for name in ("best_index_", "best_params_", "best_score_", "multimetric_", "n_splits_"):
        assert getattr(ours, name, "absent") == getattr(theirs, name, "absent")
    return ours, theirs


@pytest.mark.parametrize(
    ("estimator", "space", "data"),
    [
        (SVC(), C, (X, y)),
        (SVC(), C, (pd.DataFrame(X, columns=list("abcde")), pd.Series(y))),
        (SVC(), C, (sparse.csr_matrix(X), y)),
        (SVC(kernel="precomputed"), C, (X @ X.T, y)),
        (KernelDensity(), {"bandwidth": Real(0.1, 3)}, (X,)),
        (
            make_pipeline(CountVectorizer(), MultinomialNB()),
            {
                "multinomialnb__alpha": Real(0.1, 9),
                "countvectorizer__ngram_range": [(1, 1), (1, 2)],
            },
            (TEXT, y),
        ),
        (
            Pipeline([("model", SVC())]),
            [
                {"model": [LogisticRegression()], "model__tol": Real(1e-4, 1)},
                {"model__degree": [2]},
            ],
            (X, y),
        ),
    ],
    ids=["array", "frame", "sparse", "precomputed", "no y", "text", "steps"],
)
def test_results_equal_a_grid_search_of_the_same_candidates(estimator, space, data):
    ours, theirs = assert_same_as_grid(estimator, space, *data)
    assert ours.score(*data) == theirs.score(*data)


def two_scores(estimator, X, y):
    return {"right": estimator.score(X, y), "small": -estimator.C}


@pytest.mark.parametrize(
    "options",
    [
        {"scoring": ["accuracy", "roc_auc"], "refit": "roc_auc"},
        {"scoring": {"a": "accuracy", "b": "f1"}, "refit": False},
        {"scoring": ("accuracy", "f1"), "refit": lambda results: 2},
        {"scoring": two_scores, "refit": "small"},
        {"refit": False},
    ],
)
def test_scoring_and_refit(options):
    assert_same_as_grid(SVC(), C, X, y, **options)


def test_groups_and_weights():
    fit_params = {"groups": np.arange(60) % 6, "sample_weight": np.linspace(0.1, 3, 60)}
    assert_same_as_grid(SVC(), C, X, y, cv=GroupKFold(3), fit_params=fit_params)
    with sklearn.config_context(enable_metadata_routing=True):
        estimator = SVC().set_fit_request(sample_weight=True)
        scorer = make_scorer(accuracy_score).set_score_request(sample_weight="other")
        fit_params["other"] = np.linspace(3, 0.1, 60)
        assert_same_as_grid(
            estimator, C, X, y, cv=GroupKFold(3), scoring=scorer, fit_params=fit_params
        )


def test_routing_without_metadata():
    with sklearn.config_context(enable_metadata_routing=True):
        assert_same_as_grid(SVC(), C, X, y)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "grid",
    [
        {"a": [20, 10, 30]},
        {"b": np.array([0.5, 0.1]), "a": ["y", None, 3], "c": range(5, 1, -2)},
        [{"a": [2, 1.5]}, {"b": [len, abs], "a": range(2)}],
    ],
)
def test_a_whole_grid_is_listed_and_tied_as_in_scikit_learn(grid, seed):
    options = {"n_iter": len(ParameterGrid(grid)), "cv": 2, "random_state": seed}
    ours, theirs = (c(Formula(), grid, **options).fit(X) for c in (DESearchCV, RandomizedSearchCV))
    assert ours.cv_results_["params"] == theirs.cv_results_["params"]
    assert ours.best_params_ == theirs.best_params_


MLFLOW = """
import os, sys
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", DO_NOT_TRACK="true")
os.environ.update(MLFLOW_ALLOW_FILE_STORE="true", GIT_PYTHON_REFRESH="quiet")
import mlflow.sklearn, skde, sklearn.linear_model, support
mlflow.set_tracking_uri(sys.argv[1])
page = (support.ROOT / "docs/from-randomized-search.md").read_text()
exec(page.split("```py\\n")[1].split("```")[0].replace("autolog()", "autolog(log_models=False)"))
search = skde.DESearchCV(sklearn.linear_model.Ridge(), {"alpha": skde.Real(1, 9)}, n_iter=3, cv=2)
search.fit(support.ROWS, support.ROWS[:, 0])
runs = mlflow.search_runs(output_format="list")
(top,) = [run.data for run in runs if "mlflow.parentRunId" not in run.data.tags]
print(top.params["best_alpha"] == str(search.best_params_["alpha"]), len(runs))
"""


@pytest.mark.slow
def test_the_recipe_for_mlflow(tmp_path):
    extra("mlflow")
    assert run_python(MLFLOW, (tmp_path / "runs").as_uri()).split()[-2:] == ["True", "4"]


def test_signature_and_tags():
    ours, theirs = (inspect.signature(c).parameters for c in (DESearchCV, RandomizedSearchCV))
    for mine, original in zip(ours.values(), theirs.values(), strict=False):
        assert (mine.name, mine.kind) == (original.name, original.kind)
        if mine.name != "param_distributions":  # which may be left out
            assert repr(mine.default) == repr(original.default)
    kernel = SVC(kernel="precomputed")
    assert get_tags(DESearchCV(kernel, C)) == get_tags(RandomizedSearchCV(kernel, C))


@pytest.mark.parametrize(
    ("estimator", "name"),
    [(LogisticRegression(), "C"), slow(Ridge(), "alpha")],
    ids=["classifier", "regressor"],
)
def test_passes_every_check_that_randomized_search_passes(estimator, name):
    def failures(cls):
        search = cls(estimator, {name: [0.5, 1.0]}, n_iter=2, cv=2, random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = check_estimator(search, on_fail=None)
        assert len(results) > 40
        return {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}

    ours = failures(DESearchCV)
    theirs = failures(RandomizedSearchCV) if ours else {}
    assert {check: error for check, error in ours.items() if check not in theirs} == {}


def test_it_nests():
    search = DESearchCV(SVC(), C, n_iter=3, cv=2, random_state=0)
    assert is_classifier(search) and is_regressor(DESearchCV(Ridge(), {}))
    pipeline = make_pipeline(StandardScaler(), search)
    assert np.all(cross_val_score(pipeline, X, y, cv=2, scoring="roc_auc") > 0.6)
    assert np.mean(cross_val_predict(pipeline, X, y, cv=2) == y) > 0.6


def test_clone_pickle_and_html():
    search = DESearchCV(SVC(), C, n_iter=6, cv=2, random_state=0)
    copies = [pickle.loads(pickle.dumps(search)).fit(X, y), clone(search.fit(X, y)).fit(X, y)]
    for copy in [*copies, pickle.loads(pickle.dumps(search))]:
        assert_allclose(copy.decision_function(X), search.decision_function(X))
    assert "best_estimator_" in estimator_html_repr(search)


def test_callbacks_see_the_same_tasks():
    callback = pytest.importorskip("sklearn.callback")

    class Log(callback.FitCallback):
        def __init__(self):
            self.events = []

        def setup(self, estimator, context):
            self.events.append("setup")

        def teardown(self, estimator, context):
            self.events.append("teardown")

        def on_fit_task_begin(self, estimator, context, *, X=None):
            self.events.append(("begin", context.task_name, context.task_id, np.shape(X)))

        def on_fit_task_end(self, estimator, context, *, X=None):
            self.events.append(("end", context.task_name, context.task_id, np.shape(X)))

    logs = [Log(), Log()]
    for cls, log in zip((DESearchCV, RandomizedSearchCV), logs, strict=True):
        cls(SVC(), C, n_iter=6, cv=2).set_callbacks(log).fit(X, y, sample_weight=np.ones(60))
    assert logs[0].events == logs[1].events and len(logs[0].events) == 32


@pytest.mark.parametrize(
    ("module", "name", "options"),
    [("xgboost", "XGBClassifier", {}), ("lightgbm", "LGBMClassifier", {"verbose": -1})],
)
def test_boosting_libraries(module, name, options):
    estimator = getattr(extra(module), name)(n_estimators=5, n_jobs=1, **options)
    space = {"learning_rate": Real(0.01, 1, log=True), "max_depth": Integer(1, 4)}
    assert_same_as_grid(estimator, space, pd.DataFrame(X, columns=list("abcde")), y)


def test_a_method_that_needs_a_refit_says_so():
    search = DESearchCV(SVC(), {"C": [1]}, refit=False)
    with pytest.raises(AttributeError) as caught:
        search.predict  # noqa: B018
    assert "refit=False" in str(caught.value.__cause__)
