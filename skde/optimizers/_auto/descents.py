"""The local phase of `AutoDE`: where its descents start, and how long they may take."""

from enum import Enum, auto

import numpy as np

from skde._engine.ledger import Generation
from skde._local.quasi_newton import DIFFERENCES, FINE_DIFFERENCES, Ending
from skde._local.whole_descents import toward_zero
from skde._results.population import Population
from skde._utils.typing import Floats
from skde.optimizers._auto.descent import Descent
from skde.optimizers._auto.phase import Phase
from skde.optimizers._auto.standing import Standing

#: Shares of the planned evaluations: the first descent, and each polish. Larger ones solve more
#: ill-conditioned functions, and leave less for the rugged ones.
FIRST_DESCENT = 0.15
POLISH = 0.04
#: The share for more descents from random starts, with a budget and without. With less, a run
#: without one ends sooner, and more of the manual's "Curve fits" end at a wrong peak or period.
RANDOM_STARTS = 0.05
OPEN_RANDOM_STARTS = 1.0
#: They get at least so many evaluations for each dimension. With fewer, the manual's "Minimizing"
#: finds fewer of its scattered peaks; with more, "Calibration" misses the local models.
LEAST_RANDOM_STARTS = 40
#: Gradients that a descent may use whatever its share, up to 10 dimensions.
DESCENT_GRADIENTS = 120
#: In more dimensions it may use more, up to this share of the planned evaluations.
LONGEST_DESCENT = 0.4


class Smoothness(Enum):
    UNTESTED = auto()
    SMOOTH = auto()
    #: Noise or plateaus make finite differences useless.
    ROUGH = auto()


class Descents(Phase):
    """A first descent, more from random starts, and a polish after each restart."""

    def __init__(self, standing: Standing, first_points: Generation | None) -> None:
        self.standing = standing
        self.run = standing.run
        self.enabled = standing.plan().descends
        self.smoothness = Smoothness.UNTESTED if self.enabled else Smoothness.ROUGH
        #: Points whose best starts the next descent.
        self.start_points: Generation | None = first_points
        self.descent: Descent | None = None
        self.has_begun = False
        #: See `Descent.on_bounds`.
        self.on_bounds: dict[bytes, float] = {}
        self.n_random_starts = 0
        #: The evaluations spent at which no more random starts are made.
        self.random_starts_end = 0.0
        #: The best value when a descent last ended there by itself.
        self.settled_value = np.inf

    def stop(self) -> None:
        self.enabled = False
        self.smoothness = Smoothness.ROUGH
        self.start_points = None
        self.descent = None
        self.random_starts_end = 0

    def test_smoothness_again(self) -> None:
        """The function may have seemed rough only because evaluations failed."""
        if self.enabled and self.smoothness is Smoothness.ROUGH:
            self.smoothness = Smoothness.UNTESTED

    def begin_again(self) -> None:
        """A descent that got the values of other points has learned nothing true."""
        if not self.has_begun:
            return
        self.test_smoothness_again()
        self.start_points = None
        self.settled_value = np.inf
        self.on_bounds = {}
        self._begin(self.standing.best, self._allowance(FIRST_DESCENT))

    def reserve(self) -> float:
        """Return the evaluations to keep for the last polish."""
        if self.smoothness is Smoothness.ROUGH:
            return 0
        return max(POLISH * self.standing.planned, 10 * self.run.space.dim)

    def can_descend(self, start: Population) -> bool:
        return self.enabled and bool(np.isfinite(start.feasible_values()[0]))

    def observe(self, results: Population, breeder: object) -> None:
        if breeder is self.descent:
            self._catch_up()

    def _catch_up(self) -> None:
        """Let the descent use its latest results."""
        descent = self.descent
        if descent is None:
            return
        descent.catch_up()
        if descent.ending is not None and descent.lowest <= self.standing.incumbent.value:
            self.settled_value = self.standing.incumbent.value

    def is_over(self) -> bool:
        if self.descent is not None and not self.descent.converged():
            return False
        return self.start_points is None

    def owes_a_descent(self) -> bool:
        """Without a budget, a run may not end until a descent has ended at its best point."""
        if not (self.is_over() and self.run.open_ended and self.can_descend(self.standing.best)):
            return False
        return self.standing.incumbent.value < self.settled_value

    def refine_best(self, max_evals: float) -> None:
        """Descend from the best point, unless that was done or the function is rough."""
        is_new = self.standing.incumbent.value < self.settled_value
        if is_new and self.smoothness is not Smoothness.ROUGH:
            share = POLISH if self.has_begun else FIRST_DESCENT
            self._begin(
                self.standing.best, min(max_evals, self._allowance(share)), FINE_DIFFERENCES
            )

    def polish(self, candidates: Population) -> None:
        self._begin(candidates, self._allowance(POLISH))

    def resume_random_starts(self) -> None:
        """Give them as much again as the run has spent, or half of what is left.

        BBOB's functions 21 and 22 need this, in the manual's "Minimizing". Their peaks follow no
        trend. At 10,000 evaluations per dimension, they reach 87% of the targets without it, and
        all with it.
        """
        run = self.run
        if self.enabled and self.n_random_starts and run.fixed_budget is not None:
            self.random_starts_end = min(2 * run.spent, (run.spent + run.fixed_budget) / 2)

    def propose(self) -> Generation | None:
        generation = self._next_points()
        is_between_restarts = self.standing.n_restarts > 0 and self.standing.leader is None
        if generation is None and is_between_restarts and self.owes_a_descent():
            self.polish(self.standing.best)
            return self._next_points()
        return generation

    def _next_points(self) -> Generation | None:
        """Return None if it is waiting for results, or has no work."""
        start_points = self.start_points
        if start_points is not None:
            if not start_points.complete:
                return None if start_points.n_served else start_points
            self.start_points = None
            if self.n_random_starts:
                self._begin(start_points.results(), self.random_starts_end - self.run.spent)
            else:
                self._begin(self.standing.best, self._allowance(FIRST_DESCENT))

        self._catch_up()  # on cancelled trials and added results
        if not self.is_over():
            assert self.descent is not None
            return None if self.descent.is_waiting else self.descent.propose()

        if self.descent is not None:
            self._learn_from(self.descent)
            self.descent = None
        if self.run.spent + self.run.space.dim < self.random_starts_end:
            self.start_points = Generation(self._random_starts())
        return self.start_points

    def _begin(
        self, candidates: Population, max_evals: float, differences: tuple[float, ...] = DIFFERENCES
    ) -> None:
        start = candidates.best()
        if self.can_descend(start):
            self.has_begun = True
            to_beat = self.standing.incumbent.value
            self.descent = Descent(self.run, start, max_evals, to_beat, self.on_bounds, differences)

    def _allowance(self, share: float) -> float:
        """Evaluations for a descent. BFGS learns one direction per gradient, so it grows with d."""
        dim = self.run.space.dim
        planned = self.standing.planned
        least = DESCENT_GRADIENTS * dim
        in_many_dimensions = min(least * (dim / 10) ** 1.3, LONGEST_DESCENT * planned)
        return max(share * planned, least, in_many_dimensions)

    def _learn_from(self, descent: Descent) -> None:
        """The first descent that works shows whether more, from random starts, are worth it."""
        if self.smoothness is Smoothness.SMOOTH:
            return
        was_first = self.smoothness is Smoothness.UNTESTED
        is_smooth = descent.ending is not Ending.ROUGH
        self.smoothness = Smoothness.SMOOTH if is_smooth else Smoothness.ROUGH

        if self.run.open_ended:
            # The first start may have been on a plateau, and there is time to check.
            tries_more = is_smooth or was_first
            share = OPEN_RANDOM_STARTS
        else:
            tries_more = descent.ending is Ending.STUCK  # and not out of evaluations
            share = RANDOM_STARTS
        if tries_more and not self.run.space.discrete.any():
            least = LEAST_RANDOM_STARTS * self.run.space.dim
            self.random_starts_end = self.run.spent + max(share * self.standing.planned, least)

    def _random_starts(self) -> Floats:
        space = self.run.space
        rng = self.run.rng
        x = space.from_unit(rng.random((min(space.dim, 100), space.dim)))
        self.n_random_starts += 1
        if self.n_random_starts % 2 == 1:
            return toward_zero(x, space.low, space.high, rng)
        return x
