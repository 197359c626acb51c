"""How earlier releases described objects and spaces, by which their runs are recognized."""

from collections.abc import Sequence
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from skde._checkpoint.describe import CONSTANT_KINDS, Describer, is_in_a_package, source_file
from skde._utils.typing import Floats
from skde.space._base import Space
from skde.space._dimensions import Choices, Continuous, Dimension, Interval
from skde.space._parameters import ParameterSpace


class FormerChoices(Choices):
    """Up to 0.2.0, -1 was a number like any other."""

    def _has_no_limit(self, options: Sequence[Any]) -> bool:
        return False


class Release2(Describer):
    """skde 0.2.0. It described dates and paths as any other objects."""

    binary_kinds = "biuf"

    def is_shown_as_text(self, thing: Any) -> bool:
        return False

    def space(self, space: Space) -> dict[str, Any]:
        described = space.describe(self)
        if isinstance(space, ParameterSpace):
            for index, branch in enumerate(space.branches):
                for name, (dimension, _) in branch.items():
                    if former := _former_choices(dimension):
                        described[f"{name} (dict {index})"] = self._choices(former)
                    elif isinstance(dimension, Continuous):
                        description = Interval(dimension.source).describe(self)
                        described[f"{name} (dict {index})"] = description
        return described

    def _choices(self, former: FormerChoices) -> Any:
        return former.describe(self)

    def moved_columns(self, space: Space) -> dict[int, Dimension]:
        """Return the coordinates that may have meant other values, with their former dimensions."""
        moved: dict[int, Dimension] = {}
        for column, dimension in enumerate(getattr(space, "dimensions", ())):
            former = _former_choices(dimension)
            if former is not None and self._has_moved(dimension):
                moved[column] = former
            elif isinstance(dimension, Continuous):  # its coordinate was in [0, 1]
                moved[column] = Interval(dimension.source)
        return moved

    def _has_moved(self, dimension: Any) -> bool:
        return dimension.no_limit

    def translate(self, x: Floats, space: Space) -> Floats:
        """Return today's coordinates for those that this release stored."""
        x = x.copy()
        for column, former in self.moved_columns(space).items():
            assert isinstance(space, ParameterSpace)
            options = self._options_at(x[:, column], former)
            x[:, column] = [space.dimensions[column].locate(option) for option in options]
        return x

    def _options_at(self, unit: Floats, former: Dimension) -> list[Any]:
        return former.values(unit)


class Release1(Release2):
    """skde 0.1.0. It saw less of the user's code, and gave numbers among words no order.

    In a worker, it took the script's functions for a library's.
    """

    def __init__(self, in_worker: bool) -> None:
        self.in_worker = in_worker

    def as_constructed(self, callback: Any) -> Any:
        return callback

    def users_methods(self, cls: type) -> dict[str, Any]:
        return {}

    def is_installed(self, function: FunctionType) -> bool:
        if function.__module__ in ("__main__", "__mp_main__"):
            return self.in_worker
        return is_in_a_package(source_file(function))

    def globals_used(self, function: FunctionType) -> dict[str, Any]:
        named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
        return {name: value for name, value in named.items() if isinstance(value, CONSTANT_KINDS)}

    def _choices(self, former: FormerChoices) -> Any:
        return ["choices", self(former.as_listed() if former.n_words else former.options)]

    def _has_moved(self, dimension: Any) -> bool:
        return True

    def _options_at(self, unit: Floats, former: Dimension) -> list[Any]:
        if not (isinstance(former, FormerChoices) and former.n_words):
            return former.values(unit)
        listed = former.as_listed()  # in cells of equal width
        ends = np.arange(1, len(listed)) / len(listed)
        return [listed[i] for i in ends.searchsorted(unit, side="right")]


class CodeBlind(Release2):
    """Differs from `Release2` exactly on what holds bytecode."""

    def code_contents(self, code: CodeType) -> Any:
        return None


def without_code(description: Any) -> Any:
    """Return a stored description without the parts that vary with the version of Python."""
    if isinstance(description, list):
        return [without_code(item) for item in description]
    if not isinstance(description, dict):
        return description
    if "builtins.code" in description:
        return "code"
    return {key: without_code(value) for key, value in description.items()}


def _former_choices(dimension: Dimension) -> FormerChoices | None:
    """Return None where every release has had the same cells."""
    if isinstance(dimension, Choices) and (dimension.n_words or dimension.no_limit):
        return FormerChoices(dimension.as_listed())
    return None
