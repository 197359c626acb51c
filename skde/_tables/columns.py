"""From a checkpoint's rows to the columns that users read."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from skde._tables.rows import Row, coordinates_in, values_in
from skde._utils.typing import Floats
from skde.space._box import box_from_description

Columns = dict[str, np.ndarray]
#: The columns that a table of one objective has, and their types as they are stored.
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


def value_names(n_objectives: int) -> list[str]:
    if n_objectives == 1:
        return ["value"]
    return [f"value_{k}" for k in range(n_objectives)]


def as_columns(
    rows: Sequence[Row],
    space: Mapping[str, Any] | None,
    objective_counts: Collection[int],
    violation_names: Mapping[int, Sequence[str]],
) -> Columns:
    """`space` is the description that a checkpoint holds, or None for an empty file.

    `objective_counts` are the numbers of objectives that the rows' runs have, and
    `violation_names` the names of the constraints in each run that has any.
    """
    columns: Columns = {}
    for name, kind in COLUMNS.items():
        if name == "value":
            columns |= _value_columns(rows, objective_counts)
        else:
            columns[name] = np.array([row[name] for row in rows], kind)
    for name in ("asked_at", "finished_at"):
        columns[name] = _as_times(columns[name])
    if space is None:
        return columns

    if space["kind"] == "dict":
        points = [json.loads(row["point"]) for row in rows]
        columns |= _spread("param", points, _with_twin_numbers(space, points))
    else:
        columns |= _points_of_box(rows, space)
    # Reading never migrates a file, so an old one lacks these two columns.
    signed = [_signed_values(row, len(violation_names.get(row["run"], ()))) for row in rows]
    outputs = [json.loads(row.get("outputs") or "{}") for row in rows]
    return columns | _spread("violation", signed) | _spread("output", outputs)


def _signed_values(row: Row, n_named: int) -> dict[int, float]:
    """A constraint that a result does not name holds, also if its name first came later."""
    signed = json.loads(row.get("constraints") or "[]")
    if signed or row["state"] == "complete":
        signed += [-np.inf] * (n_named - len(signed))
    return dict(enumerate(signed))


def _value_columns(rows: Sequence[Row], objective_counts: Collection[int]) -> Columns:
    columns = {}
    if 1 in objective_counts:
        columns["value"] = values_in(rows, 1)
    most = max(objective_counts)
    if most > 1:
        columns |= zip(value_names(most), values_in(rows, most).T.copy(), strict=True)
    return columns


def _as_times(seconds: Floats) -> np.ndarray:
    known = np.isfinite(seconds)
    microseconds = (np.where(known, seconds, 0) * 1e6).astype(np.int64)
    return np.where(known, microseconds.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def _points_of_box(rows: Sequence[Row], description: Mapping[str, Any]) -> Columns:
    box = box_from_description(description)
    points = box.decode_trials(np.array([row["id"] for row in rows]), coordinates_in(rows, box.dim))
    return {f"x{i}": points[:, i].copy() for i in range(box.dim)}


def _spread(
    prefix: str, records: list[dict[Any, Any]], keep_types: Collection[str] = ()
) -> Columns:
    """Return a column for each name, with NaN where a record lacks it."""
    columns = {}
    for name in sorted({name for record in records for name in record}):
        values = [record.get(name, np.nan) for record in records]
        if name not in keep_types and _fit_one_numeric_type(values):
            column = np.array(values)
        else:  # `np.array` would make a second axis of lists of one length
            column = np.fromiter(values, object, len(values))
        columns[f"{prefix}_{name}"] = column
    return columns


def _fit_one_numeric_type(values: list[Any]) -> bool:
    """Whether an array of int64 or of float64 holds these values without rounding."""
    if not all(type(value) in (int, float) for value in values):
        return False
    integers = [abs(value) for value in values if type(value) is int]
    largest_exact = 2**63 - 1 if len(integers) == len(values) else 2**53
    return max(integers, default=0) <= largest_exact


def _with_twin_numbers(space: Mapping[str, Any], points: list[dict[str, Any]]) -> set[str]:
    """Return the parameters that offer both 1 and 1.0, say, which estimators tell apart."""
    numbers: dict[str, list[float]] = defaultdict(list)
    hashed = set()
    for key, description in space.items():
        if not isinstance(description, list):
            continue
        name = key.rpartition(" (dict ")[0]
        if isinstance(description[-1], list):
            numbers[name] += [option for option in description[-1] if type(option) in (int, float)]
        elif len(description) == 2:
            hashed.add(name)
    twins = {
        name
        for name, options in numbers.items()
        if len(set(map(repr, options))) > len(set(options))
    }
    # A long list is described only by a hash, so there any mix of the two types is kept.
    for name in hashed:
        if {int, float} <= {type(point.get(name)) for point in points}:
            twins.add(name)
    return twins
