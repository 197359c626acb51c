import numpy as np
import pytest
from scipy.optimize import least_squares, rosen
from scipy.stats import special_ortho_group
from support import BOX, Spy, drive, rastrigin, slow, sphere

from skde import AutoDE, Real, ScreenedDE, differential_evolution, minimize


def local_evaluations(result):
    return np.diff(result.history["n_evals"], prepend=0)[result.history["local"] == 1].sum()


def test_a_small_budget_with_integers_is_screened():
    space = {"a": range(1000), "b": Real(0, 1)}
    runs = [
        drive(cls(space, max_evals=15, random_state=0), lambda p: abs(p["a"] - 7) + p["b"])
        for cls in (AutoDE, ScreenedDE)
    ]
    assert repr(runs[0]) == repr(runs[1])


def test_solves_a_rotated_ill_conditioned_bowl_near_a_corner():
    rotation, scales = special_ortho_group.rvs(8, random_state=0), np.logspace(0, 5, 8)
    result = minimize(
        lambda x: scales @ (rotation @ (x - 4.5)) ** 2, [(-5, 5)] * 8, max_evals=1500, rng=0
    )
    assert result.fun < 1e-8


def test_reaches_an_optimum_on_the_bounds():
    result = minimize(lambda x: rosen(x) + x[0], [(1.5, 4), (-1, 2), (0, 9)], max_evals=400, rng=0)
    assert result.x == pytest.approx([1.5, 2, 4], abs=1e-5)


def test_a_hundred_dimensions():
    shift, scales = np.linspace(-4, 4, 100), np.logspace(0, 3, 100)
    result = minimize(
        lambda X: (X - shift) ** 2 @ scales, [(-5, 5)] * 100, max_evals=3000, rng=0, vectorized=True
    )
    assert result.fun < 1e-8


def test_escapes_local_minima():
    result = minimize(rastrigin, [(-5, 5)] * 5, max_evals=15_000, rng=0, vectorized=True)
    assert result.fun < 1e-8


@pytest.mark.parametrize("kind", ["noisy", "stepped"])
def test_wastes_little_on_descents_that_cannot_work(kind):
    rng = np.random.default_rng(1)  # about one stream of noise in ten looks smooth by chance
    func = {
        "noisy": lambda x: sphere(x + 2) + 0.1 * rng.standard_normal(),
        "stepped": lambda x: sphere(np.round(x * 4 + 0.1) / 4 + 2),
    }[kind]
    result = minimize(func, [(-5, 5)] * 5, max_evals=1500, rng=0)
    assert local_evaluations(result) <= 24  # the test of smoothness, at first and after runs
    assert sphere(result.x + 2) < 0.3


def test_descends_in_single_precision():
    result = minimize(lambda x: np.float32(sphere(x) + 1), [(-5, 5)] * 10, max_evals=200, rng=0)
    assert sphere(result.x) < 1e-2


@pytest.mark.slow
def test_integers():
    target = np.array([-37, 5, 42, 11, -8, 29])
    result = minimize(
        lambda x: abs(x - target).sum(), [(-50, 50)] * 6, integrality=True, max_evals=2500, rng=0
    )
    assert list(result.x) == list(target)


def test_stops_by_itself():
    result = minimize(sphere, [(-5, 5)] * 2, rng=0)
    assert result.success and result.nfev < 3500 and result.fun < 1e-12


def test_ask_tell_gets_the_same_run_as_minimize():
    opt = AutoDE(BOX, max_evals=600, random_state=0)
    drive(opt, rosen)
    assert opt.best_value_ == minimize(rosen, BOX, max_evals=600, rng=0).fun < 1e-10


def test_polish_false_turns_descents_off():
    assert local_evaluations(minimize(rosen, BOX, max_evals=500, rng=0, polish=False)) == 0


def test_the_centre_is_evaluated_once():
    for budget in (10, 60):
        spy = Spy(lambda x: np.floor(sphere(x)))
        minimize(spy, BOX, x0=[0, 0, 0], max_evals=budget, rng=0)
        assert sum(not x.any() for x in spy.points) == 1


T = np.linspace(0, 1, 25)
#: name -> (model, true parameters, bounds)
FITS = {
    "curved valley": (
        lambda p: p[0] * np.exp(p[1] / (70 * T + 50 + p[2])),
        [0.01, 5000, 300],
        [(0, 4), (0, 6e5), (0, 5e4)],
    ),
    "flat at the centre": (
        lambda p: p[0] * (p[1] + 6 * T) ** (-1 / p[2]),
        [-2000, 50, 0.9],
        [(-9000, 9000), (1, 200), (-4, 4)],
    ),
}


@pytest.mark.filterwarnings("ignore:overflow", "ignore:divide", "ignore:invalid")
@pytest.mark.parametrize("solve", [minimize, slow(differential_evolution)])
@pytest.mark.parametrize("name", FITS)
def test_convergence_is_reported_only_at_the_least_squares(name, solve):
    model, truth, bounds = FITS[name]
    y = model(truth) + 1e-3 * model(truth).std() * np.random.default_rng(0).normal(size=len(T))
    tight = {"x_scale": np.abs(truth), "xtol": 1e-15, "ftol": 1e-15, "gtol": None}
    least = 2 * least_squares(lambda p: model(p) - y, truth, **tight).cost
    result = solve(lambda p: np.sum((model(p) - y) ** 2), bounds, rng=0)
    assert result.success and result.fun == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(("dim", "budget"), [(300, 60), (300, 300), (1500, 600)])
def test_a_budget_below_one_gradient_gains_in_proportion(dim, budget):
    shift = np.resize([1.0, -2.0], dim)
    result = minimize(lambda x: np.sum((x - shift) ** 2), [(-5, 5)] * dim, max_evals=budget, rng=0)
    assert result.fun / (shift @ shift) < 1 - 0.5 * budget / dim


@pytest.mark.parametrize("rotated", [False, True])
def test_the_first_run_is_of_cma_es_unless_the_variables_act_separately(rotated):
    axes = special_ortho_group.rvs(4, random_state=0) if rotated else np.eye(4)
    result = minimize(
        lambda X: rastrigin(X @ axes), [(-5, 5)] * 4, max_evals=3000, rng=0, vectorized=True
    )
    first_run = result.history["restart"] == 1
    assert np.isfinite(result.history.get("mean_f", np.nan * first_run)[first_run]).any() != rotated


def test_solves_a_rotated_staircase():
    axes = special_ortho_group.rvs(12, random_state=0) * np.logspace(0, 1, 12)

    def stairs(X):
        z = (X - 1.7) @ axes
        return np.sum(np.round(4 * z) ** 2, axis=1)

    assert minimize(stairs, [(-5, 5)] * 12, max_evals=6000, rng=0, vectorized=True).fun == 0


def test_cma_es_starts_around_a_guess():
    spy = Spy(lambda x: np.floor(np.sum(np.cumsum(x - 4) ** 2)))
    minimize(spy, [(-5, 5)] * 6, x0=[4] * 6, max_evals=2000, rng=0, callback=lambda r: r.nfev > 40)
    assert np.mean(spy.points[-10:]) > 2.5


def test_descends_a_rippled_discus_whose_curvature_keeps_changing():
    axes = special_ortho_group.rvs(20, random_state=1)

    def discus(x):
        z = axes @ (x - 1.3)
        z *= 1 + 0.1 * np.sin(3 * np.log(abs(z) + 1e-300))
        return 1e6 * z[0] ** 2 + z[1:] @ z[1:]

    assert minimize(discus, [(-5, 5)] * 20, max_evals=2400, rng=1).fun < 1e-7


@pytest.mark.parametrize("runs_gain", [False, True])
def test_random_starts_resume_until_a_run_beats_them(runs_gain):
    axes = special_ortho_group.rvs(5, random_state=0)
    func = rastrigin if runs_gain else lambda Z: np.sum((Z - 1) ** 2, axis=1)
    result = minimize(
        lambda X: func(X @ axes), [(-5, 5)] * 5, max_evals=12_000, rng=1, vectorized=True
    )
    assert (local_evaluations(result) < 0.15 * result.nfev) == runs_gain
