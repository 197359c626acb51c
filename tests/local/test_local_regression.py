"""The parts of a basin's descent, each against a hand-worked case or SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize

from skde._local import samples as samples_module
from skde._local.basin import Basin
from skde._local.plain_model import PlainModel
from skde._local.quadratic_step import Inequalities, quadratic_step
from skde._local.regression import Regression, Scales
from skde._local.residual_model import ResidualModel
from skde._local.samples import NO_RESIDUALS, Sample, Samples
from skde.space._box import Box

NONE = Inequalities(np.empty((0, 2)), np.empty(0))


def sample_of(func, x):
    x = np.array(x, float)
    residuals = func(x)
    return Sample(x, x, residuals @ residuals, 0.0, np.empty(0), residuals)


def basin_at(func, points):
    samples = Samples(Box([(0, 1)] * len(points[0])))
    for x in points:
        samples.add(sample_of(func, x), [])
    return Basin(samples.items[0], samples, ResidualModel, None)


def test_a_step_is_newtons_inside_the_ball_and_steepest_far_outside():
    assert_allclose(quadratic_step(np.array([1.0, -2]), np.diag([4.0, 10]), NONE), [-0.25, 0.2])
    assert_allclose(quadratic_step(np.array([3.0, 4]), np.eye(2), NONE), [-0.6, -0.8])


@pytest.mark.parametrize("seed", range(10))
def test_a_constrained_step_is_as_good_as_slsqps(seed):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(4, 4))
    hessian, gradient = factor @ factor.T, rng.normal(size=4)
    slopes, limits = rng.normal(size=(3, 4)), rng.uniform(0, 0.2, 3)

    def value(z):
        return gradient @ z + z @ hessian @ z / 2

    z = quadratic_step(gradient, hessian, Inequalities(slopes, limits))
    room = {"type": "ineq", "fun": lambda y: np.append(limits - slopes @ y, 0.8**2 - y @ y)}
    assert np.linalg.norm(z) <= 1 + 1e-12 and (slopes @ z <= limits + 1e-6).all()
    assert value(z) <= minimize(value, np.zeros(4), constraints=room).fun + 1e-5


def test_the_regression_finds_a_quadratics_slope_and_knows_what_it_has_not_seen():
    offsets = np.random.default_rng(0).normal(0, 0.01, (12, 3)) * [1, 1, 0]
    changes = offsets @ [2, -3, 5] + 4 * offsets[:, 0] * offsets[:, 1]
    regression = Regression(offsets, Scales.first(3))
    slope = (regression.whitener @ changes) @ regression.basis_slopes(np.zeros(3))
    assert_allclose(slope, [2, -3, 0], atol=1e-4)
    assert_allclose(regression.slope_covariance(), np.diag([0, 0, 1]), atol=1e-6)


def test_a_survey_learns_the_noise_and_which_parameter_bends():
    rng = np.random.default_rng(0)
    times = np.linspace(0, 1, 50)

    def func(x):
        return x[0] * times + np.sin(8 * x[1] + times) + rng.normal(0, 0.01, 50)

    points = 0.5 + rng.normal(size=(100, 2)) * np.geomspace(1e-3, 0.1, 100)[:, None]
    basin = basin_at(func, points)
    for _ in range(10):
        model = basin.survey().model
        basin.scales = model.learned_scales
    # Noise e changes the sum of squares by 2 r e.
    assert model.noise == pytest.approx(2 * np.sqrt(basin.centre.value) * 0.01, rel=0.2)
    assert basin.scales.lengths[1] < basin.scales.lengths[0] / 3


def test_a_basin_learns_each_slope_and_then_takes_gauss_newtons_step():
    def func(x):
        return np.array([2 * (x[0] - 0.6), x[1] - 0.3, 1])

    basin = basin_at(func, [[0.5, 0.5]])
    steps = basin.propose()
    assert sorted(abs(step.x - 0.5).round(3).tolist() for step in steps) == [[0, 0.075], [0.075, 0]]
    for step in reversed(steps):
        basin.samples.add(sample := sample_of(func, step.x), [])
        basin.observe(step, sample)
    (step,) = basin.propose()
    assert_allclose(step.x, [0.6, 0.3], atol=0.005)
    assert step.gain == pytest.approx(basin.centre.value - 1, rel=0.02)


@pytest.mark.parametrize(("share_gained", "factor"), [(1, 5 / 3), (0.5, 1), (-1, 0.5)])
def test_the_radius_follows_the_ratio_of_the_gains(share_gained, factor):
    """Doubling meets the cap of 0.5."""
    basin = basin_at(lambda x: x - 1, [[0.1], [0.099]])
    (step,) = basin.propose()
    assert step.x == pytest.approx(0.1 + ResidualModel.first_radius)
    residuals = np.sqrt([0.81 - share_gained * (0.81 - 0.36)])
    basin.observe(step, sample_of(lambda x: residuals, step.x))
    basin.propose()
    assert basin.radius == pytest.approx(factor * ResidualModel.first_radius)


def plain_model_of(func, points, scales):
    samples = Samples(Box([(0, 1)] * points.shape[1]))
    for x in points:
        samples.add(Sample(x, x, func(x), 0.0, np.empty(0), NO_RESIDUALS), [])
    return PlainModel(samples.nearest(samples.items[0], scales, len(points)), scales)


def test_a_plain_model_learns_a_slanting_valley():
    hessian = np.array([[50.5, 49.5], [49.5, 50.5]])  # curvatures of 100 and 1
    points = 0.5 + np.random.default_rng(0).normal(0, 0.01, (15, 2))
    scales = PlainModel.first_scales(2)
    for _ in range(40):
        model = plain_model_of(lambda x: 7 + x @ hessian @ x / 2, points, scales)
        scales = model.learned_scales
    gradient, found = model.quadratic(np.zeros(2))
    assert_allclose(model.unit * gradient, hessian @ points[0], rtol=1e-4)
    assert_allclose(model.unit * found, hessian, rtol=1e-2)


def test_a_plain_models_derivatives_are_those_of_its_predictions():
    points = np.random.default_rng(0).uniform(0.3, 0.7, (20, 3))
    scales = Scales(np.full(3, 0.5), shape=np.array([[2, 1, 0], [1, 1, 0], [0, 0, 1.0]]))
    model = plain_model_of(lambda x: np.exp(x @ x), points, scales)
    offset = np.array([0.03, -0.02, 0.05])
    gradient, hessian = model.quadratic(offset)
    assert_allclose(gradient, approx_fprime(offset, model.change, 1e-6), rtol=1e-4)
    assert_allclose(
        hessian, approx_fprime(offset, lambda y: model.quadratic(y)[0], 1e-6), rtol=1e-3
    )


def test_memory_is_bounded_and_the_centres_neighbours_stay(monkeypatch):
    monkeypatch.setattr(samples_module, "MOST_NUMBERS", 2000)
    samples = Samples(Box([(0, 1)]))
    for x in np.linspace(0, 1, 101):
        samples.add(sample_of(lambda x: np.ones(100), [x]), samples.items[:1])
    kept = samples.features.ravel() * 100
    assert_allclose(kept, [*range(10), *range(91, 101)])
