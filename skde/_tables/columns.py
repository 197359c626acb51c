"""From a run's records to the columns that users read."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from skde._results.naming import Directions
from skde._tables.records import Records
from skde._utils.typing import Floats
from skde.space._box import box_from_description

Columns = dict[str, np.ndarray]


def as_columns(
    records: Records,
    space: Mapping[str, Any] | None,
    directions: Directions,
    violation_names: Mapping[int, Sequence[str]],
) -> Columns:
    """`space` is the description that a checkpoint holds, or None for an empty file.

    `violation_names` are the names of the constraints in each run that has any.
    """
    columns = {"run": records.runs, "id": records.ids, "state": records.states, **records.values}
    details = {
        "violation": records.violations,
        "error": np.array(records.errors, object),
        "asked_at": _as_times(records.asked_at),
        "finished_at": _as_times(records.finished_at),
        "duration": _durations(records),
    }
    for name, column in details.items():
        columns[f"trial_{name}" if name in records.values else name] = column
    if space is None:
        return columns

    if space["kind"] == "dict":
        points = records.points or []
        columns |= _spread("param", points, _with_twin_numbers(space, points))
    else:
        columns |= _points_of_box(records, space)
    if records.constraints is not None:
        columns |= _violations(records, violation_names)
    columns |= _spread("output", [outputs or {} for outputs in records.outputs or ()])
    columns |= {f"original_{name}": column for name, column in records.originals.items()}
    # A column, unlike an attribute, lasts through a DataFrame and a file.
    for name, direction in directions:
        columns[f"direction_{name}"] = np.full(len(records.ids), direction, object)
    return columns


def _durations(records: Records) -> Floats:
    """Where the function was not timed, it is the time from asking to telling."""
    waits = records.finished_at - records.asked_at
    durations = np.where(np.isnan(records.durations), waits, records.durations)
    return np.where(np.isin(records.states, ["cancelled", "discarded"]), np.nan, durations)


def _violations(records: Records, names_by_run: Mapping[int, Sequence[str]]) -> Columns:
    """Return each constraint by its number, and again by its name if it has one."""
    assert records.constraints is not None
    numbered = []
    named = []
    for run, state, given in zip(records.runs, records.states, records.constraints, strict=True):
        names = names_by_run.get(run, ())
        signed = [] if given is None else list(map(float, given))
        # A constraint that a result does not name holds, also if its name first came later.
        if signed or state == "complete":
            signed += [-np.inf] * (len(names) - len(signed))
        numbered.append(dict(enumerate(signed)))
        pairs = zip(names, signed, strict=False)
        named.append({name: number for name, number in pairs if not name.isdigit()})
    # The named columns keep the order of the numbered ones, as does a run that adds this table.
    by_name = _spread("violation", named)
    order = [f"violation_{name}" for names in names_by_run.values() for name in names]
    in_order = {name: by_name[name] for name in order if name in by_name}
    return _spread("violation", numbered) | in_order


def _as_times(seconds: Floats) -> np.ndarray:
    known = np.isfinite(seconds)
    microseconds = (np.where(known, seconds, 0) * 1e6).astype(np.int64)
    return np.where(known, microseconds.astype("datetime64[us]"), np.datetime64("NaT", "us"))


def _points_of_box(records: Records, description: Mapping[str, Any]) -> Columns:
    box = box_from_description(description)
    points = box.decode_trials(records.ids, records.x.reshape(-1, box.dim))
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
