"""Reading a table of results into a space: its columns, and the point and result of each row."""

import csv
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skde._results.evaluation import Evaluation
from skde._results.objectives import Objectives, value_names
from skde._tables.cells import (
    MISFIT,
    as_number,
    is_absent,
    is_column,
    is_empty,
    value_meant,
    with_commas_noted,
)
from skde._utils.frames import from_frame
from skde.space._base import Space
from skde.space._box import Box
from skde.space._dimensions import Dimension, Interval
from skde.space._parameters import ParameterSpace
from skde.space._ranges import Integer, Real

#: The parameters of one dict of a space, or the coordinates of a box.
Branch = dict[str, Dimension]
#: The states of the rows that teach nothing.
NO_RESULT = ("pending", "cancelled", "discarded")
#: What a cell says of a trial that gave no result. An empty one cannot, since it means "not yet".
FAILED = ("failed", "fail")
#: The columns of our own tables that hold no parameter, and no value.
BOOKKEEPING = re.compile(
    r"(run|id|state|violation|error|asked_at|finished_at)$|(violation|output|direction|original)_"
)


class TableContent(NamedTuple):
    points: list[Any]
    evaluations: list[Evaluation]
    #: What to tell the user of the rows that do not fit.
    notice: str


def read_table(space: Space, table: Any, objectives: Objectives) -> TableContent:
    names = objectives.names
    columns = columns_of(table, objectives)
    branches = branches_of(space)
    sources = find_sources(branches, columns, names)
    _check_sources(space, branches, columns, sources)
    others = [name for name in columns if name not in sources.values()]

    points = []
    evaluations = []
    misfits = Counter[str]()
    n_unchecked = 0
    for i in range(n_rows_in(columns)):
        cells = {name: columns[column][i] for name, column in sources.items()}
        row = {name: columns[name][i] for name in others}
        state = "" if is_empty(row.get("state")) else str(row["state"]).strip().lower()
        given_values = [row[name] for name in names]
        is_blank = not state and all(map(is_empty, [*cells.values(), *given_values]))
        if is_blank or state in NO_RESULT:
            continue
        if any(str(value).strip().lower() in FAILED for value in given_values):
            note_failure(row, names)
            state = "failed"
        evaluation = read_evaluation(row, names, i)
        point, wrong_name = _read_point(branches, cells, i)
        lacks_a_value = any(map(math.isnan, evaluation.value))
        if lacks_a_value and state != "failed" and evaluation.violations is None:
            misfits["no value"] += 1
        elif wrong_name is not None:
            misfits[f"{wrong_name} outside the space"] += 1
        else:
            points.append(point if space.named else list(point.values()))
            evaluations.append(evaluation)
            # In a table of our own, the total vouches for a trial that came with no violations.
            is_unchecked = evaluation.violations is None and "violation" not in row
            if is_unchecked and violation_columns(row) and not lacks_a_value:
                n_unchecked += 1

    notices = []
    if misfits:
        listed = "; ".join(f"{n} with {why}" for why, n in misfits.most_common())
        notices.append(
            f"{misfits.total()} rows do not fit, and {len(points)} were added. Left out: {listed}."
        )
    if n_unchecked:
        notices.append(f"{n_unchecked} rows have empty violations, and count as feasible.")
    return TableContent(points, evaluations, " ".join(notices))


def note_failure(row: dict[str, Any], objectives: list[str]) -> bool:
    """Return whether the row says that its trial failed, and if so empty its values."""
    words = [str(row.get(name)).strip().lower() for name in (*objectives, "state")]
    if not any(word in FAILED for word in words):
        return False
    row.update(dict.fromkeys(objectives, math.nan))
    return True


def read_points(space: Space, table: Any, objectives: Objectives) -> list[Any]:
    """Return the point of every row. A dict of single values is one row."""
    if isinstance(table, Mapping) and not all(map(is_column, table.values())):
        table = [table]
    table = _by_column(from_frame(table))
    columns = {_tidy(name): list(table[name]) for name in list(table.keys())}
    branches = branches_of(space)
    sources = find_sources(branches, columns, objectives.names)
    if not any(branch.keys() <= sources.keys() for branch in branches):
        raise ValueError(f"Each point needs {list(branches[0])}; got {list(columns)!s:.200}.")
    points = []
    for i in range(n_rows_in(columns)):
        cells = {name: columns[column][i] for name, column in sources.items()}
        point, wrong_name = _read_point(branches, cells, i)
        if wrong_name is not None:
            raise ValueError(f"Point {i} is outside the space: {wrong_name}={cells[wrong_name]!r}.")
        points.append(point if space.named else list(point.values()))
    return points


def is_table(thing: Any) -> bool:
    """Whether it has named columns, or is a list of rows that have."""
    if isinstance(thing, csv.DictReader):
        return True
    if isinstance(thing, list):
        return bool(thing) and all(isinstance(row, Mapping) for row in thing)
    thing = from_frame(thing)
    is_structured = bool(getattr(getattr(thing, "dtype", None), "names", None))
    return is_structured or isinstance(thing, Mapping) or hasattr(thing, "columns")


def columns_of(table: Any, objectives: Objectives | None = None) -> dict[str, list[Any]]:
    """Return the columns by their tidied names. One given as a single value has it in each row.

    It must have the values of these `objectives`, or else of those that it names itself.
    """
    table = _by_column(from_frame(table))
    columns: dict[str, Any] = {}
    for given in list(table.keys()):
        name = _tidy(given)
        if name and name in columns:
            raise ValueError(f"The table has several columns named {name!r}. Keep only one.")
        columns[name] = table[given]

    first = _find_values(columns, objectives)
    if isinstance(labels := columns.get(first), Mapping):  # as from a DataFrame's to_dict
        for name, column in columns.items():
            if isinstance(column, Mapping):
                columns[name] = [column.get(label, np.nan) for label in labels]
    n_rows = len(columns[first])
    for name, column in columns.items():
        columns[name] = list(column) if is_column(column) else [column] * n_rows
        if len(columns[name]) != n_rows:
            raise ValueError(
                f"The column {name!r} has {len(columns[name])} rows, and {first!r} has {n_rows}."
            )
    return with_commas_noted(columns)


def _find_values(columns: dict[str, Any], objectives: Objectives | None) -> str:
    """See that each objective has a column of just its name, and return the first."""
    if objectives is not None and objectives.directions:
        names = objectives.names
    else:
        names = _objective_names(columns)
    for name in names:
        respell(columns, name)
    if not all(is_column(columns.get(name)) for name in names):
        needed = f"the columns {names}"
        if names == ["value"]:
            needed = 'the column "value", or "value_0", "value_1", ... for several objectives'
        raise ValueError(
            f"A table needs {needed}, and this one has {list(columns)!s:.200}. Rename the column, "
            "or check the file's separator and header, as pandas.read_csv's sep= and skiprows=."
        )
    if objectives is not None:
        _check_directions(columns, objectives)
    if objectives is not None and names != objectives.names:
        raise ValueError(
            f"With n_objectives={objectives.n}, a table needs its values in the columns "
            f"{objectives.names}; this one has them in {names}."
        )
    return names[0]


def _check_directions(columns: dict[str, Any], objectives: Objectives) -> None:
    wanted = dict.fromkeys(objectives.names, "min") | dict(objectives.directions)
    for name, direction in _directions_in(columns).items():
        if wanted.get(name, direction) != direction:
            raise ValueError(
                f"The table comes from a run that seeks the {direction} of {name!r}, and this one "
                f"seeks the {wanted[name]}. Pass objectives={{{name!r}: {direction!r}}} or, if the "
                f"change is meant, drop the column 'direction_{name}'."
            )


def respell(columns: dict[str, Any], name: str) -> None:
    """Give this name to the one column that has it in another case of letters, if none has it."""
    alike = [column for column in columns if column.lower() == name.lower()]
    if name not in columns and len(alike) == 1:
        columns[name] = columns.pop(alike[0])


def objectives_in(columns: Mapping[str, Any]) -> Objectives:
    """Return the objectives whose values a table holds."""
    return Objectives.of(len(_objective_names(columns)), _directions_in(columns) or None)


def _objective_names(columns: Mapping[str, Any]) -> list[str]:
    if directions := _directions_in(columns):
        return list(directions)
    n = 0
    while f"value_{n}" in columns:
        n += 1
    if n < 2 or "value" in columns:
        return ["value"]
    return value_names(n)


def _directions_in(columns: Mapping[str, Any]) -> dict[str, str]:
    """A column such as "direction_wind" that holds anything else is the user's own."""
    directions = {}
    for name, column in columns.items():
        if name.startswith("direction_"):
            cells = column.values() if isinstance(column, Mapping) else np.ravel(column)
            words = {str(cell).strip().lower() for cell in cells if not is_empty(cell)}
            if words in ({"min"}, {"max"}):
                directions[name.removeprefix("direction_")] = words.pop()
    return directions


def n_rows_in(columns: Mapping[str, Any]) -> int:
    """They must come from `columns_of`."""
    return len(next(iter(columns.values())))


def _by_column(table: Any) -> Any:
    if names := getattr(getattr(table, "dtype", None), "names", None):  # a structured array
        return {name: table[name] for name in names}
    if isinstance(table, csv.DictReader):
        table = list(table)
    if isinstance(table, list) and table and all(isinstance(row, Mapping) for row in table):
        for i, row in enumerate(table):
            surplus = row.get(None)  # where a DictReader puts the cells beyond its header
            if isinstance(surplus, list) and not all(map(is_empty, surplus)):
                raise ValueError(
                    f"Row {i} has more cells than the header. If the numbers have decimal commas, "
                    "save the file with another separator. Nothing was changed."
                )
        names = dict.fromkeys(name for row in table for name in row)
        return {name: [row.get(name, np.nan) for row in table] for name in names}
    if not hasattr(table, "keys"):
        raise TypeError(
            f"Give the points and their values, or a table such as read_checkpoint's; got "
            f"{table!r:.100} alone."
        )
    return table


def _tidy(name: Any) -> str:
    """Strip a header, and put our own words in it into lower case."""
    name = str(name).lstrip("\ufeff").strip()
    # A constraint that was taken for a note would let an infeasible trial win.
    name = re.sub(r"^violation[ -]+", "violation_", name, flags=re.IGNORECASE)
    ours = re.match(
        r"(state|value(_\d+)?|violation|x\d+)$|(param|violation|output)_", name, re.IGNORECASE
    )
    if ours is None:
        return name
    return ours[0].lower() + name[ours.end() :]


def branches_of(space: Space) -> list[Branch]:
    if isinstance(space, ParameterSpace):
        return [
            {name: dimension for name, (dimension, _) in branch.items()}
            for branch in space.branches
        ]
    assert isinstance(space, Box)
    branch: Branch = {}
    for i, (low, high) in enumerate(
        zip(space.lowest.tolist(), space.highest.tolist(), strict=True)
    ):
        if not space.bounded:
            branch[f"x{i}"] = Interval(Real(-8e307, 8e307))
        elif space.integer[i]:
            branch[f"x{i}"] = Interval(Integer(low, high))
        else:
            branch[f"x{i}"] = Interval(Real(low, high))
    return [branch]


def find_sources(
    branches: list[Branch], columns: Mapping[str, Any], objectives: Sequence[str]
) -> dict[str, str]:
    """Return the column of each parameter that has one. No column serves two purposes."""
    names = list(dict.fromkeys(name for branch in branches for name in branch))
    unused = [column for column in columns if column not in objectives]
    unused = [column for column in unused if not _is_bookkeeping(column, columns)]
    sources: dict[str, str] = {}
    # Exact names come first. Another case of letters counts only if it leaves no doubt.
    for spelling in (str, str.lower):
        for prefix in ("param_", ""):
            wanted = [name for name in names if name not in sources]
            n_alike = Counter(map(spelling, wanted))
            for name in wanted:
                found = [column for column in unused if spelling(column) == spelling(prefix + name)]
                if len(found) == 1 and n_alike[spelling(name)] == 1:
                    sources[name] = found[0]
                    unused.remove(found[0])
    return sources


def _is_bookkeeping(column: str, columns: Mapping[str, Any]) -> bool:
    """In a table of the user's own making, "state" or "run" may well be a parameter."""
    is_ours = {"run", "id"} <= columns.keys() or any(name.startswith("param_") for name in columns)
    if column == "duration":
        return "finished_at" in columns
    return is_ours and BOOKKEEPING.match(column) is not None


def _check_sources(
    space: Space, branches: list[Branch], columns: Mapping[str, Any], sources: dict[str, str]
) -> None:
    missing_by_branch = [[name for name in branch if name not in sources] for branch in branches]
    missing = min(missing_by_branch, key=len)
    if missing and n_rows_in(columns):
        column = f"param_{missing[0]}" if space.named else missing[0]
        raise ValueError(
            f"The table has no column {column!r}. If that parameter is new, state the value that "
            f"these results were obtained with: table[{column!r}] = ..."
        )
    if len(branches) > 1:  # the table may hold rows of a dict that has been dropped
        return
    for name in sorted(columns.keys() - set(sources.values())):
        is_parameter = re.match(r"param_|x\d+$", name)
        if is_parameter and len({str(cell) for cell in columns[name] if not _is_blank(cell)}) > 1:
            raise ValueError(
                f"The table varies {name!r}, which the space lacks. Keep only the rows with the "
                "value that it has now, or drop that column if it does not matter."
            )


def _is_blank(cell: Any) -> bool:
    return is_absent(cell) or (isinstance(cell, str) and not cell)


def violation_columns(row: Mapping[str, Any]) -> list[str]:
    """Return those of the single constraints. Our own tables have named ones twice."""
    given = [name for name in row if name.startswith("violation_")]
    numbered = [name for name in given if name.removeprefix("violation_").isdigit()]
    named = [name for name in given if name not in numbered]
    if len(named) >= len(numbered):
        return named
    return sorted(numbered, key=lambda name: int(name.removeprefix("violation_")))


def read_evaluation(row: dict[str, Any], objectives: list[str], i: int) -> Evaluation:
    names = violation_columns(row)
    violations = [as_number(row[name], name, i) for name in names]
    total = math.nan
    if np.isnan(violations).any() or not violations:
        total = as_number(row.get("violation"), "violation", i)
    if np.isnan(violations).all():
        names = []
        violations = [total] if total > 0 else []
    elif math.isfinite(total):
        # A NaN that was told makes the total NaN. So these gaps are constraints it did not have.
        violations = [-math.inf if math.isnan(signed) else signed for signed in violations]
    outputs = {
        name.removeprefix("output_"): cell
        for name, cell in row.items()
        if name.startswith("output_") and not is_absent(cell)
    }
    values = [as_number(row[name], name, i) for name in objectives]
    labels = [name.removeprefix("violation_") for name in names]
    if labels and not labels[0].isdigit():
        return Evaluation(values, dict(zip(labels, violations, strict=True)), outputs or None)
    return Evaluation(values, violations or None, outputs or None)


def _read_point(
    branches: list[Branch], cells: dict[str, Any], row: int
) -> tuple[dict[str, Any], str | None]:
    """Return the point, and the name of a parameter that does not fit the space, if any.

    A reading that takes each cell as it stands wins over one that allows for a spreadsheet.
    """
    branches = [branch for branch in branches if branch.keys() <= cells.keys()]
    for exactly, is_unset in ((True, is_absent), (False, is_empty)):
        wrong_by_branch = []
        for branch in branches:
            point = {
                name: value_meant(dimension, cells[name], name, row, exactly=exactly)
                for name, dimension in branch.items()
            }
            wrong = [name for name, value in point.items() if value is MISFIT]
            wrong += [name for name in cells if name not in branch and not is_unset(cells[name])]
            if not wrong:
                return point, None
            wrong_by_branch.append(wrong)
    return {}, min(wrong_by_branch, key=len)[0]
