"""The phase of `AutoDE` in which `ScreenedDE` makes the trials, where descents cannot lead."""

import math

from skde._engine.ledger import Generation
from skde._results.population import Population
from skde._utils.typing import Floats
from skde.optimizers._auto.descent import Descent
from skde.optimizers._auto.descents import Descents
from skde.optimizers._auto.phase import Phase
from skde.optimizers._auto.plan import FEW_EVALUATIONS
from skde.optimizers._auto.standing import Standing
from skde.optimizers._screened.screening import Screening
from skde.space._sampling import is_among

#: At most so many batches of results are kept for a phase that may yet begin.
MOST_KEPT = 200


class Modelling(Phase):
    """It leads at most once: from the start, or after constraints or a wall have shown up."""

    def __init__(self, standing: Standing, descents: Descents) -> None:
        self.standing = standing
        self.descents = descents
        self.run = standing.run
        #: The plan as the run began.
        self.plan = standing.plan()
        self.may_begin = self.plan.has_surrogate
        self.has_constraints = False
        #: The results from which it would begin.
        self.kept: list[Population] = []
        #: None before and after the phase.
        self.screening: Screening | None = None
        #: The number of results at which a descent may next refine the best one.
        self.next_descent: float = self.plan.first_descent_at
        if self.plan.screens_at_once:
            self._begin(self.run.starts)

    def is_due(self) -> bool:
        screens_constraints = self.has_constraints and self.plan.screens_constraints
        return self.may_begin and (screens_constraints or self.standing.models_were_blocked)

    def _begin(self, starts: Floats) -> None:
        self.screening = Screening(self.run, self.standing.size, self.standing.sampler, starts)
        if self.kept:
            self.screening.adopt(sum(self.kept[1:], self.kept[0]))
        self.kept = []
        self.may_begin = False
        self.standing.begin_lead(self.screening)

    def propose(self) -> Generation | None:
        if self.is_due():
            if self.standing.models_were_blocked:
                self.kept = []  # they crowd at the wall, and would take the place of a design
                self.next_descent = math.inf  # a descent would stall there too
            self._begin(self.run.starts[:0])
        screening = self.screening
        if screening is None:
            return None

        is_over = self.is_over()
        if self.descents.is_over():
            self._adopt_best(screening)
            self._call_a_descent(screening.archive.n_seen - self.run.n_rejected, is_last=is_over)
        if is_over:
            self.screening = None
            self.standing.end_lead()
            return self.descents.propose()
        return self.descents.propose() or screening.propose()

    def _adopt_best(self, screening: Screening) -> None:
        """Of a descent it needs only the end. The path's near copies would crowd out the rest."""
        best = self.standing.best
        if not (best.failed[0] or is_among(best.x, screening.archive.results.x)[0]):
            screening.adopt(best)

    def _call_a_descent(self, n_results: int, *, is_last: bool) -> None:
        """Have the best point refined at the end, and once for each doubling of the results."""
        n_left = self.run.n_left
        if n_results < self.plan.first_descent_at and not is_last:
            return
        if is_last or n_left <= self.descents.reserve():
            self.descents.refine_best(n_left)
        elif n_results >= self.next_descent:
            self.next_descent = 2 * n_results
            self.descents.refine_best(n_left / 2)  # the rest may find better integers and choices

    def observe(self, results: Population, breeder: object) -> None:
        if self.screening is None and not self.may_begin:
            return
        if results.constraints is not None:
            self.has_constraints = True
            self.descents.stop()  # they ignore constraints
        if isinstance(breeder, Descent) and not self.has_constraints:
            return  # see `_adopt_best`
        if self.screening is None:
            has_room = len(self.kept) < MOST_KEPT or self.has_constraints
            if has_room and self.plan.screens_constraints:
                self.kept.append(results.copy())
        elif breeder is not self.screening:
            self.screening.adopt(results)

    def forget(self, x: Floats) -> None:
        self.kept = [part[~(is_among(part.x, x) & part.failed)] for part in self.kept]

    def is_over(self) -> bool:
        if self.screening is None:
            return not self.is_due()
        has_had_its_span = self.screening.archive.n_seen >= self.plan.n_modelled
        if self.run.open_ended and not self.has_constraints:
            return has_had_its_span or self.screening.converged()
        return has_had_its_span and self.run.n_left > FEW_EVALUATIONS

    def converged(self) -> bool:
        """Only with constraints may the run end here. Otherwise restarts are still to come."""
        return self.has_constraints and self.screening is not None and self.screening.converged()
