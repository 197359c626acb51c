"""Each constant at which the code changes its way, made small so that a short run passes it."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import rosen

from skde import JADE, AutoDE, Evaluation, Integer, ScreenedDE, differential_evolution, minimize
from skde._results.hypervolume import hypervolume

BOX = [(-4, 5)] * 4
OPTIMUM = np.array([1.3, -0.7, 2.0, 1.0])


def lower(monkeypatch, constant, value):
    """Set it in its module, and wherever it was imported."""
    path, _, name = constant.rpartition(".")
    source = sys.modules[f"skde.{path}"]
    usual = getattr(source, name)
    assert value < usual
    for module_name, module in list(sys.modules.items()):
        is_sibling = module_name.startswith(source.__package__)
        if is_sibling and vars(module).get(name) is usual:
            monkeypatch.setattr(module, name, value)


def bowl(x):
    return float(np.arange(1, 5) @ (x - OPTIMUM) ** 2)


def ripples(x):
    return bowl(x) + float(np.sum(1 - np.cos(5 * (x - OPTIMUM))))


def two_goals(x):
    g = 1 + 9 * np.mean((x[1:] - 0.3) ** 2)
    return [x[0], g - np.sqrt(g * x[0])]


# Each of these runs returns its error, which is 0 at the known optimum, and all its values.


def solving(func, budget, space=BOX, **options):
    def run():
        opt = AutoDE(space, max_evals=budget, random_state=0, **options).fit(func)
        return func(opt.best_x_), opt.trials_["value"]

    return run


def screened():
    opt = ScreenedDE(BOX, max_evals=70, random_state=0).fit(bowl)
    return opt.best_value_, opt.trials_["value"]


def noisy(budget, space=BOX):
    def run():
        rng = np.random.default_rng(0)
        opt = AutoDE(space, noisy=True, max_evals=budget, random_state=0)
        opt.fit(lambda x: bowl(x[:4]) + rng.normal())
        return bowl(opt.best_x_[:4]), opt.trials_["value"]

    return run


def front(budget, n_constraints=0):
    def simulate(x):
        return Evaluation(two_goals(x), x[1 : 1 + n_constraints] - 0.4)

    def run():
        found = minimize(simulate, [(0, 1)] * 4, n_objectives=2, max_evals=budget, rng=0)
        return 1 - hypervolume(found.fun, np.ones(2)) / (2 / 3), found.fun

    return run


def after_adding():
    opt = AutoDE(BOX, max_evals=1000, random_state=0)
    for x in np.random.default_rng(0).uniform(-4, 5, (30, 4)):
        opt.add(x, bowl(x))
    opt.fit(lambda x: np.floor(100 * bowl(x)) / 100)
    return opt.best_value_, opt.trials_["value"]


def constrained_after_adding():
    opt = AutoDE(BOX, max_evals=90, random_state=0)
    for x in np.random.default_rng(0).uniform(-4, 5, (30, 4)):
        opt.add(x, bowl(x))
    opt.fit(lambda x: Evaluation(bowl(x), x[0] - 1))
    return opt.trials_["value"][30:][opt.trials_["violation"][30:] == 0].min() - 0.09, opt.trials_[
        "value"
    ]


def in_blocks():
    shift = np.resize([1.0, -2.0], 120)
    opt = AutoDE([(-5, 5)] * 120, max_evals=400, random_state=0)
    opt.fit(lambda x: float(np.sum((x - shift) ** 2)))
    return opt.best_value_ / (shift @ shift), opt.trials_["value"]


def with_penalties():
    """Neither is a round number, so each is recognized only by coming again."""

    def penalized(x):
        if x[0] < -2:
            return 1.2345e12
        return 6.7891e11 if x[1] > 2 else bowl(x)

    opt = ScreenedDE(BOX, max_evals=70, random_state=0).fit(penalized)
    return opt.best_value_, opt.trials_["value"]


def on_a_grid():
    opt = JADE([Integer(-9, 9)] * 4, pop_size=10, max_evals=400, random_state=0)
    opt.fit(lambda x: float(x @ x))
    return opt.best_value_, opt.trials_["value"]


def as_scipy():
    found = differential_evolution(rosen, [(-2, 2)] * 3, rng=0)
    return found.fun, found.population


MIXED = [(-4, 5), (-4, 5), Integer(-4, 5), Integer(-4, 5)]
#: The constant, its small value, a run, and the error that the run must beat on both sides.
LIMITS = [
    ("_results.trial_log.MOST_TRIALS", 100, front(3000), 0.03),
    ("_results.trial_log.MOST_COORDINATES", 400, solving(ripples, 3000), 1e-8),
    ("_engine.novelty.MOST_REMEMBERED", 5, on_a_grid, 0.5),
    ("_scipy.guesses.MAX_QUADRATIC_DIM", 2, as_scipy, 1e-8),
    ("optimizers._auto.descent.MAX_BFGS_DIM", 3, solving(bowl, 400), 1e-8),
    ("_results.stand_ins.N_REMEMBERED", 1, with_penalties, 1e-2),
    ("optimizers._auto.descent.MAX_BLOCK", 5, in_blocks, 0.01),
    ("optimizers._auto.eigen_crossover.MAX_MATRIX_DIM", 3, solving(ripples, 3000), 1e-8),
    ("optimizers._auto.de_restart.MAX_SIZE", 10, solving(ripples, 3000), 1e-8),
    ("optimizers._auto.standing.MAX_SPAN", 300, solving(ripples, 3000), 1e-8),
    ("optimizers._auto.restarts.KEPT_ADDED", 5, after_adding, 0.02),
    ("optimizers._auto.plan.FEW_EVALUATIONS", 59, solving(bowl, 200, local_search=False), 1),
    ("optimizers._auto.plan.MAX_MODELLED_DIM", 3, solving(bowl, 60), 1e-6),
    ("optimizers._auto.plan.SCREENED_COSTLY_BUDGET", 2999, noisy(3000), 0.3),
    ("optimizers._auto.plan.MANY_NOISY_DIMENSIONS", 3, noisy(3000), 0.3),
    ("optimizers._auto.plan.SCREENED_NOISY_BUDGET", 999, noisy(1000, BOX + [(0, 1)] * 7), 1),
    ("optimizers._auto.plan.MAX_MODELLED_DIM", 3, solving(bowl, 200, MIXED), 1e-6),
    ("optimizers._auto.plan.N_MODELLED", 40, solving(bowl, 400, MIXED), 1e-6),
    ("optimizers._auto.modelling.MOST_KEPT", 5, constrained_after_adding, 1e-3),
    ("optimizers._auto.plan.N_SCREENED_FRONT", 40, front(100), 0.08),
    ("optimizers._auto.plan.SCREENED_FRONT_BUDGET", 999, front(1000), 0.03),
    ("optimizers._screened.archive.N_ARCHIVED", 10, screened, 1e-6),
    ("optimizers._screened.archive.N_TRAINING", 20, screened, 1e-6),
    ("optimizers._screened.local_steps.MAX_LOCAL_DIM", 3, screened, 0.1),
    ("_local.local_models.MOST_POINTS", 12, screened, 1e-6),
    ("optimizers._screened.noisy_archive.N_POINTS", 40, noisy(120), 1),
    ("optimizers._screened.front_archive.N_ARCHIVED", 10, front(60), 0.08),
    ("optimizers._screened.front_archive.N_TRAINING", 10, front(60), 0.08),
    ("optimizers._screened.front_feasibility.MOST_MODELS", 2, front(50, 3), 0.08),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constant", "value", "run", "bar"), LIMITS, ids=[row[0] for row in LIMITS]
)
def test_both_sides_solve_the_problem(monkeypatch, constant, value, run, bar):
    near_error, near_values = run()
    lower(monkeypatch, constant, value)
    far_error, far_values = run()
    assert not np.array_equal(near_values, far_values), "the run did not pass the limit"
    assert near_error < bar
    assert far_error < bar


@pytest.mark.parametrize(
    ("constant", "value"),
    [
        ("_results.front.ALWAYS_MEASURED", 50),
        ("_results.pareto.BLOCK", 7),
        ("_results.hypervolume.BLOCK", 3),
    ],
)
@pytest.mark.parametrize("n_objectives", [2, 3, 4])
def test_limits_that_only_save_work_change_nothing(monkeypatch, constant, value, n_objectives):
    def run():
        def distances(x):
            return ((x - np.eye(4)[:n_objectives]) ** 2).sum(axis=1)

        options = {"n_objectives": n_objectives, "max_evals": 400, "polish": False, "rng": 0}
        return minimize(distances, [(0, 1)] * 4, **options)

    near = run()
    lower(monkeypatch, constant, value)
    far = run()
    assert_array_equal(near.fun, far.fun)
    assert far.history["hypervolume"][-1] == pytest.approx(near.history["hypervolume"][-1])
