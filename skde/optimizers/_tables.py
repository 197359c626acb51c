"""Reading a table of results into a space, also one that went through a spreadsheet."""

import math
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from skde._checkpoint.rows import readable
from skde._core.evaluation import Evaluation
from skde.space._base import Space
from skde.space._box import Box
from skde.space._dimensions import Choices, Dimension, Interval, Numbers, Quantiles
from skde.space._parameters import ParameterSpace
from skde.space._ranges import Integer
from skde.space._ranges import Real as RealRange

#: Rounding explains a number that is off by at most this share of the one meant.
ROUNDING = 5e-3
EMPTY = ("", "nan", "n/a", "na", "#n/a", "<na>", "nat")
MISFIT = object()


def read_table(space: Space, table: Any) -> tuple[list[Any], list[Evaluation], str | None]:
    """Return the points and results of the rows that fit, and what to say of the others."""
    columns = columns_of(table)
    branches = _branches(space)
    sources = _sources(space, branches, columns)
    signed = sorted(
        (n for n in columns if re.fullmatch(r"violation_\d+", n)), key=lambda n: int(n[10:])
    )
    points, results, reasons = [], [], Counter[str]()
    for i in range(len(columns["value"])):
        row = {name: column[i] for name, column in columns.items()}
        cells = {name: row[column] for name, column in sources.items()}
        state = "" if is_empty(row.get("state")) else str(row["state"]).strip().lower()
        if state in ("pending", "cancelled") or all(map(is_empty, [*cells.values(), row["value"]])):
            continue
        evaluation = _evaluation(row, signed, i)
        point = _fitting_point(branches, cells, i)
        if math.isnan(evaluation.value) and state != "failed" and evaluation.violations is None:
            point = "no value"
        if isinstance(point, str):
            reasons[point] += 1
        else:
            points.append(point if space.named else list(point.values()))
            results.append(evaluation)
    listed = "; ".join(f"{n} with {why}" for why, n in reasons.most_common())
    notice = f"{reasons.total()} rows do not fit, and {len(points)} were added. Left out: {listed}."
    return points, results, notice if reasons else None


def columns_of(table: Any) -> dict[str, Any]:
    """Return the columns by their tidied names. One given as a single value has it in each row."""
    columns: dict[str, Any] = {}
    table = _by_column(table)
    for given in list(table.keys()):
        if (name := _tidy(given)) and name in columns:
            raise ValueError(f"The table has several columns named {name!r}. Keep only one.")
        columns[name] = table[given]
    if isinstance(labels := columns.get("value"), Mapping):  # as from a DataFrame's to_dict
        for name in [name for name, own in columns.items() if isinstance(own, Mapping)]:
            columns[name] = list(map(columns[name].get, labels))
    if not _is_column(columns.get("value")):
        raise ValueError(
            f'A table needs the column "value", and this one has {list(columns)!s:.200}. Rename '
            "the column, check the file's separator and header, or pass the values apart."
        )
    n = len(columns["value"])
    columns = {name: list(own) if _is_column(own) else [own] * n for name, own in columns.items()}
    for name in [name for name, own in columns.items() if len(own) != n]:
        raise ValueError(f"The column {name!r} has {len(columns[name])} rows, and 'value' has {n}.")
    return columns


def _by_column(table: Any) -> Any:
    if names := getattr(getattr(table, "dtype", None), "names", None):
        return {name: table[name] for name in names}
    if isinstance(table, list) and table and all(isinstance(row, Mapping) for row in table):
        names = dict.fromkeys(name for row in table for name in row)
        return {name: [row.get(name) for row in table] for name in names}
    if not hasattr(table, "keys"):
        raise TypeError(
            f"Give the points and their values, or a table such as read_checkpoint's; got "
            f"{table!r:.100} alone."
        )
    return table


def _is_column(thing: Any) -> bool:
    return np.iterable(thing) and not isinstance(thing, str | tuple)


def _tidy(name: Any) -> str:
    name = str(name).lstrip("\ufeff").strip()
    fixed = re.match(r"(value|state|violation(_\d+)?|x\d+)$|(param|output)_", name, re.IGNORECASE)
    return fixed[0].lower() + name[fixed.end() :] if fixed else name


def is_empty(cell: Any) -> bool:
    return cell is None or (not _is_column(cell) and str(cell).strip().lower() in EMPTY)


def _branches(space: Space) -> list[dict[str, Dimension]]:
    if isinstance(space, ParameterSpace):
        return [{name: own for name, (own, _) in branch.items()} for branch in space.branches]
    assert isinstance(space, Box)
    ends = zip(space.lowest.tolist(), space.highest.tolist(), space.discrete, strict=True)
    ranges = [(Integer if whole else RealRange)(low, high) for low, high, whole in ends]
    ranges = ranges if space.bounded else [RealRange(-8e307, 8e307)] * space.dim
    return [{f"x{i}": Interval(own) for i, own in enumerate(ranges)}]


def _sources(
    space: Space, branches: list[dict[str, Any]], columns: Mapping[str, Any]
) -> dict[str, str]:
    """Return the column of each parameter."""
    sources, folded = {}, {name.lower(): name for name in columns}
    for name in dict.fromkeys(name for branch in branches for name in branch):
        options = [
            f"param_{name}",
            name,
            folded.get(f"param_{name}".lower()),
            folded.get(name.lower()),
        ]
        if found := [option for option in options if option in columns]:
            sources[name] = str(found[0])
    missing = min(
        ([name for name in branch if name not in sources] for branch in branches), key=len
    )
    if missing and len(columns["value"]):
        column = f"param_{missing[0]}" if space.named else missing[0]
        raise ValueError(
            f"The table has no column {column!r}. If that parameter is new, state the value that "
            f"these results were obtained with: table[{column!r}] = ..."
        )
    for name in sorted(columns.keys() - set(sources.values())):
        varied = len({str(cell) for cell in columns[name] if not is_empty(cell)}) > 1
        if re.match(r"param_|x\d+$", name) and varied and len(branches) == 1:
            raise ValueError(
                f"The table varies {name!r}, which the space lacks. Keep only the rows with the "
                "value that it has now, or drop that column if it does not matter."
            )
    return sources


def as_number(cell: Any, name: str, row: int) -> float:
    if is_empty(cell):
        return math.nan
    try:
        return float(cell.strip().replace("\u2212", "-") if isinstance(cell, str) else cell)
    except (TypeError, ValueError):
        raise ValueError(
            f"Row {row} has {cell!r} under {name!r}, which is no number. Correct or remove it. For "
            'decimal commas, use pandas.read_csv(..., decimal=","). Nothing was added.'
        ) from None


def _evaluation(row: dict[str, Any], signed: list[str], i: int) -> Evaluation:
    violations = [as_number(row[name], name, i) for name in signed]
    if np.isnan(violations).all():
        total = as_number(row.get("violation"), "violation", i)
        violations = [total] if total > 0 else []
    outputs = {
        n[7:]: cell for n, cell in row.items() if n.startswith("output_") and not is_empty(cell)
    }
    return Evaluation(as_number(row["value"], "value", i), violations or None, outputs or None)


def _fitting_point(branches: list[dict[str, Dimension]], cells: dict[str, Any], row: int) -> Any:
    """Return the point, or as text why there is none."""
    reasons = []
    for branch in branches:
        if branch.keys() <= cells.keys():
            point = {name: _fitting(own, cells[name], name, row) for name, own in branch.items()}
            wrong = [name for name, value in point.items() if value is MISFIT]
            wrong += [name for name in cells if name not in branch and not is_empty(cells[name])]
            if not wrong:
                return point
            reasons.append(wrong)
    return f"{min(reasons, key=len)[0]} outside the space"


def _fitting(dimension: Dimension, cell: Any, name: str, row: int) -> Any:
    if isinstance(dimension, Choices):
        return _choice(dimension, cell)
    if math.isnan(number := as_number(cell, name, row)) or math.isinf(number):
        return MISFIT
    if isinstance(dimension, Numbers):
        i = bisect_left(dimension.ascending, number)
        near = [dimension.ascending[j] for j in (i - 1, i) if 0 <= j < dimension.size]
        meant = min(near, key=lambda option: abs(option - number))
    else:
        assert isinstance(dimension, Interval | Quantiles)
        source: Any = dimension.source
        low, high = (
            (source.low, source.high) if isinstance(dimension, Interval) else source.support()
        )
        meant = min(max(number, float(low)), float(high))
        if dimension.integer:
            return round(meant) if abs(round(meant) - number) < 1e-6 else MISFIT
    return meant if _rounds_to(meant, number) else MISFIT


def _rounds_to(meant: float, shown: float) -> bool:
    """Whether `shown` is `meant` with fewer digits, and enough are left to tell."""
    last_digit = 10.0 ** int(Decimal(repr(float(shown))).normalize().as_tuple().exponent)
    gap = abs(meant - shown)
    return gap <= 1e-12 * abs(meant) or gap <= min(0.501 * last_digit, ROUNDING * abs(meant))


def _choice(dimension: Choices, cell: Any) -> Any:
    text, shown = str(cell).strip(), [(readable({"": o})[""], o) for o in dimension.options]
    for written, option in shown:
        if option is cell or str(written) == text:
            return option
    with suppress(TypeError, ValueError):
        number = float(cell)
        numeric = [(abs(w - number), i) for i, (w, _) in enumerate(shown) if isinstance(w, Real)]
        if math.isfinite(number) and _rounds_to(shown[(i := min(numeric)[1])][0], number):
            return shown[i][1]
    # pandas reads "None" as empty, and a spreadsheet writes TRUE.
    for written, option in shown:
        absent = is_empty(cell) and str(written).lower() in ("none", "null", *EMPTY)
        if absent or (isinstance(written, bool | None) and str(written).lower() == text.lower()):
            return option
    return MISFIT
