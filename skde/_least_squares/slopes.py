"""The Jacobian at the end of a fit, with an estimate of its own error.

It is measured by central differences, whose step suits the function's rounding or noise. If there
are no evaluations for that, the search's last model gives it.
"""

from typing import NamedTuple

import numpy as np

from skde._local.moves import Moves
from skde._local.residual_model import ResidualModel
from skde._local.surroundings import Surroundings
from skde._run.driver import Driver
from skde._utils.typing import Floats, Mask

#: Steps, as shares of the ranges, at which the noise is looked for until the slope shows above it.
PILOT_STEPS = (1e-12, 1e-5, 1e-3, 3e-2)
LONGEST_STEP = 0.1
#: A slope with a larger relative error is measured again, if another step promises better.
GOOD_ENOUGH = 1e-4
MOST_ROUNDS = 5


class Slopes(NamedTuple):
    """How the residuals change along k directions, which are given in shares of the ranges."""

    #: (n_features, k)
    directions: Floats
    #: (n_residuals, k)
    jacobian: Floats
    #: The expectation of E' E, (k, k), for the Jacobian's error E.
    errors: Floats


def n_to_measure(n_directions: int) -> tuple[int, int]:
    """Return the fewest evaluations that a measurement needs, and as many as it usually can use."""
    return 2 * n_directions + 2, 4 * n_directions + 2 * len(PILOT_STEPS)


def modelled_slopes(near: Surroundings, x: Floats, free: Mask) -> Slopes:
    assert isinstance(near.model, ResidualModel)
    directions = near.moves.directions(free)
    jacobian, errors = near.model.jacobian(near.moves.offset_of(x))
    return Slopes(directions, jacobian @ directions, directions.T @ errors @ directions)


class _Difference(NamedTuple):
    step: float
    #: As the two points lie, once they meet the constraints.
    direction: Floats
    slope: Floats
    #: How far the slopes toward the two points differ. Both noise and curvature add to it.
    mismatch: float

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.slope))

    def errors(self, noise: float) -> tuple[float, float]:
        """Return the slope's errors from noise, and from the third derivative."""
        from_noise = noise / self.step
        # If the slope changes by a share q over the step, a central difference is off by q^2 / 6.
        bend = max(self.mismatch - 2 * from_noise, 0)
        return from_noise, min(bend, bend**2 / (6 * self.size + 1e-300))


class Measurement:
    """Its evaluations are probes: they count, and a resumed run finds them remembered."""

    def __init__(self, driver: Driver, max_evals: int) -> None:
        self.driver = driver
        self.engine = driver.engine
        self.max_evals = max_evals
        #: Whether points have been refused for lack of evaluations or time.
        self.is_spent = False
        #: The size of the noise in the residuals.
        self.noise = 0.0
        #: By direction, the steps that suited the last measurement.
        self._steps: dict[int, float] = {}

    def residuals_at(self, points: list[Floats]) -> list[Floats | None]:
        """Return None for a point that fails or is infeasible, and for all if they are too many."""
        engine = self.engine
        known = engine.problem.constraints
        new = {bytes(x): x for x in points if bytes(x) not in engine.probes.values}
        x = np.array(list(new.values())).reshape(-1, engine.space.dim)
        if known and len(x):
            x = x[known.feasible_set.holds(x)]
        is_affordable = engine.run.n_evals + len(x) <= self.max_evals
        if len(x) and is_affordable and not self.driver.stopping.is_late():
            self.driver.evaluate(engine.probe(x))
        elif len(x):
            self.is_spent = True
        found = [engine.probes.residuals.get(bytes(x)) for x in points]
        return [getattr(residuals, "vector", None) for residuals in found]

    def slopes(self, moves: Moves, residuals: Floats, free: Mask) -> Slopes | None:
        """Return None unless each direction could be measured."""
        directions = list(moves.directions(free).T)
        if not directions:
            return None
        steps = self._steps
        if len(steps) != len(directions):
            # Each points inward, so that no bound bends the pilot's line.
            inward = [one * np.copysign(1, one @ (0.5 - moves.features)) for one in directions]
            diagonal = np.sum(inward, axis=0) / np.sqrt(len(directions))
            self.noise, step = self._pilot(moves, residuals, diagonal)
            steps = dict.fromkeys(range(len(directions)), step)
        noise = self.noise
        best: dict[int, _Difference] = {}
        for _ in range(MOST_ROUNDS):
            wanted = [steps[i] * directions[i] for i in steps]
            found = dict(zip(steps, self._differences(moves, residuals, wanted), strict=True))
            for i, difference in found.items():
                if difference is None:
                    continue
                if i not in best or sum(difference.errors(noise)) < sum(best[i].errors(noise)):
                    best[i] = difference
            steps = {i: _better_step(found[i], steps[i], noise) for i in steps}
            steps = {i: step for i, step in steps.items() if step}
        if len(best) < len(directions):
            return None
        columns = [best[i] for i in range(len(directions))]
        self._steps = {i: column.step for i, column in enumerate(columns)}
        return Slopes(
            directions=np.column_stack([column.direction for column in columns]),
            jacobian=np.column_stack([column.slope for column in columns]),
            errors=np.diag([sum(column.errors(noise)) ** 2 for column in columns]),
        )

    def _pilot(self, moves: Moves, residuals: Floats, direction: Floats) -> tuple[float, float]:
        """Return the size of the noise in the residuals, and the step that suits it."""
        noise = 1e-16 * float(np.linalg.norm(residuals))
        for step in PILOT_STEPS:
            (difference,) = self._differences(moves, residuals, [step * direction])
            if difference is None:
                return noise, PILOT_STEPS[1]
            noise = max(noise, difference.mismatch * difference.step / 3)
            if difference.mismatch < 0.7 * difference.size:
                # Noise spoils a slope as 1 / step, and the third derivative as step^2.
                step = (noise / difference.size) ** (1 / 3) / 2
                return noise, float(np.clip(step, 1e-6, LONGEST_STEP))
        return noise, LONGEST_STEP

    def _differences(
        self, moves: Moves, residuals: Floats, wanted: list[Floats]
    ) -> list[_Difference | None]:
        """Evaluate two points for each of these offsets, in one batch."""
        pairs = [_pair(moves, offset) for offset in wanted]
        results = self.residuals_at([x for pair in pairs for x in pair])
        differences: list[_Difference | None] = []
        for pair, offset, a, b in zip(pairs, wanted, results[::2], results[1::2], strict=True):
            step = float(np.linalg.norm(offset))
            ends = np.array([moves.offset_of(x) for x in pair])
            to_a, to_b = ends @ offset / step
            if a is None or b is None or min(abs(to_a), abs(to_b), abs(to_a - to_b)) < step / 10:
                differences.append(None)
                continue
            # The slope at the centre, of the parabola through the three points.
            weights = np.array([to_b / to_a, -to_a / to_b]) / (to_b - to_a)
            changes = np.array([a, b]) - residuals
            mismatch = float(np.linalg.norm(changes[0] / to_a - changes[1] / to_b))
            differences.append(_Difference(step, weights @ ends, weights @ changes, mismatch))
        return differences


def _pair(moves: Moves, offset: Floats) -> tuple[Floats, Floats]:
    """Return a point on either side of the centre or, at a bound, two on one side."""
    ahead = moves.point(offset)
    behind = moves.point(-offset)
    reaches = [abs(moves.offset_of(x) @ offset) for x in (ahead, behind)]
    if min(reaches) > 0.999 * max(reaches):
        return ahead, behind
    if reaches[0] > reaches[1]:
        return ahead, moves.point(2 * offset)
    return behind, moves.point(-2 * offset)


def _better_step(difference: _Difference | None, step: float, noise: float) -> float:
    """Return 0 if no other step is worth its evaluations."""
    if difference is None:  # a point may have failed, and a nearer one may not
        return step / 10
    from_noise, from_bend = difference.errors(noise)
    if from_noise + from_bend < GOOD_ENOUGH * difference.size:
        return 0.0
    factor = np.clip((from_noise + 1e-300) / (2 * from_bend + 1e-300), 1e-6, 1e6) ** (1 / 3)
    better = min(float(factor) * step, LONGEST_STEP)
    if step / 2 < better < 2 * step:
        return 0.0
    return better
