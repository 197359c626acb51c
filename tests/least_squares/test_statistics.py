"""What a fit says of its parameters, against SciPy and against cases with a known answer."""

import pickle

import numpy as np
import pytest
from decay import BEST, BOUNDS, COV, ERRORS, OBSERVED, STDERR, TIMES, Counted, model, residuals
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import extra, slow

from skde import Evaluation, Integer, Real, least_squares


@pytest.mark.parametrize("budget", [25, 63, 64, None])  # the Jacobian is measured from 64 on
def test_it_agrees_with_scipy_within_the_budget(budget):
    func = Counted()
    fit = least_squares(func, BOUNDS, max_evals=budget, rng=0)
    theirs = optimize.least_squares(residuals, BEST)
    assert fit.nfev == len(func.points) <= (budget or 300)
    assert fit.success and fit.converged and fit.message == "The fit has converged."
    assert_allclose(fit.x, BEST, rtol=1e-4)
    assert_allclose(fit.fun, residuals(fit.x))
    assert fit.cost == pytest.approx(theirs.cost)
    assert_allclose(fit.jac, theirs.jac, atol=1e-3)
    assert_allclose(fit.cov, COV, rtol=0.01)
    assert fit.undetermined == fit.on_bound == fit.other_minima == []
    assert_allclose(pickle.loads(pickle.dumps(fit)).stderr, STDERR, rtol=0.01)


@pytest.mark.parametrize("rate", [Real(0.01, 100, log=True), stats.expon(scale=2)])
def test_errors_are_in_the_users_units_names_and_order(rate):
    space = {"rate": rate, "n": Integer(1, 3), "dose": Real(0, 10), "level": Real(-2, 2), "k": [1]}

    def func(p):
        return np.append(residuals([p["dose"], p["rate"], p["level"]]), p["n"] - 2)

    fit = least_squares(func, space, max_evals=120, rng=0)
    assert fit.names == list(fit.x) == list(fit.stderr) == list(space) and fit.x["n"] == 2
    # One more residual is one more degree of freedom.
    expected = np.array([STDERR[1], np.nan, STDERR[0], STDERR[2], np.nan]) * np.sqrt(37 / 38)
    assert_allclose(list(fit.stderr.values()), expected, rtol=1e-3)
    assert_allclose(fit.jac[:-1, 2], np.exp(-BEST[1] * TIMES), rtol=1e-3)


@pytest.mark.parametrize("budget", [50, 150])
@pytest.mark.parametrize("decimals", [2, 4])
def test_rounded_output_spoils_no_error(decimals, budget):
    def func(x):
        return model(TIMES, *x).round(decimals) - OBSERVED

    fit = least_squares(func, BOUNDS, max_evals=budget, rng=0)
    assert (abs(fit.x - BEST) < STDERR).all()
    assert_allclose(fit.stderr, STDERR, rtol=0.1)


def test_badly_conditioned_parameters_are_still_determined():
    x = np.linspace(10, 11, 30)
    design = np.vander(x, 4)
    observed = design @ [0.01, 0.1, 1, 2] + 1e-5 * ERRORS[:30]
    fit = least_squares(lambda p: design @ p - observed, [(-5, 5)] * 4, max_evals=150, rng=0)
    coefficients, cov = np.polyfit(x, observed, 3, cov=True)
    assert_allclose(fit.x, coefficients, rtol=1e-3)
    assert_allclose(fit.stderr, np.sqrt(cov.diagonal()), rtol=0.01)


@pytest.mark.parametrize("budget", [50, 150])
@pytest.mark.parametrize("exact", [False, True])
def test_two_factors_are_undetermined_even_if_the_fit_is_exact(exact, budget):
    def func(x):
        return residuals([x[0] * x[3], x[1], x[2]]) + exact * ERRORS

    fit = least_squares(func, [*BOUNDS, (0.1, 3)], max_evals=budget, rng=0)
    assert fit.undetermined == [0, 3] and "x[0], x[3]" in fit.message
    assert (fit.stderr[[0, 3]] == np.inf).all() and fit.other_minima == []
    assert_allclose(fit.stderr[1:3], STDERR[1:] * (not exact), rtol=0.01, atol=1e-6)


@pytest.mark.parametrize(
    ("func", "undetermined"),
    [
        (lambda x: residuals([x[0], x[1], 0.5]), [2]),
        (lambda x: residuals([x[0], x[1], 0.5]) + 1e-4 * x[2] * TIMES, [2]),
        (lambda x: np.ones(5), [0, 1, 2]),
        (lambda x: x[:2] - 1, [2]),
        (lambda x: x.sum() - 3, [0, 1, 2]),
    ],
)
def test_what_the_data_do_not_determine_gets_no_small_error(func, undetermined):
    fit = least_squares(func, BOUNDS, max_evals=90, rng=0)
    assert fit.undetermined == undetermined
    assert (fit.stderr[undetermined] > 4).all()


@pytest.mark.parametrize(("high", "on_bound"), [(2.5, [0]), (3.03, [])])
def test_a_parameter_on_a_bound_is_marked(high, on_bound):
    bounds = np.array([(0, high), *BOUNDS[1:]])
    fit = least_squares(residuals, bounds, max_evals=80, rng=0)
    x, cov = optimize.curve_fit(model, TIMES, OBSERVED, [2, 1, 0], bounds=bounds.T)
    expected = np.sqrt(cov.diagonal())
    expected[on_bound] = np.inf
    assert fit.on_bound == on_bound and ("On a bound" in fit.message) == bool(on_bound)
    assert_allclose(fit.x, x, rtol=1e-4)
    assert_allclose(fit.stderr, expected, rtol=1e-3)


def test_an_equality_has_the_errors_of_the_fit_that_eliminates_a_parameter():
    total = optimize.LinearConstraint([1, 1, 0], 4, 4)
    fit = least_squares(residuals, BOUNDS, constraints=total, max_evals=80, rng=0)
    _, cov = optimize.curve_fit(lambda t, a, c: model(t, a, 4 - a, c), TIMES, OBSERVED)
    assert_allclose(fit.stderr, np.sqrt(cov.diagonal())[[0, 0, 1]], rtol=1e-3)


@pytest.mark.parametrize(("penalty", "n_others"), [(0.02, 1), (1, 0)])
def test_another_minimum_is_listed_if_it_fits_nearly_as_well(penalty, n_others):
    def func(x):
        return np.append(residuals([x[0], x[1] ** 2, x[2]]), penalty * (x[1] < 0))

    fit = least_squares(func, [(0, 10), (-2, 2), (-2, 2)], rng=0)
    assert fit.x[1] > 0 and len(fit.other_minima) == n_others
    for other in fit.other_minima:
        assert other.x[1] == pytest.approx(-np.sqrt(BEST[1]), rel=1e-2)
        assert other.cost == pytest.approx(fit.cost + penalty**2 / 2, rel=1e-3)


@pytest.mark.parametrize("budget", [1, 3, 6])
def test_a_fit_on_its_way_down_says_so(budget):
    fit = least_squares(residuals, BOUNDS, max_evals=budget, rng=0)
    assert not (fit.converged or fit.success) and "still improving" in fit.message
    assert fit.nfev == budget and (fit.stderr > STDERR).all()


def test_the_plots_show_the_residuals_and_curve_fits_correlations():
    pyplot = extra("matplotlib.pyplot")
    from skde.plot import plot_correlations, plot_residuals

    space = {"$dose": Real(0, 10), "rate": Real(0, 5), "level": Real(-2, 2), "idle": Real(0, 1)}

    def func(p):
        return residuals([p["$dose"], p["rate"], p["level"]])

    fit = least_squares(func, space, max_evals=40, rng=0)
    points = plot_residuals(fit, TIMES).artists_["residuals"].get_xydata()
    assert_allclose(points, np.column_stack([TIMES, residuals(BEST)]), atol=1e-4)
    display = plot_correlations(fit)
    shown = display.artists_["correlations"].get_array()
    assert_allclose(shown[:3, :3], COV / np.outer(STDERR, STDERR), atol=0.01)
    assert shown.mask[3].all() and display.ax_.get_yticklabels()[0].get_text() == r"\$dose"
    with pytest.raises(ValueError, match="one position for each"):
        plot_residuals(fit, TIMES[1:])
    with pytest.raises(TypeError, match="least_squares"):
        plot_correlations(optimize.least_squares(residuals, BEST))
    pyplot.close("all")


def peak(x):
    height, place, width = x
    return height * np.exp(-0.5 * ((TIMES - place) / width) ** 2)


def binding(x):
    doses = np.geomspace(1e-10, 1e-7, 40)
    return x[0] * doses / (x[1] + doses)


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize(
    ("curve", "truth", "guess", "bounds"),
    [
        (peak, [2, 2.3, 0.5], [1, 2, 0.5], [(0, 5), (-1e4, 1e4), (0.1, 3)]),
        (binding, [2, 3e-9], [1, 1e-9], [(0, 10), (0, 1e-3)]),
    ],
)
def test_a_range_that_is_far_too_wide_gives_the_same_fit(curve, truth, guess, bounds, seed):
    observed = curve(truth) + ERRORS
    best, cov = optimize.curve_fit(lambda _, *x: curve(x), TIMES, observed, truth)
    fit = least_squares(lambda x: curve(x) - observed, bounds, x0=guess, max_evals=500, rng=seed)
    assert fit.converged and fit.nfev <= 500
    assert (abs(fit.x - best) < 0.2 * fit.stderr).all()
    assert_allclose(fit.stderr, np.sqrt(cov.diagonal()), rtol=0.02)


@pytest.mark.parametrize("seed", [0, slow(3), slow(4), slow(7)])
@pytest.mark.parametrize("budget", [100, 200, 300])
def test_a_stall_is_not_called_convergence(budget, seed):
    bounds = [(-1e9, 1e9), (0, 5), (-1e9, 1e9)]
    fit = least_squares(residuals, bounds, max_evals=budget, rng=seed)
    assert not fit.converged or (abs(fit.x - BEST) < STDERR).all()


@pytest.mark.parametrize("seed", [3, 7])
def test_a_ridge_that_ends_on_a_bound_spoils_no_other_error(seed):
    bounds = [(0, 100), *BOUNDS[1:], (0, 10)]
    fit = least_squares(
        lambda x: residuals([x[0] + x[3], x[1], x[2]]), bounds, max_evals=200, rng=seed
    )
    assert fit.undetermined == [0, 3]
    assert_allclose(fit.stderr[1:3], STDERR[1:], rtol=0.01)


def test_the_flat_end_of_a_log_scale_holds_no_other_minimum():
    space = [*BOUNDS[:2], Real(1e-12, 1, log=True)]
    assert least_squares(lambda x: residuals(x) + 0.49, space, rng=0).other_minima == []


@pytest.mark.parametrize(
    ("func", "options", "words"),
    [
        (residuals, {"constraints": lambda x: x[1] - 1}, "A constraint holds"),
        (lambda x: Evaluation(residuals=residuals(x), violations=x[1] - 1), {}, "constraint holds"),
        (lambda x: residuals(x) @ residuals(x), {}, "return its terms"),
        (lambda x: np.append(residuals(x), np.nan), {}, "missing observations"),
    ],
)
def test_the_message_names_what_spoils_a_fit(func, options, words):
    assert words in least_squares(func, BOUNDS, max_evals=300, rng=0, **options).message


def test_ctrl_c_is_no_success():
    with pytest.warns(UserWarning, match="Interrupted"):
        fit = least_squares(Counted(stop_at=50), BOUNDS, max_evals=100, rng=0)
    assert fit.converged and not fit.success


@pytest.mark.parametrize("budget", [40, 100])
@pytest.mark.parametrize("truth", [(2, 0), (0, 0)])
def test_an_exact_fit_has_converged_although_a_parameter_is_zero(truth, budget):
    def line(x):
        return (x[0] - truth[0]) * TIMES + x[1] - truth[1]

    fit = least_squares(line, [(-3, 7), (-4, 5)], max_evals=budget, rng=0)
    assert fit.success and abs(fit.x - truth).max() < 1e-9


def test_the_root_of_as_many_equations_as_unknowns_is_determined_but_has_no_errors():
    fit = least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [(-2, 3)] * 2, rng=0)
    assert_allclose(fit.x, [1, 1])
    assert fit.undetermined == [] and (fit.stderr == np.inf).all()
    assert "more residuals than parameters" in fit.message


def test_a_fit_that_failed_runs_hold_back_says_what_to_do():
    def walled(x):
        return np.nan if x[0] + x[1] > 4 else residuals(x)

    fit = least_squares(walled, BOUNDS, x0=[1, 1, 0], max_evals=60, rng=0)
    assert not fit.converged and "make that a constraint" in fit.message


@pytest.mark.slow
def test_a_long_curved_valley_is_followed_to_its_end():
    """Meyer's model of a thermistor, in ranges that are hundreds of times too wide."""
    celsius = np.linspace(50, 125, 16)

    def resistance(celsius, scale, energy, shift):
        return scale * np.exp(np.minimum(energy / (celsius + shift), 200))

    truth = [0.006, 6000, 340]
    observed = resistance(celsius, *truth) + 50 * ERRORS[:16]
    best, _ = optimize.curve_fit(resistance, celsius, observed, truth)
    bounds = [(0, 6), (0, 1.2e6), (0, 75_000)]
    for seed in range(3):
        fit = least_squares(lambda x: resistance(celsius, *x) - observed, bounds, rng=seed)
        assert fit.converged and (abs(fit.x - best) < fit.stderr).all()
