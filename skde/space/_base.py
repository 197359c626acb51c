"""What the engine knows of a space."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from skde._checkpoint.describe import Describer, describe
from skde._utils.typing import Floats, Ints, Mask


class Space(ABC):
    """A box of coordinates, and the map between those and the user's points."""

    low: Floats
    high: Floats
    #: Which coordinates take separate values.
    discrete: Mask
    #: Coordinate -> number of choices, where the choices have no order.
    unordered: dict[int, int]
    #: The number of distinct points; `inf` if a coordinate is continuous.
    size: float
    #: Whether points are dicts.
    named: bool
    #: False if the box only says where to start.
    bounded: bool = True

    @property
    def dim(self) -> int:
        return len(self.low)

    @property
    def continuous(self) -> Mask:
        """The coordinates along which a local solver can move."""
        return ~self.discrete & (self.low < self.high)

    @property
    def integer_steps(self) -> Mask:
        """The coordinates along which a step of 1 leads to the next value."""
        return np.zeros(self.dim, bool)

    @abstractmethod
    def decode(self, x: Floats) -> Any:
        """Return new points for coordinates of shape (n, dim)."""

    @abstractmethod
    def encode(self, points: Any) -> Floats:
        """Return the coordinates, (n, dim), of one point or several; refuse any outside."""

    @abstractmethod
    def snap(self, x: Floats) -> Floats:
        """Return one representative for all the coordinates that decode to the same point."""

    @abstractmethod
    def keys(self, x: Floats) -> list[Hashable]:
        """Return keys that are equal exactly when the decoded points are."""

    @abstractmethod
    def enumerate(self) -> Iterator[Floats]:
        """Yield the coordinates of every point of a finite space."""

    @abstractmethod
    def describe(self, describer: Describer = describe) -> dict[str, Any]:
        """Return JSON values by which a checkpoint recognizes the space."""

    @abstractmethod
    def gridless(self) -> "Space":
        """Return the space of added points, which may lie between the steps of a range.

        It has the same coordinates. If no range has a step, it is this very space.
        """

    def decode_trials(self, ids: Ints, x: Floats) -> Any:
        """Return the points of these trials. Added ones, whose ids are negative, are as given."""
        points = self.decode(x)
        added = np.flatnonzero(ids < 0)
        for row, point in zip(added, self.gridless().decode(x[added]), strict=True):
            points[row] = point
        return points

    def on_grid(self, x: Floats) -> Mask:
        """Return which of these added points could also be handed out."""
        gridless = self.gridless()
        if gridless is self:
            return np.ones(len(x), bool)
        return (gridless.snap(x) == self.snap(x)).all(axis=1, where=self.active(x))

    def active(self, x: Floats) -> Mask:
        """Return which coordinates, (n, dim), have a bearing on each point."""
        return np.ones(x.shape, bool)

    def from_unit(self, unit: Floats) -> Floats:
        return np.clip(self.low + unit * (self.high - self.low), self.low, self.high)

    def to_unit(self, x: Floats) -> Floats:
        width = self.high - self.low
        return (x - self.low) / np.where(width > 0, width, 1.0)

    def features(self, x: Floats) -> Floats:
        """Return what a model of the values should see: unit coordinates, after rounding."""
        return self.to_unit(self.snap(x))

    def unordered_features(self) -> Mask:
        return np.isin(np.arange(self.dim), list(self.unordered))

    def is_gathered(self, x: Floats, share: float) -> bool:
        """Whether the points span at most this share of the box in every coordinate."""
        return bool(np.all(np.ptp(self.snap(x), axis=0) <= share * (self.high - self.low)))

    def confine(self, x: Floats) -> Floats:
        return np.clip(x, self.low, self.high) if self.bounded else x
