"""Reading one cell of a table, which may have gone through a spreadsheet."""

import math
import re
import unicodedata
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
WITH_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
#: Its mark may also set off the thousands.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")


class AmongCommas(str):
    """Text in a column that is known to have decimal commas."""


class BesideCommas(str):
    """Text in a table that has decimal commas in another column."""


def with_commas_noted(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """A cell such as "7,5" shows how to read "1,234" in its column, and casts doubt on "1.234"."""
    with_commas = [name for name, column in columns.items() if any(map(_has_a_comma, column))]
    if not with_commas:
        return columns
    noted = {}
    for name, column in columns.items():
        kind = AmongCommas if name in with_commas else BesideCommas
        noted[name] = [kind(cell) if type(cell) is str else cell for cell in column]
    return noted


def _has_a_comma(cell: Any) -> bool:
    text = cell.strip() if isinstance(cell, str) else ""
    return bool(WITH_COMMA.fullmatch(text)) and not GROUPED.fullmatch(text)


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
        return _as_float(cell)
    except (TypeError, ValueError):
        trouble = "which is no number. Correct or remove it"
        if GROUPED.fullmatch(str(cell).strip()):
            trouble = "whose mark may set off decimals or thousands. Write it another way"
        raise ValueError(
            f"Row {row} has {cell!r} under {name!r}, {trouble}, or give pandas.read_csv the file's "
            "decimal= and thousands=. Nothing was changed."
        ) from None


def _as_float(cell: Any) -> float:
    if not isinstance(cell, str):
        return float(cell)
    text = cell.strip().replace("\u2212", "-")
    decimal_mark = "," if isinstance(cell, AmongCommas) else "."
    if GROUPED.fullmatch(text) and (decimal_mark not in text or isinstance(cell, BesideCommas)):
        raise ValueError(text)
    if WITH_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    return float(text)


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
    return meant if rounds_to(meant, number) else MISFIT


def _number_in_range(dimension: Continuous | Interval | Stepped | Quantiles, number: float) -> Any:
    if isinstance(dimension, Continuous | Interval | Stepped):
        low = dimension.source.low
        high = dimension.source.high
    else:
        low, high = dimension.source.support()
    meant = min(max(number, float(low)), float(high))
    if dimension.integer:
        return round(meant) if abs(round(meant) - number) < 1e-6 else MISFIT
    return meant if rounds_to(meant, number) else MISFIT


def rounds_to(meant: float, shown: float) -> bool:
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
        number = _whole_number(cell) or _as_float(cell)
        numeric = [pair for pair in pairs if isinstance(pair[0], Real)]
        written, option = min(numeric, key=lambda pair: abs(pair[0] - number))
        if math.isfinite(number) and rounds_to(written, number):
            return option

    for written, option in pairs:
        word = str(written).lower()
        if is_empty(cell) and word in ("none", "null", *EMPTY_WORDS):  # as pandas reads these
            return option

    # Another case of letters, as in "Water" or a spreadsheet's TRUE, counts if it leaves no doubt.
    alike = [option for written, option in pairs if _folded(str(written)) == _folded(text)]
    if not alike and text.removesuffix(".0").isdecimal():  # "007" was taken for a number
        digits = text.removesuffix(".0").lstrip("0")
        alike = [option for written, option in pairs if str(written).lstrip("0") == digits]
    return alike[0] if len(alike) == 1 else MISFIT


def _folded(text: str) -> str:
    """Systems also differ in whether an accent is a character of its own."""
    return unicodedata.normalize("NFKC", text).casefold()
