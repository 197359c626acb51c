"""What makes a run the same run, and the header in which a checkpoint records that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from skde._checkpoint.describe import Describer, describe
from skde._checkpoint.describe_portably import describe_portably, python_version
from skde._engine.problem import Budget
from skde._results.objectives import Objectives
from skde.space._base import Space

# Keys among an optimizer's settings that are none of its parameters.
#: The coordinates of the starting points.
STARTS = "x0 or init"
#: A digest of each part of a search's context, to tell the user which one has changed.
PARTS = "parts"
#: The version of Python, and the header in a form that another version can compare.
PORTABLE = "on any Python"


@dataclass(frozen=True)
class Header:
    """What identifies a run, and what it takes to start it again: a row of the table `runs`."""

    #: Empty for an optimizer; for a search, a digest of its data, folds, estimator and scoring.
    context: str
    optimizer: dict[str, Any]
    space: dict[str, Any]
    seed: int
    #: As the run began.
    budget: Budget
    #: Whether it may begin beside searches of other spaces. This is not stored.
    is_warm: bool = False

    @property
    def python(self) -> str | None:
        """The Python that wrote it, if that was recorded."""
        return self.optimizer.get(PORTABLE, {}).get("python")

    @property
    def objectives(self) -> Objectives:
        named = dict(self.optimizer.get("objectives", ()))
        return Objectives.of(self.optimizer.get("n_objectives", 1), named or None)

    def portable(self) -> "Header":
        parts = self.optimizer[PORTABLE]
        return replace(
            self, context=parts["context"], optimizer=parts["optimizer"], space=parts["space"]
        )


class SearchContext(Protocol):
    """All that decides a search's scores."""

    #: Whether it goes on from searches of other spaces.
    is_warm: bool

    def digests(self, describer: Describer) -> tuple[str, dict[str, str]]:
        """Return a digest of the whole, and one of each part."""

    def reproduces(self, params: dict[str, Any], split: int, scores: Any) -> bool:
        """Whether this fit gives these test scores again."""


@dataclass
class Identity:
    """The user's run. It must not refer to the optimizer, whose end frees the checkpoint's lock."""

    #: The optimizer's parameters that may not change when a run is resumed.
    settings: dict[str, Any]
    space: Space
    seed: int
    budget: Budget
    search: SearchContext | None = None

    @cached_property
    def header(self) -> Header:
        header = self.describe(describe)
        portable = self.describe(describe_portably)
        portable.optimizer.pop(PARTS, None)
        if self.space.named:  # another NumPy or SciPy may round a dict's coordinates otherwise
            del portable.optimizer[STARTS]
        header.optimizer[PORTABLE] = {
            "python": python_version(),
            "context": portable.context,
            "optimizer": portable.optimizer,
            "space": portable.space,
        }
        return header

    def describe(self, describer: Describer) -> Header:
        optimizer = {name: describer(value) for name, value in self.settings.items()}
        context = ""
        if self.search is not None:
            context, optimizer[PARTS] = self.search.digests(describer)
        is_warm = self.search is not None and self.search.is_warm
        space = self.space.describe(describer)
        return Header(context, optimizer, space, self.seed, self.budget, is_warm)
