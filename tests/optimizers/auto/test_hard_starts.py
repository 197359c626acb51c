"""The default method on problems that mislead the local models with which it begins."""

import numpy as np
import pytest
from scipy.optimize import rosen

from skde import AutoDE, Evaluation, least_squares, minimize


def bowl(x):
    return float(np.arange(1, len(x) + 1) @ (x - 0.7) ** 2)


def box(dim):
    return [(-5, 5)] * dim


@pytest.mark.parametrize(
    ("func", "least"),
    [
        (lambda x: bowl(x) + 100, 100),
        (lambda x: min(bowl(x - 2), 40) + 1, 1),
        (lambda x: Evaluation(bowl(x) + 100, [x[0] - 4]), 100),
    ],
    ids=["offset", "plateau", "constrained"],
)
def test_tol_does_not_take_the_first_neighbours_for_a_converged_population(func, least):
    assert minimize(func, box(4), max_evals=100, tol=0.01, rng=0).fun < least + 0.1


def test_tol_still_ends_a_global_run():
    result = minimize(lambda x: rosen(x) + 1, box(2), max_evals=5000, tol=0.01, rng=0)
    assert result.nfev < 5000 and "converged" in result.message
    assert result.fun < 1 + 1e-6


def test_tol_waits_for_the_bottom_of_a_fit():
    result = least_squares(lambda x: np.append(x - 0.7, 100), box(4), tol=0.01, rng=0)
    assert abs(result.x - 0.7).max() < 1e-3


@pytest.mark.parametrize("failure", [np.nan, 1e12])
def test_the_free_variables_go_on_along_a_wall_of_failures(failure):
    def walled(x):
        return failure if x[0] > 0.5 else bowl(x)

    least = bowl(np.array([0.5, 0.7, 0.7, 0.7]))
    assert minimize(walled, box(4), max_evals=150, rng=4).fun < least + 0.05


def test_a_larger_budget_follows_a_slanting_wall_further():
    def walled(x):
        return np.nan if x.sum() > 1 else bowl(x)

    least = (4 * 0.7 - 1) ** 2 / np.sum(1 / np.arange(1, 5))  # by Lagrange's rule
    found = [minimize(walled, box(4), max_evals=1000, rng=seed).fun for seed in range(3)]
    assert np.median(found) < 1.02 * least


def test_scattered_failures_are_no_wall():
    rng = np.random.default_rng(0)

    def flaky(x):
        return np.nan if rng.random() < 0.1 else rosen(x)

    assert minimize(flaky, box(4), max_evals=300, rng=0).fun < 1e-9


def test_a_run_that_met_a_wall_is_resumed_from_its_checkpoint(tmp_path):
    def run(opt, n_trials):
        for _ in range(n_trials):
            trials = opt.ask(1)
            opt.tell(trials, [np.nan if x[0] > 0.5 else bowl(x) for x in trials])
        opt.close()
        return opt.best_value_

    settings = {"max_evals": 50, "random_state": 4}
    run(AutoDE(box(4), checkpoint=tmp_path / "run", **settings), 30)
    resumed = run(AutoDE(box(4), checkpoint=tmp_path / "run", **settings), 20)
    assert resumed == run(AutoDE(box(4), **settings), 50)


def test_a_constraint_that_only_passes_or_fails_is_explored_in_many_dimensions():
    def simulate(x):
        return Evaluation(bowl(x), [float(x[:3].min() < 2)])

    runs = [minimize(simulate, box(22), max_evals=100, target=np.inf, rng=s) for s in range(5)]
    assert sum(run.success for run in runs) >= 3  # about one run in five has no luck


@pytest.mark.parametrize(("scale", "offset"), [(1e300, 0), (1e305, 0), (1e305, -1000)])
def test_huge_values_are_values_like_any_other(scale, offset):
    result = minimize(lambda x: scale * (bowl(x) + offset), box(4), max_evals=80, rng=0)
    assert bowl(result.x) < 1e-8


@pytest.mark.parametrize(("dim", "budget"), [(60, 400), (100, 700)])
def test_a_descent_gets_its_turn_in_many_dimensions(dim, budget):
    assert minimize(bowl, box(dim), max_evals=budget, rng=0).fun < 1e-6


@pytest.mark.parametrize(
    ("func", "dim", "n_at_once"), [(bowl, 1, 16), (np.sum, 1, 16), (np.sum, 2, 32), (np.sum, 3, 1)]
)
def test_the_local_models_repeat_no_point(func, dim, n_at_once):
    opt = AutoDE(box(dim), max_evals=60, random_state=0)
    points = []
    while not opt.done:
        trials = opt.ask(n_at_once)
        points += [tuple(x) for x in trials]
        opt.tell(trials, [func(x) for x in trials])
    assert len(set(points)) == len(points)


def test_descents_that_end_in_the_same_corner_do_not_probe_it_again():
    points = []

    def slope(x):
        points.append(tuple(x))
        return x.sum()

    assert minimize(slope, box(3), max_evals=150, rng=0).fun == -15
    assert len(set(points)) == len(points)
