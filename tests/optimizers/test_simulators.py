"""Constraints that come with the results, and noise. The optima are known by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, approx_fprime
from support import BOX, slow, sphere

from skde import AutoDE, Evaluation, Integer, Real, ScreenedDE, minimize, read_checkpoint
from skde._local.local_models import LocalModels
from skde.optimizers._screened.screening import Screening

NAMED = {name: Real(-5, 5) for name in "abc"}
#: The least sum within a ball of radius 2.
LEAST = -2 * np.sqrt(3)


def in_ball(point):
    x = np.array([point[name] for name in "abc"] if isinstance(point, dict) else point)
    return Evaluation(x.sum(), [1e6 * (x @ x - 4), x[0] - 4])


def test_local_models_interpolate_and_are_exact_for_a_quadratic():
    rng = np.random.default_rng(0)
    x, new = rng.uniform(-1, 1, (12, 3)), rng.uniform(-1, 1, 3)
    y = np.column_stack([x[:, 0] * x[:, 1] - x[:, 2], np.sin(5 * x[:, 0])])
    y[0, 1] = np.nan
    models = LocalModels(x, y)
    fitted = np.array([models(point)[0] for point in x])
    scale = fitted[0, 0] / y[0, 0]
    assert_allclose(models(new)[0][0], scale * (new[0] * new[1] - new[2]), rtol=1e-4)
    assert_array_equal(fitted[1:, 1].argsort(), y[1:, 1].argsort())
    assert_array_equal(fitted[1:, 1] > 0, y[1:, 1] > 0)
    assert_allclose(models(new)[1], approx_fprime(new, lambda p: models(p)[0], 1e-6), atol=1e-4)


@pytest.mark.parametrize(("space", "budget"), [(BOX, 40), (BOX, 4000), (NAMED, 40)])
def test_an_optimum_on_a_constraint_in_forty_evaluations(space, budget):
    result = minimize(in_ball, space, max_evals=budget, rng=0, target=LEAST + 1e-4)
    assert result.fun <= LEAST + 1e-4 and result.nfev <= 40


MESSES = {
    "no value where infeasible": lambda e, x: Evaluation(
        np.nan if max(e.violations) > 0 else e.value, e.violations
    ),
    "clipped": lambda e, x: Evaluation(e.value, np.maximum(e.violations, 0)),
    "a failing region": lambda e, x: np.nan if x[0] > 0.5 or x[1] < -1.3 else e,
    "random failures": lambda e, x: np.nan if int(abs(x[0]) * 1e9) % 5 == 1 else e,
    "an infinite constraint": lambda e, x: Evaluation(e.value, [*e.violations, -np.inf]),
}


@pytest.mark.parametrize("mess", MESSES)
def test_messy_constraints(mess):
    goal = LEAST + 0.01
    result = minimize(lambda x: MESSES[mess](in_ball(x), x), BOX, max_evals=90, target=goal, rng=0)
    assert result.fun < goal


def test_a_constraint_that_is_only_yes_or_no():
    result = minimize(lambda x: Evaluation(x.sum(), x @ x > 4), BOX, max_evals=100, rng=0)
    assert result.fun < LEAST + 0.5  # random search's median is 1.5 above


def test_constraints_with_trials_pending():
    opt, out = AutoDE(BOX, max_evals=100, random_state=0), []
    while not opt.done:
        trials = opt.ask(6 - len(out))
        out += zip(trials.ids, trials, strict=True)
        trial, x = out.pop(len(out) // 2 if opt.n_evals_ % 3 == 0 else 0)
        opt.tell(trial, in_ball(x))
    assert opt.best_value_ < LEAST + 1e-3


def test_constraints_with_integers_and_choices():
    space = {"bars": Integer(1, 20), "area": Real(0.1, 10), "metal": ["tin", "steel", "lead"]}
    strength = {"tin": 1, "steel": 2, "lead": 0.5}

    def cost(p):
        load = p["bars"] * p["area"] * strength[p["metal"]]
        return Evaluation(p["bars"] + p["area"] ** 2, [1 - load / 32])

    result = minimize(cost, space, max_evals=80, rng=0)
    assert result.x == {"bars": 8, "area": pytest.approx(2, abs=1e-3), "metal": "steel"}


def test_a_named_smooth_function_is_solved_precisely():
    def valley(p):
        return (p["a"] + p["b"] - 1) ** 2 + 50 * (p["b"] - p["c"]) ** 2 + np.cosh(p["c"]) - 1

    assert minimize(valley, NAMED, max_evals=150, rng=0).fun < 1e-7


def add_noise(func, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: func(x) + rng.normal()


@pytest.mark.parametrize("noisy", [False, True])
def test_opening_a_study_repeats_no_step(noisy, tmp_path, monkeypatch):
    def study(name):
        return AutoDE(BOX, max_evals=500, random_state=0, noisy=noisy, checkpoint=tmp_path / name)

    def run(opt, n):
        for _ in range(n):
            trials = opt.ask(1)
            opt.tell(trials, in_ball(trials[0]))
            assert opt.best_x_ is not None and len(opt.population_)
        return opt.trials_["x0"]

    whole = run(study("whole.db"), 40)
    run(study("halves.db"), 25)
    with monkeypatch.context() as patch:
        patch.setattr(Screening, "_local_step", None)
        patch.setattr(Screening, "_global_step", None)
        opt = study("halves.db")
        assert opt.n_evals_ == 25
    assert_array_equal(run(opt, 15), whole)


@pytest.mark.parametrize(("budget", "error"), [(60, 0.4), slow(500, 0.08), slow(30_000, 0.005)])
def test_a_noisy_run_recommends_an_estimate_that_improves(budget, error):
    results = [
        minimize(add_noise(sphere, seed), BOX, max_evals=budget, noisy=True, rng=seed)
        for seed in range(5)
    ]
    assert np.median([sphere(result.x) for result in results]) < error
    # The luckiest value is 2 to 4 deviations of the noise too low.
    z = [(result.fun - sphere(result.x)) / result.fun_stderr for result in results]
    assert abs(np.mean(z)) < 1.5 and max(result.fun_stderr for result in results) < 0.7


@pytest.mark.slow
def test_the_standard_error_holds_at_a_sharp_minimum():
    def funnel(x):
        return 4 * np.log1p(np.sum(np.cumsum(x - 1.3) ** 2))

    results = [
        minimize(add_noise(funnel, seed), BOX, max_evals=100, noisy=True, rng=seed)
        for seed in range(6)
    ]
    z = np.array([(result.fun - funnel(result.x)) / result.fun_stderr for result in results])
    assert np.sqrt(np.mean(z**2)) < 1.5


def test_a_huge_penalty_does_not_drown_a_noisy_function():
    func = add_noise(lambda x: 1e300 if x[0] < -2 else sphere(x))
    result = minimize(func, BOX, max_evals=100, noisy=True, rng=0)
    assert sphere(result.x) < 0.5 and abs(result.fun - sphere(result.x)) < 1


@pytest.mark.parametrize("budget", [60, slow(900), slow(21_000)])
def test_noise_with_choices_constraints_and_failures(budget):
    def func(p):
        value = p["n"] + (p["kind"] != "b") + 0.5 * rng.normal()
        return np.nan if rng.random() < 0.05 else Evaluation(value, [1.5 - p["n"]])

    rng, space = np.random.default_rng(0), {"n": Integer(0, 3), "kind": ["a", "b", "c"]}
    opt = AutoDE(space, max_evals=budget, noisy=True, random_state=0).fit(func)
    assert opt.n_evals_ == budget and opt.best_x_ == {"n": 2, "kind": "b"}
    assert abs(opt.best_value_ - 2) < 3 * opt.best_stderr_ < 1


@pytest.mark.slow
def test_a_noisy_run_stops_by_its_estimate():
    lucky = minimize(add_noise(sphere), BOX, max_evals=80, noisy=True, rng=0, target=-1.5)
    assert lucky.nfev == 80 and lucky.history["best"][-1] < -1.5
    open_ended = minimize(add_noise(sphere), BOX, noisy=True, rng=0)
    assert "converged" in open_ended.message and sphere(open_ended.x) < 0.1


@pytest.mark.parametrize("budget", [25, 420])
@pytest.mark.parametrize("value", [3.0, np.nan, -np.inf, 1e300])
def test_noisy_with_a_constant_function(budget, value):
    opt = AutoDE(BOX, max_evals=budget, noisy=True, random_state=0).fit(lambda x: value)
    assert opt.n_evals_ == budget and not opt.best_stderr_ > 1e-9
    assert opt.best_value_ == pytest.approx(np.inf if np.isnan(value) else value)


@pytest.mark.parametrize("named", [False, True])
def test_noise_within_a_narrow_cheap_constraint(named, tmp_path):
    rng, names = np.random.default_rng(0), "abc"

    def array(point):
        return np.array([point[name] for name in names]) if named else point

    def run(max_evals):
        return minimize(
            lambda point: sphere(array(point) - [0.2, 0.4, 0.7]) + 0.005 * rng.normal(),
            dict.fromkeys(names, Real(0, 1)) if named else [(0, 1)] * 3,
            constraints=NonlinearConstraint(lambda point: array(point).sum(), 0.98, 1),
            noisy=True,
            max_evals=max_evals,
            checkpoint=tmp_path / "run.db",
            rng=0,
        )

    run(30)
    result = run(50)
    assert (result.nfev, result.maxcv) == (50, 0)
    assert_allclose(array(result.x), [0.1, 0.3, 0.6], atol=0.05)
    assert len(read_checkpoint(tmp_path / "run.db")["id"]) < 80


def test_noisy_is_checked():
    with pytest.raises(ValueError, match="give the constraint a band"):
        minimize(sphere, [(0, 1)] * 2, constraints=LinearConstraint([1, 1], 1, 1), noisy=True)
    with pytest.raises(ValueError, match="noisy=True needs"):
        minimize(sphere, BOX, method="jade", noisy=True)
    with pytest.raises(ValueError, match="True or False"):
        ScreenedDE(BOX, noisy=0.1).ask()
