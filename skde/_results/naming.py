"""The names and directions that a user gives the objectives, and reading values by those names."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skde._utils.errors import check_name
from skde._utils.frames import from_frame
from skde._utils.numbers import as_floats

#: Each objective's name with "min" or "max", in the user's order.
Directions = tuple[tuple[str, str], ...]
SPELLINGS = {"minimize": "min", "minimise": "min", "maximize": "max", "maximise": "max"}
#: The names of a table's other columns. "error" and "duration" make way for an objective.
OTHER_COLUMNS = re.compile(
    r"(run|id|state|violation|asked_at|finished_at|trial_error|trial_duration|x\d+)$"
    r"|(param|violation|output|direction|original)_",
    re.IGNORECASE,
)


def read_directions(objectives: Any) -> Directions:
    if not isinstance(objectives, Mapping) or not objectives:
        raise ValueError(
            'objectives must be a dict of names and directions, such as {"mass": "min", '
            f'"stiffness": "max"}}; got {objectives!r:.100}.'
        )
    directions = []
    for name, given in objectives.items():
        if not isinstance(name, str) or not name or name != name.strip():
            raise ValueError(f"An objective's name is text with no spaces around it; got {name!r}.")
        if OTHER_COLUMNS.match(name):
            raise ValueError(
                f"An objective cannot be named {name!r}, since the table of trials uses such names "
                "for other columns. Rename it."
            )
        word = str(given).lower()
        direction = check_name("direction", SPELLINGS.get(word, word), ("min", "max"))
        directions.append((str(name), direction))
    if len({name.lower() for name in objectives}) < len(objectives):
        raise ValueError(f"Two of the objectives {list(objectives)} differ only in letter case.")
    return tuple(directions)


def in_order(given: Any, names: Sequence[str]) -> Any:
    """Replace each dict or table by its numbers, with the objectives along the last axis."""
    given = from_frame(given)
    if _is_labelled(given, names):
        return _numbers_by_name(given, names)
    is_list = isinstance(given, list | tuple)
    holds_objects = getattr(given, "dtype", None) == np.dtype("O") and np.ndim(given) == 1
    if (is_list or holds_objects) and any(_is_labelled(item, names) for item in given):
        return [in_order(item, names) for item in given]
    return given


def _is_labelled(given: Any, names: Sequence[str]) -> bool:
    """The labels of pandas' objects may also be those of trials, or mere positions."""
    if isinstance(given, Mapping):
        return True
    if not hasattr(given, "keys"):
        return False
    labels = list(given.keys())
    if np.ndim(given) == 1 and len(labels) != len(names):
        return any(label in names for label in labels)
    is_text = all(isinstance(label, str) for label in labels)
    return any(label in names for label in labels) or (is_text and len(names) > 1)


def _numbers_by_name(given: Any, names: Sequence[str]) -> Any:
    labels = list(given.keys())
    if "id" in labels:
        raise ValueError('A table with the column "id" is told by itself, as tell(table).')
    if set(labels) != set(names):
        raise ValueError(
            f"A result needs exactly the objectives {list(names)}; got {labels!s:.200}. Give NaN "
            "for a failure, and anything else as skde.Evaluation(value, violations, outputs)."
        )
    columns = [as_floats(f"The values of {name!r}", given[name]) for name in names]
    if len({column.shape for column in columns}) > 1:
        raise ValueError(f"The objectives {list(names)} need equally many values each.")
    if len(names) == 1:
        return columns[0]
    return np.stack(columns, axis=-1)
