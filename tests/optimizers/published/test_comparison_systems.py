"""One step of each system that the papers compare with, worked by hand; CMA-ES beside pycma."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import extra

import skde
from skde._de.gaussian import Gaussian
from skde.optimizers import Outcome, Parents, Population
from skde.optimizers._published import fade
from skde.optimizers._published.cmaes import RankOneGaussian


class Fixed:
    """A generator whose uniform draws are all `u`, and whose normal draws are all `z`."""

    def __init__(self, u=0.0, z=0.0):
        self.random = lambda shape: np.full(shape, u)
        self.standard_normal = lambda shape: np.full(shape, z)


def parents(*x, progress=0.0):
    rows = np.arange(len(x))
    return Parents(np.array(x, float).reshape(len(x), -1), rows, rows, progress)


def test_ade_sets_cr_and_f_in_turn():
    control = skde.ADE().recipe().control
    control.follow(np.array([1.1, 0.5, 1.0]), 10)
    # a = 1 - 10 / 4 = -1.5; the radicands are 3.25, negative and 2.25
    assert_allclose(control.cr, [-1.5 + 3.25**0.5, 0.1, 0.1])
    control.follow(np.array([0.5, 1.181, 9.0]), 10)
    # for CR = 0.1, q = (0.81 + 9) / 10
    assert_allclose(control.f, [10**-0.5, 1, 2])


def test_fade_fires_the_larger_label_with_the_smaller_membership():
    grid = np.linspace(0, 2, 20_001)
    small, medium = (np.exp(-0.5 * ((grid - centre) / 0.5) ** 2) for centre in (0.3, 0.6))
    shape = np.maximum(np.minimum(small, 0.2), np.minimum(medium, 0.7))
    found = fade.infer(np.array([0.7, 0, 0]), np.array([0.2, 0.9, 0]), fade.F, 2)
    assert found == pytest.approx(shape @ grid / shape.sum(), abs=1e-3)

    control = skde.FADE().recipe().control
    steps = [control.sample(parents(*x), None)["f"][0] for x in ([0, 0], [9, 9], [9, 9])]
    assert steps[0] == 0.9 and steps[1] > steps[2]  # a population that moves far gets a larger F


def test_pso_keeps_its_velocity():
    flight = skde.PSO().recipe().mutation
    # v = 0.17 (0 - 10) = -1.7; then 0.6 v + 0.17 (10 - 8.3) + 0.17 (0 - 8.3) = -2.142
    assert_allclose(flight.mutate(parents(0, 10), {}, Fixed(0.1)).ravel(), [0, 8.3])
    assert_allclose(flight.mutate(parents(0, 10), {}, Fixed(0.1)).ravel(), [0, 6.158])
    assert flight.mutate(parents(-90, 10), {}, Fixed(1))[1] == pytest.approx(6.158 - 5)


def test_dcmaea():
    recipe = skde.DCMAEA(sigma=0.1).recipe()
    draws = {"f": np.full(4, 0.5)}
    mutants = recipe.mutation.mutate(parents(2, 4, 8, 12), draws, Fixed(0, 1))
    # m = 2 and sigma = 1; the first member's donors are 4 and 8
    assert mutants[0] == pytest.approx(0.8 * (2 + 1) + 0.2 * 2 + 0.5 * (4 - 8))
    recipe.selection.trials = Population(mutants, np.array([9, 1, 9, 2]), np.zeros(4))
    recipe.mutation.mutate(parents(2, 4, 8, 12), draws, Fixed())
    weights = np.log([2.5, 1.25]) / np.log(2.5 * 1.25)
    assert_allclose(recipe.mutation.gaussian.mean, weights @ mutants[[1, 3]])

    drawn = {"f": np.array([0.25, 1.0]), "cr": np.array([0.6, 0.1])}
    recipe.control.adapt(Outcome(drawn, np.array([True, False]), *[None] * 4), Fixed(z=-1))
    expected = {"mean_f": 0.91 * 0.5 + 0.101 * 0.25, "mean_cr": 0.901 * 0.7 + 0.1001 * 0.6}
    assert recipe.control.state() == pytest.approx(expected)


def test_saepsde():
    recipe, x = skde.SaEPSDE().recipe(), np.arange(10.0) ** 2
    draws = {"f": np.full(10, 0.5), "cr": np.ones(10), "binomial": np.ones(10, int)}
    trials = recipe.mutation.mutate(parents(*x), draws | {"greedy": np.arange(10) == 3}, Fixed())
    assert trials[0] == 0  # among the first fifth: rand/1 over the best
    assert trials[3] == 0 + 0.5 * (0 - 9 + 0 - 1)
    assert trials[4] == 16 + 0.75 * (0 - 16) + 0.5 * (1 - 4)
    assert trials[9] == 81 + 0.75 * (25 - 81) + 0.5 * (36 - 49)  # the side group, among itself

    archive = recipe.selection
    archive.points, archive.progress = Population(np.array([[1.0], [9.0]])), 0.75
    steps, archived = archive.steps_from(np.array([[2.0]]), Fixed())
    assert (steps[0, 0], archived[0]) == (2 + 0.25 * (2 - 9), 1)


def test_the_cma_es_of_2001():
    gaussian = RankOneGaussian(np.zeros(4), 2.0, 4, np.inf)
    gaussian.warm, shift = True, np.array([1.0, 0, 0, 0])
    gaussian.update(shift, shift[None])
    w = np.log([2.5, 1.25])
    path = w.sum() / np.linalg.norm(w) * 0.75**0.5  # c = 1 / 2, so the damping is 3
    c_cov, expected_length = 2 / (4 + 2**0.5) ** 2, 2 * (1 - 1 / 16 + 1 / 336)
    assert_allclose(gaussian.mean, [2, 0, 0, 0])
    assert gaussian.sigma == pytest.approx(2 * np.exp((path / expected_length - 1) / 3))
    assert_allclose(gaussian.covariance, (1 - c_cov) * np.eye(4) + np.diag(c_cov * path**2 * shift))


@pytest.mark.filterwarnings("ignore")
def test_modern_cma_es_has_pycmas_weights_and_speed():
    cma = extra("cma")
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]

    def ellipsoid(X):
        return ((np.asarray(X) - 1) @ turn) ** 2 @ np.logspace(0, 6, 8)

    ours, theirs = [], []
    for seed in range(1, 5):
        opt = skde.CMAES([(-5, 5)] * 8, form="modern", random_state=seed)
        ours.append(opt.fit(ellipsoid, vectorized=True, target=1e-8).n_evals_)
        start = np.random.default_rng(seed).uniform(-5, 5, 8)
        es = cma.CMAEvolutionStrategy(start, 2.5, {"seed": seed, "verbose": -9})
        while es.best.f > 1e-8:
            es.tell(X := es.ask(), ellipsoid(X).tolist())
        theirs.append(es.countevals)
    assert np.mean(ours) == pytest.approx(np.mean(theirs), rel=0.2)
    gaussian = Gaussian(np.zeros(8), 1, 10, active=True)
    assert_allclose(gaussian.weights, es.sp.weights[:5])
    assert_allclose(gaussian.negative, es.sp.weights[5:], rtol=0.1)


def test_deep_can_accumulate_its_path():
    for decay, path in ((0, 2), (0.5, 2.5)):
        step = skde.DEEP(center_size=1, path_decay=decay).recipe().step
        for centre in (0, 1, 3):
            step.follow(parents(centre, 9))
        assert step.path == [path]
