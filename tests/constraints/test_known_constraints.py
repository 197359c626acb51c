"""`constraints=` on the optimizers and on the search: no trial ever breaks them."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sklearn.base import clone
from support import OPTIMIZERS, ROWS, Formula, Spy, slow

from skde import JADE, AutoDE, DESearchCV, Integer, Real, ScreenedDE, minimize

CUBE = [(0, 1)] * 3
GOAL = np.array([0.7, 0.2, 0.4])


def distance(x):
    return float((x - GOAL) @ (x - GOAL))


def ordered(x):
    return x[:-1] - x[1:]


@pytest.mark.parametrize("cls", OPTIMIZERS)
def test_every_optimizer_spends_its_whole_budget_inside(cls):
    spy = Spy(distance)
    opt = cls(CUBE, pop_size=8, max_evals=30, constraints=ordered, random_state=0).fit(spy)
    assert len(spy.points) == len(opt.trials_["id"]) == 30
    assert (np.diff(spy.points, axis=1) >= 0).all()


SUM_FORMS = [
    LinearConstraint([[1, 1, 1]], 1, 1),
    {"type": "eq", "fun": lambda x: x.sum() - 1},
    lambda x: [x.sum() - 1, 1 - x.sum()],
    lambda x: abs(x.sum() - 1) - 1e-9,
]


@pytest.mark.parametrize(
    ("constraints", "budget", "error"),
    [*((form, 24, 0.05) for form in SUM_FORMS), (SUM_FORMS[0], 600, 1e-3)],
)
def test_shares_that_sum_to_one(constraints, budget, error):
    spy = Spy(distance)
    opt = AutoDE(CUBE, max_evals=budget, constraints=constraints, random_state=0).fit(spy)
    assert_allclose(np.sum(spy.points, axis=1), 1, atol=1e-6)
    assert_allclose(opt.best_x_, GOAL - 0.1, atol=error)


@pytest.mark.parametrize(("cls", "budget"), [(ScreenedDE, 60), (AutoDE, 800), (JADE, 1500)])
def test_an_optimum_on_the_boundary_is_found(cls, budget):
    opt = cls(CUBE, pop_size=15, max_evals=budget, constraints=ordered, random_state=0)
    assert_allclose(opt.fit(distance).best_x_, GOAL.mean(), atol=0.01)  # isotonic regression


def test_a_finite_space_ends_when_its_feasible_points_are_used_up():
    space = {name: Integer(0, 4) for name in "abc"}
    spy = Spy(lambda p: p["a"])
    rule = NonlinearConstraint(lambda p: sum(p.values()), 3, 3)
    AutoDE(space, max_evals=50, constraints=rule, random_state=0).fit(spy)
    expected = [point for point in itertools.product(range(5), repeat=3) if sum(point) == 3]
    assert sorted(tuple(point.values()) for point in spy.points) == expected


def test_one_feasible_point_in_millions_is_no_obstacle():
    opt = JADE([Integer(0, 999)] * 10, constraints=ordered, random_state=0)
    assert (np.diff(opt.ask(5).x, axis=1) >= 0).all()


@pytest.mark.parametrize("budget", [30, 1500])
def test_a_noisy_run_recommends_a_feasible_point(budget):
    rng = np.random.default_rng(0)
    box = CUBE * 4
    opt = AutoDE(box, max_evals=budget, noisy=True, constraints=lambda x: x[0] - x[1])
    best = (
        opt.set_params(random_state=0).fit(lambda x: distance(x[:3]) + rng.normal(0, 0.1)).best_x_
    )
    assert best[0] <= best[1]


@pytest.mark.parametrize(
    ("constraints", "error", "message"),
    [
        (lambda x: 4 - x.sum(), ValueError, "No point that meets"),
        (lambda x: np.nan, ValueError, "No point that meets"),
        (lambda x: [x[0] < x[1]], TypeError, "return low - high"),
        ("x0 < x1", ValueError, "must be a function"),
    ],
)
def test_unusable_constraints_end_in_a_clear_error(constraints, error, message):
    with pytest.raises(error, match=message):
        JADE(CUBE, constraints=constraints).ask()


def test_an_added_point_that_breaks_them_is_never_best():
    opt = JADE(CUBE, constraints=ordered)
    opt.add([GOAL, [0, 0, 1]], [0, 5])
    assert opt.best_value_ == 5


@pytest.mark.parametrize(
    ("budget", "shared"), [(20, False), (20, True), (120, False), slow(120, True)]
)
def test_a_resumed_run_is_the_uninterrupted_one(budget, shared, tmp_path):
    def run(n, **options):
        opt = AutoDE(CUBE, max_evals=budget, constraints=ordered, random_state=0, **options)
        for _ in range(n):
            trials = opt.ask(1)
            opt.tell(trials, distance(trials[0]))
        opt.close()
        return opt.trials_["x0"]

    options = {"checkpoint": tmp_path / "run.db", "shared": shared}
    run(budget // 2, **options)
    assert_array_equal(run(budget // 2, **options), run(budget))


def test_pending_trials_that_break_new_constraints_are_cancelled(tmp_path):
    opt = JADE(CUBE, random_state=0, checkpoint=tmp_path / "run.db")
    opt.ask(20)
    opt.close()
    assert (np.diff(clone(opt).set_params(constraints=ordered).ask(20).x, axis=1) >= 0).all()


def test_minimize_takes_a_plain_function_and_its_methods_constraints():
    method = AutoDE(constraints=lambda x: x[0] - x[1])
    found = minimize(distance, CUBE, method=method, constraints=lambda x: x[1] - x[2], rng=0)
    assert_allclose(found.x, GOAL.mean(), atol=1e-5)


def a_below_b(params):
    return [params["a"] - params["b"]]


@pytest.mark.parametrize("options", [{}, {"racing": True}, {"batch_size": 4, "optimizer": "de"}])
def test_a_search_fits_only_feasible_settings(options, tmp_path):
    space = {"a": Real(0, 1), "b": Real(0, 1)}
    model = Formula(lambda e, fold: -((e.a - 0.6) ** 2) - (e.b - 0.4) ** 2)
    search = DESearchCV(model, space, constraints=a_below_b, random_state=0, **options)
    params = clone(search).set_params(checkpoint=tmp_path / "s.db").fit(ROWS).cv_results_["params"]
    assert len(params) >= 10 and all(setting["a"] <= setting["b"] for setting in params)
    with pytest.raises(ValueError, match="initial_params"):
        search.set_params(initial_params={"a": 1, "b": 0}).fit(ROWS)


def test_a_list_of_dicts_may_have_constraints_for_some_and_pickles():
    space = [{"a": Real(0, 1), "b": Real(0, 1)}, {"a": Real(0, 1)}]
    opt = ScreenedDE(space, max_evals=15, constraints=of_some, random_state=0)
    spy = Spy(lambda p: p["a"])
    pickle.loads(pickle.dumps(opt)).fit(spy)
    assert all(point["a"] <= point.get("b", 1) for point in spy.points)


def of_some(params):
    return a_below_b(params) if "b" in params else []
