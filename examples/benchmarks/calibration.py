"""Fitting simulators to observations, from their residuals.

targets   the share of targets reached, by runs per parameter
cost      skde's own time for each run, and the process's memory
"""

from report import print_table, run_parts  # isort: skip

import resource
import time
from contextlib import suppress

import numpy as np
from calibration_tasks import TASKS
from scipy import optimize

import skde

RUNS_PER_PARAMETER = (5, 15, 50)
#: How far the sum of squares may be above the least, relatively.
TARGETS = np.logspace(2, -3, 6)
N_SEEDS = 3


class Finished(Exception):
    """The budget is spent, or every target is reached."""


class Problem:
    """A task with one draw of observations, in the unit box. It keeps its own score."""

    def __init__(self, task, seed, budget, *, rounds):
        self.task = task
        self.n_left = budget
        self.rounds = rounds
        self.is_log = np.array([scale.log for scale in task.space])
        self.low = self.scaled([scale.low for scale in task.space])
        self.width = self.scaled([scale.high for scale in task.space]) - self.low
        true = task.simulate(np.array(task.truth))
        self.error = task.noise * true.std()
        self.observed = true / self.error + np.random.default_rng(seed).normal(size=len(true))
        truth = (self.scaled(task.truth) - self.low) / self.width
        fit = optimize.least_squares(lambda u: self.output(u) - self.observed, truth, bounds=(0, 1))
        self.least = 2 * fit.cost
        self.best = np.inf

    def scaled(self, x):
        return np.array([np.log(v) if log else v for v, log in zip(x, self.is_log, strict=True)])

    def output(self, unit):
        x = self.low + unit * self.width
        x[self.is_log] = np.exp(x[self.is_log])
        return self.task.simulate(x) / self.error

    def __call__(self, unit):
        if not self.n_left or self.score() == 1:
            raise Finished
        self.n_left -= 1
        output = self.output(unit)
        self.best = min(self.best, np.sum((output - self.observed) ** 2))
        if self.rounds:  # to a hundredth of the observations' error
            output = output.round(2)
        return output - self.observed

    def score(self):
        return np.mean(self.best / self.least - 1 <= TARGETS)


def by_scipy(problem, box, seed):
    rng = np.random.default_rng(seed)
    start = np.full(len(box), 0.5)
    while True:
        optimize.least_squares(problem, start, bounds=(0, 1), ftol=1e-4)
        start = rng.random(len(box))


def by_the_sum(problem, box, seed):
    skde.minimize(lambda u: np.sum(problem(u) ** 2), box, max_evals=problem.n_left, rng=seed)


def by_residuals(problem, box, seed):
    skde.least_squares(problem, box, max_evals=problem.n_left, rng=seed)


def in_batches(problem, box, seed):
    skde.least_squares(problem, box, max_evals=problem.n_left, rng=seed, batch_size=8)


def share_reached(solve, per_parameter, rounds):
    scores = []
    for task in TASKS.values():
        box = [(0, 1)] * len(task.space)
        for seed in range(N_SEEDS):
            problem = Problem(task, seed, per_parameter * len(box), rounds=rounds)
            with suppress(Finished):
                solve(problem, box, seed)
            scores.append(problem.score())
    return f"{np.mean(scores):.2f}"


def targets():
    methods = {
        "SciPy's `least_squares`, restarted": by_scipy,
        "`minimize`, with only the sum": by_the_sum,
        "`least_squares`": by_residuals,
        "`least_squares`, 8 at a time": in_batches,
    }
    cases = [(n, rounds) for rounds in (False, True) for n in RUNS_PER_PARAMETER]
    header = ["Runs per parameter", *(f"{n}, rounded" if rounds else n for n, rounds in cases)]
    rows = [
        [name, *(share_reached(solve, *case) for case in cases)] for name, solve in methods.items()
    ]
    print_table(header, rows)


def own_milliseconds(n_parameters, n_residuals):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(n_parameters, n_residuals)) / np.sqrt(n_parameters)
    observed = np.tanh(rng.uniform(-1, 1, n_parameters) @ weights)
    observed += rng.normal(0, 0.01, n_residuals)
    in_function = []

    def residuals(x):
        start = time.process_time()
        differences = np.tanh(x @ weights) - observed
        in_function.append(time.process_time() - start)
        return differences

    start = time.process_time()
    fit = skde.least_squares(residuals, [(-2, 2)] * n_parameters, max_evals=1000, rng=0)
    return 1000 * (time.process_time() - start - sum(in_function)) / fit.nfev


def cost():
    rows = []
    for sizes in [(10, 1000), (100, 1000), (10, 100_000)]:  # by memory, whose peak only grows
        milliseconds = own_milliseconds(*sizes)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000  # on Linux
        rows.append([*(f"{size:,}" for size in sizes), f"{milliseconds:.1f}", megabytes])
    print_table(["Parameters", "Residuals", "ms for each run", "Peak MB"], rows)


if __name__ == "__main__":
    run_parts(__doc__, targets, cost)
