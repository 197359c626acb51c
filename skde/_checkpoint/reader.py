"""Reading a checkpoint's trials."""

import os
from contextlib import closing

import numpy as np

from skde._checkpoint.database import as_path, connect, explained, is_blank, parsing, select
from skde._checkpoint.runs import read_runs, read_violation_names
from skde._tables.columns import as_columns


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
        - "state": "pending", "complete", "failed", "infeasible" or "cancelled".
        - "value", "violation": as told. For `DESearchCV`, the value is minus the mean score.
          With several objectives, "value_0", "value_1", ... take the place of "value".
        - "error": why an evaluation failed, or None.
        - "asked_at", "finished_at": UTC times.
        - "x0", "x1", ... for a box, or "param_<name>" for a dict: the point.
        - "violation_0", "violation_1", ...: each constraint's signed value, if any was told.
        - "output_<name>": the outputs of `Evaluation`; NaN where a trial has none.
    """
    return read_columns(path, None)


def read_columns(path: str | os.PathLike[str], run: int | None) -> dict[str, np.ndarray]:
    file = as_path(path)
    if not file.exists():
        raise FileNotFoundError(f"There is no checkpoint at {file}. Check the path.")
    with closing(connect(file, create=False)) as connection, explained(file), parsing(file):
        if is_blank(connection, file):
            return as_columns([], None, [1], {})
        query = "SELECT * FROM trials WHERE run = coalesce(?, run) ORDER BY run, id >= 0, abs(id)"
        rows = select(connection, query, run)
        headers = [header for i, header in read_runs(connection).items() if run in (i, None)]
        if not headers:
            return as_columns(rows, None, [1], {})
        counts = {header.n_objectives for header in headers}
        # All the runs of a file have the same space.
        return as_columns(rows, headers[0].space, counts, read_violation_names(connection))
