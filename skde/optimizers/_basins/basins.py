"""A population of basins: the best promising one descends, and scouts look for further ones.

A basin is left when, at its pace, it would not catch up with the best. The best is left when it
gains little, and is then refined on the side. Trials that are asked for while a basin waits for its
results go to the next, so that many workers descend into several basins at once.
"""

from dataclasses import dataclass, field

import numpy as np

from skde._engine.algorithm import Algorithm, Estimate, Run
from skde._engine.ledger import Generation
from skde._local.basin import N_SURVEYED, Basin, Step
from skde._local.moves import Moves
from skde._local.samples import Sample, Samples, as_samples
from skde._local.value_model import ValueModel
from skde._results.population import Population
from skde._utils.threads import one_blas_thread
from skde._utils.typing import Floats, Rows
from skde.optimizers._basins.scouts import discrete_neighbour, scout
from skde.space._sampling import is_among

#: A basin is left if its latest results, one for each dimension and a few more, closed less than
#: this share of its distance from the best. Less finds the end of a long valley, but costs basins.
LEAST_PACE = 0.6
#: So is any basin, the best too, if they gained less than this share. With less, a wrong basin is
#: refined for long; with more, the right one is finished late.
LEAST_GAIN = 0.01
#: Values within this share of each other are taken to be the same minimum.
SAME_VALUE = 1e-3
#: A basin this close to a better one's best point, as a share of the ranges, is the same basin.
SAME_PLACE = 0.03
#: The best basin, once it is left, gets one trial in so many until it has converged. Then its
#: rivals do, whose values are within this share of its own: only their bottoms show what they are.
REFINING = 10
RIVAL = 0.25
#: A basin has at most so many trials out. More are better spent on another basin, until
#: the evaluations that are left, for each dimension, are too few for that to catch up.
MOST_OUT = 4
LAST_STRETCH = 5
#: So many of the best basins and scouts are kept.
MOST_BASINS = 30
N_KEPT_SCOUTS = 3
#: Without a budget, the run ends after so many basins without a better one: for each dimension and
#: three more, and at most. One that ends elsewhere than the best shows that there are several
#: minima, and counts only for a share. Less ends sooner, and misses a peak or a period more often.
PATIENCE = 6
MOST_PATIENCE = 80
ELSEWHERE = 0.15


@dataclass
class _Errand:
    """A generation that is out."""

    generation: Generation
    basin: Basin | None = None
    #: The basin's steps that have no result yet, by row.
    steps: dict[int, Step] = field(default_factory=dict)
    #: Whether it tries other integers or choices, for which the rest must be fitted anew.
    is_neighbour: bool = False


class Basins(Algorithm):
    takes_residuals = True
    reaches_any_tol = False

    def __init__(
        self, run: Run, starts: Floats, *, model: type[ValueModel], n_scouts: int | None = None
    ) -> None:
        """A new basin starts from the best of `n_scouts` trials."""
        self.run = run
        self.space = run.space
        self.model = model
        constraints = run.problem.constraints
        self.feasible_set = constraints.feasible_set if constraints else None
        self.n_scouts = n_scouts or max(2, run.space.dim // 2)
        self.samples = Samples(run.space, model.neighbours_per_dimension)
        #: The points to evaluate first; None once they are handed out.
        self.starts: Floats | None = starts
        self.errands: list[_Errand] = []
        #: The best first.
        self.basins: list[Basin] = []
        #: Those that have not been left.
        self.active: list[Basin] = []
        #: The best few scouts from which no basin has begun, and the number since one last did.
        self.scouts: list[Sample] = []
        self.n_scouted = 0
        #: The best of the added results that the model cannot learn from.
        self.best_added: Sample | None = None
        self.n_proposals = 0
        self.n_begun = 0
        #: The integers and choices with which the best point has been tried.
        self.tried_neighbours: set[bytes] = set()
        #: The best result when the run last gained, and the patience that it has used since.
        self.record = (np.inf, np.inf)
        self.n_fruitless = 0.0
        self.patience = min(PATIENCE * (run.space.dim + 3), MOST_PATIENCE)

    @property
    def population(self) -> Population:  # type: ignore[override]
        """The latest results of the best basin, and its best. They gather as it converges."""
        members = self.scouts
        if self.basins:
            best = self.basins[0]
            members = [
                best.centre,
                *(sample for sample in best.latest if sample.x is not best.centre.x),
            ]
        return Population(
            np.array([member.x for member in members]).reshape(-1, self.space.dim),
            values=np.array([member.value for member in members]),
            violations=np.array([member.violation for member in members]),
        )

    # Proposing

    def propose(self) -> Generation:
        self._drop_cancelled()
        self.n_proposals += 1
        with one_blas_thread():
            errand = self._first_points() or self._descend() or self._explore()
        self.errands.append(errand)
        return errand.generation

    def _drop_cancelled(self) -> None:
        for errand in self.errands:
            if errand.generation.complete and errand.basin is not None:
                for step in errand.steps.values():
                    errand.basin.out.remove(step)
        self.errands = [errand for errand in self.errands if not errand.generation.complete]

    def _errand(self, x: Floats) -> _Errand:
        x = np.array(x, ndmin=2)
        if self.feasible_set is not None:
            x = np.array([self.feasible_set.project(point) for point in x])
        return _Errand(Generation(x, owner=self))

    def _first_points(self) -> _Errand | None:
        """Return the starts or the centre, and the geometry steps that one alone would need."""
        x = self.starts
        self.starts = None
        if x is None:
            return None
        if self.best_added is not None:  # it is evaluated again, for what the model needs
            x = np.vstack([x, self.best_added.x])
        if self.scouts or len(x) > 1:
            return self._errand(x) if len(x) else None
        if len(x):
            return self._errand(self._with_geometry_steps(x[0], self.model.from_a_guess))
        centre = self.space.from_unit(np.full(self.space.dim, 0.5))
        return self._errand(self._with_geometry_steps(centre, self.model.from_the_centre))

    def _with_geometry_steps(self, start: Floats, distance: float) -> Floats:
        if self.feasible_set is not None:
            start = self.feasible_set.project(start)
        moves = Moves(self.space, self.feasible_set, start)
        points = [start]
        for direction in moves.directions(moves.smooth | moves.integers).T:
            move = direction * max(distance, abs(direction) @ moves.cells)
            outward = direction @ (moves.features - 0.5)
            if outward > self.run.rng.uniform(-0.01, 0.01):  # from the middle, chance decides
                move = -move
            points.append(moves.point(move))
        return np.array(points)

    def _descend(self) -> _Errand | None:
        """Return steps of the best basin that has a claim to them."""
        self._leave_basins()
        most_out = MOST_OUT * self.model.slowness
        if self.run.n_left < LAST_STRETCH * self.space.dim:
            most_out += self.space.dim
        claimants = [basin for basin in self.active if len(basin.out) < most_out]
        claimants = self._to_refine() + claimants
        for basin in claimants:
            # On a noisy function, model steps alone would gather too closely to show a slope.
            is_refined = basin not in self.active
            averages = self.run.problem.noisy and is_refined and len(basin.path) % 3 > 0
            steps = self._without_repeats(basin, basin.propose(averages=averages))
            if is_refined:
                basin.rest()
            if steps:
                generation = Generation(np.array([step.x for step in steps]), owner=self)
                return _Errand(generation, basin, dict(enumerate(steps)))
        return None

    def _without_repeats(self, basin: Basin, steps: list[Step]) -> list[Step]:
        """Answer a step whose result is known, and take back one that is out already."""
        if self._may_repeat:
            return steps
        new_steps = []
        for step in steps:
            known = self.samples.at(step.x)
            if known is not None:
                basin.observe(step, known)
                self._sort()
            elif self._is_out(step.x):
                basin.out.remove(step)
            else:
                new_steps.append(step)
        return new_steps

    @property
    def _may_repeat(self) -> bool:
        """With noise a repeat is of use, and with integers or choices the engine moves it."""
        return self.run.problem.noisy or self.run.novelty.enabled

    def _is_out(self, x: Floats) -> bool:
        return any(is_among(x[None], errand.generation.x)[0] for errand in self.errands)

    def _to_refine(self) -> list[Basin]:
        """Return the basin, if any, that has been left and whose turn it is all the same."""
        if not self.has_left_the_best:
            return []
        best = self.basins[0]
        is_ending = self.run.n_left <= self.space.dim or self.n_fruitless >= self.patience
        if self.run.problem.noisy:  # every result near it improves the estimate
            is_due = is_ending or self.n_proposals % 2 == 0
            return [best] if is_due and len(best.out) < MOST_OUT else []
        if not best.has_converged:
            is_due = is_ending or self.n_proposals % REFINING == 0
            return [best] if is_due and not best.out else []
        if self.n_proposals % REFINING:
            return []
        close = best.centre.value + RIVAL * best.size
        rivals = [basin for basin in self.basins if basin.centre.value <= close]
        return [basin for basin in rivals if not (basin.has_settled or basin.out)][:1]

    def _explore(self) -> _Errand:
        """Begin a basin if enough scouts are back, or else send another."""
        rng = self.run.rng
        # If any basin is active, it is waiting for results, and a runner-up is worth the worker.
        is_due = self.n_scouted >= self.n_scouts or not self.basins or bool(self.active)
        if self.scouts and is_due:
            self._begin_from_scouts()
            errand = self._descend()
            if errand is not None:
                return errand
        if self.basins and self.space.discrete.any() and rng.random() < 2 / (2 + self.n_scouts):
            x = discrete_neighbour(self.space, self.basins[0].centre.x, rng)
            if self._is_untried(x):
                errand = self._errand(x)
                errand.is_neighbour = True
                return errand
        x = scout(self.space, [basin.centre for basin in self.basins], rng)
        if not self._may_repeat and (self.samples.at(x) is not None or self._is_out(x)):
            x = scout(self.space, [], rng)
        return self._errand(x)

    def _is_untried(self, x: Floats) -> bool:
        """Return True once for each set of integers and choices."""
        snapped = self.space.snap(np.array([self.basins[0].centre.x, x]))
        best, key = map(bytes, snapped[:, self.space.discrete])
        is_new = key != best and key not in self.tried_neighbours
        self.tried_neighbours.add(key)
        return is_new

    def _begin_from_scouts(self) -> None:
        self._begin(self.scouts.pop(0))
        self.n_scouted = 0

    def _begin(self, centre: Sample, *, moves_integers: bool = True) -> None:
        basin = Basin(
            centre, self.samples, self.model, self.feasible_set, moves_integers=moves_integers
        )
        self.n_begun += 1
        self.basins.append(basin)
        self.active.append(basin)
        self._sort()

    def _sort(self) -> None:
        self.basins.sort(key=lambda basin: basin.centre.rank)
        self.active.sort(key=lambda basin: basin.centre.rank)

    def _leave_basins(self) -> None:
        for basin in self.active.copy():
            repeated = self._repeated_by(basin)
            twin = repeated or self._twin_of(basin)
            if twin is not None or not self._is_promising(basin):
                self.active.remove(basin)
                basin.rest()
                self._count(twin or basin)
                if repeated is not None:
                    self.basins.remove(basin)
                if not self.active:  # the runners-up are likely to lead where their winner did
                    self.scouts = []
                    self.n_scouted = 0
        kept = self.basins[:MOST_BASINS]
        self.basins = kept + [basin for basin in self.active if basin not in kept]

    def _repeated_by(self, basin: Basin) -> Basin | None:
        """Return the better basin, if any, to whose place it has come."""
        better = self.basins[: self.basins.index(basin)]
        if not better or len(basin.path) <= self.space.dim:
            return None
        features = np.array([other.centre.features for other in better])
        offsets = self.samples.offsets(features, basin.centre)
        is_near = np.linalg.norm(offsets, axis=1) < SAME_PLACE
        differs = offsets[:, : self.space.dim][:, self.space.discrete].any(axis=1)
        return next((better[row] for row in np.flatnonzero(is_near & ~differs)), None)

    def _twin_of(self, basin: Basin) -> Basin | None:
        """Return a better one that it is bound to end like, though perhaps in another place."""
        for other in self.basins[: self.basins.index(basin)]:
            if other not in self.active and self.model.fits_alike(basin.centre, other.centre):
                return other
        return None

    def _is_promising(self, basin: Basin) -> bool:
        value = basin.centre.value
        needed = LEAST_PACE * (value - self.basins[0].centre.value) + LEAST_GAIN * basin.size
        n_results = self.model.slowness * (self.space.dim + 4)
        return not basin.has_settled and basin.has_gained(needed, n_results)

    def _count(self, ended: Basin) -> None:
        """Spend patience on a basin that has ended, or renew it."""
        best = self.basins[0].centre
        margin = SAME_VALUE * self.basins[0].size
        if (1.1 * best.violation, best.value + margin) < self.record:
            self.record = best.rank
            self.n_fruitless = 0
        elif ended.centre.value <= best.value + margin:
            self.n_fruitless += 1
        else:
            self.n_fruitless += ELSEWHERE

    # Learning

    def receive(self, generation: Generation, rows: Rows) -> None:
        errand = next(errand for errand in self.errands if errand.generation is generation)
        numbers = np.arange(len(generation.x))[rows].tolist()
        for row, sample in zip(numbers, self._keep(generation.results(rows)), strict=True):
            if errand.basin is not None:
                errand.basin.observe(errand.steps.pop(row), sample)
            elif errand.is_neighbour and self.model.learns_from(sample):
                self._begin(sample, moves_integers=False)
            else:
                self._note_scout(sample)
        if errand.basin is not None and errand.basin not in self.basins:
            self._note_late(errand.basin)
        self._sort()

    def _note_late(self, dropped: Basin) -> None:
        """A basin that was dropped while it had trials out may yet hold the best result."""
        if dropped.centre.rank < self.basins[0].centre.rank:
            self.basins.append(dropped)

    def adopt(self, added: Population) -> None:
        for sample in self._keep(added):
            self._note_scout(sample)
            is_of_no_use = sample.is_feasible and not self.model.learns_from(sample)
            if is_of_no_use and (self.best_added is None or sample.rank < self.best_added.rank):
                self.best_added = sample

    def adopt_refined(self, best: Population) -> None:
        """Take the run's best result, if another method has reached it from the best here."""
        if self.basins and best.feasible_values()[0] < self.basins[0].centre.value:
            (sample,) = self._keep(best)
            if self.model.learns_from(sample):
                self.basins[0].move_to(sample)

    def _keep(self, results: Population) -> list[Sample]:
        samples = as_samples(results, self.space)
        centres = [basin.centre for basin in self.basins[:1] + self.active[:1]]
        for sample in filter(self.model.learns_from, samples):
            self.samples.add(sample, centres)
        return samples

    def _note_scout(self, sample: Sample) -> None:
        if not self.model.learns_from(sample):
            return
        self.n_scouted += 1
        if self.basins and sample.rank < self.basins[0].centre.rank:
            self.scouts.insert(0, sample)
            self._begin_from_scouts()
        else:
            self.scouts = sorted([*self.scouts, sample], key=self._promise)[:N_KEPT_SCOUTS]

    def _promise(self, scout: Sample) -> tuple[float, float]:
        if not self.basins:
            return scout.rank
        return scout.violation, self.model.promise(scout, self.basins[0].centre)

    # Reading

    @property
    def has_left_the_best(self) -> bool:
        return bool(self.basins) and self.basins[0] not in self.active

    @property
    def is_blocked(self) -> bool:
        return bool(self.basins) and self.basins[0].is_blocked

    def converged(self) -> bool:
        if self.n_fruitless < self.patience:
            return False
        if self.run.problem.noisy:
            return len(self.basins[0].path) > self.samples.n_neighbours + N_SURVEYED
        return self.basins[0].has_converged

    def spread_is_telling(self) -> bool:
        return self.has_left_the_best

    def state(self) -> dict[str, float]:
        is_local = bool(self.errands) and self.errands[-1].basin is not None
        return {"restart": max(0, self.n_begun - 1), "local": is_local}

    def estimate(self) -> Estimate | None:
        """Return the best point of a model of many results, in place of the luckiest result."""
        if not self.basins:
            return None
        best = self.basins[0]
        near = best.survey()
        centre, samples, offsets = near.neighbours
        if len(samples) < 2 * self.space.dim:
            return None
        offset = near.best_offset(
            max(best.radius, self.model.from_a_guess), np.zeros(len(centre.features), bool)
        )
        # Each of the nearer half says what the value there would be.
        nearer = range(len(samples) // 2 + 1)
        values = [samples[i].value + near.gain(offsets[i]) - near.gain(offset) for i in nearer]
        stderr = float(np.std(values) / np.sqrt(len(values)))
        return Estimate(near.moves.point(offset), float(np.mean(values)), stderr)
