"""Seeded combinations of arguments, given to `RandomizedSearchCV` and to `DESearchCV`."""

import warnings
from functools import cache

import numpy as np
import pytest
import sklearn
from joblib import parallel_config
from numpy.testing import assert_equal
from sklearn.datasets import make_classification
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import GroupKFold, KFold, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeClassifier
from support import slow

from skde import DESearchCV

X, y = make_classification(36, 4, flip_y=0.3, random_state=0)
METADATA = {"sample_weight": np.linspace(0.2, 2, 36), "groups": np.arange(36) % 4}


def two_scores(model, X, y):
    return {"accuracy": model.score(X, y), "rows": len(X)}


def combination(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    model, routing = DecisionTreeClassifier(random_state=0), pick(False, True)
    weighted = make_scorer(accuracy_score)
    if routing and pick(True, True, False):
        with sklearn.config_context(enable_metadata_routing=True):
            model.set_fit_request(sample_weight=pick(True, False))
            model.set_score_request(sample_weight=True)
            weighted.set_score_request(sample_weight=True)
    depths = pick([3, 1, None], (1, 2), np.array([2, 1]), [1, -1], [1, 2], [2, 4], [-1], [], 3)
    space = pick({"max_depth": depths}, [{"max_depth": depths}, {"criterion": ["entropy"]}])
    if pick(True, False, False):
        model = Pipeline([("tree", model)])
        space = [{"tree__max_depth": depths}]
    options = {
        "n_iter": 5,  # so that both try every setting
        "scoring": pick(
            None, "f1", weighted, ["accuracy", "f1"], {"accuracy": weighted}, two_scores
        ),
        "refit": pick(True, False, "accuracy", "accuracy", lambda results: 0),
        "cv": pick(2, KFold(3), GroupKFold(2), list(KFold(2).split(X))),
        "error_score": pick(np.nan, 0, "raise"),
        "return_train_score": pick(False, True),
        "n_jobs": pick(None, 2),
        "pre_dispatch": pick("2*n_jobs", "all", 1),
    }
    metadata = {name: value for name, value in METADATA.items() if pick(True, False, False)}
    return routing, model, space, options, metadata


@cache
def outcome(cls, seed):
    routing, model, space, options, metadata = combination(seed)
    with (
        sklearn.config_context(enable_metadata_routing=routing),
        parallel_config("threading"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        try:
            search = cls(model, space, **options).fit(X, y, **metadata)
        except Exception as error:
            return "refused", error
    found = {name: getattr(search, name, None) for name in ("best_index_", "best_score_")}
    table = {k: list(v) for k, v in search.cv_results_.items() if "time" not in k and "m_" not in k}
    return found | table, hasattr(search, "best_estimator_")


def reason(error):
    """The type and the first line. Later lines may hold tracebacks."""
    line = str(error).strip().splitlines()[0]
    return type(error), line.replace("RandomizedSearchCV", "DESearchCV")


def fault_of_the_space(seed):
    """Return the error for a malformed space, which skde looks for first and words itself."""
    space = combination(seed)[2]
    ((name, depths),) = (space if isinstance(space, dict) else space[0]).items()
    if isinstance(depths, int):
        return TypeError, f"Parameter {name!r} needs a list of choices or a distribution; got 3."
    if len(depths) == 0:
        return ValueError, f"Parameter {name!r} has no choices."
    return None


@pytest.mark.parametrize("seed", [*range(60), *map(slow, range(60, 200))])
def test_the_same_calls_are_accepted_and_refused(seed):
    ours, theirs = (outcome(cls, seed) for cls in (DESearchCV, RandomizedSearchCV))
    if theirs[0] != "refused":
        assert_equal(ours, theirs)
        return
    assert ours[0] == "refused"
    kind, text = reason(ours[1])
    expected_kind, beginning = fault_of_the_space(seed) or reason(theirs[1])
    assert (kind, text[: len(beginning)]) == (expected_kind, beginning)


def test_the_combinations_have_both_outcomes():
    assert 10 < sum(outcome(RandomizedSearchCV, seed)[0] == "refused" for seed in range(50)) < 40
