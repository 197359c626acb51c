"""Look for cliffs: sweep the budget, the dimension and the workers across AutoDE's thresholds.

errors    plots the error that is left, in sweep.png, and prints the largest rise between neighbours
cost      skde's own time for each evaluation, for mixes of integers, constraints and budgets
"""

from report import print_table, run_parts  # isort: skip  (it must set the thread limits first)

import sys
import time
from functools import cache

import numpy as np
from scipy import optimize, stats

import skde

N_SEEDS = 3
#: A run ends at this share of the error at the centre.
LEAST_ERROR = 1e-6
#: Both sides of each threshold, in 8 dimensions: of a first descent, of the end of the models'
#: lead, and of CMA-ES.
BUDGETS = (20, 40, 80, 120, 137, 138, 300, 301, 900, 901, 1599, 1600, 6000)
DIMENSIONS = (2, 5, 10, 20, 21, 40, 41, 100, 101)
WORKERS = (1, 2, 4, 8, 16, 32)


class Valley:
    """A slanting, lopsided valley, whose curvatures differ by a factor of 100."""

    def __init__(self, dim, seed):
        rng = np.random.default_rng(seed)
        self.space = [(-10, 10)] * dim
        self.optimum = rng.choice([-6, -4, -3, 3, 5, 6], dim)
        self.axes = stats.special_ortho_group.rvs(dim, random_state=rng) * np.geomspace(1, 10, dim)
        self.at_the_centre = self.height(np.zeros(dim))

    def height(self, x):
        z = (x - self.optimum) @ self.axes / 30
        return np.sum(np.expm1(z) - z)

    def error(self, x):
        return self.height(x) / self.at_the_centre

    def __call__(self, x):
        return self.error(x)


class RoundedValley(Valley):
    def __call__(self, x):
        return round(self.error(x), 6)


class MixedValley(Valley):
    def __init__(self, dim, seed):
        super().__init__(dim, seed)
        self.space[::4] = [skde.Integer(-10, 10)] * len(self.space[::4])


class Beam:
    """The heights of a cantilever's segments, for the least mass within its stress and sag."""

    def __init__(self, dim, seed):
        self.space = [(0.05, 1.2)] * dim
        to_the_tip = np.linspace(5, 0, dim + 1)
        load = np.random.default_rng(seed).uniform(0.8, 1.2)
        self.stresses = 0.054 * load * to_the_tip[:-1]
        self.sags = -1e-3 * load * np.diff(to_the_tip**3)
        lowest = np.sqrt(self.stresses)

        # By Lagrange's rule, a height that its stress leaves free goes with the sag's fourth root.
        def heights(factor):
            return np.maximum(factor * self.sags**0.25, lowest)

        factor = optimize.brentq(lambda factor: self(heights(factor)).violations[-1], 0, 100)
        self.least = heights(factor).mean()

    def __call__(self, x):
        limits = np.append(self.stresses / x**2, np.sum(self.sags / x**3))
        return skde.Evaluation(x.mean(), limits - 1)

    def error(self, x):
        if max(self(x).violations) > 0:
            return 1.0
        return (x.mean() - self.least) / (0.625 - self.least)


KINDS = {
    "exact": Valley,
    "rounded": RoundedValley,
    "with integers": MixedValley,
    "with constraints": Beam,
}


@cache
def log_error(kind, dim, budget, n_workers):
    errors = []
    for seed in range(N_SEEDS if dim < 100 else 1):
        problem = KINDS[kind](dim, seed)
        opt = skde.AutoDE(problem.space, max_evals=budget, random_state=seed)
        error = 1.0
        while not opt.done and error > LEAST_ERROR:
            trials = opt.ask(n_workers if n_workers > 1 else None)
            opt.tell(trials, [problem(x) for x in trials])
            error = problem.error(opt.best_x_)
        errors.append(max(error, LEAST_ERROR))
    return np.log10(errors).mean()


def errors():
    import matplotlib.pyplot as plt

    sweeps = {
        "budget, in 8 dimensions": {n: (8, n, 1) for n in BUDGETS},
        "dimension d, with 50 + 10 d evaluations": {d: (d, 50 + 10 * d, 1) for d in DIMENSIONS},
        "workers, for 150 evaluations": {n: (8, 150, n) for n in WORKERS},
    }
    _, axes = plt.subplots(1, 3, figsize=(10, 3.5), sharey=True, layout="constrained")
    rows = {kind: [kind] for kind in KINDS}
    for ax, (label, cases) in zip(axes, sweeps.items(), strict=True):
        sizes = list(cases)
        for kind, marker in zip(KINDS, "os^v", strict=True):
            logs = np.array([log_error(kind, *case) for case in cases.values()])
            print(label, kind, logs.round(1), file=sys.stderr)
            ax.loglog(sizes, 10**logs, marker=marker, markersize=4, label=kind)
            rises = np.diff(logs)
            if sizes == list(DIMENSIONS):  # only of one more variable
                rises[np.diff(sizes) > 1] = 0
            worst = rises.argmax()
            where = f"{10 ** rises[worst]:,.1f} ({sizes[worst]:,} to {sizes[worst + 1]:,})"
            rows[kind].append(where if rises[worst] > 0 else "none")
        ax.set_xlabel(label)
    axes[0].set_ylabel("error over that at the centre")
    axes[0].legend()
    plt.savefig("sweep.png", dpi=100)
    print_table(["Largest rise", "More budget", "One more variable", "More workers"], rows.values())


def milliseconds(solve, budget, n_integers=0, *, from_the_run=False, **options):
    def func(x):
        value = np.sum(np.cumsum(x - 1.3) ** 2)
        return skde.Evaluation(value, [x @ x - 9]) if from_the_run else value

    space = [skde.Integer(-5, 5)] * n_integers + [(-5, 5)] * (7 - n_integers)
    times = []
    for seed in range(N_SEEDS if budget <= 100 else 1):
        start = time.process_time()
        n_evals = solve(func, space, max_evals=budget, rng=seed, **options)
        times.append(1000 * (time.process_time() - start) / n_evals)
    return np.mean(times)


def by_minimize(func, space, **options):
    return skde.minimize(func, space, **options).nfev


def by_fit(func, space, rng, **options):
    """An optimizer moves its trials to where known constraints hold; minimize rejects them."""
    return skde.AutoDE(space, random_state=rng, **options).fit(func).n_evals_


def cost():
    inequality = {"constraints": optimize.NonlinearConstraint(lambda x: x @ x, 0, 9)}
    equality = {"constraints": optimize.NonlinearConstraint(lambda x: x @ x, 9, 9)}
    mixes = {
        "none": (by_minimize, {}),
        "from the run": (by_minimize, {"from_the_run": True}),
        "a known inequality, in `minimize`": (by_minimize, inequality),
        "a known inequality, in `AutoDE`": (by_fit, inequality),
        "a known equality, in `minimize`": (by_minimize, equality),
        "a known equality, in `AutoDE`": (by_fit, equality),
    }
    cases = [(budget, n_integers) for n_integers in (0, 2) for budget in (100, 1000, 10_000)]
    steps = []

    def in_steps(solve, case, options):
        """The machine's speed drifts, so a plain step is timed again beside each entry."""
        steps.append(milliseconds(by_minimize, 100, method="screenedde"))
        return milliseconds(solve, *case, **options) / steps[-1]

    rows = [
        [name, *(f"{in_steps(solve, case, options):.2f}" for case in cases)]
        for name, (solve, options) in mixes.items()
    ]
    print(f"An entry of 1 is a step of ScreenedDE, which takes {np.median(steps):.1f} ms.\n")
    header = [f"{budget:,}, integers" if integers else f"{budget:,}" for budget, integers in cases]
    print_table(["Constraints", *header], rows)


if __name__ == "__main__":
    run_parts(__doc__, errors, cost)
