"""Reading a filled-in sheet: the results of trials that were handed out, by their ids."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from skde._engine.engine import Engine
from skde._results.evaluation import Evaluation
from skde._results.objectives import Objectives
from skde._tables.cells import MISFIT, as_number, is_empty, rounds_to, value_meant
from skde._tables.reading import (
    branches_of,
    columns_of,
    find_sources,
    n_rows_in,
    note_failure,
    read_evaluation,
    respell,
    violation_columns,
)
from skde._tables.records import Records
from skde._tables.retold import Cells, cells_at_first, cells_now, changed_cells, violation_names
from skde._tables.rows import readable_value
from skde._utils.typing import Floats
from skde.space._base import Space
from skde.space._dimensions import Dimension
from skde.space._parameters import ParameterSpace

#: A setting may be off by this share of its range. More would let rows that were mixed up pass,
#: and less would refuse numbers that were rounded for display.
LEEWAY = 0.01


class Change(NamedTuple):
    """A row that says something else than its trial was told."""

    before: Cells
    now: Cells
    #: The whole result, with the change.
    evaluation: Evaluation


@dataclass
class SheetContent:
    """Each part is by the trials' ids."""

    #: A list, so that `tell` notices an id that stands twice.
    new: list[tuple[int, Evaluation]] = field(default_factory=list)
    #: The rows that are filled in only in part, and the columns that they lack.
    unfinished: dict[int, list[str]] = field(default_factory=dict)
    changes: dict[int, Change] = field(default_factory=dict)
    is_blank: bool = True


def read_sheet(engine: Engine, sheet: Any, known: Records) -> SheetContent:
    """`known` are the run's trials so far."""
    space = engine.space
    objectives = engine.problem.objectives.names
    violations = violation_names(engine, known)
    columns = _columns_with_ids(sheet, engine.problem.objectives)
    for name in violations:
        respell(columns, name)
    if "violation" in columns and not violation_columns(columns):
        needed = ["violation"]  # the total
    else:
        needed = list(dict.fromkeys(violation_columns(columns) + violations))
    sources = find_sources(branches_of(space), columns, [*objectives, "id"])
    others = [name for name in columns if name not in sources.values()]
    place_of = {trial: place for place, trial in enumerate(known.ids.tolist())}

    content = SheetContent()
    for i in range(n_rows_in(columns)):
        row = {name: columns[name][i] for name in others}
        has_failed = note_failure(row, objectives)
        lacking = [name for name in objectives + needed if is_empty(row.get(name))]
        if not has_failed and lacking == objectives + needed:
            continue
        content.is_blank = False
        trial = _read_id(row["id"], i)
        evaluation = read_evaluation(row, objectives, i)
        place = place_of.get(trial)
        if place is not None and known.states[place] == "cancelled":
            _check_is_added(known, trial, evaluation)
            continue
        if place is not None:
            cells = {name: columns[column][i] for name, column in sources.items()}
            _check_settings(space, known.x[place], cells, trial, i)
        if place is not None and known.states[place] != "pending":
            results = _filled_results(row, objectives, has_failed)
            if change := _change(engine, known, place, results, i):
                content.changes[trial] = change
        elif lacking and not has_failed:
            content.unfinished[trial] = lacking
        else:
            content.new.append((trial, evaluation))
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


def _check_is_added(known: Records, trial: int, evaluation: Evaluation) -> None:
    """The row of a cancelled trial may stay in the sheet, once its result is kept another way."""
    added = np.column_stack(list(known.values.values()))[known.ids < 0]
    is_same = np.isclose(added, evaluation.value, rtol=1e-12, atol=0).all(axis=1)
    if not is_same.any() and not np.isnan(evaluation.value).all():
        raise ValueError(
            f"Trial {trial} was cancelled, and the sheet has a result for it. Use add() to keep "
            "the result, or empty its row. Nothing was changed."
        )


def _filled_results(row: Cells, objectives: list[str], has_failed: bool) -> Cells:
    outputs = [name for name in row if name.startswith("output_")]
    names = objectives + violation_columns(row) + outputs
    filled = {name: row[name] for name in names if not is_empty(row[name])}
    if has_failed:
        filled |= dict.fromkeys(objectives, math.nan)
    return filled


def _change(engine: Engine, known: Records, place: int, results: Cells, i: int) -> Change | None:
    trial = int(known.ids[place])
    violations = violation_names(engine, known)
    versions = [cells_now(known, place, violations)]
    if trial in engine.corrections:
        versions.append(cells_at_first(engine, trial, violations))
    if known.states[place] == "discarded":
        del versions[0]
    now = changed_cells(results, versions)
    if not now:
        return None
    before = {name: versions[0].get(name) for name in now}
    evaluation = read_evaluation(versions[0] | now, engine.problem.objectives.names, i)
    return Change(before, now, evaluation)
