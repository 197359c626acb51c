"""Published problems with known optima."""

import zlib

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from support import BOX, Spy, slow, sphere

from skde import Real, minimize
from skde.optimizers._screened.screening import Screening


def vessel_cost(x):
    shell, head, radius, length = 0.0625 * x[0], 0.0625 * x[1], x[2], x[3]
    plates = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return plates + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def vessel_limits(x):
    volume = np.pi * x[2] ** 2 * x[3] + 4 / 3 * np.pi * x[2] ** 3
    return [0.0193 * x[2] - 0.0625 * x[0], 0.00954 * x[2] - 0.0625 * x[1], 1_296_000 - volume]


def beam_limits(x):
    weld, length, height, width = x
    radius = np.hypot(length, weld + height) / 2
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, torsion = (
        6000 / (np.sqrt(2) * weld * length),
        6000 * (14 + length / 2) * radius / inertia,
    )
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * 30e6 * height * width**3 / 6 / 196 * (1 - height / 28 * np.sqrt(30 / 48))
    stress, deflection = 504_000 / (width * height**2), 2.1952 / (height**3 * width)
    return [shear - 13_600, stress - 30_000, weld - width, deflection - 0.25, 6000 - buckling]


def spring_limits(x):
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (
        5108 * wire**2
    )
    surge = 140.45 * wire / (coil**2 * turns)
    return [1 - coil**3 * turns / (71785 * wire**4), shear - 1, 1 - surge, (wire + coil) / 1.5 - 1]


def at_most_zero(func):
    return NonlinearConstraint(func, -np.inf, 0)


# name -> (objective, bounds, constraint, integrality, optimum); g.. are from CEC 2006.
PROBLEMS = {
    "pressure vessel": (
        vessel_cost,
        [(1, 99), (1, 99), (10, 200), (10, 200)],
        at_most_zero(vessel_limits),
        [1, 1, 0, 0],
        6059.714335,
    ),
    "welded beam": (
        lambda x: 1.10471 * x[0] ** 2 * x[1] + 0.04811 * x[2] * x[3] * (14 + x[1]),
        [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
        at_most_zero(beam_limits),
        None,
        1.724852,
    ),
    "spring": (
        lambda x: (x[2] + 2) * x[1] * x[0] ** 2,
        [(0.05, 2), (0.25, 1.3), (2, 15)],
        at_most_zero(spring_limits),
        None,
        0.012665233,
    ),
    "g03": (
        lambda x: -(5**2.5) * np.prod(x),
        [(0, 1)] * 5,
        NonlinearConstraint(lambda x: x @ x, 1, 1),
        None,
        -1,
    ),
    "g06": (
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        [(13, 100), (0, 100)],
        at_most_zero(
            lambda x: [100 - (x - 5) @ (x - 5), (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81]
        ),
        None,
        -6961.813876,
    ),
    "g08": (
        lambda x: (
            -(np.sin(2 * np.pi * x[0]) ** 3) * np.sin(2 * np.pi * x[1]) / (x[0] ** 3 * x.sum())
        ),
        [(0, 10)] * 2,
        at_most_zero(lambda x: [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2]),
        None,
        -0.095825041,
    ),
    "g11": (
        lambda x: x[0] ** 2 + (x[1] - 1) ** 2,
        [(-1, 1)] * 2,
        NonlinearConstraint(lambda x: x[1] - x[0] ** 2, 0, 0),
        None,
        0.75,
    ),
}
SLOW = {"pressure vessel", "spring", "g03"}


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("name", [slow(name) if name in SLOW else name for name in PROBLEMS])
def test_reaches_the_published_optimum_through_feasible_points_only(name):
    func, bounds, constraint, integrality, optimum = PROBLEMS[name]
    budget = {"pressure vessel": 2500, "spring": 1200}.get(name, 600)
    options = {"constraints": constraint, "integrality": integrality, "max_evals": budget}
    for seed in range(3):  # these have local optima, and the path depends on the platform
        result = minimize(spy := Spy(func), bounds, rng=seed, **options)
        assert result.success and result.maxcv <= 1e-6 and result.nfev == len(spy.points) <= budget
        assert max(np.max(constraint.fun(x) - np.array(constraint.ub)) for x in spy.points) <= 1e-6
        if result.fun == pytest.approx(optimum, rel=1e-4):
            return
    pytest.fail(f"the last run ended at {result.fun}")


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([1, 0, 0], ub=0.5),
        LinearConstraint(sparse.csr_array([[2.0, 0, 0]]), 1, 1),
        Bounds(-np.inf, [0.5, 5, 5]),
        {"type": "eq", "fun": lambda x, c: x[0] - c, "args": (0.5,)},
        [{"type": "ineq", "fun": lambda x: 0.5 - x[0]}, NonlinearConstraint(lambda x: x[1:], 0, 2)],
    ],
)
def test_each_form(constraint):
    result = minimize(sphere, BOX, constraints=constraint, max_evals=500, rng=0)
    assert result.x == pytest.approx([0.5, 1, 1], abs=2e-3)


@pytest.mark.parametrize("max_evals", [None, slow(100)])
def test_a_run_ends_if_nothing_is_feasible(max_evals):
    constraint = LinearConstraint([1, 1, 1], lb=20)
    result = minimize(pytest.fail, BOX, constraints=constraint, max_evals=max_evals, rng=0)
    assert (result.success, result.nfev) == (False, 0) and "MAXCV" in result.message
    assert result.maxcv == pytest.approx(5, abs=0.1)


def test_a_constraint_that_gives_nan_is_not_met():
    spy, constraint = Spy(), at_most_zero(lambda x: np.nan if x[0] > 0 else -1)
    minimize(spy, BOX, constraints=constraint, max_evals=200, rng=0)
    assert np.max(spy.points, axis=0)[0] <= 0


@pytest.mark.slow
def test_an_equality_with_an_integer_spends_the_budget_on_further_starts():
    """On the sphere of radius 5, x[0] = 3 leaves the circle of radius 4."""
    result = minimize(
        lambda x: 9 * (x[0] - 3) ** 2 + x[1] + x[2],
        [(-5, 5)] * 3,
        integrality=[1, 0, 0],
        constraints=NonlinearConstraint(lambda x: x @ x, 25, 25),
        max_evals=200,
        rng=0,
    )
    assert result.fun == pytest.approx(-4 * 2**0.5, abs=1e-5)
    assert result.nfev == 200 and "is spent" in result.message


def test_a_budget_that_is_left_is_not_said_to_be_spent():
    rare = at_most_zero(lambda x: float(zlib.crc32(x.tobytes()) % 199 > 0))
    result = minimize(sphere, BOX, constraints=rare, max_evals=100, polish=False, rng=0)
    assert 0 < result.nfev < 100 and "infeasible trials" in result.message
    result = minimize(sphere, BOX, method="jade", polish=True, max_evals=3000, rng=0)
    assert result.success and result.nfev < 3000 and "polish needed no more" in result.message


def test_the_polish_does_not_depend_on_the_units_of_the_constraints():
    limits = at_most_zero(lambda x: [1e-7 * (2 - x[0] * x[1]), 1e7 * (x[0] - 1)])
    result = minimize(np.sum, [(0, 5)] * 2, constraints=limits, max_evals=150, rng=0)
    assert result.fun == pytest.approx(3, abs=1e-7)


def test_a_small_budget_in_a_narrow_band(tmp_path):
    def run(**options):
        band = LinearConstraint(np.ones(3), 2.95, 3)
        return minimize(
            lambda x: ((x - [0, 1, 2]) ** 2).sum(),
            [(-3, 5)] * 3,
            constraints=band,
            max_evals=40,
            polish=False,
            rng=0,
            **options,
        )

    whole = run()
    assert whole.fun < 0.5
    run(checkpoint=tmp_path / "run.db", callback=lambda result: result.nfev >= 20)
    assert list(run(checkpoint=tmp_path / "run.db").x) == list(whole.x)


def test_rejected_trials_are_not_screened_for_long(monkeypatch):
    steps, screen = [], Screening._global_step
    monkeypatch.setattr(Screening, "_global_step", lambda self: steps.append(1) or screen(self))
    beyond = LinearConstraint([1, 1], 3, 4)
    result = minimize(sum, [(0, 1)] * 2, constraints=beyond, max_evals=5, polish=False, rng=0)
    assert result.maxcv == pytest.approx(1)
    assert 0 < len(steps) < 20


def test_an_equality_among_named_parameters(tmp_path):
    def cost(p):
        return p["a"] ** 2 + 2 * p["b"] ** 2 + (p["kind"] == "dear")

    def run(func, **options):
        space = {"a": Real(0, 3), "b": Real(0.01, 10, log=True), "kind": ["dear", "cheap"]}
        total = NonlinearConstraint(lambda p: p["a"] + p["b"], 3, 3)
        return minimize(func, space, constraints=total, max_evals=60, rng=0, **options)

    result = run(cost, checkpoint=tmp_path / "run.db")
    assert result.success
    assert result.x == pytest.approx({"a": 2, "b": 1, "kind": "cheap"}, abs=1e-3)
    assert run(pytest.fail, checkpoint=tmp_path / "run.db").x == result.x
