"""Give the same calls to SciPy's differential_evolution and to skde's, and fit curves by default.

    python scipy_calls.py calls fits

A call is a tie unless the two results differ by more than a ten-thousandth of 1 + |value|.
"""

from report import print_table, run_parts  # isort: skip  (it must set the thread limits first)

import warnings
from functools import partial

import numpy as np
from fitting_tasks import MODELS, curve_fit
from joblib import Parallel, delayed
from scipy import optimize, stats

import skde

N_SEEDS = 6
T = np.linspace(0, 8, 50)


def ackley(x):
    return 20 + np.e - 20 * np.exp(-np.sqrt(x @ x / len(x)) / 5) - np.exp(np.cos(6.283 * x).mean())


def rastrigin(x):
    return np.sum(x * x + 10 - 10 * np.cos(2 * np.pi * x))


def eggholder(x):
    a, b = x[0], x[1] + 47
    return -b * np.sin(abs(a / 2 + b) ** 0.5) - a * np.sin(abs(a - b) ** 0.5)


def ringing(p):
    return p[0] * np.exp(-p[1] * T) * np.cos(p[2] * T + p[3])


MEASURED = ringing([4, 0.3, 2.2, 0.6]) + np.random.default_rng(0).normal(0, 0.1, len(T))

FUNCTIONS = {
    "Rosenbrock": (optimize.rosen, [(-2, 3)] * 5),
    "Ackley": (ackley, [(-20, 30)] * 4),
    "Rastrigin": (rastrigin, [(-4, 6)] * 5),
    "eggholder": (eggholder, [(-512, 512)] * 2),
    "least squares": (lambda p: np.sum((ringing(p) - MEASURED) ** 2), [(0, 10)] * 3 + [(-3, 3)]),
    "least deviations": (lambda p: abs(ringing(p) - MEASURED).sum(), [(0, 10)] * 3 + [(-3, 3)]),
    "slanted bowl": (lambda x: 1 + np.sum(np.cumsum(x - 17.2) ** 2), [(0, 60)] * 6),
}
#: A distribution, and bounds on its parameters. All but the first have a support that moves.
DISTRIBUTIONS = [
    (stats.norm(3, 2), [(-10, 10), (0.1, 10)]),
    (stats.uniform(2, 5), [(-10, 10), (0.1, 20)]),
    (stats.expon(1, 3), [(-10, 10), (0.1, 20)]),
    (stats.gamma(1.5, 2, 1), [(1, 10), (-10, 10), (0.1, 10)]),
    (stats.triang(0.3, 1, 4), [(0, 1), (-10, 10), (0.1, 20)]),
    (stats.pareto(3, 0, 2), [(0.5, 10), (-5, 5), (0.1, 10)]),
]


def minimum(name, options, evolve, seed):
    func, bounds = FUNCTIONS[name]
    return evolve(func, bounds, rng=seed, **options)


def likelihood(number, evolve, seed):
    frozen, bounds = DISTRIBUTIONS[number]
    results = []

    def optimizer(*arguments, **options):
        results.append(evolve(*arguments, rng=seed, **options))
        return results[-1]

    stats.fit(frozen.dist, frozen.rvs(100, random_state=seed), bounds, optimizer=optimizer)
    return results[-1]


def with_options(**options):
    return [partial(minimum, name, options) for name in FUNCTIONS]


GROUPS = {
    "The defaults": with_options(),
    "`maxiter=20`": with_options(maxiter=20),
    "`polish=False`": with_options(polish=False),
    "`maxiter=20, polish=False`": with_options(maxiter=20, polish=False),
    "`maxiter=20, integrality=True`": with_options(maxiter=20, integrality=True),
    "`maxiter=100, popsize=5`": with_options(maxiter=100, popsize=5),
    "`scipy.stats.fit`": [partial(likelihood, number) for number in range(len(DISTRIBUTIONS))],
}


def both(call, seed):
    warnings.simplefilter("ignore")
    results = [call(module.differential_evolution, seed) for module in (skde, optimize)]
    return [[result.fun, result.nfev] for result in results]


def geometric_mean(numbers):
    return np.exp(np.mean(np.log(numbers)))


def calls():
    rows = []
    for name, group in GROUPS.items():
        runs = Parallel(2)(delayed(both)(call, seed) for call in group for seed in range(N_SEEDS))
        (ours, our_evals), (theirs, their_evals) = np.transpose(runs, (1, 2, 0))
        lead = (theirs - ours) / (1e-4 * (1 + np.minimum(abs(ours), abs(theirs))))
        counts = [np.sum(lead > 1), np.sum(abs(lead) <= 1), np.sum(lead < -1)]
        rows.append([name, *counts, f"{geometric_mean(our_evals / their_evals):.2f}"])
    print_table(["Call", "Wins", "Ties", "Losses", "Evaluations over SciPy's"], rows)


def fit(solve, name, seed):
    warnings.simplefilter("ignore")
    squares, bounds, least = curve_fit(name, seed)
    result = solve(squares, bounds, rng=seed)
    return result.fun < 1.001 * least, result.nfev


def fits():
    solvers = {
        "SciPy": optimize.differential_evolution,
        "`skde.differential_evolution`": skde.differential_evolution,
        "`skde.minimize`": skde.minimize,
    }
    rows = []
    for label, solve in solvers.items():
        jobs = (delayed(fit)(solve, name, seed) for name in MODELS for seed in range(N_SEEDS))
        solved, n_evals = np.transpose(Parallel(2)(jobs))
        rows.append([label, f"{solved.mean():.0%}", f"{geometric_mean(n_evals):,.0f}"])
    print_table(["Curve fits", "Solved", "Evaluations"], rows)


if __name__ == "__main__":
    run_parts(__doc__, calls, fits)
