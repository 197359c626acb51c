"""Reading a filled-in sheet: the results of trials that were handed out, by their ids."""

import math
from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from skde._engine.engine import Engine
from skde._results.evaluation import Evaluation, with_violations
from skde._results.objectives import Objectives
from skde._tables.cells import MISFIT, as_number, is_empty, rounds_to, value_meant
from skde._tables.reading import (
    branches_of,
    columns_of,
    find_sources,
    n_rows_in,
    read_evaluation,
    respell,
    violation_columns,
)
from skde._tables.records import Records
from skde._tables.rows import readable_value
from skde._utils.typing import Floats
from skde.space._base import Space
from skde.space._dimensions import Dimension
from skde.space._parameters import ParameterSpace

#: What a cell says of a trial that gave no result. An empty one cannot, since it means "not yet".
FAILED = ("failed", "fail")
#: A setting may be off by this share of its range. More would let rows that were mixed up pass,
#: and less would refuse numbers that were rounded for display.
LEEWAY = 0.01


class SheetContent(NamedTuple):
    ids: list[int]
    evaluations: list[Evaluation]
    #: The trials whose rows are filled in only in part.
    unfinished: list[int]


def read_sheet(engine: Engine, sheet: Any, known: Records) -> SheetContent:
    """Return the results that are new. `known` are the run's trials so far."""
    space = engine.space
    objectives = engine.problem.objectives
    columns = _columns_with_ids(sheet, objectives)
    sources = find_sources(branches_of(space), columns, [*objectives.names, "id"])
    others = [name for name in columns if name not in sources.values()]
    place_of = {trial: place for place, trial in enumerate(known.ids.tolist())}
    content = SheetContent([], [], [])
    for i in range(n_rows_in(columns)):
        row = {name: columns[name][i] for name in others}
        has_failed = _note_failure(row, objectives.names)
        is_filled = [not is_empty(row[name]) for name in objectives.names + violation_columns(row)]
        if not (has_failed or any(is_filled)):
            continue
        trial = _read_id(row["id"], i)
        evaluation = read_evaluation(row, objectives.names, i)
        place = place_of.get(trial)
        if place is not None:
            cells = {name: columns[column][i] for name, column in sources.items()}
            _check_settings(space, known.x[place], cells, trial, i)
            if known.states[place] != "pending":
                _check_repeat(known, engine.corrections, place, evaluation)
                continue
        if has_failed or all(is_filled):
            content.ids.append(trial)
            content.evaluations.append(evaluation)
        else:
            content.unfinished.append(trial)
    return content


def _columns_with_ids(sheet: Any, objectives: Objectives) -> dict[str, list[Any]]:
    if str(getattr(getattr(sheet, "index", None), "name", "")).lower() == "id":
        sheet = sheet.reset_index(drop=sheet.index.name in sheet)
    columns = columns_of(sheet, objectives)
    respell(columns, "id")
    if "id" not in columns:
        raise ValueError(
            f'A sheet needs the column "id" of trials.to_frame(), and this one has '
            f"{list(columns)!s:.200}. For points that ask() did not hand out, use add()."
        )
    return columns


def _note_failure(row: dict[str, Any], objectives: list[str]) -> bool:
    """Return whether the row says that its trial failed, and if so empty its values."""
    words = [str(row.get(name)).strip().lower() for name in (*objectives, "state")]
    if not any(word in FAILED for word in words):
        return False
    row.update(dict.fromkeys(objectives, math.nan))
    return True


def _read_id(cell: Any, row: int) -> int:
    number = as_number(cell, "id", row)
    if not number.is_integer():
        raise ValueError(
            f"Row {row} has a result, and {cell!r} as its id. Give it the id of its trial, or "
            "remove it and use add() for a point of your own. Nothing was changed."
        )
    return int(number)


def _check_settings(space: Space, x: Floats, cells: dict[str, Any], trial: int, row: int) -> None:
    """Ids and rows part ways when only some columns of a spreadsheet are sorted."""
    (point,) = space.decode_trials(np.array([trial]), x[None])
    branch = branches_of(space)[0]
    if isinstance(space, ParameterSpace):
        branch = branches_of(space)[space.branch_of(x[None])[0]]
    else:
        point = dict(zip(branch, point.tolist(), strict=True))
    for name, value in point.items():
        cell = cells.get(name)
        if not is_empty(cell) and not _shows(branch[name], cell, value, name, row):
            raise ValueError(
                f"Row {row} has {cell!r} for {name!r}, and its trial {trial} has {value!r}. If the "
                "rows were mixed up, restore their ids. If it was run with these settings, cancel "
                "the trial and add() the row. Nothing was changed."
            )


def _shows(dimension: Dimension, cell: Any, value: Any, name: str, row: int) -> bool:
    meant = value_meant(dimension, cell, name, row, exactly=False)
    if meant is MISFIT:
        return False
    if dimension.size < math.inf or dimension.integer:
        # A file cannot tell the choices 1 and 1.0 apart.
        return _are_alike(readable_value(meant), readable_value(value))
    if rounds_to(value, meant):
        return True
    gap = abs((dimension.locate(meant) or 0.0) - (dimension.locate(value) or 0.0))
    return gap <= LEEWAY * (dimension.high - dimension.low)


def _are_alike(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-12)
    return one == other or str(one) == str(other)


def _check_repeat(
    known: Records, corrected: Container[int], place: int, evaluation: Evaluation
) -> None:
    """A sheet may be told again as it fills up, but must not contradict what it said before."""
    before = [float(column[place]) for column in known.values.values()]
    values = list(evaluation.value)
    if known.ids[place] in corrected:  # the sheet may well still hold the mistake
        first = [float(column[place]) for column in known.originals.values()]
        if known.states[place] == "discarded" or all(map(_is_same_value, first, values)):
            return
    if evaluation.violations is not None:
        report = with_violations(np.zeros(1), [evaluation.violations])
        before.append(float(known.violations[place]))
        values.append(float(report.total_violations()[0]))
    if all(map(_is_same_value, before, values)):
        return
    trial = known.ids[place]
    if known.states[place] == "cancelled":
        raise ValueError(
            f"Trial {trial} was cancelled, and the sheet has a result for it. Empty its row, and "
            "use add() to keep the result. Nothing was changed."
        )
    raise ValueError(
        f"Trial {trial} was told as {before}, and the sheet now has {values}. To correct it, use "
        f"amend({trial}, value). Nothing was changed."
    )


def _is_same_value(before: float, now: float) -> bool:
    if math.isfinite(before) and math.isfinite(now):
        return math.isclose(before, now, rel_tol=1e-12)  # a spreadsheet keeps 15 digits
    return not (math.isfinite(before) or math.isfinite(now))
