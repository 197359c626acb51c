"""Measure small budgets on problems whose constraints come from the run, or whose values are noisy.

    python simulators.py constrained noisy

"noisy" needs ioh.
"""

from report import print_table, run_parts  # isort: skip  (it must set the thread limits first)

import warnings
from functools import cache

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize

import skde

N_SEEDS = 6


def cantilever(x):
    return 0.0624 * x.sum(), [np.array([61, 37, 19, 7, 1]) @ x**-3.0 - 1]


def three_bar_truss(x):
    a, b = x
    stiffness = 2**0.5 * a * a + 2 * a * b
    stresses = np.array([(2**0.5 * a + b) / stiffness, b / stiffness, 1 / (a + 2**0.5 * b)])
    return 100 * (8**0.5 * a + b), stresses - 1


def himmelblau(x):
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    value = 5.3578547 * c * c + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return value, [-u, u - 92, 90 - v, v - 110, 20 - w, w - 25]


def ripples(x):
    a, b = x
    value = -(np.sin(2 * np.pi * a) ** 3) * np.sin(2 * np.pi * b) / (a**3 * (a + b))
    return value, [a * a - b + 1, 1 - a + (b - 4) ** 2]


def heat_exchangers(x):
    a, b, c, d, e, f, g, h = x
    linear = [0.0025 * (d + f) - 1, 0.0025 * (e + g - d) - 1, 0.01 * (h - e) - 1]
    first = 833.33252 * d + 100 * a - a * f - 83333.333
    others = [1250 * (e - d) + b * (d - g), 1_250_000 + c * (e - h) - 2500 * e]
    return a + b + c, [*linear, first, *others]


#: name -> (function, bounds, best known value)
DESIGNS = {
    "cantilever": (cantilever, [(1, 20)] * 5, 1.339956),
    "three-bar truss": (three_bar_truss, [(0.01, 1)] * 2, 263.89584),
    "g04": (himmelblau, [(78, 102), (33, 45), *[(27, 45)] * 3], -30665.539),
    "g08": (ripples, [(0.01, 10)] * 2, -0.095825),
    "g10": (heat_exchangers, [(100, 1e4), *[(1e3, 1e4)] * 2, *[(10, 1e3)] * 5], 7049.248),
}
#: BBOB's number, dimension
NOISY = [(1, 4), (2, 3), (6, 2), (9, 4), (13, 5), (15, 2), (22, 3)]


def design_score(method, name, budget, seed):
    warnings.simplefilter("ignore")
    function, bounds, best_known = DESIGNS[name]
    rng, (low, high), values = np.random.default_rng(seed), np.array(bounds, float).T, []

    @cache
    def simulate(*unit):
        value, limits = function(low + np.clip(unit, 0, 1) * (high - low))
        values.append(value if max(limits) <= 0 else np.inf)
        return skde.Evaluation(value, limits)

    cube = [(0, 1)] * len(low)
    if method == "AutoDE":
        skde.AutoDE(cube, max_evals=budget, random_state=seed).fit(lambda u: simulate(*u))
    while len(values) < budget:
        start = rng.random(len(low))
        if method == "random":
            simulate(*start)
            continue
        optimize.minimize(
            lambda u: simulate(*u).value,
            start,
            method="COBYQA",
            bounds=cube,
            constraints=optimize.NonlinearConstraint(
                lambda u: simulate(*u).violations, -np.inf, -1e-8
            ),
            options={"initial_tr_radius": 0.25, "maxfev": budget - len(values)},
        )
    error = (min(values[:budget]) - best_known) / abs(best_known)
    return np.mean(error <= np.logspace(0, -4, 9))


def noisy_scores(noisy, problem, budget, seed):
    """Return the share of targets that the answer reaches, and whether its error bar holds."""
    import ioh

    function, rng = ioh.get_problem(problem[0], 20 + seed, problem[1]), np.random.default_rng(seed)
    errors = np.array(function(rng.uniform(-5, 5, (500, problem[1])))) - function.optimum.y
    noise = np.quantile(errors, 0.1) / 10
    result = skde.minimize(
        lambda x: function(x) + noise * rng.normal(),
        [(-5, 5)] * problem[1],
        max_evals=budget,
        noisy=noisy,
        rng=seed,
    )
    true = function(result.x)
    reached = np.mean(true - function.optimum.y <= noise * np.logspace(0.5, -2, 6))
    return reached, abs(true - result.fun) <= 2 * result.get("fun_stderr", 0)


def mean_of(score, method, problems, budget):
    jobs = (delayed(score)(method, p, budget, seed) for p in problems for seed in range(N_SEEDS))
    return np.mean(Parallel(2)(jobs), axis=0)


def constrained():
    rows = [
        [method, *(f"{mean_of(design_score, method, DESIGNS, n):.2f}" for n in (50, 150))]
        for method in ("random", "COBYQA", "AutoDE")
    ]
    print_table(["Evaluations", 50, 150], rows)


def noisy():
    budgets = (100, 400, 2000, 30_000)
    plain, aware = ([mean_of(noisy_scores, on, NOISY, n) for n in budgets] for on in (False, True))
    rows = [
        ["default", *(f"{reached:.2f}" for reached, _ in plain)],
        ["`noisy=True`", *(f"{reached:.2f}" for reached, _ in aware)],
        ["Its values within two standard errors", *(f"{held:.0%}" for _, held in aware)],
    ]
    print_table(["Evaluations", *(f"{n:,}" for n in budgets)], rows)


if __name__ == "__main__":
    run_parts(__doc__, constrained, noisy)
