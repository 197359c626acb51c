"""What a function may return besides a number, and reading it."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from skde._results.objectives import Objectives
from skde._results.report import Names, Report
from skde._results.residuals import Residuals, read_residuals
from skde._utils.errors import SEVERAL_OBJECTIVES
from skde._utils.frames import from_frame
from skde._utils.numbers import as_floats, is_missing, unmasked
from skde._utils.typing import Floats

#: The most characters that one trial's outputs may take as JSON.
LARGEST_OUTPUTS = 100_000


class Derived(Enum):
    #: Stands for a `value` that was left out. None cannot, since it marks a failure.
    SUM_OF_SQUARES = "sum of squares"

    def __repr__(self) -> str:
        return f"<{self.value}>"


@dataclass(frozen=True)
class Evaluation:
    """All that one simulation gives. Return it from the function, or pass it to `tell` or `add`.

    A vectorized function returns a list of them, or one whose parts have a row for each point.

    Parameters
    ----------
    value : float, sequence of float or dict
        One number for each objective, in a dict if they have names. NaN marks a failure, unless
        a constraint is violated. Leave it out if there are `residuals`.
    violations : float, sequence of float or dict, optional
        One number for each constraint, at most 0 where it holds. Do not clip them at 0:
        `AutoDE` and `ScreenedDE` model each one, and learn from how much room is left. Those
        in a dict are matched by name from trial to trial, and get the columns "violation_<name>".
    outputs : dict, optional
        Name -> a number, text, a path, None or a small list of them; up to 100,000 characters of
        JSON in all. They come back as the columns "output_<name>".
    residuals : array-like, optional
        The differences between a model and the observations, up to 1,000,000 and equally many
        for every trial. The value is the sum of their squares, so one NaN marks a failure.

    Examples
    --------
    >>> from skde import Evaluation, minimize
    >>> def simulate(x):
    ...     return Evaluation(x.sum(), violations=[1 - x.prod()], outputs={"area": x.prod()})
    >>> minimize(simulate, [(0, 4)] * 2, max_evals=40, rng=0).x.round(2)
    array([1., 1.])
    """

    value: Any = Derived.SUM_OF_SQUARES
    violations: Any = None
    outputs: Mapping[str, Any] | None = None
    residuals: Any = None

    def __post_init__(self) -> None:
        has_value = self.value is not Derived.SUM_OF_SQUARES
        if has_value == (self.residuals is not None):
            raise TypeError(
                "An Evaluation needs a value or residuals, and not both: the value of residuals "
                "is the sum of their squares. For a failure, give NaN."
            )


def holds_evaluations(returned: Any) -> bool:
    if isinstance(returned, list | tuple) or getattr(returned, "dtype", None) == np.dtype("O"):
        return np.iterable(returned) and any(isinstance(item, Evaluation) for item in returned)
    return isinstance(returned, Evaluation)


def read_evaluations(given: Any, n: int, objectives: Objectives) -> Report:
    """Read one `Evaluation` for each of `n` trials, or one for all. Outputs are not checked."""
    if isinstance(given, Evaluation):
        if objectives.directions and given.residuals is None:
            given = replace(given, value=objectives.in_order(given.value))
        is_of_one_point = n == 1 and np.ndim(given.value) <= len(objectives.shape)
        given = [given] if is_of_one_point else _split(given, n)
    items = [item if isinstance(item, Evaluation) else Evaluation(item) for item in given]
    if len(items) != n:
        raise ValueError(f"Give one Evaluation with one value for each of the {n} trials.")
    values, residuals = _values_and_residuals(items, objectives)
    report = with_violations(values, [item.violations for item in items])
    if any(residuals):
        report.residuals = residuals
    if any(item.outputs is not None for item in items):
        report.outputs = [item.outputs for item in items]
    return report


def _values_and_residuals(
    items: list[Evaluation], objectives: Objectives
) -> tuple[Floats, list[Residuals | None]]:
    values = [item.value for item in items]
    residuals: list[Residuals | None] = [None] * len(items)
    for i, item in enumerate(items):
        if item.residuals is None:
            continue
        if objectives.n > 1:
            raise ValueError(
                f"Residuals make one value, and n_objectives is {objectives.n}. Give a sum of "
                "squares for each objective instead."
            )
        if objectives.maximizes:
            raise ValueError(
                "Residuals make a sum of squares to minimize, and this run maximizes. Give a value "
                "instead, or minimize."
            )
        values[i], residuals[i] = read_residuals(item.residuals)
    return objectives.read_each(values), residuals


def with_violations(values: Floats, given: list[Any]) -> Report:
    """Return a report of these values, with the violations that were given for each trial."""
    if set(map(type, given)) <= {list, tuple} and len(set(map(len, given))) == 1:
        matrix = as_floats("violations", given).reshape(len(given), -1)  # the usual case is quick
        return Report.with_constraints(values, matrix)
    read = [_names_and_numbers(violations) for violations in given]
    report = Report.with_constraints(values, [numbers for _, numbers in read])
    if any(names for names, _ in read):
        report.names = [names for names, _ in read]
    return report


def _names_and_numbers(violations: Any) -> tuple[Names, Floats | None]:
    if violations is None:
        return None, None
    if not _has_names(violations):
        return None, as_floats("violations", violations).ravel()
    names = []
    numbers = []
    for name, part in violations.items():
        row = as_floats("violations", part).ravel()
        if len(row) == 1:
            names.append(str(name))
        else:
            names.extend(f"{name}[{i}]" for i in range(len(row)))
        numbers.extend(row.tolist())
    if not names:
        return None, None
    return tuple(names), np.array(numbers)


def _has_names(violations: Any) -> bool:
    """Whether it is a dict, or one of pandas' objects with distinct words as its labels."""
    if isinstance(violations, Mapping):
        return True
    if not (hasattr(violations, "keys") and hasattr(violations, "items")):
        return False
    labels = list(violations.keys())
    return all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)


def named_rows(violations: Any, n: int) -> list[Any] | None:
    """Return the violations of each of `n` trials if they come with names, or else None."""
    is_table = isinstance(violations, Mapping) or hasattr(violations, "columns")
    if is_table and _has_names(violations):
        if n == 1:
            return [dict(violations.items())]
        columns = {name: _rows(column, n) for name, column in violations.items()}
        return [{name: column[i] for name, column in columns.items()} for i in range(n)]
    if isinstance(violations, list | tuple) and any(map(_has_names, violations)):
        return _rows(violations, n)
    # A Series has a label for each trial, unless it is too long for that.
    if n == 1 and _has_names(violations) and len(violations) > 1:
        return [violations]
    return None


def _split(batch: Evaluation, n: int) -> list[Evaluation]:
    """Return an `Evaluation` for each row of one that describes `n` points."""
    values: list[Any] = [Derived.SUM_OF_SQUARES] * n
    residuals: list[Any] = [None] * n
    if batch.residuals is None:
        values = _rows(batch.value, n)
    else:
        residuals = _rows(batch.residuals, n)
        if not any(map(np.iterable, residuals)) and np.isfinite(residuals).any():
            raise ValueError(f"The residuals of {n} points need {n} rows; got a single vector.")

    violations: list[Any]
    if batch.violations is None:
        violations = [None] * n
    else:
        violations = named_rows(batch.violations, n) or _rows(batch.violations, n)

    outputs: list[Any] = [None] * n
    if hasattr(table := from_frame(batch.outputs), "items"):
        by_name = {name: _rows(column, n) for name, column in table.items()}
        outputs = [{name: column[i] for name, column in by_name.items()} for i in range(n)]
    elif batch.outputs is not None:
        outputs = _rows(batch.outputs, n)
    return list(map(Evaluation, values, violations, outputs, residuals))


def _rows(part: Any, n: int) -> list[Any]:
    """Return the rows by position. On pandas' objects, `part[i]` would look up a label."""
    if hasattr(part, "columns"):  # a DataFrame iterates over the names of its columns
        part = np.asarray(part)
    is_sequence = np.iterable(part) and not isinstance(part, str | bytes | Mapping | set)
    rows = list(part) if is_sequence else []
    if len(rows) != n:
        raise ValueError(
            f"An Evaluation of {n} points needs {n} rows in its value or residuals, its violations "
            "and each output. Or give a list with an Evaluation for each point. "
            f"{SEVERAL_OBJECTIVES}"
        )
    return rows


def with_plain_outputs(results: Report) -> Report:
    """Return them with outputs that are copies, and JSON's values only."""
    if results.outputs is None:
        return results
    return replace(results, outputs=[_plain_outputs(outputs) for outputs in results.outputs])


def _plain_outputs(outputs: Any) -> dict[str, Any] | None:
    if outputs is None:
        return None
    if hasattr(outputs, "to_dict") and np.ndim(outputs) == 1:  # a row of a DataFrame
        outputs = outputs.to_dict()
    if not isinstance(outputs, Mapping) or not all(isinstance(name, str) for name in outputs):
        raise TypeError(f"outputs must be a dict whose keys are names; got {outputs!r:.100}.")
    plain = {name: _plain(name, value) for name, value in outputs.items()}
    if len(json.dumps(plain)) > LARGEST_OUTPUTS:
        raise _too_large(max(plain, key=lambda name: len(json.dumps(plain[name]))))
    return plain


def _plain(name: str, value: Any) -> Any:
    if is_missing(value):
        return np.nan
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        if np.size(value) > LARGEST_OUTPUTS:
            raise _too_large(name)
        array = unmasked(value)
        if array.dtype.kind == "f":  # a long double would stay one
            array = array.astype(float)
        value = array.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return [_plain(name, item) for item in value]
    raise TypeError(
        f"The output {name!r} holds a {type(value).__name__}. Outputs are stored as data: use "
        "numbers, text or lists of them, or write a file and give its name."
    )


def _too_large(name: str) -> ValueError:
    return ValueError(
        f"A trial's outputs may take {LARGEST_OUTPUTS:,} characters, and with {name!r} they take "
        "more. Write it to a file, and give the file's name."
    )
