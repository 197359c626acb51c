"""A fit is about as good on many workers, with rounded output, or with one evaluation fewer."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import least_squares, rosen
from support import Spy, slow

from skde import AutoDE, Evaluation, minimize

TIMES = np.linspace(0, 6, 40)
TRUTH = np.array([0.5, 3, 0.7, 1.5, 2.2])
RANGES = [(-2, 2), (0, 8), (0.05, 3), (0, 4), (1.5, 3.2)]
GUESS = TRUTH * [1.2, 0.85, 1.15, 0.8, 1.05]


def simulate(p):
    return (p[0] + p[1] * np.exp(-p[2] * TIMES) + p[3] * np.sin(p[4] * TIMES)) / 0.05


OBSERVED = simulate(TRUTH) + np.random.default_rng(0).normal(size=len(TIMES))
LEAST = 2 * least_squares(lambda p: simulate(p) - OBSERVED, TRUTH).cost


def squares(p, decimals=15):
    return np.sum((simulate(p).round(decimals) - OBSERVED) ** 2)


@pytest.mark.parametrize("budget", [80, slow(140), slow(400), slow(1000), slow(None)])
def test_rounded_output_is_fitted_whatever_the_budget(budget):
    result = minimize(squares, RANGES, x0=GUESS, args=(2,), max_evals=budget, rng=0)
    assert squares(result.x) < 1.02 * LEAST


@pytest.mark.parametrize("budget", [137, 138, slow(300)])
def test_no_descent_interrupts_the_models_on_values_with_few_digits(budget):
    """With 138 evaluations, eight variables can first afford a descent."""

    def valley(x):
        return np.sum(np.cumsum(np.expm1((x - 3) / 30)) ** 2)

    result = minimize(lambda x: round(valley(x), 6), [(-10, 10)] * 8, max_evals=budget, rng=0)
    assert valley(result.x) < 3e-6


@pytest.mark.parametrize("n_at_once", [8, slow(3), slow(16)])
def test_trials_that_are_asked_for_together_all_serve_the_fit(n_at_once):
    opt = AutoDE(RANGES, max_evals=120 + 10 * n_at_once, random_state=0)
    while not opt.done:
        trials = opt.ask(n_at_once)
        opt.tell(trials, [squares(x) for x in trials])
    assert opt.best_value_ < 1.1 * LEAST


def test_a_larger_budget_begins_in_the_same_way():
    spies = [Spy(squares) for _ in range(3)]
    for spy, budget in zip(spies, [30, 6000, None], strict=True):
        minimize(spy, RANGES, x0=GUESS, max_evals=budget, rng=0, callback=lambda r: r.nfev >= 25)
    assert_array_equal(spies[0].points, spies[1].points)
    assert_array_equal(spies[0].points, spies[2].points)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "budget"), [(20, 1000), (21, 1000), (41, 6000), (101, 900)])
def test_constraints_from_the_run_are_modelled_whatever_the_size(dim, budget):
    """The least sum of x with sum(loads / x) <= 1 is sum(sqrt(loads))^2, by Cauchy and Schwarz."""
    loads = np.linspace(0.1, 1, dim) / dim
    target = 1.05 * np.sqrt(loads).sum() ** 2

    def simulate(x):
        return Evaluation(x.sum(), [np.sum(loads / x) - 1])

    result = minimize(simulate, [(0.1, 2)] * dim, max_evals=budget, target=target, rng=0)
    assert result.fun <= target and result.nfev < max(500, 8 * dim)


@pytest.mark.slow
def test_a_short_global_run_does_not_displace_the_models_on_coarse_values():
    def median_error(budget):
        found = [
            minimize(lambda x: round(rosen(x), 2), [(-5, 5)] * 4, max_evals=budget, rng=seed).fun
            for seed in range(9)
        ]
        return np.median(found)

    assert median_error(600) <= median_error(300) + 0.01
