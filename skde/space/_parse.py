"""From what the user wrote to a space."""

from collections.abc import Mapping, Sequence
from typing import Any

from skde.space._base import Space
from skde.space._box import Box
from skde.space._parameters import ParameterSpace


def make_space(source: Any, integrality: Any = None) -> Space:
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
    return ParameterSpace(dicts)
