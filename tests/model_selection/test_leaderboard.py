"""Reading a search's result: its leaderboard, its ensemble's score and its best single model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skde import DESearchCV

X, Y = make_friedman1(150, 6, noise=1, random_state=0)
TREE = DecisionTreeRegressor(random_state=0)
GRID = {"max_features": [2, 3, 5], "min_samples_leaf": [2, 8]}
BOTH = pytest.mark.parametrize(
    "length", [{"n_iter": 6}, {"n_iter": None, "max_time": 600}], ids=str
)


@BOTH
def test_the_ensemble_has_the_score_that_cross_validating_it_gives(length):
    search = DESearchCV(TREE, GRID, cv=3, ensemble=3, **length).fit(X, Y)
    truth = cross_val_score(clone(search.best_estimator_), X, Y, cv=3).mean()
    assert search.ensemble_score_ == pytest.approx(truth)
    assert search.ensemble_score_ > search.best_score_ + 0.02
    single = clone(TREE).set_params(**search.best_params_).fit(X, Y)
    assert_allclose(search.best_single_estimator_.feature_importances_, single.feature_importances_)

    board = search.leaderboard(2)
    assert list(board.columns) == ["rank", "score", "seconds", "weight", *GRID]
    assert list(board.index[:2]) == ["ensemble", search.best_index_]
    assert list(board["rank"][:3]) == [1, 2, 3]
    assert list(board.score[:2]) == [search.ensemble_score_, search.best_score_]
    assert board.score.is_monotonic_decreasing
    assert board.weight[board.weight > 0].to_dict() == search.ensemble_weights_


def test_without_an_ensemble():
    scoring = ["r2", "neg_max_error"]
    search = DESearchCV(TREE, GRID, n_iter=6, cv=3, scoring=scoring, refit=scoring[1]).fit(X, Y)
    assert search.best_single_estimator_ is search.best_estimator_
    assert not hasattr(search, "ensemble_score_")
    board = search.leaderboard(4)
    assert_allclose(board.score, np.sort(search.cv_results_["mean_test_neg_max_error"])[:-5:-1])
    assert list(board.weight) == [1, 0, 0, 0]
    assert board.iloc[0][list(GRID)].to_dict() == search.best_params_


def test_the_single_model_is_a_whole_pipeline_also_with_a_steps_weights():
    pipeline = make_pipeline(StandardScaler(), TREE)
    grid = {f"decisiontreeregressor__{name}": values for name, values in GRID.items()}
    weights = {"decisiontreeregressor__sample_weight": np.linspace(1, 3, len(Y))}
    search = DESearchCV(pipeline, grid, n_iter=6, cv=3, ensemble=3).fit(X, Y, **weights)
    single = clone(pipeline).set_params(**search.best_params_).fit(X, Y, **weights)
    assert len(search.ensemble_weights_) > 1
    assert_allclose(search.best_single_estimator_.predict(X), single.predict(X))
