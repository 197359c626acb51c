"""The same problem, written another way, gets the same answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, rosen
from support import Spy, slow

from skde import JADE, AutoDE, Integer, Real, ScreenedDE, differential_evolution, minimize
from skde._results.population import Population
from skde._results.stand_ins import StandIns

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
BOX = [(-2, 3)] * 4


def ellipsoid(x):
    return float(np.logspace(0, 3, 4) @ (TURN @ (x - [1.3, -0.7, 2.1, 0.1])) ** 2)


def failing(func, stand_in, seed):
    luck = np.random.default_rng(seed)
    return lambda x: stand_in if luck.random() < 0.1 else func(x)


@pytest.mark.parametrize(("budget", "log"), [(20, True), (90, False)])
def test_a_dict_of_reals_visits_the_points_of_a_box(budget, log):
    """NumPy 1 may round a logarithm differently in an array, and a long run magnifies that."""
    ranges = [Real(-2, 3), Real(1e-3, 10, log=log), Real(0, 2)]
    box, named = Spy(rosen), Spy(lambda p: rosen([p["a"], p["b"], p["c"]]))
    minimize(box, ranges, max_evals=budget, rng=0)
    minimize(named, dict(zip("abc", ranges, strict=True)), max_evals=budget, rng=0)
    assert_allclose([list(point.values()) for point in named.points], box.points, rtol=1e-5)


def test_a_named_parameter_is_resolved_to_full_precision():
    found = minimize(lambda p: (p["a"] / 1e-12 - 1) ** 2, {"a": Real(-1e3, 1e3)}, rng=0)
    assert found.x["a"] == pytest.approx(1e-12, rel=1e-5, abs=0)


def test_log_scales_in_a_box(tmp_path):
    box = [Real(1e-6, 1, log=True), Integer(1, 10_000, log=True), (-1, 1)]
    opt = JADE(box, pop_size=400, random_state=0, checkpoint=tmp_path / "run.db")
    opt.add([[1e-3, 7, 0]], [0.0])
    x = opt.ask().x
    assert_allclose(np.median(np.log10(x[:, :2]), axis=0), [-3, 1.85], atol=0.4)
    assert_array_equal(x[:, 1], np.rint(x[:, 1]))
    assert_array_equal(opt.trials_["x0"][1:], x[:, 0])
    assert_allclose(opt.best_x_, [1e-3, 7, 0])


def test_continuous_parameters_among_choices_get_a_descent():
    space = {name: Real(-2, 3) for name in "abcd"} | {"kind": ["x", "y"], "n": Integer(1, 5)}

    def cost(p):
        return ellipsoid(np.array([p[name] for name in "abcd"])) + (p["kind"] == "x") + p["n"]

    assert minimize(cost, space, max_evals=260, rng=0).fun - 1 < 1e-9


def test_a_rough_function_gets_models_if_the_budget_is_small():
    def steps(x):
        return float(np.floor(20 * np.abs(x - [0.8, -1.1])).sum())

    opt = AutoDE([(-2, 3)] * 2, max_evals=60, random_state=0).fit(steps)
    assert opt.best_value_ <= 1 and not opt.history_["restart"].any()


def test_a_stall_is_not_called_convergence():
    rng = np.random.default_rng(0)
    found = minimize(lambda x: rng.random(), [(0, 1)], method=ScreenedDE(), rng=0)
    assert "Nothing better" in found.message and "onverge" not in found.message


@pytest.mark.parametrize("seed", range(4))
def test_a_descent_survives_scattered_failures_and_a_stand_in_is_one(seed):
    spies = [Spy(failing(ellipsoid, value, seed)) for value in (np.nan, 1e12)]
    runs = [AutoDE(BOX, max_evals=200, random_state=seed).fit(spy) for spy in spies]
    assert runs[0].best_value_ < 1e-8
    assert_array_equal(spies[0].points, spies[1].points)
    assert_array_equal(runs[1].trials_["value"], spies[1].values)


@pytest.mark.parametrize(
    ("values", "rows"),
    [
        ([1e12, 3.1, 999999, 2**31 - 1, 1e30 + 5e20, np.finfo(float).max], [0, 2, 3, 4, 5]),
        ([3.1, 2.7, 123456.7, 4.2, 123456.7], [4]),
        (list(np.pi * 10.0 ** np.arange(0, 30)), []),
        ([2e6, 3e6, 0, 5e6, 3e6], []),
    ],
)
def test_which_values_stand_in_for_failures(values, rows):
    results = Population(np.zeros((len(values), 1)), np.array(values), np.zeros(len(values)))
    assert StandIns().mark(results) == rows


@pytest.mark.parametrize("constraints", [(), slow(LinearConstraint([[1, 1, 1, 1]], 2.8, 2.8))])
def test_a_polish_survives_scattered_failures(constraints):
    options = {"method": "jade", "max_evals": 2500, "polish": True, "constraints": constraints}
    assert minimize(failing(ellipsoid, np.nan, 0), BOX, rng=0, **options).fun < 1e-6


def test_an_implied_equality_changes_nothing():
    rows = np.vstack([np.kron(np.eye(2), np.ones(2)), np.kron(np.ones(2), np.eye(2))])
    sums = [0.6, 0.4, 0.3, 0.7]
    kept = LinearConstraint(rows, sums, sums)
    found = minimize(lambda x: x @ x, [(0, 1)] * 4, constraints=kept, max_evals=40, rng=0)
    assert_allclose(found.x, [0.2, 0.4, 0.1, 0.3], atol=1e-5)


@pytest.mark.slow
def test_an_inequality_without_slack_is_polished():
    pair = LinearConstraint([[0, 1, 1, 0]], 1, 1)
    total = LinearConstraint(np.ones((1, 4)), 0, 1)
    goal = [0.1, 0.3, 0.6, 0.2]
    found = differential_evolution(
        lambda x: ((x - goal) ** 2).sum(),
        [(0, 1)] * 4,
        constraints=[pair, total],
        maxiter=20,
        rng=0,
    )
    assert_allclose(found.x, [0, 0.35, 0.65, 0], atol=1e-4)
