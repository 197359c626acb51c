"""`skde.differential_evolution` beside SciPy's."""

import inspect
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import optimize, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen
from support import BOX, Spy, sphere

from skde import differential_evolution
from skde._scipy.strategies import STRATEGIES

both_modes = pytest.mark.parametrize(
    "mode", [{}, {"strategy": "best1bin"}], ids=["adaptive", "classic"]
)


def both(*args, **options):
    return [f(*args, **options) for f in (differential_evolution, optimize.differential_evolution)]


def test_signature():
    ours = inspect.signature(differential_evolution).parameters
    theirs = inspect.signature(optimize.differential_evolution).parameters
    assert [(p.name, p.kind, p.default) for p in ours.values()][: len(theirs)] == [
        (p.name, p.kind, p.default) for p in theirs.values()
    ]


@both_modes
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"popsize": 1},
        {"init": "sobol"},
        {"init": "halton", "popsize": 4},
        {"init": "random", "maxiter": 0},
        {"init": np.linspace(-9, 9, 21).reshape(7, 3) ** 3},
        {"bounds": [(0, 1), (2, 2), (0, 1)]},
        {"callback": lambda xk, convergence: True},
        {"vectorized": True, "updating": "deferred"},
        {"workers": map, "updating": "deferred"},
        {"constraints": LinearConstraint([1, 1, 1], ub=99)},
    ],
)
def test_counts_shapes_and_messages(mode, options):
    options = {"bounds": BOX, "maxiter": 3, "polish": False, "rng": 0, **mode, **options}
    ours, theirs = both(rosen, **options)
    assert {k: np.shape(v) for k, v in ours.items()} == {k: np.shape(v) for k, v in theirs.items()}
    for name in ("nfev", "nit", "message", "success"):
        assert ours[name] == theirs[name]
    assert ours.fun == ours.population_energies[0] == ours.population_energies.min()
    assert ours.population_energies == pytest.approx(rosen(ours.population.T))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_classic_strategies_progress_as_scipys_do(strategy):
    options = {"strategy": strategy, "maxiter": 25, "popsize": 6, "polish": False, "tol": 0}
    options |= {"vectorized": True, "updating": "deferred"}
    runs = [both(lambda X: (X * X).sum(axis=0), [(-5, 9)] * 6, rng=s, **options) for s in range(5)]
    ours, theirs = np.log10([[r.population_energies.mean() for r in pair] for pair in runs]).mean(0)
    assert ours == pytest.approx(theirs, abs=0.3)


@both_modes
def test_converges_with_scipys_message(mode):
    ours, theirs = both(lambda x: x @ x, BOX[:2], rng=0, **mode)
    assert ours.success and ours.message == theirs.message and ours.fun < 1e-15


def test_the_default_is_sooner():
    ours, theirs = both(rosen, [(0, 2)] * 3, rng=0)
    assert ours.fun < 1e-14 and ours.nfev < theirs.nfev


def test_scipys_defaults_written_out_select_classic_de():
    run = partial(differential_evolution, rosen, BOX, maxiter=2, polish=False, rng=0)
    classic = [run(strategy="best1bin"), run(mutation=(0.5, 1)), run(recombination=0.7)]
    assert len({result.fun for result in classic}) == 1 and run().fun != classic[0].fun


@pytest.mark.parametrize("updating", ["immediate", "deferred"])
def test_a_callable_strategy_sees_the_best_first(updating):
    bests = []

    def halve(candidate, population, rng=None):
        assert isinstance(rng, np.random.RandomState)
        assert sphere(population[0]) == min(map(sphere, population))
        bests.append(sphere(population[0]))
        return (population[0] + 1) / 2

    options = {"maxiter": 1, "popsize": 2, "polish": False, "seed": 0}
    differential_evolution(sphere, BOX, strategy=halve, updating=updating, **options)
    assert len(set(bests)) == (6 if updating == "immediate" else 1)
    with pytest.raises(RuntimeError, match="strategy must have signature"):
        differential_evolution(sphere, BOX, strategy=lambda c, p, rng: p)


def test_seeds():
    def run(**options):
        return differential_evolution(rosen, BOX, maxiter=1, polish=False, **options).fun

    assert run(rng=1) == run(rng=np.random.default_rng(1)) != run(rng=2)
    np.random.seed(1)  # noqa: NPY002
    assert run() == run(seed=1) == run(seed=np.random.RandomState(1))
    with pytest.raises(TypeError, match="multiple values"):
        run(rng=1, seed=1)


@both_modes
def test_x0_args_and_disp(mode, capsys):
    spy = Spy(lambda x, a, b: a * sphere(x) + b)
    result = differential_evolution(spy, BOX, (2, 3), x0=[5, 0, 0], maxiter=2, disp=True, **mode)
    assert_array_equal(spy.points[0], [5, 0, 0])
    assert result.fun == pytest.approx(3) and result.nfev == len(spy.points)
    assert capsys.readouterr().out.count("differential_evolution step") == 2


@both_modes
def test_the_new_callback_form(mode):
    seen = []

    def callback(intermediate_result):
        seen.append((intermediate_result.nit, intermediate_result.population.shape))
        if len(seen) == 2:
            raise StopIteration

    result = differential_evolution(sphere, BOX, callback=callback, **mode)
    assert seen == [(1, (45, 3)), (2, (45, 3))] and not result.success
    assert result.fun < 1e-10  # SciPy polishes all the same


def test_polishing():
    options = {"maxiter": 1, "rng": 0}
    assert differential_evolution(sphere, BOX, **options).jac == pytest.approx([0] * 3, abs=1e-4)
    spy, polish = Spy(), partial(optimize.minimize, method="SLSQP")
    result = differential_evolution(spy, BOX, polish=polish, **options)
    assert result.fun < 1e-10 and result.nfev == len(spy.points) > 90
    with pytest.raises(ValueError, match="OptimizeResult"):
        differential_evolution(sphere, BOX, polish=lambda *a, **k: 0, **options)


@both_modes
def test_constraints_and_integers(mode):
    constraint = NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1.9)
    options = {"rng": 0, "vectorized": True, "updating": "deferred", **mode}
    result = differential_evolution(rosen, [(0, 2)] * 2, constraints=constraint, **options)
    assert result.x == pytest.approx([0.96632622, 0.93367155], abs=1e-5)  # SciPy's docstring
    result = differential_evolution(lambda x: sphere(x + 0.2), BOX, integrality=True, rng=0, **mode)
    assert result.success and list(result.x) == [1, 1, 1]
    impossible = LinearConstraint([1, 1], lb=99)
    with pytest.warns(UserWarning, match="didn't find a solution"):
        result = differential_evolution(
            rosen, BOX[:2], constraints=impossible, maxiter=5, **options
        )
    assert not result.success and result.maxcv >= 89


def test_a_return_that_is_no_number_raises_as_in_scipy():
    for function in (differential_evolution, optimize.differential_evolution):
        with pytest.raises(RuntimeError, match="must return a scalar value"):
            function(lambda x: x, BOX)


def test_overridden_keywords_warn():
    with pytest.warns(UserWarning, match="overridden updating"):
        differential_evolution(rosen, BOX, strategy="rand1bin", workers=map, maxiter=1)
    with pytest.warns(UserWarning, match="overrides the 'vectorized'"):
        differential_evolution(
            rosen, BOX, workers=map, vectorized=True, updating="deferred", maxiter=1
        )


@pytest.mark.parametrize(
    "options",
    [
        {"strategy": "best1bim"},
        {"mutation": 2},
        {"mutation": (0.1, np.nan)},
        {"init": "lhs"},
        {"init": np.zeros((4, 3))},
        {"x0": [0, 0, 6]},
        {"bounds": [(0, np.inf)]},
        {"bounds": [(0.2, 0.8)], "integrality": [True]},
    ],
)
def test_refuses_what_scipy_refuses(options):
    for function in (differential_evolution, optimize.differential_evolution):
        with pytest.raises(ValueError):
            function(pytest.fail, **{"bounds": BOX, **options})


@pytest.mark.parametrize("options", [{"polish": False}, {"integrality": True}])
def test_a_short_run_without_descents_is_not_behind(options):
    def bowl(x):
        return np.sum(np.cumsum(x - 31) ** 2)

    runs = [both(bowl, [(0, 200)] * 4, maxiter=12, rng=seed, **options) for seed in range(5)]
    ours, theirs = np.median([[result.fun for result in pair] for pair in runs], axis=0)
    assert ours <= theirs


def test_fits_a_distribution_whose_support_moves():
    data = stats.expon(2, 3).rvs(60, random_state=0)
    optimizer = partial(differential_evolution, rng=0)
    fit = stats.fit(stats.expon, data, [(-10, 10), (0.1, 20)], optimizer=optimizer)
    assert fit.params == pytest.approx([data.min(), data.mean() - data.min()], abs=1e-3)


def test_a_run_that_is_stopped_equals_one_that_ends_there():
    stopped = differential_evolution(
        rosen, BOX, rng=0, polish=False, callback=lambda result: result.nit == 6
    )
    ended = differential_evolution(rosen, BOX, rng=0, polish=False, maxiter=6)
    assert_array_equal(stopped.population, ended.population)


def test_a_large_offset_does_not_end_a_run_whose_best_still_gains():
    def cost(n):  # like a likelihood of many data: 1% of it is more than what matters
        return 5000 + abs(n - [23, 7, 61]).sum()

    options = {"bounds": [(0, 99)] * 3, "integrality": True}
    runs = [both(cost, rng=seed, **options) for seed in range(4)]
    assert all(ours.fun == 5000 < theirs.fun and ours.success for ours, theirs in runs)
    short = differential_evolution(cost, maxiter=1, rng=0, **options)
    assert short.success and short.fun > 5000  # `tol` is met, as SciPy would report
    assert differential_evolution(cost, tol=1e6, rng=0, **options).nit == 1
