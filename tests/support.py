"""Functions and estimators that several test files share."""

import importlib
import os
import sqlite3
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin

import skde
from skde.optimizers import Optimizer

ROOT = Path(__file__).parent.parent
BOX = [(-5, 5)] * 3
OPTIMIZERS = [
    thing
    for thing in map(vars(skde).get, skde.__all__)
    if isinstance(thing, type) and issubclass(thing, Optimizer)
]
#: One for each way of using the engine: phases, single trials, generations of a fixed size and
#: of a shrinking one, and samples without parents.
REPRESENTATIVES = [skde.AutoDE, skde.ScreenedDE, skde.JADE, skde.LSHADE, skde.CMAES]


def slow(*values):
    """One case of a parametrized test, marked as slow."""
    return pytest.param(*values, marks=pytest.mark.slow)


#: For a test of what an algorithm does.
every_optimizer = pytest.mark.parametrize("cls", OPTIMIZERS, ids=lambda cls: cls.__name__)
#: For a test of what the engine does for them all. The others run among the slow tests.
representative_optimizers = pytest.mark.parametrize(
    "cls",
    [*REPRESENTATIVES, *(slow(cls) for cls in OPTIMIZERS if cls not in REPRESENTATIVES)],
    ids=lambda cls: cls.__name__,
)


def sphere(x):
    return float(np.sum((np.asarray(x) - 1) ** 2))


def rastrigin(x):
    z = np.asarray(x) - 1
    return np.sum(z * z - 10 * np.cos(2 * np.pi * z) + 10, axis=-1)


def small(cls, space=BOX, **options):
    """An optimizer that gets through several generations quickly."""
    budget = 30 if cls is skde.ScreenedDE else 120
    return cls(space, **{"pop_size": 8, "max_evals": budget, "random_state": 0, **options})


def drive(opt, func=sphere, n=None):
    """Run the usual loop to its end, and return the points in the order asked."""
    points = []
    while not opt.done:
        trials = opt.ask(n)
        points += list(trials)
        opt.tell(trials, [func(x) for x in trials])
    return points


class Spy:
    """A function that remembers what it was given."""

    def __init__(self, func=sphere):
        self.func, self.points, self.values = func, [], []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        self.values.append(self.func(x, *args))
        return self.values[-1]


class Formula(BaseEstimator):
    """An estimator whose score is `rule(params, fold)`, where `fold` is its first test row."""

    def __init__(self, rule=None, a=0, b=0, c=0, fails=None):
        self.rule, self.a, self.b, self.c, self.fails = rule, a, b, c, fails

    def fit(self, X, y=None):
        if self.fails is not None and self.fails(self):
            raise ArithmeticError("this setting cannot be fitted")
        self.fitted_ = True
        return self

    def score(self, X, y=None):
        return 0.0 if self.rule is None else self.rule(self, int(X[0, 0]))


class Threshold(BaseEstimator):
    """A model whose pickle, unlike those of scikit-learn's, loads on any version of it."""

    def __init__(self, cut=0.0, power=1):
        self.cut, self.power = cut, power

    def fit(self, X, y):
        self.cut_ = self.cut
        return self

    def predict(self, X):
        return np.asarray(X)[:, 0] > self.cut_


class Ramp(RegressorMixin, Threshold):
    def predict(self, X):
        return np.asarray(X)[:, 0] - self.cut_ / 2 + 2


def near_two(model, X, y):
    return -abs(model.cut - 2.4) - 0.1 * (model.power is None) + 0.01 * X[0, 0]


def smallness(model, X, y):
    return -model.cut


ROWS = np.arange(5.0)[:, None]


class Disk:
    """Stands in for `sqlite3.connect`. While it is full, commits that change something fail."""

    full = False

    def __init__(disk):
        class Connection(sqlite3.Connection):
            def execute(self, statement, *parameters):
                if statement.startswith("BEGIN"):
                    self.changes = self.total_changes
                if statement == "COMMIT" and disk.full and self.total_changes > self.changes:
                    error = sqlite3.OperationalError("database or disk is full")
                    error.sqlite_errorname = "SQLITE_FULL"
                    raise error
                return super().execute(statement, *parameters)

        disk.connect = partial(sqlite3.connect, factory=Connection)


def extra(module):
    """Import an optional package. Where CI has installed the extras, a missing one fails."""
    if os.environ.get("SKDE_REQUIRE_EXTRAS"):
        return importlib.import_module(module)
    return pytest.importorskip(module)


def start_python(script, *arguments, **options):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, env=environment, text=True, stdout=subprocess.PIPE, **options)


def run_python(script, *arguments):
    with start_python(script, *arguments) as process:
        output = process.communicate(timeout=200)[0]
    assert process.returncode == 0, output
    return output


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")
