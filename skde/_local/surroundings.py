"""What the models say near a centre: where it is best, and where least is known."""

from typing import NamedTuple

import numpy as np

from skde._local.constraint_models import ConstraintModels
from skde._local.moves import Moves
from skde._local.quadratic_step import Inequalities, quadratic_step
from skde._local.samples import Neighbours
from skde._local.value_model import ValueModel
from skde._utils.typing import Floats, Mask

#: Steps on the model for each trial. The later ones follow a curved valley or constraint.
N_ITERATIONS = 3
#: A step aims inside a modelled constraint by this share of its length. With less, more steps are
#: just infeasible; with more, an optimum on the constraint is approached more slowly.
MARGIN = 0.01


class Gaps(NamedTuple):
    """The directions in which the slope is unsure, the worst first."""

    #: Shares of the variance that it would have with no results.
    variances: Floats
    #: Offsets whose `Scales.distance` is 1, as rows.
    directions: Floats


class Surroundings:
    def __init__(self, neighbours: Neighbours, model: ValueModel, moves: Moves) -> None:
        self.neighbours = neighbours
        self.model = model
        self.moves = moves
        self.constraints = ConstraintModels(neighbours, model.regression)

    def gain(self, offset: Floats) -> float:
        """Predict how far the value falls."""
        return self.model.unit * (self.model.change(0 * offset) - self.model.change(offset))

    def best_offset(self, radius: float, integers: Mask) -> Floats:
        """The `integers` are relaxed, rounded and then held. That must beat not moving them."""
        moves = self.moves
        origin = np.zeros(len(integers))
        best = self._descend(origin, moves.smooth, radius)
        if integers.any():
            rounded = moves.rounded(self._descend(origin, moves.smooth | integers, radius))
            if rounded[integers].any():
                moved = self._descend(np.where(integers, rounded, 0), moves.smooth, radius)
                if self._rank(moved) < self._rank(best):
                    best = moved
        return best

    def _rank(self, offset: Floats) -> tuple[float, float]:
        return self.constraints(offset)[0].max(initial=0), self.model.change(offset)

    def _descend(self, start: Floats, free: Mask, radius: float) -> Floats:
        """Minimize the model over the offsets start + axes @ z, with z in the unit ball."""
        axes = radius * self.model.regression.scales.unit_axes(self.moves.directions(free))
        z = np.zeros(axes.shape[1])
        if not len(z):
            return start
        known = self.moves.limits
        room = known.limits - known.slopes @ start
        reaches = np.linalg.norm(known.slopes @ axes, axis=1)
        is_near = (room < np.maximum(radius, reaches)) & (reaches > 0)
        known = Inequalities(known.slopes[is_near] @ axes / radius, room[is_near] / radius)

        gained = 0.0
        for _ in range(N_ITERATIONS):
            gradient, hessian = self.model.quadratic(start + axes @ z)
            gradient = gradient @ axes
            hessian = axes.T @ hessian @ axes
            modelled = self._linearized_constraints(start, axes, z)
            limits = Inequalities(*map(np.concatenate, zip(known, modelled, strict=True)))
            target = quadratic_step(gradient - hessian @ z, hessian, limits)

            if len(modelled.limits):  # the value may have to rise, to get back inside
                z = target
                continue
            before = self.model.change(start + axes @ z)
            gain = 0.0
            for share in (1, 0.5, 0.2, 0.05):
                trial = z + share * (target - z)
                after = self.model.change(start + axes @ trial)
                if after < before:
                    z = trial
                    gain = before - after
                    break
            gained += gain
            if gain <= 0.01 * gained:
                break
        return start + axes @ z

    def _linearized_constraints(self, start: Floats, axes: Floats, z: Floats) -> Inequalities:
        """Return those that the ball reaches, with slopes of length 1."""
        values, slopes = self.constraints(start + axes @ z)
        slopes = slopes @ axes
        norms = np.linalg.norm(slopes, axis=1)
        slopes = slopes[norms > 0] / norms[norms > 0, None]
        limits = slopes @ z - values[norms > 0] / norms[norms > 0] - MARGIN * np.linalg.norm(z)
        # One that is out of reach is approached as far as the ball allows.
        return Inequalities(slopes[limits < 1], np.maximum(limits[limits < 1], -0.9))

    def gaps(self, free: Mask, around: Floats, pending: Floats) -> Gaps:
        """Judge the slope at the offset `around`, as it will be known after the `pending` ones."""
        regression = self.model.regression
        if len(pending):
            offsets = np.vstack([self.neighbours.offsets, pending, 0 * around])
            regression = type(regression)(offsets - around, regression.scales)
        scales = regression.scales
        axes = np.linalg.qr(scales.scaled(self.moves.directions(free).T).T).Q
        variances, rotation = np.linalg.eigh(axes.T @ regression.slope_covariance() @ axes)
        shaped = (scales.lengths[:, None] * axes @ rotation).T
        directions = shaped
        if scales.shape is not None:
            directions = np.linalg.solve(scales.shape, shaped.T).T
        directions = directions * free / np.linalg.norm(shaped, axis=1, keepdims=True)
        return Gaps(variances[::-1], directions[::-1])

    def beside(self, around: Floats, direction: Floats, distance: float) -> Floats:
        """Return a point along the direction or against it: where there is room, or downhill."""
        move = distance * direction
        leading = abs(direction).argmax()
        move[leading] = np.sign(move[leading]) * max(abs(move[leading]), self.moves.cells[leading])
        points = [self.moves.point(around + move), self.moves.point(around - move)]
        offsets = [self.moves.offset_of(x) for x in points]
        reaches = [abs((offset - around) @ direction) for offset in offsets]
        if min(reaches) < 0.7 * max(reaches):
            return points[int(np.argmax(reaches))]
        return points[int(self._rank(offsets[1]) < self._rank(offsets[0]))]
