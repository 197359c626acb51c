"""A fit's parameters as the user knows them: their names, their order and their units."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from skde._local.moves import Moves
from skde._utils.typing import Floats
from skde.space._parameters import ParameterSpace

#: A parameter is on a bound if it is nearer to it than this share of its standard error or,
#: whatever that is, of its range.
SHARE_OF_ERROR = 1e-3
SHARE_OF_RANGE = 1e-11


class Parameters:
    """In a box, a parameter's name is its position. In a dict, they keep the user's order."""

    def __init__(self, moves: Moves, given_space: Any) -> None:
        self.moves = moves
        self.space = space = moves.space
        point = space.decode(moves.centre[None])[0]
        self.names: list[Any] = list(range(space.dim))
        columns: list[int | None] = list(range(space.dim))
        if isinstance(space, ParameterSpace):
            number = int(space.branch_of(moves.centre[None])[0])
            self.names = sorted(point)
            if isinstance(given_space, Mapping):
                self.names = list(given_space)
            columns = [space.branches[number][name][1] for name in self.names]

        #: The change of each parameter with each feature. It is 0 for one that is held: an
        #: integer, a choice or a constant.
        self.rates = np.zeros((len(self.names), len(moves.features)))
        for row, (name, column) in enumerate(zip(self.names, columns, strict=True)):
            if column is not None and moves.smooth[column] and isinstance(point[name], float):
                self.rates[row, column] = self._rate(name, column)
        self.is_held = ~self.rates.any(axis=1)
        self.free_features = np.count_nonzero(self.rates, axis=0) > 0

    def _rate(self, name: Any, column: int) -> float:
        space = self.space
        x = np.tile(self.moves.centre, (2, 1))
        x[:, column] += np.array([-1e-6, 1e-6]) * (space.high - space.low)[column]
        x = space.confine(x)
        below, above = space.decode(x)
        span = np.ptp(space.to_unit(x)[:, column])
        return (above[name] - below[name]) / span if span else 0.0

    def places(self, x: Floats) -> Floats:
        """Return a point's features as they are, and on scales linear in the user's units."""
        features = self.space.features(x[None])[0]
        linear = features.copy()
        centre, point = self.space.decode(np.array([self.moves.centre, x]))
        for row, column in zip(*np.nonzero(self.rates), strict=True):
            name = self.names[row]
            with suppress(KeyError, TypeError):  # it is of another dict, or a word
                change = (point[name] - centre[name]) / self.rates[row, column]
                linear[column] = self.moves.features[column] + change
        return np.array([features, linear])

    def of_features(self, by_feature: np.ndarray) -> np.ndarray:
        """Return each parameter's entry. A held one gets a zero."""
        return np.where(self.is_held, 0, by_feature[abs(self.rates).argmax(axis=1)])

    def on_a_bound(self, unit_errors: Floats) -> np.ndarray:
        """`unit_errors` are the standard errors by feature, in shares of the ranges."""
        room = self.of_features(np.minimum(self.moves.features, 1 - self.moves.features))
        errors = self.of_features(np.minimum(unit_errors, 1e-3))
        return (room <= SHARE_OF_ERROR * errors + SHARE_OF_RANGE) & ~self.is_held

    def like_x(self, numbers: Floats) -> Any:
        if self.space.named:
            return dict(zip(self.names, numbers.tolist(), strict=True))
        return numbers

    def in_order(self, point: Any) -> Any:
        if self.space.named and point.keys() == set(self.names):
            return {name: point[name] for name in self.names}
        return point

    def named(self, is_marked: np.ndarray) -> list[Any]:
        return [self.names[row] for row in np.flatnonzero(is_marked)]
