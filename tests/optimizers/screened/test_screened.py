import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist
from sklearn.gaussian_process.kernels import Matern
from support import BOX, Spy, drive, rastrigin, sphere
from threadpoolctl import threadpool_info, threadpool_limits

from skde import Real, ScreenedDE
from skde._results import trial_log
from skde.optimizers._screened import archive, gaussian_process
from skde.optimizers._screened.gaussian_process import GaussianProcess, log_expected_improvement


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return rng.random((12, 3)), rng.standard_normal(12)


def test_the_posterior_is_the_textbook_one_for_scikit_learns_matern(data):
    (x, y), new = data, np.random.default_rng(1).random((5, 3))
    process = GaussianProcess(np.zeros(3, bool))
    process.theta = np.log([0.3, 0.9, 2.0, 1.5, 0.01])
    process.condition(x, y)
    both = np.vstack([x, new])
    curves = process._basis(both)
    kernel = 1.5 * Matern([0.3, 0.9, 2.0], nu=1.5)(both) + curves @ curves.T
    gain = np.linalg.solve(kernel[:12, :12] + 0.01 * np.eye(12), kernel[:12, 12:]).T
    variance = np.diag(kernel[12:, 12:] - gain @ kernel[:12, 12:])
    assert_allclose(process.predict(new), [gain @ y, np.sqrt(variance)], rtol=1e-5)


def test_the_gradient_matches_finite_differences(data):
    x, y = data
    process = GaussianProcess(np.zeros(3, bool))
    squares = ((x.T[:, :, None] - x.T[:, None]) ** 2).reshape(3, -1)
    theta, arguments = np.log([0.3, 0.9, 2.0, 1.5, 0.01]), (squares, process._curves(x), y)
    numeric = approx_fprime(theta, lambda t: process.loss(t, *arguments)[0], 1e-6)
    assert_allclose(process.loss(theta, *arguments)[1], numeric, rtol=1e-3)


def test_expected_improvement_matches_its_integral_and_keeps_order_in_the_tail():
    means = np.array([-3.0, 0.0, 2.0])
    exact = [stats.norm(m, 2).expect(lambda v: 0.5 - v, ub=0.5) for m in means]
    assert_allclose(np.exp(log_expected_improvement(means, np.full(3, 2.0), 0.5)), exact)
    assert np.all(np.diff(log_expected_improvement(np.array([50.0, 60, 900]), np.ones(3), 0)) < 0)


def test_a_failing_surrogate_leaves_plain_de(monkeypatch):
    def broken(matrix):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(gaussian_process, "_inverse_root", broken)
    spy = Spy()
    assert ScreenedDE(BOX, max_evals=150, random_state=0).fit(spy).n_evals_ == 150
    assert min(spy.values) < min(spy.values[:8]) / 10


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_surrogate_uses_one_thread(monkeypatch):
    seen, original = set(), gaussian_process._inverse_root

    def watched(matrix):
        seen.update(blas_threads())
        return original(matrix)

    monkeypatch.setattr(gaussian_process, "_inverse_root", watched)
    with threadpool_limits(2):
        if 2 not in blas_threads():
            pytest.skip("this BLAS cannot be given two threads")
        ScreenedDE(BOX, max_evals=8, random_state=0).fit(sphere)
    assert seen == {1}


def test_its_state_stops_growing(monkeypatch):
    """All that the optimizer holds is measured, but for the history, which has a row a step."""
    monkeypatch.setattr(archive, "N_ARCHIVED", 5)
    monkeypatch.setattr(archive, "N_TRAINING", 10)
    monkeypatch.setattr(trial_log, "MOST_TRIALS", 10)
    monkeypatch.setattr(trial_log, "FEWEST_TRIALS", 10)
    opt, sizes = ScreenedDE(BOX, max_evals=140, random_state=0), []
    while not opt.done:
        trials = opt.ask(1)
        opt.tell(trials, rastrigin(trials.x))
        sizes.append(len(pickle.dumps(opt)) - len(pickle.dumps(opt._engine.history)))
    # The archive fills and is thinned in turn, so compare the peaks. Between them lie 80 steps,
    # and to keep even one float for each would add 640 bytes.
    assert max(sizes[100:]) - max(sizes[20:60]) < 320


def test_its_archive_stops_growing_with_added_results():
    opt, sizes = ScreenedDE(BOX, max_evals=10_000, random_state=0), []
    for n in (500, 3000):
        points = np.random.default_rng(n).uniform(-5, 5, (n, 3))
        opt.tell(opt.ask(1), [50.0])
        opt.add(points, [sphere(x) for x in points])
        opt.tell(opt.ask(1), [50.0])
        sizes.append(len(pickle.dumps(opt._engine.algorithm.archive.results)))
    assert sizes[1] < 1.3 * sizes[0]


def test_pending_trials_spread_out():
    def gap(batch):
        opt = ScreenedDE(BOX, max_evals=40, random_state=0)
        start = opt.ask()
        opt.tell(start, [sphere(x) for x in start])
        return pdist(batch(opt)).min()

    def one_at_a_time_forgetting_the_others(opt):
        points = []
        for _ in range(6):
            trials = opt.ask(1)
            points.append(trials[0])
            opt.cancel(trials)
        return points

    assert gap(lambda opt: opt.ask(6).x) > 2 * gap(one_at_a_time_forgetting_the_others)


def test_learns_to_avoid_failures():
    spy = Spy(lambda x: np.nan if x[0] < 0 else sphere(x))
    ScreenedDE(BOX, max_evals=50, random_state=0).fit(spy)
    assert np.isnan(spy.values[20:]).mean() < 0.25


def test_ignores_huge_outliers():
    opt = ScreenedDE(BOX, max_evals=50, random_state=0)
    assert opt.fit(lambda x: 1e30 if x[0] < -2 else sphere(x)).best_value_ < 0.1


def test_finds_the_three_of_thirty_that_matter():
    opt = ScreenedDE([(-5, 5)] * 30, max_evals=70, random_state=0)
    # Random search's median is about 1.8.
    assert opt.fit(lambda x: sphere(x[[3, 14, 27]] + [3, -2, 4])).best_value_ < 0.5


def test_learns_which_dict_is_best():
    space = [{"kind": [kind], f"x{kind}": Real(0, 1)} for kind in range(4)]
    opt = ScreenedDE(space, max_evals=40, random_state=0)
    points = drive(opt, lambda p: (p["kind"] != 2) + (p[f"x{p['kind']}"] - 0.3) ** 2)
    assert opt.best_value_ < 1e-3 and np.mean([p["kind"] == 2 for p in points[15:]]) > 0.5


@pytest.mark.parametrize("words", [[None], ["scale", None, "auto"]])
def test_numbers_among_words_keep_their_order(words):
    numbers = np.random.default_rng(0).permutation(np.arange(1, 101)).tolist()
    space = {"n": [*numbers[:9], *words, *numbers[9:]], "x": Real(0, 1)}
    for seed, best in enumerate([12, 70, words[0]]):

        def func(p, best=best):
            numeric = isinstance(p["n"], int) and isinstance(best, int)
            gap = np.log(p["n"] / best) ** 2 if numeric else 2.0 * (p["n"] != best)
            return gap + (p["x"] - 0.3) ** 2

        # Random search's median is about 0.08.
        assert ScreenedDE(space, max_evals=35, random_state=seed).fit(func).best_value_ < 0.01
