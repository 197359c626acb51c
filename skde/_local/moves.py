"""How a point may move in a space with bounds, integers, choices and known constraints."""

import numpy as np
from scipy.linalg import null_space

from skde._constraints.feasible_set import FeasibleSet
from skde._local.quadratic_step import Inequalities
from skde._utils.typing import Floats, Mask
from skde.space._base import Space

#: The distances, as shares of a range, at which an integer's next value is looked for.
REACHES = np.geomspace(1e-12, 1, 70)


class Moves:
    """A move is an offset of the features: shares of the ranges. Choices stay as they are."""

    def __init__(self, space: Space, feasible_set: FeasibleSet | None, centre: Floats) -> None:
        self.space = space
        self.feasible_set = feasible_set
        self.centre = centre
        self.features = space.features(centre[None])[0]
        self.unit = space.to_unit(space.snap(centre[None]))[0]
        # A word among numbers cannot move, nor can a parameter outside the centre's dict.
        unordered = space.unordered_features()[: space.dim]
        low, high = space.features(np.where(unordered, centre, [space.low, space.high]))
        is_ordered = (low != high)[: space.dim] & (self.features[: space.dim] == self.unit)
        self.smooth = self._padded(is_ordered & space.continuous)
        self.integers = self._padded(is_ordered & space.discrete)
        #: For each integer, the distance to its nearest other value.
        self.cells = np.zeros(len(self.features))
        for column in np.flatnonzero(self.integers).tolist():
            self.cells[column] = abs(self.next_values(column) - self.unit[column]).min(initial=1)
        self.limits, self._equalities = self._linearized_limits()

    def _padded(self, by_coordinate: np.ndarray) -> np.ndarray:
        """A space may have features beyond its coordinates, which never move."""
        padded = np.zeros((*by_coordinate.shape[:-1], len(self.features)), by_coordinate.dtype)
        padded[..., : self.space.dim] = by_coordinate
        return padded

    def next_values(self, column: int) -> Floats:
        """Return the unit coordinates of an integer's values just below and above the centre's."""
        space = self.space
        unit = np.tile(self.unit, (2 * len(REACHES), 1))
        unit[:, column] += np.concatenate([-REACHES, REACHES])
        values = space.to_unit(space.snap(space.from_unit(unit)))[:, column]
        here = self.unit[column]
        return np.concatenate([values[values < here][:1], values[values > here][:1]])

    def _linearized_limits(self) -> tuple[Inequalities, Floats]:
        """Return the bounds and known constraints, and the slopes of the equalities among them."""
        axes = self._padded(np.eye(self.space.dim))
        slopes = [axes, -axes]
        limits = [1 - self.unit, self.unit]
        if not self.space.bounded:
            limits = [np.full(2 * self.space.dim, np.inf)]
        equalities = axes[:0]
        if self.feasible_set is not None and self.space.continuous.any():
            slacks, jacobian, n_equalities = self.feasible_set.linearize(self.centre)
            jacobian = jacobian @ axes[self.space.continuous]
            norms = np.linalg.norm(jacobian, axis=1)
            is_usable = np.isfinite(slacks) & np.isfinite(norms) & (norms > 0)
            is_equality = (np.arange(len(slacks)) < n_equalities)[is_usable]
            jacobian = jacobian[is_usable] / norms[is_usable, None]
            equalities = jacobian[is_equality]
            slopes.append(-jacobian[~is_equality])
            limits.append((slacks[is_usable] / norms[is_usable])[~is_equality])
        return Inequalities(np.concatenate(slopes), np.concatenate(limits)), equalities

    def directions(self, free: Mask) -> Floats:
        """Return orthonormal columns that move only the `free` features and keep the equalities."""
        axes = np.eye(len(free))[:, free]
        if not (len(self._equalities) and free.any()):
            return axes
        return axes @ null_space(self._equalities @ axes, rcond=1e-6)

    def rounded(self, offset: Floats) -> Floats:
        return self.offset_of(self._unchecked(offset))

    def _unchecked(self, offset: Floats) -> Floats:
        space = self.space
        offset = offset[: space.dim]
        start = np.where(space.discrete, space.snap(self.centre[None])[0], self.centre)
        moved = space.confine(start + offset * (space.high - space.low))
        return np.where(offset == 0, self.centre, moved)

    def point(self, offset: Floats) -> Floats:
        """The engine would make it feasible too, but the model must judge where it ends."""
        if self.feasible_set is None:
            return self._unchecked(offset)
        return self.feasible_set.project(self._unchecked(offset))

    def offset_of(self, x: Floats) -> Floats:
        return self.space.features(x[None])[0] - self.features
