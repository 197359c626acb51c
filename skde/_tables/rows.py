"""A trial as a row of the checkpoint's table."""

import json
import time
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from skde._results.leaders import Dicts
from skde._results.objectives import Objectives
from skde._results.report import Report
from skde._utils.typing import Floats, Ints
from skde.space._base import Space

Row = dict[str, Any]
#: The columns that a trial lacks until it ends.
UNFINISHED: Row = dict.fromkeys(
    [
        "value",
        "violation",
        "error",
        "finished_at",
        "constraints",
        "outputs",
        "objectives",
        "duration",
    ]
)


def point_rows(space: Space, ids: Ints, x: Floats, points: Dicts = None) -> list[Row]:
    """Return the columns "id", "coordinates" and "point". Only a dict's point has a text."""
    texts: list[str | None] = [None] * len(x)
    if space.named:
        texts = [json.dumps(readable(point)) for point in points or space.decode_trials(ids, x)]
    rows = zip(ids.tolist(), map(bytes, x.astype("<f8")), texts, strict=True)
    return [{"id": trial, "coordinates": blob, "point": text} for trial, blob, text in rows]


def states_of(report: Report) -> np.ndarray:
    results = report.without_points()
    return np.select([results.failed, results.feasible], ["failed", "complete"], "infeasible")


def result_rows(ids: Ints, report: Report, objectives: Objectives) -> list[Row]:
    """Return the columns "id" and "state", and those in `UNFINISHED`, of trials that end now."""
    columns = {
        "id": ids.tolist(),
        "state": states_of(report).tolist(),
        "violation": report.total_violations().tolist(),
        "finished_at": [time.time()] * len(ids),
        "duration": report.durations or [None] * len(ids),
    }
    values = objectives.flipped(report.values).tolist()
    if objectives.n == 1:
        columns["value"] = values
    else:
        columns["objectives"] = list(map(json.dumps, values))
    rows = [
        UNFINISHED | dict(zip(columns, cells, strict=True))
        for cells in zip(*columns.values(), strict=True)
    ]
    for i, row in enumerate(rows):
        if report.errors is not None and (error := report.errors[i]) is not None:
            row["error"] = error.encode(errors="replace").decode()  # SQLite refuses surrogates
        if report.constraints is not None and (signed := report.constraints[i]) is not None:
            row["constraints"] = json.dumps(signed.tolist())
        if report.outputs is not None and report.outputs[i] is not None:
            row["outputs"] = json.dumps(report.outputs[i])
    return rows


def values_in(rows: Sequence[Row], n_objectives: int) -> Floats:
    """Return shape (n,) or (n, n_objectives), with NaN where a row has none."""
    if n_objectives == 1:
        return np.array([row["value"] for row in rows], float)  # SQLite stores NaN as NULL
    values = np.full((len(rows), n_objectives), np.nan)
    for i, row in enumerate(rows):
        if row["objectives"] is not None:
            stored = json.loads(row["objectives"])
            values[i, : len(stored)] = stored  # searches that share a file may differ in number
    return values


def report_in(rows: Sequence[Row], objectives: Objectives, *, all_outputs: bool = False) -> Report:
    """Return what a replay needs: no errors, and outputs only where they identify an added row."""
    constraints: list[Floats | None] = [None] * len(rows)
    outputs: list[Any] = [None] * len(rows)
    for i, row in enumerate(rows):
        if row["constraints"] is not None:
            constraints[i] = np.array(json.loads(row["constraints"]), float)
        if row["outputs"] is not None and (all_outputs or row["id"] < 0):
            outputs[i] = json.loads(row["outputs"])

    values = objectives.flipped(values_in(rows, objectives.n))
    report = Report(values, violations=np.array([row["violation"] for row in rows], float))
    if any(signed is not None for signed in constraints):
        report.constraints = constraints
    if any(outputs):
        report.outputs = outputs
    return report


def coordinates_in(rows: Sequence[Row], dim: int) -> Floats:
    blob = b"".join(row["coordinates"] for row in rows)
    return np.frombuffer(blob, "<f8").reshape(len(rows), dim)


def readable(point: dict[str, Any]) -> dict[str, Any]:
    """Keep numbers, text, booleans and None; any other choice is stored as its repr."""
    return {name: readable_value(value) for name, value in point.items()}


def readable_value(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str.__str__(value)  # without a subclass, such as NumPy's or an enumeration
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    return repr(value)
