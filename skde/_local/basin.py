"""A descent into one basin, by a trust region whose model is a regression on nearby results.

It hands out two kinds of step. A *model step* goes to the model's best point within the radius,
which then follows the ratio of the gain to the predicted gain. A *geometry step* goes a little way
in the direction in which the model's slope is least sure. Results may come in any order, or never.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from skde._constraints.feasible_set import FeasibleSet
from skde._local.moves import Moves
from skde._local.regression import Scales
from skde._local.samples import NO_RESIDUALS, Sample, Samples
from skde._local.surroundings import Gaps, Surroundings
from skde._local.value_model import ValueModel
from skde._utils.typing import Floats, Mask

#: As a share of the ranges.
LARGEST_RADIUS = 0.5
#: While other steps are out, a geometry step has this share of its length, to be of use beside the
#: next centre.
GEOMETRY_AHEAD = 0.3
#: The radius and a geometry step span at least so many times the distance that noise hides.
ABOVE_NOISE = 3.0
#: The radii of model steps that are out at once, as multiples of the radius. After so many, they
#: take turns with geometry steps.
SPREAD = (1.0, 0.4, 2.2, 0.15, 0.7)
N_LEADING = 3
#: With more than this share of its first variance, a slope is unknown, and no model step is taken.
UNKNOWN = 0.7
#: A model is sound if a geometry step would not divide the variance of any slope by this much.
UNSOUND = 4.0
#: A sound model that predicts a gain below these shares of the `size` has settled, or converged.
SETTLED = 1e-4
CONVERGED = 1e-11
#: Model steps shorter than these say as much, even of a value that goes to zero.
SETTLED_LENGTH = 1e-7
CONVERGED_LENGTH = 1e-13
#: A settled basin that gains this share all the same has further to go.
UNSETTLING = 1e-3
#: One that has not gained this share in so many results, and more for each dimension, has converged
#: whatever its model says. With fewer, a descent along a curved valley is given up.
NO_GAIN = 1e-9
N_IDLE = 20
N_IDLE_PER_DIMENSION = 4
#: A survey learns from so many results, which averages out noise, and refits its scales so often.
N_SURVEYED = 150
N_SURVEY_FITS = 3
#: It is at a wall if all but one of so many model steps in a row were turned back. With fewer,
#: scattered failures would pass for a wall; with more, a small budget is spent on it.
N_WATCHED = 5


@dataclass(eq=False)
class Step:
    x: Floats
    #: For a model step: the centre that it left, its length, the predicted fall of the value, and
    #: whether the model was sound.
    origin: Sample | None = None
    length: float = 0.0
    gain: float = 0.0
    is_sound: bool = True


class Basin:
    def __init__(
        self,
        centre: Sample,
        samples: Samples,
        model: type[ValueModel],
        feasible_set: FeasibleSet | None,
        *,
        moves_integers: bool = True,
    ) -> None:
        #: Its best result.
        self.centre = centre
        self.samples = samples
        self.model = model
        self.feasible_set = feasible_set
        self.moves_integers = moves_integers
        self.radius = model.first_radius
        self.scales = model.first_scales(len(centre.features))
        #: The steps that have no result yet.
        self.out: list[Step] = []
        #: The centre's violation and value, at the start and after each result.
        self.path = [centre.rank]
        #: Its latest results that did not fail.
        self.latest: deque[Sample] = deque(maxlen=self._dim + 4)
        #: Whether little is left to gain, and whether nothing is.
        self.has_settled = False
        self.has_converged = False
        #: Whether the latest model step promised less than the noise in the value.
        self.is_within_noise = False
        #: For each of the latest model steps, whether it was turned back.
        self._turned_back: deque[bool] = deque(maxlen=N_WATCHED)
        self._arrived: list[tuple[Step, Sample]] = []
        self._has_missed = False
        self._n_geometry_steps_in_a_row = 0
        self._surroundings: Surroundings | None = None

    # Learning

    def observe(self, step: Step, sample: Sample) -> None:
        self.out.remove(step)
        self._arrived.append((step, sample))
        self._surroundings = None
        if step.origin is not None:
            self._turned_back.append(self._gives_no_hint(sample))
        if sample.rank < self.centre.rank and self.model.learns_from(sample):
            has_moved = np.linalg.norm(sample.features - self.centre.features) > SETTLED_LENGTH
            if has_moved and self.centre.value - sample.value > UNSETTLING * self.size:
                self.has_settled = False
            self.centre = sample
        self.path.append(self.centre.rank)
        if self.model.learns_from(sample):
            self.latest.append(replace(sample, residuals=NO_RESIDUALS))
        # Rounding, noise or a kink can keep a model from ever seeing that it has arrived.
        if not self.has_gained(NO_GAIN * self.size, N_IDLE + N_IDLE_PER_DIMENSION * self._dim):
            self.has_settled = self.has_converged = True

    def _gives_no_hint(self, sample: Sample) -> bool:
        """Whether it failed, or has the very violation of another result, as with pass or fail."""
        if not self.model.learns_from(sample):
            return True
        if sample.is_feasible:
            return False
        return any(sample.violation == other.violation for other in self.latest)

    @property
    def is_blocked(self) -> bool:
        """Whether it is held by something that shows no slope, and so is in none of its models."""
        if sum(self._turned_back) >= N_WATCHED - 1:
            return True
        if self.centre.is_feasible or len(self.samples.items) <= self._dim:
            return False
        return all(sample.violation == self.centre.violation for sample in self.samples.items)

    @property
    def _dim(self) -> int:
        return self.samples.space.dim

    @property
    def size(self) -> float:
        """What a gain is small beside."""
        return self.model.size(self.path[0][1], self.centre.value)

    def move_to(self, better: Sample) -> None:
        """Take a result that another method has reached from the centre."""
        self.centre = better
        self._surroundings = None

    def has_gained(self, amount: float, n_results: int) -> bool:
        """Whether the latest results took more than `amount` off the value, or are too few to say.

        Toward feasibility, a tenth of the violation counts as enough.
        """
        if len(self.path) <= n_results:
            return True
        violation, value = self.path[-n_results - 1]
        if violation > 0:
            return self.centre.violation < 0.9 * violation
        return value - self.centre.value > amount

    def _resize(self) -> None:
        """Of the model steps that came back together, the best decides."""
        arrived = self._arrived
        self._arrived = []
        judged = [(step, sample) for step, sample in arrived if step.origin is not None]
        if not judged:
            if not all(self.model.learns_from(sample) for _, sample in arrived):
                self.radius *= 0.7
            return
        step, sample = min(judged, key=lambda pair: pair[1].rank)
        ratio = _ratio_of_gains(step, sample)
        shortest = min(self.radius, *(step.length for step, _ in judged))
        if ratio > 0.7:
            self.radius = max(self.radius / 2, 2 * step.length)
        elif ratio > 0.1:
            self.radius = max(self.radius / 2, step.length)
        elif step.is_sound and sample.is_feasible:
            self.radius = max(shortest / 2, self.radius / 3)
        else:  # the fault may lie with the model or the simulator, and not with the radius
            self.radius = max(0.8 * shortest, 0.4 * self.radius)
        self._has_missed = ratio <= 0.1

    def rest(self) -> None:
        """Let go of the models, and so of the results that they hold, until it next proposes."""
        self._surroundings = None

    def survey(self) -> Surroundings:
        """Return the most exact models that the results allow. This takes many steps' time."""
        n_neighbours = max(N_SURVEYED, self.samples.n_neighbours)
        near = self._fitted(self.scales, n_neighbours)
        for _ in range(N_SURVEY_FITS):
            near = self._fitted(near.model.learned_scales, n_neighbours)
        return near

    def _fitted(self, scales: Scales, n_neighbours: int) -> Surroundings:
        neighbours = self.samples.nearest(self.centre, scales, n_neighbours)
        moves = Moves(self.samples.space, self.feasible_set, self.centre.x)
        return Surroundings(neighbours, self.model(neighbours, scales), moves)

    # Proposing

    def propose(self, *, averages: bool = False) -> list[Step]:
        """Return one step, or one for each unknown direction; none if nothing can move.

        With `averages`, it is a geometry step of the length at which noise matters least.
        """
        self._resize()
        if self._surroundings is None:
            self._surroundings = self._fitted(self.scales, self.samples.n_neighbours)
            self.scales = self._surroundings.model.learned_scales
        self.radius = min(max(self.radius, self._least_distance(), 1e-15), LARGEST_RADIUS)
        steps = self._next_steps(self._surroundings, averages)
        if not steps:
            self.has_settled = self.has_converged = True
        elif steps[0].origin is None:
            self._n_geometry_steps_in_a_row += len(steps)
        else:
            self._n_geometry_steps_in_a_row = 0
        self.out += steps
        self._has_missed = False
        return steps

    def _least_distance(self) -> float:
        typical_length = float(np.exp(np.log(self.scales.lengths).mean()))
        return ABOVE_NOISE * self.scales.noise * typical_length

    def _next_steps(self, near: Surroundings, averages: bool) -> list[Step]:
        moves = near.moves
        # An integer is held once the region is too small to reach its next value.
        integers = moves.integers & (moves.cells < 2 * self.radius) & self.moves_integers
        free = moves.smooth | integers
        origin = np.zeros(len(free))
        gaps = near.gaps(free, origin, pending=np.empty((0, len(free))))
        if not len(gaps.variances):
            return []
        distance = min(max(self.model.geometry * self.radius, self._least_distance()), self.radius)
        is_sound = self._is_sound(gaps, distance)
        n_unknown = np.count_nonzero(gaps.variances > UNKNOWN)
        # Constraints or failures may hide a direction for good.
        may_learn = self._n_geometry_steps_in_a_row < len(gaps.variances)
        if n_unknown and not is_sound and may_learn and not self.out:
            return [Step(near.beside(origin, row, distance)) for row in gaps.directions[:n_unknown]]

        ahead = [moves.offset_of(step.x) for step in self.out if step.origin is not None]
        must_learn = averages or (self._has_missed and not self.out)
        n_geometry_steps = len(self.out) - len(ahead)
        if not must_learn and len(ahead) < min(len(SPREAD), N_LEADING + n_geometry_steps):
            step = self._model_step(near, integers, ahead, is_sound=is_sound or not may_learn)
            if step is not None:
                return [step]
        if self.out:
            # The next centre is likely to be the first model step, so the slope is learned there.
            origin = ahead[0] if ahead else origin
            pending = np.array([moves.offset_of(step.x) for step in self.out])
            gaps = near.gaps(free, origin, pending)
            distance = max(GEOMETRY_AHEAD * distance, min(distance, self._least_distance()))
        if averages:  # `least_variance` is least here
            distance = np.sqrt(self.scales.noise) / np.linalg.norm(
                gaps.directions[0] / self.scales.lengths
            )
        return [Step(near.beside(origin, gaps.directions[0], min(distance, LARGEST_RADIUS)))]

    def _is_sound(self, gaps: Gaps, distance: float) -> bool:
        least = self.scales.least_variance(distance * gaps.directions[0])
        return bool(gaps.variances[0] < min(UNSOUND * least, max(UNKNOWN, least)))

    def _model_step(
        self, near: Surroundings, integers: Mask, ahead: list[Floats], *, is_sound: bool
    ) -> Step | None:
        """Return None if it would gain nothing, or nearly repeat one of those `ahead`."""
        x = near.moves.point(near.best_offset(SPREAD[len(ahead)] * self.radius, integers))
        offset = near.moves.offset_of(x)
        distance = near.model.regression.scales.distance
        length = distance(offset)
        if any(distance(offset - other) <= 0.1 * length for other in ahead):
            return None
        gain = near.gain(offset)
        step = Step(x, origin=self.centre, length=length, gain=gain, is_sound=is_sound)
        if not self.centre.is_feasible:
            return step if length else None

        self.is_within_noise = gain < near.model.noise
        size = self.size
        is_conclusive = is_sound and not self.out
        if gain <= SETTLED * size or length < SETTLED_LENGTH:
            if not is_sound:  # the slopes must be right before it is believed
                return None
            self.has_settled |= is_conclusive
        if gain > CONVERGED * size and length > CONVERGED_LENGTH:
            return step
        if is_conclusive:  # look more closely, since a wide model has only rough slopes
            self.has_converged = self.radius < 1e-5
            self.radius /= 10
        return None


def _ratio_of_gains(step: Step, sample: Sample) -> float:
    assert step.origin is not None
    if not sample.rank < step.origin.rank:
        return 0.0
    if not step.origin.is_feasible:
        return 1.0
    return (step.origin.value - sample.value) / step.gain
