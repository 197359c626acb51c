"""Spaces in the form that `RandomizedSearchCV` takes: a dict, or a list of dicts."""

import copy
import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from skde._checkpoint.describe import Describer, describe
from skde._utils.errors import unknown_name
from skde._utils.typing import Floats, Ints, Mask
from skde.space._base import Space
from skde.space._dimensions import Choices, Dimension, Stepped, make_dimension

#: Dicts may overlap. Up to this size the points are counted; beyond it, a run finds that out.
LARGEST_COUNTED = 2000


class ParameterSpace(Space):
    """Named parameters, with one coordinate for each that can vary.

    With several dicts, coordinate 0 chooses the dict. Dicts that give a parameter the same range
    share its coordinate, so what is learned in one carries over to the others.
    """

    named = True

    def __init__(self, dicts: Sequence[Mapping[str, Any]]) -> None:
        self.n_branches = len(dicts)
        self.names: list[str | None] = []
        self.dimensions: list[Dimension] = []
        if self.n_branches > 1:
            self._add_selector()
        #: For each dict, name -> (dimension, its coordinate or None if it has one value).
        self.branches = [self._add_branch(parameters) for parameters in dicts]
        if not self.dimensions:
            self._add_selector()  # the engine needs at least one coordinate
        self.low = np.array([dimension.low for dimension in self.dimensions])
        self.high = np.array([dimension.high for dimension in self.dimensions])
        self.discrete = np.array([dimension.size < math.inf for dimension in self.dimensions])
        self.unordered = {i: int(d.size) for i, d in enumerate(self.dimensions) if not d.ordered}
        self._active = np.tile([name is None for name in self.names], (self.n_branches, 1))
        for active, branch in zip(self._active, self.branches, strict=True):
            active[[column for _, column in branch.values() if column is not None]] = True
        self.size = sum(math.prod(d.size for d, _ in branch.values()) for branch in self.branches)
        if self.n_branches > 1 and self.size <= LARGEST_COUNTED:
            self.size = len(set(self.keys(np.array(list(self.enumerate())))))

    def _add_selector(self) -> None:
        self.names.append(None)
        self.dimensions.append(Choices([str(i) for i in range(self.n_branches)]))

    def _add_branch(self, parameters: Mapping[str, Any]) -> dict[str, tuple[Dimension, int | None]]:
        for name in parameters:
            if not isinstance(name, str):
                raise TypeError(f"Parameter names must be strings; got {name!r}.")
        dimensions = {name: make_dimension(name, parameters[name]) for name in sorted(parameters)}
        return {name: (d, self._column_for(name, d)) for name, d in dimensions.items()}

    def _column_for(self, name: str, dimension: Dimension) -> int | None:
        if dimension.size == 1:
            return None
        for column, other in enumerate(self.dimensions):
            if self.names[column] == name and other.same_as(dimension):
                return column
        self.names.append(name)
        self.dimensions.append(dimension)
        return len(self.names) - 1

    def gridless(self) -> Space:
        if not any(isinstance(dimension, Stepped) for dimension in self.dimensions):
            return self
        twin = copy.copy(self)
        twin.dimensions = [dimension.gridless() for dimension in self.dimensions]
        twin.branches = [
            {name: (dimension.gridless(), column) for name, (dimension, column) in branch.items()}
            for branch in self.branches
        ]
        return twin

    def branch_of(self, x: Floats) -> Ints:
        if self.n_branches == 1:
            return np.zeros(len(x), np.intp)
        return np.minimum((x[:, 0] * self.n_branches).astype(np.intp), self.n_branches - 1)

    def active(self, x: Floats) -> Mask:
        """Return which coordinates, (n, dim), belong to each point's dict."""
        return self._active[self.branch_of(x)]

    def _read(self, x: Floats, method: str) -> list[dict[str, Any]]:
        """Return each point as a dict of what this method of its dimensions gives."""
        if self.n_branches == 1:
            return self._read_branch(0, x, method)
        points: list[dict[str, Any]] = [{}] * len(x)
        branch_of = self.branch_of(x)
        for branch in set(branch_of.tolist()):
            rows = np.flatnonzero(branch_of == branch)
            for row, point in zip(rows, self._read_branch(branch, x[rows], method), strict=True):
                points[row] = point
        return points

    def _read_branch(self, branch: int, x: Floats, method: str) -> list[dict[str, Any]]:
        points: list[dict[str, Any]] = [{} for _ in range(len(x))]
        for name, (dimension, column) in self.branches[branch].items():
            coordinates = np.zeros(len(x)) if column is None else x[:, column]
            for point, value in zip(points, getattr(dimension, method)(coordinates), strict=True):
                point[name] = value
        return points

    def decode(self, x: Floats) -> list[dict[str, Any]]:
        return self._read(x, "values")

    def keys(self, x: Floats) -> list[Hashable]:
        return [tuple(point.items()) for point in self._read(x, "keys")]

    def snap(self, x: Floats) -> Floats:
        snapped = x.copy()
        for column in np.flatnonzero(self.discrete):
            snapped[:, column] = self.dimensions[column].snap(x[:, column])
        return snapped

    def features(self, x: Floats) -> Floats:
        """Parameters outside a point's dict are all alike.

        Words among numbers get a further feature, and on the numbers' axis share one place.
        """
        unordered = super().unordered_features()
        features = np.where(self.active(x), super().features(x), np.where(unordered, -1, 0.5))
        words = []
        for column, dimension in self._mixed():
            first = dimension.centres[-dimension.n_words]
            words.append(np.where(features[:, column] >= first, features[:, column], -1))
            features[:, column] = np.minimum(features[:, column], first)
        return np.column_stack([features, *words]) if words else features

    def unordered_features(self) -> Mask:
        return np.append(super().unordered_features(), np.ones(len(self._mixed()), bool))

    def _mixed(self) -> list[tuple[int, Any]]:
        return [(column, own) for column, own in enumerate(self.dimensions) if own.n_words]

    def encode(self, points: Any) -> Floats:
        points = [points] if isinstance(points, Mapping) else points
        return np.array([self._encode_one(point) for point in points]).reshape(-1, self.dim)

    def _encode_one(self, point: Any) -> Floats:
        if not isinstance(point, Mapping):
            raise ValueError(f"Points of this space are dicts; got {point!r}.")
        known = {name for branch in self.branches for name in branch}
        for name in point.keys() - known:
            raise unknown_name("parameter", name, sorted(known))
        reasons = []
        for index, branch in enumerate(self.branches):
            if point.keys() != branch.keys():
                reasons.append(f"it must set exactly {list(branch)}")
                continue
            units = {name: branch[name][0].locate(point[name]) for name in branch}
            if outside := [name for name, unit in units.items() if unit is None]:
                reasons.append(f"{outside[0]}={point[outside[0]]!r} is not among its values")
                continue
            x = self._origin(index)
            for name, (_, column) in branch.items():
                if column is not None:
                    x[column] = units[name]
            return x
        raise ValueError(f"{point!r} is outside the space: {'; or '.join(reasons)}.")

    def complete(self, point: Mapping[str, Any], defaults: Mapping[str, Any]) -> Floats | None:
        """Return the coordinates of a point that leaves some parameters at their defaults."""
        for branch in self.branches:
            with suppress(ValueError):
                return self._encode_one({name: defaults.get(name) for name in branch} | dict(point))
        return None

    def one_point_per_dict(self) -> list[dict[str, Any]]:
        return self.decode(np.array([self._origin(i) for i in range(self.n_branches)]))

    def _origin(self, branch: int) -> Floats:
        x = self.from_unit(np.full(self.dim, 0.5))
        if self.n_branches > 1:
            x[0] = (branch + 0.5) / self.n_branches
        return x

    def enumerate(self) -> Iterator[Floats]:
        for index, branch in enumerate(self.branches):
            columns = [column for _, column in branch.values() if column is not None]
            for units in itertools.product(*(self.dimensions[i].grid() for i in columns)):
                x = self._origin(index)
                x[columns] = units
                yield x

    def describe(self, describer: Describer = describe) -> dict[str, Any]:
        described: dict[str, Any] = {"kind": "dict", "number of dicts": self.n_branches}
        for index, branch in enumerate(self.branches):
            for name, (dimension, _) in branch.items():
                described[f"{name} (dict {index})"] = dimension.describe(describer)
        return described
