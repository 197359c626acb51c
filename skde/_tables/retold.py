"""Comparing a sheet's row with what its trial was told before.

A sheet may be told again as it fills up. It may also still hold a mistake that has been amended.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from skde._engine.engine import Engine
from skde._tables.cells import as_number, is_empty
from skde._tables.records import Records

#: A result by its columns: the objectives, "violation_..." and "output_...".
Cells = dict[str, Any]


def violation_names(engine: Engine, known: Records) -> list[str]:
    """Return the columns of the constraints that the run has met, by name or else by number."""
    names: list[Any] = engine.layout.violation_names
    if not names and known.constraints is not None:
        names = list(range(max(len(row) for row in known.constraints if row is not None)))
    return [f"violation_{name}" for name in names]


def cells_now(known: Records, place: int, violations: list[str]) -> Cells:
    values = {name: float(column[place]) for name, column in known.values.items()}
    return values | _further_cells(known.constraints, known.outputs, place, violations)


def cells_at_first(engine: Engine, trial: int, violations: list[str]) -> Cells:
    objectives = engine.problem.objectives
    report = engine.first_told(np.array([trial])).report
    assert report is not None
    by_name = objectives.by_name(objectives.flipped(report.values))
    values = {name: float(column[0]) for name, column in by_name.items()}
    return values | _further_cells(report.constraints, report.outputs, 0, violations)


def _further_cells(
    constraints: Any, outputs: Sequence[Any] | None, place: int, violations: list[str]
) -> Cells:
    cells: Cells = {}
    if constraints is not None and constraints[place] is not None:
        cells |= zip(violations, map(float, constraints[place]), strict=False)
    if outputs is not None and outputs[place]:
        cells |= {f"output_{name}": output for name, output in outputs[place].items()}
    return cells


def changed_cells(row: Cells, versions: list[Cells]) -> Cells:
    """Return the cells that agree with none of these versions of the result."""
    return {
        name: cell
        for name, cell in row.items()
        if not any(_agrees(cell, version.get(name)) for version in versions)
    }


def _agrees(cell: Any, told: Any) -> bool:
    if str(cell).strip() == str(told).strip():
        return True
    with suppress(ValueError):  # an output may be text
        now = as_number(cell, "", 0)
        before = as_number(told, "", 0)
        if math.isfinite(before) and math.isfinite(now):
            return math.isclose(before, now, rel_tol=1e-12)  # a spreadsheet keeps 15 digits
        return is_empty(cell) and not math.isfinite(before)  # both mark a failure
    return str(cell).strip().lower() == str(told).lower()  # as in a spreadsheet's TRUE
