"""A trial as a row of the checkpoint's table."""

import json
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from skde._engine.engine import Engine
from skde._results.leaders import Dicts
from skde._results.report import Report
from skde._utils.typing import Floats, Ints
from skde.space._base import Space

Row = dict[str, Any]
#: The number of a run that has no checkpoint.
ONLY_RUN = 1
#: The columns that a trial lacks until it ends.
UNFINISHED: Row = dict.fromkeys(
    ["value", "violation", "error", "finished_at", "constraints", "outputs", "objectives"]
)


def point_rows(space: Space, ids: Ints, x: Floats, points: Dicts = None) -> list[Row]:
    """Return the columns "id", "coordinates" and "point". Only a dict's point has a text."""
    texts: list[str | None] = [None] * len(x)
    if space.named:
        texts = [json.dumps(readable(point)) for point in points or space.decode_trials(ids, x)]
    rows = zip(ids.tolist(), map(bytes, x.astype("<f8")), texts, strict=True)
    return [{"id": trial, "coordinates": blob, "point": text} for trial, blob, text in rows]


def result_rows(ids: Ints, report: Report, finished_at: float | Floats) -> list[Row]:
    """Return the columns "id" and "state", and those in `UNFINISHED`."""
    results = report.without_points()
    states = np.select([results.failed, results.feasible], ["failed", "complete"], "infeasible")
    columns = {
        "id": ids.tolist(),
        "state": states.tolist(),
        "violation": report.total_violations().tolist(),
        "finished_at": np.full(len(ids), finished_at).tolist(),
    }
    if results.n_objectives == 1:
        columns["value"] = report.values.tolist()
    else:
        columns["objectives"] = [json.dumps(values) for values in report.values.tolist()]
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


def report_in(rows: Sequence[Row], n_objectives: int) -> Report:
    """Return what a replay needs: no errors, and outputs only where they identify an added row."""
    constraints: list[Floats | None] = [None] * len(rows)
    outputs: list[Any] = [None] * len(rows)
    for i, row in enumerate(rows):
        if row["constraints"] is not None:
            constraints[i] = np.array(json.loads(row["constraints"]), float)
        if row["outputs"] is not None and row["id"] < 0:
            outputs[i] = json.loads(row["outputs"])

    values = values_in(rows, n_objectives)
    report = Report(values, violations=np.array([row["violation"] for row in rows], float))
    if any(signed is not None for signed in constraints):
        report.constraints = constraints
    if any(outputs):
        report.outputs = outputs
    return report


def coordinates_in(rows: Sequence[Row], dim: int) -> Floats:
    blob = b"".join(row["coordinates"] for row in rows)
    return np.frombuffer(blob, "<f8").reshape(len(rows), dim)


def rows_in_memory(engine: Engine) -> list[Row]:
    """Return the rows that a checkpoint would have for the trials that memory still holds."""
    rows: dict[int, Row] = {}

    def note(ids: Ints, x: Floats, asked_at: Floats | None, endings: list[Row]) -> None:
        times = [None] * len(ids) if asked_at is None else asked_at.tolist()
        points = point_rows(engine.space, ids, x)
        for point, time, ending in zip(points, times, endings, strict=True):
            # A failed trial that is tried again is noted twice. It keeps its error.
            new_row = {"run": ONLY_RUN, "asked_at": time} | UNFINISHED | point
            rows.setdefault(point["id"], new_row).update(ending)

    # The leaders come first, so that what the log says of them later counts.
    for entry in [*engine.leaders.entries(), *engine.log.entries]:
        if entry.report is None:
            endings = [{"state": "cancelled", "finished_at": entry.finished_at}] * len(entry.ids)
        else:
            endings = result_rows(entry.ids, entry.report, entry.finished_at)
        note(entry.ids, entry.x, entry.asked_at, endings)
    ids, x = engine.ledger.pending()
    note(ids, x, engine.ledger.asked_at(ids), [{"state": "pending"}] * len(ids))
    # Added results, whose ids count down from -1, come first.
    return [rows[trial] for trial in sorted(rows, key=lambda trial: (trial >= 0, abs(trial)))]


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
