"""Reading a checkpoint's trials."""

import json
import os
from contextlib import closing
from typing import Any

import numpy as np

from skde._checkpoint.database import as_path, connect, explained, is_blank, parsing

QUERY = """SELECT run, id, state, value, violation, error, asked_at, finished_at, coordinates, point
    FROM trials ORDER BY run, id >= 0, abs(id)"""
COLUMNS = {
    "run": np.int64,
    "id": np.int64,
    "state": object,
    "value": float,
    "violation": float,
    "error": object,
    "asked_at": float,
    "finished_at": float,
}


def read_checkpoint(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Read every trial of a checkpoint, also while its run is going.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    columns : dict of ndarray of shape (n_trials,)
        Ready for `pandas.DataFrame`.

        - "run": which search, where several share the file.
        - "id": the trial's id; points given to `add` have negative ones.
        - "state": "pending", "complete", "failed", "infeasible" or "cancelled".
        - "value", "violation": as told. For `DESearchCV`, the value is minus the mean score.
        - "error": why an evaluation failed, or None.
        - "asked_at", "finished_at": UTC times.
        - "x0", "x1", ... for a box, or "param_<name>" for a dict: the point.
    """
    file = as_path(path)
    if not file.exists():
        raise FileNotFoundError(f"There is no checkpoint at {file}. Check the path.")
    with closing(connect(file, create=False)) as connection, explained(file):
        blank = is_blank(connection, file)
        rows = [] if blank else connection.execute(QUERY).fetchall()
        spaces = [] if blank else connection.execute("SELECT space FROM runs LIMIT 1").fetchall()
    with parsing(file):
        return _columns(rows, spaces)


def _columns(rows: list[Any], spaces: list[Any]) -> dict[str, np.ndarray]:
    columns = {
        name: np.array([row[i] for row in rows], dtype)
        for i, (name, dtype) in enumerate(COLUMNS.items())
    }
    for name in ("asked_at", "finished_at"):
        known = np.isfinite(columns[name])
        times = (np.where(known, columns[name], 0) * 1e6).astype(np.int64).astype("datetime64[us]")
        columns[name] = np.where(known, times, np.datetime64("NaT", "us"))
    if not spaces:
        return columns
    space = json.loads(spaces[0][0])
    if space.pop("kind") == "dict":
        return columns | _parameter_columns([json.loads(row[-1]) for row in rows])
    x = np.frombuffer(b"".join(row[-2] for row in rows), "<f8").reshape(len(rows), len(space))
    for column, (name, (kind, low, high)) in zip(x.T, space.items(), strict=True):
        columns[name] = (
            np.rint(column).clip(low, high) + 0.0 if kind == "integer" else column.copy()
        )
    return columns


def _parameter_columns(points: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    columns = {}
    for name in sorted({name for point in points for name in point}):
        values = [point.get(name, np.nan) for point in points]
        numeric = all(type(value) in (int, float) for value in values)
        columns[f"param_{name}"] = np.array(values, None if numeric else object)
    return columns
