"""Reading one cell of a table, which may have gone through a spreadsheet."""

import math
from bisect import bisect_left
from contextlib import suppress
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from skde._tables.rows import readable_value
from skde._utils.numbers import is_missing
from skde.space._dimensions import (
    Choices,
    Continuous,
    Dimension,
    Interval,
    Numbers,
    Quantiles,
    Stepped,
)

#: Rounding explains a number that is off by at most this share of the one meant.
ROUNDING = 5e-3
#: What programs write into a cell that has no value.
EMPTY_WORDS = ("", "nan", "n/a", "na", "#n/a", "<na>", "nat")
#: Stands for the value of a cell that its parameter cannot take. None may be a choice.
MISFIT = object()


def is_column(thing: Any) -> bool:
    return np.iterable(thing) and not isinstance(thing, str | tuple)


def is_absent(cell: Any) -> bool:
    """Whether the cell holds a marker of a missing value. No text is one: "NA" may be Namibia."""
    if isinstance(cell, float | np.floating):
        return math.isnan(cell)
    return is_missing(cell) or type(cell).__name__ == "NaTType"


def is_empty(cell: Any) -> bool:
    """Whether the cell is absent, or reads as if it were."""
    return cell is None or (not is_column(cell) and str(cell).strip().lower() in EMPTY_WORDS)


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


def value_meant(dimension: Dimension, cell: Any, name: str, row: int, *, exactly: bool) -> Any:
    """Return the dimension's value that the cell stands for, or `MISFIT`.

    With `exactly`, a choice must be written just as `read_checkpoint` gives it.
    """
    if isinstance(dimension, Choices):
        option = _exact_choice(dimension, cell)
        if option is MISFIT and not exactly:
            return _tidied_choice(dimension, cell)
        return option
    number = as_number(cell, name, row)
    if not math.isfinite(number):
        return MISFIT
    if isinstance(dimension, Numbers):
        return _listed_number(dimension, _whole_number(cell) or number)
    assert isinstance(dimension, Continuous | Interval | Stepped | Quantiles)
    return _number_in_range(dimension, number)


def _whole_number(cell: Any) -> int | None:
    """Return an integer with all its digits, of which a float keeps only 16."""
    if isinstance(cell, Integral | str):
        with suppress(ValueError):
            return int(cell)
    return None


def _listed_number(dimension: Numbers, number: float) -> Any:
    above = bisect_left(dimension.ascending, number)
    # A search among floats may be one off for an integer of more than 16 digits.
    near = range(max(above - 1, 0), min(above + 2, int(dimension.size)))
    neighbours = [dimension.source[dimension.first_listed[i]] for i in near]
    meant = min(neighbours, key=lambda option: abs(readable_value(option) - number))
    return meant if _rounds_to(meant, number) else MISFIT


def _number_in_range(dimension: Continuous | Interval | Stepped | Quantiles, number: float) -> Any:
    if isinstance(dimension, Continuous | Interval | Stepped):
        low = dimension.source.low
        high = dimension.source.high
    else:
        low, high = dimension.source.support()
    meant = min(max(number, float(low)), float(high))
    if dimension.integer:
        return round(meant) if abs(round(meant) - number) < 1e-6 else MISFIT
    return meant if _rounds_to(meant, number) else MISFIT


def _rounds_to(meant: float, shown: float) -> bool:
    """Whether `shown` is `meant` with fewer digits, and enough are left to tell."""
    last_digit = 10.0 ** int(Decimal(repr(float(shown))).normalize().as_tuple().exponent)
    gap = abs(float(meant) - shown)
    return gap <= 1e-12 * abs(meant) or gap <= min(0.501 * last_digit, ROUNDING * abs(meant))


def _exact_choice(dimension: Choices, cell: Any) -> Any:
    for option in dimension.options:
        if option is cell:
            return option
    # Their reprs tell 1 from 1.0, True and "1", which equality or `str` would not.
    written = repr(readable_value(cell))
    for option in dimension.options:
        if repr(readable_value(option)) == written:
            return option
    return MISFIT


def _tidied_choice(dimension: Choices, cell: Any) -> Any:
    text = str(cell).strip()
    pairs = [(readable_value(option), option) for option in dimension.options]
    for written, option in pairs:
        if str(written) == text:
            return option

    with suppress(TypeError, ValueError):  # the cell, or every option, is no number
        number = _whole_number(cell) or float(cell)
        numeric = [pair for pair in pairs if isinstance(pair[0], Real)]
        written, option = min(numeric, key=lambda pair: abs(pair[0] - number))
        if math.isfinite(number) and _rounds_to(written, number):
            return option

    for written, option in pairs:
        word = str(written).lower()
        if is_empty(cell) and word in ("none", "null", *EMPTY_WORDS):  # as pandas reads these
            return option
        if isinstance(written, bool | None) and word == text.lower():  # a spreadsheet's TRUE
            return option
    return MISFIT
