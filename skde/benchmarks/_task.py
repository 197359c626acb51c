"""One run of one optimizer on one problem."""

import math
import re
import time
import warnings
import zlib
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import BaseEstimator

from skde._minimize.minimize import minimize
from skde.benchmarks._problems.problem import Problem
from skde.benchmarks._run_record import FRACTIONS, Run, RunSetup


@dataclass(frozen=True)
class Contestant:
    label: str
    optimizer: Any

    @cached_property
    def settings(self) -> str:
        return settings_text(self.optimizer)


@dataclass(frozen=True)
class RunTask:
    contestant: Contestant
    problem: Problem
    seed: int
    max_evals: int
    target: float
    zero: float | None

    @cached_property
    def setup(self) -> RunSetup:
        problem = self.problem
        numbers = [problem.optimum, problem.bounds is None, *problem.start_range.ravel()]
        return RunSetup(
            optimizer=self.contestant.label,
            problem=problem.name,
            dim=problem.dim,
            seed=self.seed,
            max_evals=self.max_evals,
            target=self.target,
            zero=self.zero,
            settings=self.contestant.settings,
            problem_id=f"p{zlib.crc32(np.array(numbers, dtype='<f8').tobytes()):08x}",
        )


def settings_text(optimizer: BaseEstimator) -> str:
    """Return the class and its changed parameters, as the CSV format stores them for people."""
    with config_context(print_changed_only=True):
        text = optimizer.__repr__(N_CHAR_MAX=10**6)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))


def perform(task: RunTask) -> Run:
    optimum = task.problem.optimum
    stop = None if task.zero is None else optimum + task.zero
    watched = _Watched(task)
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Interrupted")
        result = minimize(
            watched,
            method=task.contestant.optimizer,
            max_evals=task.max_evals,
            rng=task.seed,
            target=stop,
        )
    if result.interrupted:  # half a run must not be stored as a whole one
        raise KeyboardInterrupt
    curve = watched.bests + [watched.best] * (len(FRACTIONS) - len(watched.bests))
    errors = [0.0 if stop is not None and best <= stop else best - optimum for best in curve]
    return Run(
        **asdict(task.setup),
        n_evals=watched.n_evals,
        best=watched.best,
        error=errors[-1],
        evals_to_target=watched.evals_to_target,
        seconds=round(time.process_time() - started, 3),
        curve=tuple(errors),
    )


class _Watched:
    """The problem, counting for itself: to the evaluation, and alike for every optimizer."""

    vectorized = True

    def __init__(self, task: RunTask) -> None:
        self._problem = task.problem.with_noise_seed(task.seed)
        self._goal = task.problem.optimum + task.target
        self._marks = [max(1, round(share * task.max_evals)) for share in FRACTIONS]
        self.bounds = task.problem.bounds
        self.start_range = task.problem.start_range
        self.n_evals = 0
        self.evals_to_target: int | None = None
        self.best = math.inf
        self.bests: list[float] = []

    def __call__(self, x: ArrayLike) -> Any:
        result = self._problem(x)
        values = np.atleast_1d(result)
        while self._marks and self._marks[0] <= self.n_evals + len(values):
            self.bests.append(self._best_with(values[: self._marks.pop(0) - self.n_evals]))
        self.best = self._best_with(values)
        if self.evals_to_target is None and self.best <= self._goal:
            self.evals_to_target = self.n_evals + 1 + int(np.argmax(values <= self._goal))
        self.n_evals += len(values)
        return result

    def _best_with(self, values: ArrayLike) -> float:
        return float(np.fmin.reduce(values, initial=self.best))
