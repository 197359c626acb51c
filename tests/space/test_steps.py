"""Ranges with a step."""

import itertools
import pickle
from decimal import Decimal

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier
from support import Spy, representative_optimizers, small

import skde
from skde import JADE, AutoDE, CheckpointError, Integer, Real, minimize, read_checkpoint

RANGES = {"a": Real(-0.3, 0.4, step=0.1), "n": Integer(0, 100, step=30)}
GRID = set(itertools.product([-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4], [0, 30, 60, 90]))
both_forms = pytest.mark.parametrize("space", [RANGES, list(RANGES.values())], ids=["dict", "box"])


def pair(point):
    return tuple(point.values() if isinstance(point, dict) else point)


def point_of(space, a, n):
    return {"a": a, "n": n} if isinstance(space, dict) else [a, n]


def cost(point):
    a, n = pair(point)[:2]
    return (a - 0.12) ** 2 + (n / 100 - 0.5) ** 2


@pytest.mark.parametrize(
    ("low", "high", "step", "n"),
    [("0.05", "1", "0.15", 7), ("-0.7", "0.7", "0.1", 15), ("1e-25", "9e-25", "1e-25", 9)],
)
def test_the_values_are_those_of_decimal_arithmetic(low, high, step, n):
    expected = [float(Decimal(low) + k * Decimal(step)) for k in range(n)]
    source = Real(float(low), float(high), step=float(step))
    assert sorted(point["x"] for point in JADE({"x": source}).ask(99)) == expected
    assert sorted(JADE([source]).ask(99).x[:, 0]) == expected
    assert sorted(set(source.rvs(500, random_state=0))) == expected


@both_forms
def test_each_point_of_the_grid_comes_once(space):
    spy = Spy(cost)
    result = minimize(spy, space, method="jade", rng=0)
    assert sorted(map(pair, spy.points)) == sorted(GRID) and pair(result.x) == (0.1, 60)


@representative_optimizers
def test_representative_optimizers_stays_on_the_grid(cls):
    spy = Spy(cost)
    small(cls, [*RANGES.values(), (0, 1)], max_evals=20).fit(spy)
    assert {pair(point)[:2] for point in spy.points} <= GRID


@pytest.mark.parametrize(
    "options", [{"noisy": True}, {"constraints": lambda x: x[2] - x[0]}, {"x0": [0.14, 50, 0]}]
)
def test_minimize_stays_on_the_grid(options):
    spy = Spy(cost)
    result = minimize(spy, [*RANGES.values(), (0, 1)], max_evals=14, rng=0, **options)
    assert {pair(point)[:2] for point in [*spy.points, result.x]} <= GRID


@both_forms
@pytest.mark.parametrize("stored", [False, True])
def test_a_result_between_the_steps_is_kept_as_given_and_uses_up_no_point(space, stored, tmp_path):
    options = {"random_state": 0, "checkpoint": tmp_path / "run.db" if stored else None}
    opt = JADE(space, **options)
    given = [(0.123, 47), (0.124, 47), (0.1 + 0.2, 30), (0.4, 100)]
    opt.add([point_of(space, *numbers) for numbers in given], [1, 1, 2, 3])
    opt.close()
    opt = JADE(space, **options) if stored else pickle.loads(pickle.dumps(opt))
    assert pair(opt.best_x_) == (0.123, 47)
    again = JADE(space)
    again.add(opt.trials_)
    column = "param_a" if isinstance(space, dict) else "x0"
    assert again.trials_[column].tolist() == [0.123, 0.124, 0.3, 0.4]
    assert set(map(pair, opt.ask(99))) == GRID - {(0.3, 30)}


def test_results_between_the_steps_teach_the_search():
    opt = AutoDE({"t": Real(40, 140, step=5)}, max_evals=10, random_state=0)
    old = np.linspace(41.3, 138.1, 9)
    opt.add([{"t": t} for t in old], (old - 95) ** 2)
    assert opt.fit(lambda p: (p["t"] - 95) ** 2, target=0).n_evals_ <= 3


def test_a_front_shows_an_added_point_as_given():
    opt = AutoDE([Real(0, 1, step=0.5)], n_objectives=2)
    opt.add([[0.2]], [[-1, -1]])
    assert minimize(lambda x: [x[0], 1], method=opt).x.tolist() == [[0.2]]


@pytest.mark.parametrize("form", [lambda r: {"x": r}, lambda r: [r]])
def test_a_checkpoint_knows_the_step(form, tmp_path):
    path = tmp_path / "run.db"
    JADE(form(Real(0, 1, step=0.5)), checkpoint=path).fit(lambda point: pair(point)[0])
    assert sorted(read_checkpoint(path)["value"]) == [0, 0.5, 1]
    with pytest.raises(CheckpointError, match="another space"):
        JADE(form(Real(0, 1, step=0.25)), checkpoint=path).ask(1)


def test_a_search_takes_steps():
    space = {"min_samples_leaf": Integer(5, 25, step=10), "ccp_alpha": Real(0, 0.1, step=0.1)}
    search = skde.DESearchCV(DecisionTreeClassifier(), space, n_iter=6, cv=2, random_state=0)
    tried = search.fit(*load_iris(return_X_y=True)).cv_results_["params"]
    assert set(map(pair, tried)) == set(itertools.product([0, 0.1], [5, 15, 25]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, step=0), "positive"),
        (lambda: Real(0, 1, step="5"), "positive"),
        (lambda: Real(0, 1, step=2), "wider than the range"),
        (lambda: Real(0, 1, step=1e-15), "too fine"),
        (lambda: Real(1, 9, log=True, step=1), "log scale"),
        (lambda: Integer(0, 9, step=1.5), "whole number"),
        (lambda: minimize(cost, [Real(0, 9, step=0.5)], integrality=[True]), "integrality"),
        (lambda: JADE(RANGES).add({"a": 0.42, "n": 0}, 1), "outside"),
        (lambda: JADE(RANGES).add({"a": 0.1, "n": 0.5}, 1), "outside"),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
