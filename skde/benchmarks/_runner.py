"""Running optimizers on problems for several seeds, and resuming."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from tqdm.auto import tqdm

from skde._utils.errors import check_count, check_number
from skde.benchmarks._csv_file import append_run, open_for_appending
from skde.benchmarks._problems.catalogue import find_problems
from skde.benchmarks._problems.problem import Problem
from skde.benchmarks._results import Results
from skde.benchmarks._run_record import Run, find_conflict
from skde.benchmarks._task import Contestant, RunTask, perform, settings_text
from skde.optimizers import resolve_optimizer

EVALS_PER_DIM = 10_000


def run(
    optimizers: Any,
    problems: str | Problem | Iterable[str | Problem],
    *,
    dim: int | None = None,
    seeds: int | Iterable[int] = 10,
    max_evals: int | Callable[[Problem], int] | None = None,
    target: float = 1e-8,
    zero: float | None = 1e-8,
    path: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Results:
    """Run every optimizer on every problem once for each seed.

    Parameters
    ----------
    optimizers : str, optimizer, list of them, or dict
        Names or instances, which are cloned. A dict's keys label its values in the results.
    problems : str, Problem or list of them
        Problems, names of problems, or names of suites.
    dim : int, optional
        The dimension of the problems that are given by name, 30 by default.
    seeds : int or iterable of int, default=10
        The seeds, or their number. A seed fixes the optimizer and the problem's noise.
    max_evals : int or callable, optional
        The budget of a run, or a function of the problem that returns it. The default is
        10,000 evaluations for each variable.
    target : float, default=1e-8
        A run succeeds when its error, the best value minus the optimum, is at most this.
    zero : float or None, default=1e-8
        An error of at most this ends the run and counts as 0. None turns that off.
    path : path-like, optional
        A CSV file that receives each run as it ends. Runs that it already holds are not
        repeated, and runs with other settings are refused.
    n_jobs : int, optional
        The number of runs at a time, as in joblib. The results do not depend on it.
    progress : bool, default=True
        Whether to show a progress bar.

    Returns
    -------
    Results
        The requested runs, without others that the file may hold.

    Examples
    --------
    >>> from skde.benchmarks import run
    >>> results = run(["jade", "de"], "sphere", dim=2, seeds=3, progress=False)
    >>> results.summary()["success_rate"]
    [1.0, 1.0]
    """
    contestants = _contestants(optimizers)
    chosen = _problems(problems, dim)
    seed_list = _seeds(seeds)
    target, zero = _thresholds(target, zero)
    tasks = [
        RunTask(contestant, problem, seed, _budget(max_evals, problem), target, zero)
        for problem in chosen
        for contestant in contestants
        for seed in seed_list
    ]
    return Results(run_tasks(tasks, path, n_jobs, progress))


def run_tasks(
    tasks: Sequence[RunTask],
    path: str | os.PathLike[str] | None,
    n_jobs: int | None,
    progress: bool,
) -> list[Run]:
    file = None if path is None else Path(path).expanduser()
    stored = open_for_appending(file) if file else []
    if conflict := find_conflict([*stored, *(task.setup for task in tasks)]):
        raise ValueError(
            f"Cannot resume {file} with different settings: {conflict}. "
            "Use the settings of the file, which are named first, or choose another file."
        )
    finished = {done.key: done for done in stored}
    waiting = [task for task in tasks if task.setup.key not in finished]
    parallel = Parallel(n_jobs=n_jobs, return_as="generator_unordered")
    n_skipped = len(tasks) - len(waiting)
    with tqdm(total=len(tasks), initial=n_skipped, unit="run", disable=not progress) as bar:
        for done in parallel(delayed(perform)(task) for task in waiting):
            if file:
                append_run(file, done)
            finished[done.key] = done
            bar.update()
    return [finished[task.setup.key] for task in tasks]


def _contestants(optimizers: Any) -> list[Contestant]:
    if isinstance(optimizers, Mapping):
        found = [Contestant(label, resolve_optimizer(o)) for label, o in optimizers.items()]
    else:
        resolved = map(resolve_optimizer, as_list(optimizers))
        found = [Contestant(settings_text(o).removesuffix("()"), o) for o in resolved]
    for contestant in found:
        _require_label("An optimizer's label", contestant.label)
        if contestant.optimizer.get_params().get("checkpoint") is not None:
            raise ValueError(
                f"All runs of {contestant.label} would share its checkpoint. "
                "Leave checkpoint out, and give the runner a path."
            )
    _require_distinct("optimizers", [contestant.label for contestant in found])
    return found


def _problems(problems: Any, dim: int | None) -> list[Problem]:
    found = []
    for entry in as_list(problems):
        if not isinstance(entry, str | Problem):
            raise TypeError(
                f"A problem is a name or a Problem, got {entry!r}. "
                "Wrap a function as Problem(name, function, start_range)."
            )
        found += find_problems(entry, dim) if isinstance(entry, str) else [entry]
    for problem in found:
        _require_label("A problem's name", problem.name)
    _require_distinct("problems", [f"{problem.name} in {problem.dim}-D" for problem in found])
    return found


def _seeds(seeds: Any) -> list[int]:
    if not isinstance(seeds, Iterable):
        return list(range(check_count("seeds", seeds)))
    found = [check_count("A seed", seed, low=0) for seed in seeds]
    _require_distinct("seeds", found)
    return found


def _budget(max_evals: int | Callable[[Problem], int] | None, problem: Problem) -> int:
    if max_evals is None:
        return EVALS_PER_DIM * problem.dim
    return check_count("max_evals", max_evals(problem) if callable(max_evals) else max_evals)


def _thresholds(target: float, zero: float | None) -> tuple[float, float | None]:
    target = check_number("target", target, 0)
    zero = None if zero is None else check_number("zero", zero, 0)
    if zero is not None and zero > target:
        raise ValueError(
            f"Runs would end at zero={zero}, before they reach target={target}. "
            "Lower zero to the target."
        )
    return target, zero


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _require_label(what: str, label: object) -> None:
    if not (isinstance(label, str) and label and label.isprintable() and label == label.strip()):
        raise ValueError(f"{what} must be one line of text without outer spaces, got {label!r}.")


def _require_distinct(what: str, names: Sequence[object]) -> None:
    if not names:
        raise ValueError(f"There are no {what} to run: give at least one.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"The {what} hold {name} {count} times. Remove or rename the repeats.")
