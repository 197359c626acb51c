"""A masked number is a failure wherever it comes in. Its hidden data is 0, which would win."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint
from support import BOX, ROWS, Formula

from skde import JADE, DESearchCV, Real, differential_evolution, minimize


def root(x):
    return np.ma.sqrt(x[:1] - 0.5).mean() + 1


@pytest.mark.parametrize(
    "run",
    [
        lambda: minimize(root, [(0, 2)], max_evals=40, rng=0),
        lambda: minimize(root, [(0, 2)], max_evals=40, rng=0, workers=map),
        lambda: minimize(lambda x: [root(x)], [(0, 2)], max_evals=40, rng=0, on_error="record"),
        lambda: minimize(lambda X: np.ma.sqrt(X - 0.5), [(0, 2)], vectorized=True, max_evals=40),
        lambda: minimize(lambda X: list(map(root, X)), [(0, 2)], vectorized=True, max_evals=40),
        lambda: minimize(sum, [(0, 2)], constraints=NonlinearConstraint(root, 0, 9), max_evals=40),
        lambda: differential_evolution(root, [(0, 2)], maxiter=3, rng=0),
    ],
)
def test_from_a_function(run):
    assert 0.5 <= run().x[0] < 1


def test_in_tell_and_add():
    opt = JADE(BOX)
    opt.tell(opt.ask(2), np.ma.array([0, 3], mask=[True, False]))
    opt.tell(opt.ask(2), np.array([np.ma.masked, 4], object))
    opt.tell(opt.ask(1), [0], violations=[np.ma.array([0, 0], mask=[False, True])])
    opt.add([[0, 0, 0]], [np.ma.masked])
    assert opt.best_value_ == 3


def test_pandas_missing_value():
    opt = JADE(BOX)
    opt.tell(opt.ask(2), [pd.NA, 3])
    opt.tell(opt.ask(2), pd.Series([None, 4], dtype="Int64"))
    opt.tell(opt.ask(1), [0], violations=[[0, pd.NA]])
    assert list(opt.trials_["state"]).count("failed") == 3
    assert opt.best_value_ == 3
    result = minimize(lambda x: pd.NA if x[0] < 0.5 else x[0], [(0, 2)], max_evals=40, rng=0)
    assert 0.5 <= result.x[0] < 1
    batch = minimize(
        lambda X: [pd.NA, *X[1:, 0]], [(0, 2)], method="jade", vectorized=True, max_evals=200
    )
    assert batch.fun == batch.x[0]


def test_an_integer_beyond_floats_is_refused():
    opt = JADE(BOX)
    with pytest.raises(ValueError, match="must be real numbers"):
        opt.tell(opt.ask(1), [10**400])
    with pytest.raises(ValueError, match="too large for a float"):
        minimize(lambda x: 10**400, BOX, max_evals=5)


def loss(e, X):
    return -root(np.array([e.a]))


@pytest.mark.filterwarnings("ignore:One or more")
@pytest.mark.parametrize("scoring", [loss, {"s": loss}, lambda e, X: {"s": loss(e, X)}])
def test_from_a_scorer(scoring):
    search = DESearchCV(Formula(), {"a": Real(0, 2)}, scoring=scoring, refit="s", random_state=0)
    assert search.fit(ROWS).best_params_["a"] >= 0.5


@pytest.mark.filterwarnings("ignore:One or more")
def test_pandas_missing_value_from_a_scorer():
    def score(e, X):
        return pd.NA if e.a < 0.5 else -e.a

    results = DESearchCV(Formula(), {"a": Real(0, 1)}, scoring=score, random_state=0).fit(ROWS)
    a, scores = (results.cv_results_[name] for name in ("param_a", "mean_test_score"))
    assert (a < 0.5).any()
    assert np.array_equal(np.isnan(scores), a < 0.5)


def test_counts_of_a_narrow_type_do_not_overflow():
    search = DESearchCV(Formula(), {"a": Real(0, 2)}, n_iter=np.int8(30), random_state=0)
    assert len(search.fit(ROWS).cv_results_["params"]) == 30
    result = differential_evolution(sum, BOX, popsize=np.int8(100), maxiter=0, polish=False)
    assert len(result.population) == 100 * len(BOX)
