"""Rerunning a paper's tables, or a part of them."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from skde._utils.errors import check_count, check_name, unknown_name
from skde.benchmarks._markup import get_renderer
from skde.benchmarks._papers import PAPERS
from skde.benchmarks._papers.comparison_tables import Beside
from skde.benchmarks._papers.protocol import Experiment, read_published
from skde.benchmarks._problems.catalogue import find_problems
from skde.benchmarks._runner import as_list, run_tasks
from skde.benchmarks._task import Contestant, RunTask

_T = TypeVar("_T")


def reproduce(
    paper: str,
    *,
    runs: int | None = None,
    tables: str | Iterable[str] | None = None,
    dims: int | Iterable[int] | None = None,
    functions: str | Iterable[str] | None = None,
    optimizers: str | Iterable[str] | None = None,
    folder: str | os.PathLike[str] | None = None,
    format: str = "text",
    n_jobs: int | None = None,
    progress: bool = True,
) -> str:
    """Rerun a paper's tables under its protocol, and set the results beside the published ones.

    A whole paper takes hours. ``python -m skde.benchmarks list`` prints the tables, dimensions
    and optimizers to choose from.

    Parameters
    ----------
    paper : {"sade", "dade", "cade", "gade", "deep"}
        The paper.
    runs : int, optional
        The number of runs, with seeds from 0. The default is the paper's.
    tables : str or list of str, optional
        Keep only these tables, such as ``"cec2014"``.
    dims : int or list of int, optional
        Keep only the tables of these dimensions.
    functions : str or list of str, optional
        Keep only these rows, by the paper's label (``"f3"``) or the problem's name.
    optimizers : str or list of str, optional
        Keep only these columns. The first one left is tested against the others.
    folder : path-like, optional
        Receives the runs as CSV files, from which a later call resumes. Papers that use the
        same folder share their identical runs.
    format : {"text", "markdown", "latex"}, default="text"
        The markup.
    n_jobs : int, optional
        The number of runs at a time, as in joblib.
    progress : bool, default=True
        Whether to show a progress bar.

    Returns
    -------
    str
        The tables. ``(+)``, ``(=)`` and ``(-)`` say that the first optimizer is better than,
        level with or worse than this one by the rank-sum test at 5%. ``!`` marks a mean that
        is more than 10% from the published one and differs from it by Welch's test at 1%.
    """
    render = get_renderer(format)
    found = rerun(paper, runs, tables, dims, functions, optimizers, folder, n_jobs, progress)
    return render(table for beside in found for table in beside.tables())


def rerun(
    paper: str,
    runs: int | Mapping[str | None, int] | None,
    tables: object,
    dims: object,
    functions: object,
    optimizers: object,
    folder: str | os.PathLike[str] | None,
    n_jobs: int | None,
    progress: bool,
) -> list[Beside]:
    """`runs` may map some tables, and None for the others, to their numbers of runs."""
    paper = check_name("paper", str(paper).lower(), PAPERS)
    given = runs if isinstance(runs, Mapping) else {} if runs is None else {None: runs}
    counts = {table: check_count("runs", count) for table, count in given.items()}
    for table in filter(None, counts):
        check_name("table", table, [experiment.key for experiment in PAPERS[paper]])
    experiments = _keep("table", tables, PAPERS[paper], lambda e: [e.key])
    experiments = _keep("dimension", dims, experiments, lambda e: [str(e.dim)])
    all_rows = [row for experiment in experiments for row in experiment.rows]
    rows = _keep("function", functions, all_rows, lambda row: [row.label, row.problem])
    all_labels = [label for experiment in experiments for label in experiment.optimizers]
    labels = _keep("optimizer", optimizers, all_labels, lambda label: [label])

    # Every problem is built first, so that missing data is noticed before hours of runs.
    plans = []
    for experiment in experiments:
        part = _part(experiment, rows, labels)
        if tasks := _tasks(part, counts.get(part.key, counts.get(None, part.runs))):
            plans.append((part, tasks))
    if not plans:
        raise ValueError("No table has both one of these functions and one of these optimizers.")
    found = []
    for part, tasks in plans:
        path = None if folder is None else Path(folder) / f"{part.file}.csv"
        finished = run_tasks(tasks, path, n_jobs, progress)
        found.append(Beside(part, finished, read_published(paper, part.key)))
    return found


def _keep(
    kind: str, wanted: object, items: Sequence[_T], names: Callable[[_T], list[str]]
) -> list[_T]:
    if wanted is None:
        return list(items)
    valid = {name.lower(): name for item in items for name in names(item)}
    chosen = [str(name) for name in as_list(wanted)]
    for name in chosen:
        if name.lower() not in valid:
            raise unknown_name(kind, name, valid.values())
    lowered = {name.lower() for name in chosen}
    return [item for item in items if lowered.intersection(map(str.lower, names(item)))]


def _part(experiment: Experiment, rows: Sequence[object], labels: Sequence[str]) -> Experiment:
    kept_rows = [row for row in experiment.rows if row in rows]
    kept = {label: o for label, o in experiment.optimizers.items() if label in labels}
    whole = kept_rows == experiment.rows and next(iter(experiment.optimizers)) in kept
    claims = experiment.claims if whole else {}
    return replace(experiment, rows=kept_rows, optimizers=kept, claims=claims)


def _tasks(experiment: Experiment, runs: int) -> list[RunTask]:
    contestants = [Contestant(*pair) for pair in experiment.optimizers.items()]
    return [
        RunTask(contestant, problem, seed, row.max_evals, row.target, experiment.zero)
        for row in (experiment.rows if contestants else [])
        for problem in find_problems(row.problem, experiment.dim)
        for contestant in contestants
        for seed in range(runs)
    ]
