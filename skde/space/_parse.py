"""From what the user wrote to a space."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skde._utils.errors import warn_user
from skde.space._base import Space
from skde.space._box import Box
from skde.space._dimensions import is_number
from skde.space._parameters import ParameterSpace


def make_space(source: Any, integrality: Any = None, *, of_a_search: bool = False) -> Space:
    """A search's user expects scikit-learn's reading of a pair, and is not warned of it."""
    if source is None:
        raise ValueError(
            "There is no space to search. Pass (low, high) pairs, or a dict of distributions."
        )
    dicts = [source] if isinstance(source, Mapping) else source
    if not (isinstance(dicts, Sequence) and any(isinstance(item, Mapping) for item in dicts)):
        return Box(source, integrality)
    for item in dicts:
        if not isinstance(item, Mapping):
            raise TypeError(f"A list of dicts must hold only dicts; it holds {item!r}.")
    if integrality is not None:
        raise ValueError("integrality applies to a box. In a dict, use Integer(low, high).")
    space = ParameterSpace(dicts)
    if not of_a_search:
        _warn_of_pairs(dicts)
    return space


def _warn_of_pairs(dicts: Sequence[Mapping[str, Any]]) -> None:
    """Other libraries read `{"x": (-5.0, 5.0)}` as a range. Here only its ends would be tried."""
    given = [item for parameters in dicts for item in parameters.items()]
    pairs = [(name, values) for name, values in given if _looks_like_a_range(values)]
    # A list is the usual way to write two choices, unless there is nothing but such lists.
    has_floats = any(not isinstance(end, Integral) for _, values in pairs for end in values[:2])
    if len(pairs) < len(given) or not has_floats:
        pairs = [(name, values) for name, values in pairs if isinstance(values, tuple)]
    if not pairs:
        return
    name, values = pairs[0]
    low, high = values[:2]
    scale = ", log=True" if "log-uniform" in list(values) else ""
    names = ", ".join(dict.fromkeys(repr(name) for name, _ in pairs))
    warn_user(
        f"The values of {names} are read as choices, so nothing between them is tried. For a "
        f"range, write {name!r}: skde.Real({low}, {high}{scale}), or skde.Integer for whole "
        "numbers. If you do mean two choices, put the larger one first."
    )


def _looks_like_a_range(values: Any) -> bool:
    """Whether it is two ascending numbers, perhaps with the name of a prior after them."""
    if not isinstance(values, tuple | list | np.ndarray) or len(values) not in (2, 3):
        return False
    low, high, *rest = values
    if not all(isinstance(word, str) and word in ("uniform", "log-uniform") for word in rest):
        return False
    return is_number(low) and is_number(high) and low < high
