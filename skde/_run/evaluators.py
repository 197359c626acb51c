"""Evaluating one batch of trials, and reporting each result as soon as it is known."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from skde._core.trials import Trials
from skde._run.objective import Objective, Results, as_number
from skde._run.stopping import Stopping
from skde._typing import Ints

Report = Callable[[Ints, Results], None]


def split(trials: Trials, n_parts: int) -> list[Trials]:
    edges = np.linspace(0, len(trials), min(n_parts, len(trials)) + 1).astype(int)
    return [trials[start:stop] for start, stop in pairwise(edges)]


class Evaluator(ABC):
    #: How many evaluations can run at once.
    size = 1

    def __init__(self, objective: Objective, report: Report, stopping: Stopping) -> None:
        self.objective, self.report, self.stopping = objective, report, stopping

    @abstractmethod
    def evaluate(self, trials: Trials) -> None:
        """Report every trial, unless time runs out or the objective raises."""

    def tasks(self, trials: Trials) -> list[Trials]:
        return split(trials, self.size if self.objective.vectorized else len(trials))

    def close(self) -> None:  # noqa: B027 - only pools hold anything
        pass


class InProcess(Evaluator):
    def evaluate(self, trials: Trials) -> None:
        for task in [trials] if self.objective.vectorized else self.tasks(trials):
            if self.stopping.time_left() <= 0 and task.ids[0] != trials.ids[0]:
                return
            self.report(task.ids, self.objective(task._points))


class InProcessUnwatched(Evaluator):
    """The fast path, where nothing needs a result before its batch ends."""

    def evaluate(self, trials: Trials) -> None:
        func, args, values = self.objective.func, self.objective.args, []
        try:
            for point in trials:
                value = func(point, *args) if args else func(point)
                values.append(value if isinstance(value, float) else as_number(value))
        finally:
            self.report(trials.ids[: len(values)], (np.array(values, float), None))


class Mapped(Evaluator):
    """A map-like callable, as SciPy's `workers` takes."""

    mapper: Callable[..., Any]

    def evaluate(self, trials: Trials) -> None:
        tasks = self.tasks(trials)
        results = iter(self.mapper(self.objective, [task._points for task in tasks]))
        for task in tasks:
            result = next(results, None)
            if not isinstance(result, tuple):
                raise ValueError(
                    "A callable `workers` must act as map(func, iterable) does: return func's "
                    "result for every item, in order."
                )
            self.report(task.ids, result)


class OnJoblibBackend(Evaluator):
    """Whichever backend `joblib.parallel_config` selects: threads, Dask, ..."""

    def evaluate(self, trials: Trials) -> None:
        raised: list[BaseException] = []

        def jobs() -> Iterator[Any]:
            for task in self.tasks(trials):
                if raised or (self.stopping.time_left() <= 0 and task.ids[0] != trials.ids[0]):
                    return
                yield delayed(_attempt)(self.objective, task)

        for ids, result in streaming(Parallel, n_jobs=self.size, batch_size=1)(jobs()):
            if isinstance(result, BaseException):
                raised.append(result)
            else:
                self.report(ids, result)
        if raised:
            raise raised[0]


def streaming(parallel: type[Parallel], **options: Any) -> Parallel:
    """Return a `Parallel` that yields results as they finish, if its backend can."""
    try:
        return parallel(return_as="generator_unordered", **options)
    except ValueError:
        return parallel(**options)


def _attempt(objective: Objective, task: Trials) -> tuple[Ints, Results | Exception]:
    """Return an exception, since on a raised one joblib discards the results it holds."""
    try:
        return task.ids, objective(task._points)
    except Exception as error:
        return task.ids, error
