"""The global phase of `AutoDE`: one run of DE or CMA-ES after another, and which comes next."""

import numpy as np

from skde._engine.ledger import Generation
from skde._local.whole_descents import LEAST_GAIN
from skde._results.population import Population
from skde.optimizers._auto.cma_restart import CMARestart
from skde.optimizers._auto.de_restart import DERestart
from skde.optimizers._auto.descents import Descents
from skde.optimizers._auto.first_points import FirstPoints
from skde.optimizers._auto.phase import Phase
from skde.optimizers._auto.standing import MAX_SPAN, Standing
from skde.space._sampling import is_among

#: With no more evaluations per dimension than this, a run gets nowhere from random points.
SHORT_SPAN = 20
#: How many outside results are kept for a run that has yet to start.
KEPT_ADDED = 1000
#: Two points are the same optimum within this share of each variable's size.
SAME_PLACE = 1e-3

Restart = DERestart | CMARestart


class Restarts(Phase):
    """Runs one algorithm until it is over, has its result polished, and begins the next."""

    def __init__(self, standing: Standing, descents: Descents, first_points: FirstPoints) -> None:
        self.standing = standing
        self.descents = descents
        self.first_points = first_points
        self.run = standing.run
        self.latest: Restart | None = None
        #: Results that no run has taken in.
        self.added = Population.empty(self.run.space.dim)
        #: The best result when the latest run began.
        self.best_before = standing.best
        #: Whether any run has found a better place than the descents.
        self.any_has_advanced = False
        self.last_was_cma = False
        self.n_cma_runs = 0

    @property
    def current(self) -> Restart | None:
        """The latest run, unless it has ended or `Modelling` has taken the lead from it."""
        if self.standing.leader is self.latest:
            return self.latest
        return None

    def propose(self) -> Generation:
        if self.is_over():
            found = self._end()
            if not self.any_has_advanced:
                self.descents.resume_random_starts()
            if self.descents.is_over():
                self.descents.polish(found)
                generation = self.descents.propose()
                if generation is not None:
                    return generation
        current = self.current or self._begin()
        return current.propose()

    def observe(self, results: Population, breeder: object) -> None:
        if breeder is None:
            self.adopt(results)

    def adopt(self, added: Population) -> None:
        if isinstance(self.current, DERestart):
            self.current.adopt(added)
        else:
            self.added = (self.added + added).best(KEPT_ADDED)

    def is_over(self) -> bool:
        return self.current is not None and self.current.is_over(self.standing.best)

    def converged(self) -> bool:
        """Whether a whole run has found no better place, and a descent can do no more."""
        if self.latest is None or not self.descents.is_over():
            return False
        if self.current is not None:
            if not self.is_over():
                return False
            if self.descents.can_descend(self.current.population.best()):  # its polish is to come
                return False
        return not (self.has_advanced() or self.descents.owes_a_descent())

    def _end(self) -> Population:
        """Return results of the run, of which the best is to be polished."""
        ended = self.current
        assert ended is not None
        self.standing.end_lead()
        if self.has_advanced():
            self.any_has_advanced = True
        if isinstance(ended, CMARestart):  # its members are only its latest sample
            return ended.best
        return ended.population

    def _begin(self) -> Restart:
        self.standing.count_restart()
        self.latest = self._next_run()
        self.latest.adopt(self.added)
        self.added = self.added[:0]
        self.best_before = self.standing.best
        self.standing.begin_lead(self.latest)
        return self.latest

    def _next_run(self) -> Restart:
        run = self.run
        dim = run.space.dim
        size = self.standing.size
        sampler = self.standing.sampler
        plan = self.standing.plan()
        n_left = run.n_left
        span = min(n_left - self.descents.reserve(), self.standing.planned, MAX_SPAN * dim)
        self.last_was_cma = self._cma_is_next() and span >= plan.least_cma_span

        if self.last_was_cma:
            return self._next_cma_run(span)
        if span > SHORT_SPAN * dim:
            return DERestart(run, span, size, sampler)
        restart = DERestart(run, max(n_left, 1), size, sampler)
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
        old = self.best_before
        new = self.standing.best
        if old.failed[0]:
            return True
        rounding = LEAST_GAIN * abs(old.values[0])
        if old.all_feasible and new.values[0] >= old.values[0] - rounding:
            return False
        space = self.run.space
        before = space.snap(old.x)
        width = space.high - space.low
        sizes = np.minimum(abs(before) + SAME_PLACE * width, width)
        return bool(np.any(abs(space.snap(new.x) - before) > SAME_PLACE * sizes))
