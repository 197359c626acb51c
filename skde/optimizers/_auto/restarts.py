"""The global phase of `AutoDE`: one run of DE or CMA-ES after another, and which comes next."""

from collections.abc import Callable

import numpy as np

from skde._local.whole_descents import LEAST_GAIN
from skde._results.population import Population
from skde.optimizers._auto.cma_restart import CMARestart, suits_cma
from skde.optimizers._auto.de_restart import DERestart
from skde.optimizers._auto.first_points import FirstPoints
from skde.optimizers._auto.standing import MAX_SPAN, Standing
from skde.optimizers._screened.screening import Screening
from skde.space._sampling import is_among

#: Up to this budget, the DE is screened by a surrogate. Beyond it, DE alone does as well.
SCREENED_BUDGET = 300
#: With no more evaluations per dimension than this, a run gets nowhere from random points.
SHORT_SPAN = 20
#: How many outside results are kept for a run that has yet to start.
KEPT_ADDED = 1000
#: Two points are the same optimum within this share of each variable's size.
SAME_PLACE = 1e-3

Restart = DERestart | CMARestart | Screening


class Restarts:
    def __init__(
        self, standing: Standing, first_points: FirstPoints, size: int | None, sampler: str
    ) -> None:
        self.standing = standing
        self.run = standing.run
        self.first_points = first_points
        self.size = size
        self.sampler = sampler
        #: None before the first run, and while the result of the last one is polished.
        self.current: Restart | None = None
        #: Results that no run has taken in.
        self.added = Population.empty(self.run.space.dim)
        #: The best result when the latest run began.
        self.best_before = standing.best
        #: Whether any run has found a better place than the descents.
        self.any_has_advanced = False
        self.last_was_cma = False
        self.n_cma_runs = 0

    def adopt(self, added: Population) -> None:
        if isinstance(self.current, DERestart | Screening):
            self.current.adopt(added)
        else:
            self.added = (self.added + added).best(KEPT_ADDED)

    def is_over(self) -> bool:
        """A screened run goes on to the end of its small budget."""
        if isinstance(self.current, DERestart | CMARestart):
            return self.current.is_over(self.standing.best)
        return False

    def end(self) -> Population:
        """Return results of the run, of which the best is to be polished."""
        ended = self.current
        assert ended is not None
        self.current = None
        if self.has_advanced():
            self.any_has_advanced = True
        if isinstance(ended, CMARestart):  # its members are only its latest sample
            return ended.best
        return ended.population

    def begin(self, reserve: Callable[[], float]) -> None:
        """`reserve` gives the evaluations to leave for the polish."""
        self.standing.n_restarts += 1
        self.current = self._next_run(reserve())
        self.current.adopt(self.added)
        self.added = self.added[:0]
        self.best_before = self.standing.best

    def _next_run(self, reserve: float) -> Restart:
        run = self.run
        dim = run.space.dim
        n_left = run.n_left
        span = min(n_left - reserve, self.standing.planned, MAX_SPAN * dim)
        self.last_was_cma = self._cma_is_next() and suits_cma(run.space, span)

        # Rejected trials are free, so with constraints a surrogate would only slow the run.
        if self.standing.planned <= SCREENED_BUDGET and not run.n_rejected:
            return self._with_the_best(Screening(run, self.size, self.sampler, run.starts[:0]))
        if self.last_was_cma:
            return self._next_cma_run(span)
        if span > SHORT_SPAN * dim:
            return DERestart(run, span, self.size, self.sampler)
        return self._with_the_best(DERestart(run, max(n_left, 1), self.size, self.sampler))

    def _with_the_best(self, restart: Restart) -> Restart:
        if not is_among(self.standing.best.x, self.added.x)[0]:
            restart.adopt(self.standing.best)
        return restart

    def _next_cma_run(self, span: float) -> CMARestart:
        self.n_cma_runs += 1
        has_added = len(self.added) > len(self.first_points.generation.x)
        start = None
        if self.standing.n_restarts == 1 and (has_added or len(self.run.starts)):
            start = self.standing.best.x[0]  # the user has said where to look
        return CMARestart(self.run, span, self.n_cma_runs, start)

    def _cma_is_next(self) -> bool:
        if self.run.n_rejected or not self.first_points.allow_cma:
            return False
        if self.standing.n_restarts == 1:
            return not self.first_points.seem_separable
        if self.has_advanced():  # repeat the method that improved
            return self.last_was_cma
        return not self.last_was_cma

    def has_advanced(self) -> bool:
        """Whether the latest run, with its polish, has found a better place than was known."""
        space = self.run.space
        old = self.best_before
        new = self.standing.best
        if old.failed[0]:
            return True
        rounding = LEAST_GAIN * abs(old.values[0])
        if old.all_feasible and new.values[0] >= old.values[0] - rounding:
            return False
        before = space.snap(old.x)
        width = space.high - space.low
        sizes = np.minimum(abs(before) + SAME_PLACE * width, width)
        return bool(np.any(abs(space.snap(new.x) - before) > SAME_PLACE * sizes))
