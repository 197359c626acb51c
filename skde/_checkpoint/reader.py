"""Reading a checkpoint's trials."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from skde._checkpoint.corrections import latest_corrections, with_corrections
from skde._checkpoint.database import as_path, connect, explained, is_blank, parsing, select
from skde._checkpoint.runs import read_runs, read_violation_names
from skde._results.objectives import ONE_OBJECTIVE
from skde._tables.columns import as_columns
from skde._tables.records import ONLY_RUN, Records


def read_checkpoint(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Read every trial of a checkpoint, also while its run is going. The file is not changed.

    Parameters
    ----------
    path : str or path-like
        The checkpoint.

    Returns
    -------
    columns : dict of ndarray of shape (n_trials,)
        Ready for `pandas.DataFrame`.

        - "run": which search, where several share the file.
        - "id": the trial's id; points given to `add` have negative ones.
        - "state": "pending", "complete", "failed", "infeasible", "cancelled" or "discarded".
        - "value", "violation": as told. For `DESearchCV`, the value is minus the mean score.
          With several objectives, "value_0", "value_1", ... take the place of "value", and
          named objectives have columns of their names.
        - "error": why an evaluation failed, or None.
        - "asked_at", "finished_at": UTC times.
        - "duration": the seconds that the function took in `fit` or `minimize`, or else those
          from `ask` to `tell`. A vectorized call's are shared among its points.
        - "x0", "x1", ... for a box, or "param_<name>" for a dict: the point.
        - "violation_0", "violation_1", ...: each constraint's signed value, if any was told.
          Named ones are also in "violation_<name>".
        - "output_<name>": the outputs of `Evaluation`; NaN where a trial has none.
        - "original_value", or "original_<name>": what was first told, if a trial was amended or
          discarded; NaN for the others.
        - "direction_<name>": "min" or "max", for each named objective. If one is named "error" or
          "duration", the column above is "trial_error" or "trial_duration".
    """
    return read_columns(path, None)


def read_columns(path: str | os.PathLike[str], run: int | None) -> dict[str, np.ndarray]:
    with _reading(path) as connection:
        headers = {} if connection is None else read_runs(connection)
        if connection is None or not headers:
            return as_columns(Records.of_rows([], {ONLY_RUN: ONE_OBJECTIVE}), None, (), {})
        records = _records(connection, run)
        # Only searches share a file. They name no objectives, and their rows hold whole points.
        first = headers[min(headers) if run is None else run]
        names = read_violation_names(connection)
        return as_columns(records, first.space, first.objectives.directions, names)


def read_records(path: str | os.PathLike[str], run: int) -> Records:
    with _reading(path) as connection:
        assert connection is not None
        return _records(connection, run)


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[sqlite3.Connection | None]:
    """Yield None for a file that is still empty."""
    file = as_path(path)
    if not file.exists():
        raise FileNotFoundError(f"There is no checkpoint at {file}. Check the path.")
    with closing(connect(file, create=False)) as connection, explained(file), parsing(file):
        yield None if is_blank(connection, file) else connection


def _records(connection: sqlite3.Connection, run: int | None) -> Records:
    query = "SELECT * FROM trials WHERE run = coalesce(?, run) ORDER BY run, id >= 0, abs(id)"
    rows = with_corrections(select(connection, query, run), latest_corrections(connection, run))
    headers = read_runs(connection)
    objectives = {i: header.objectives for i, header in headers.items() if run in (i, None)}
    return Records.of_rows(rows, objectives)
