"""Boxes, searched in their own coordinates: a unit cube cannot resolve 1e-17 mid-range."""

import copy
import itertools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from skde._checkpoint.describe import Describer, describe
from skde._utils.numbers import unmasked
from skde._utils.typing import Floats, Mask
from skde.space._base import Space
from skde.space._ranges import Grid, Integer, Range, Real, from_logarithms


class Box(Space):
    """`lowest` and `highest` are the user's bounds. A log scale's coordinate is a logarithm."""

    named = False

    def __init__(self, bounds: Any, integrality: Any = None, *, bounded: bool = True) -> None:
        items = _read_items(bounds)
        pairs = [_read_pair(i, item) for i, item in enumerate(items)]
        self.lowest = np.array([low for low, _ in pairs])
        self.highest = np.array([high for _, high in pairs])
        self.integer = np.array([isinstance(item, Integer) for item in items])
        self.log = np.array([isinstance(item, Range) and item.log for item in items])
        self.bounded = bounded
        self.unordered = {}
        #: By coordinate, for the ranges that have a step.
        self.grids = _read_grids(items)
        if integrality is not None:
            self._make_integers(_read_integrality(integrality, len(self.lowest)))
        self.lowest = np.where(self.integer, np.ceil(self.lowest), self.lowest)
        self.highest = np.where(self.integer, np.floor(self.highest), self.highest)
        for i in np.flatnonzero(self.lowest > self.highest).tolist():
            raise ValueError(f"Coordinate {i} is an integer, but its bounds hold none. Widen them.")
        # Each integer owns a cell of width 1, the two at the ends included.
        padding = 0.5 * (self.integer & (self.lowest < self.highest))
        self._has_logs = bool(self.log.any())
        self.low = self._scaled(self.lowest - padding)
        self.high = self._scaled(self.highest + padding)
        self._rounds = bool(self.integer.any())
        self.discrete = self.integer.copy()
        #: The number of values of each coordinate that is discrete or fixed.
        self._counts = self.highest - self.lowest + 1
        for i, grid in self.grids.items():
            self.discrete[i] = True
            self.low[i] = grid.low
            self.high[i] = grid.high
            self._counts[i] = grid.size
        self.size = math.inf
        if bounded and np.all(self.discrete | (self.low == self.high)):
            self.size = math.prod(self._counts.tolist())

    def _make_integers(self, flags: Mask) -> None:
        for i in self.grids:
            if flags[i] and not self.integer[i]:
                raise ValueError(
                    f"Coordinate {i} is a Real with a step, and integrality calls it an integer. "
                    "Write it as Integer(low, high, step=step)."
                )
        self.integer = self.integer | flags

    @property
    def integer_steps(self) -> Mask:
        steps = self.integer & ~self.log
        steps[list(self.grids)] = False
        return steps

    def gridless(self) -> Space:
        if not self.grids:
            return self
        twin = copy.copy(self)
        twin.grids = {}
        return twin

    def _scaled(self, points: Floats) -> Floats:
        """Return the coordinates of points, unchecked."""
        if not self._has_logs:
            return points
        return np.where(self.log, np.log(np.where(self.log, points, 1.0)), points)

    def decode(self, x: Floats) -> Floats:
        if self._has_logs:
            logs = np.where(self.log, x, 0.0)
            values = from_logarithms(logs, self.lowest, self.highest, self.low, self.high)
            x = np.where(self.log, values, x)
        if self.grids:
            x = x.copy()
            for i, grid in self.grids.items():
                x[..., i] = grid.nearest(x[..., i])
        if not self._rounds:
            return x.copy()
        rounded = np.where(self.integer, np.rint(x), x) + 0.0  # adding 0 clears the sign of -0
        return np.clip(rounded, self.lowest, self.highest) if self.bounded else rounded

    def snap(self, x: Floats) -> Floats:
        return self._scaled(self.decode(x))

    def encode(self, points: Any) -> Floats:
        return self._scaled(self.checked(points))

    def checked(self, points: Any) -> Floats:
        """Return one point or several as an array of shape (n, dim); refuse any outside."""
        try:
            x = np.array(unmasked(points), dtype=float, ndmin=2)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Points of a box are rows of {self.dim} numbers: {error}") from None
        if x.size == 0 or (self.dim == 1 and np.ndim(points) == 1):
            x = x.reshape(-1, self.dim)
        if x.ndim != 2 or x.shape[1] != self.dim:
            raise ValueError(f"Points must have shape (n, {self.dim}); got {np.shape(points)}.")
        for i, grid in self.grids.items():
            x[:, i] = grid.tidied(x[:, i])
        inside = (self.lowest <= x) & (x <= self.highest) if self.bounded else np.isfinite(x)
        for row, i in np.argwhere(~inside):
            raise ValueError(
                f"Coordinate {i} of point {row} is {x[row, i]}, outside its bounds "
                f"({self.lowest[i]}, {self.highest[i]}). Move the point or widen the bounds."
            )
        for row, i in np.argwhere(self.integer & (x != np.rint(x))):
            raise ValueError(f"Coordinate {i} of point {row} must be an integer; got {x[row, i]}.")
        return x

    def keys(self, x: Floats) -> list[Hashable]:
        return [row.tobytes() for row in self.decode(x) + 0.0]

    def enumerate(self) -> Iterator[Floats]:
        strides = np.ones(self.dim)
        for i, grid in self.grids.items():
            strides[i] = grid.step
        for steps in itertools.product(*map(range, self._counts.astype(int))):
            yield self._scaled(self.lowest + strides * steps)

    def describe(self, describer: Describer = describe) -> dict[str, Any]:
        kinds = np.where(self.integer, "integer", "real").tolist()
        for i in np.flatnonzero(self.log).tolist():
            kinds[i] = f"log {kinds[i]}"
        rows = zip(kinds, self.lowest.tolist(), self.highest.tolist(), strict=True)
        coordinates = {f"x{i}": list(row) for i, row in enumerate(rows)}
        for i, grid in self.grids.items():
            coordinates[f"x{i}"].append(grid.step)
        return {"kind": "box" if self.bounded else "start range", **coordinates}


def box_from_description(description: Mapping[str, Any]) -> Box:
    """Undo `Box.describe`."""
    ranges: list[Range] = []
    for name in description:
        if name != "kind":
            kind, low, high, *steps = description[name]
            cls = Integer if kind.endswith("integer") else Real
            step = steps[0] if steps else None
            ranges.append(cls(low, high, log=kind.startswith("log"), step=step))
    return Box(ranges, bounded=description["kind"] == "box")


def _read_items(bounds: Any) -> list[Any]:
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    elif hasattr(bounds, "__array__"):  # a DataFrame iterates over its columns' names
        bounds = np.asarray(bounds)
    if isinstance(bounds, str) or not np.iterable(bounds) or not len(items := list(bounds)):
        raise ValueError(
            f"Bounds must be a sequence with one (low, high) pair per coordinate; got {bounds!r}."
        )
    return items


def _read_grids(items: list[Any]) -> dict[int, Grid]:
    grids = {i: item._grid() for i, item in enumerate(items) if isinstance(item, Range)}
    return {i: grid for i, grid in grids.items() if grid is not None}


def _read_pair(i: int, item: Any) -> tuple[float, float]:
    if isinstance(item, Range):
        item = (item.low, item.high)
    try:
        low, high = (math.nan if end is None else float(end) for end in item)
    except (TypeError, ValueError):
        raise ValueError(
            f"The bounds of coordinate {i} must be a (low, high) pair of numbers; got {item!r}. "
            "Write one pair per coordinate, as in [(0, 1), (-5, 5)]."
        ) from None
    if not math.isfinite(high - low):
        raise ValueError(
            f"The bounds of coordinate {i}, {item!r}, are not finite. "
            "Give a finite range that is sure to hold the solution."
        )
    if low > high:
        raise ValueError(f"The bounds of coordinate {i}, ({low}, {high}), are reversed. Swap them.")
    return low, high


def _read_integrality(integrality: Any, dim: int) -> Any:
    try:
        return np.broadcast_to(np.asarray(integrality, bool), dim)
    except ValueError:
        raise ValueError(
            f"integrality needs one boolean for each of the {dim} coordinates; got {integrality!r}."
        ) from None
