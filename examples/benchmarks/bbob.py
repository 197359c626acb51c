"""Compare minimize with SciPy, CMA-ES and the CEC winners on the 24 BBOB functions.

    python bbob.py auto scipy cma l-bfgs-b minionpy-jSO --plot bbob.png

Any skde method can be named; "drop-in" is skde.differential_evolution. Needs ioh, cma, minionpy.
The score is the share of 51 error targets, from 1e2 to 1e-8, that a run reaches.
"""

from report import print_table  # isort: skip  (it must set the thread limits first)

import argparse
import itertools
import sys
import warnings

import ioh
import numpy as np
from joblib import Parallel, delayed
from scipy import optimize

import skde

TARGETS = np.logspace(2, -8, 51)
#: These never see the budget, so one long run serves every budget.
ANYTIME = ("scipy", "drop-in", "cma", "l-bfgs-b")


class Spent(Exception):
    pass


class Recorder:
    """A BBOB function that keeps its errors, and ends the run at the budget or the last target."""

    def __init__(self, problem, budget):
        self.problem, self.budget, self.errors = problem, budget, []
        self.optimum, self.over = problem.optimum.y, False

    def __call__(self, points):
        values = self.problem(np.array(points, float, ndmin=2))
        self.errors += [value - self.optimum for value in values]
        self.over = len(self.errors) >= self.budget or min(values) - self.optimum <= TARGETS[-1]
        if self.over:
            raise Spent
        return values


def with_gradient(x, func):
    """Forward differences with SciPy's step, in one call."""
    value, *ahead = func([x, *(x + 1e-8 * np.eye(len(x)))])
    return value, (np.array(ahead) - value) / 1e-8


def solve(method, func, box, seed):
    rng = np.random.default_rng(seed)
    if method in ("scipy", "drop-in"):
        evolve = (optimize if method == "scipy" else skde).differential_evolution
        while True:
            evolve(lambda x: func(x)[0], box, rng=rng)
    elif method == "l-bfgs-b":  # a control without DE: from the centre, then from random points
        low, high = np.transpose(box)
        start = (low + high) / 2
        options = {"ftol": 1e-15, "gtol": 1e-10}
        while True:
            optimize.minimize(
                with_gradient, start, (func,), "L-BFGS-B", jac=True, bounds=box, options=options
            )
            start = rng.uniform(low, high)
    elif method == "cma":
        import cma

        for restart in itertools.count():  # IPOP: the population doubles at each restart
            options = {"bounds": list(box[0]), "verbose": -9, "seed": rng.integers(1, 2**31)}
            strategy = cma.CMAEvolutionStrategy(
                rng.uniform(-4, 4, len(box)), 2, options | {"popsize_factor": 2**restart}
            )
            while not strategy.stop():
                strategy.tell(points := strategy.ask(), func(points))
    elif method.startswith("minionpy-"):
        import minionpy

        options = {"maxevals": func.budget, "seed": seed, "options": {"x_tol": -1.0}}
        minionpy.Minimizer(func, box, algo=method.removeprefix("minionpy-"), **options).optimize()
    else:
        skde.minimize(func, box, method=method, max_evals=func.budget, rng=rng, vectorized=True)


def shares(method, number, instance, dim, budgets, shift):
    warnings.simplefilter("ignore")
    runs = []
    for budget in budgets[-1:] if method in ANYTIME else budgets:
        runs.append(Recorder(ioh.get_problem(number, instance, dim), budget))
        try:
            solve(method, runs[-1], [(-5.0, 5.0 + shift)] * dim, instance)
        except (Spent, RuntimeError):  # minionpy turns the first into the second
            if not runs[-1].over:
                raise
    pairs = zip(itertools.cycle(runs), budgets)
    return [np.mean(min(run.errors[:budget]) <= TARGETS) for run, budget in pairs]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--dim", type=int, default=10)
    parser.add_argument("--instances", type=int, default=1)
    parser.add_argument(
        "--budgets", nargs="+", type=int, default=[20, 100, 1000, 10_000], help="per dimension"
    )
    parser.add_argument(
        "--shift", type=float, default=0, help="widen the box upward, to move its centre"
    )
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--plot", help="save the plot here")
    args = parser.parse_args()
    budgets, means = [args.dim * budget for budget in sorted(args.budgets)], {}
    cases = list(itertools.product(range(1, 25), range(4, 4 + args.instances)))
    for method in args.methods:
        jobs = (delayed(shares)(method, *case, args.dim, budgets, args.shift) for case in cases)
        means[method] = np.mean(Parallel(args.jobs)(jobs), axis=0)
        print(method, means[method].round(3), file=sys.stderr)
    rows = [[method, *(f"{share:.3f}" for share in row)] for method, row in means.items()]
    print_table([f"{args.dim}-D", *(f"{budget:,}" for budget in sorted(args.budgets))], rows)
    if args.plot:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
        for method, row in means.items():
            ax.semilogx(
                sorted(args.budgets), row, "o-" if method == "auto" else ".--", label=method
            )
        ax.set(xlabel="evaluations per dimension", ylabel="share of targets reached", ylim=(0, 1))
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        plt.savefig(args.plot, dpi=110)


if __name__ == "__main__":
    main()
