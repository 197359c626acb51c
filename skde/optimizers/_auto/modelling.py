"""The phase of `AutoDE` in which models of the results make the trials.

Models gain from the first few results on, take results in any order, and do not mind rounding. BFGS
is quicker at the end, but only on exact values and in series. So it gets turns from their best
point, and they have every trial that it does not take: all of them, if it finds the function rough.
"""

import math

from skde._engine.ledger import Generation
from skde._local.plain_model import PlainModel
from skde._results.population import Population
from skde._utils.typing import Floats
from skde.optimizers._auto.descent import Descent
from skde.optimizers._auto.descents import Descents
from skde.optimizers._auto.phase import Phase
from skde.optimizers._auto.plan import FEW_EVALUATIONS, Models
from skde.optimizers._auto.standing import Standing
from skde.optimizers._basins.basins import Basins
from skde.optimizers._screened.screening import Screening
from skde.space._sampling import is_among

#: At most so many batches of results are kept for models that may yet begin.
MOST_KEPT = 200


class Modelling(Phase):
    """The plan names the first models, and those that take over after constraints or at a wall."""

    def __init__(self, standing: Standing, descents: Descents, first_points: Generation) -> None:
        self.standing = standing
        self.descents = descents
        self.first_points = first_points
        self.run = standing.run
        #: The plan as the run began.
        self.plan = standing.plan()
        #: The kind of models that has begun last, and the kind that the results call for.
        self.kind = Models.NONE
        self.wanted = self.plan.first_models
        #: None before and after the phase.
        self.models: Basins | Screening | None = None
        #: The results from which the models for constraints would begin.
        self.kept: list[Population] = []
        self.has_constraints = False
        #: The number of results that models have bred, and that at which a descent is next due.
        self.n_results = 0
        self.next_descent: float = self.plan.first_descent_at
        if self.is_due():
            self._begin(self.run.starts)

    def is_due(self) -> bool:
        return self.wanted is not self.kind

    def _begin(self, starts: Floats) -> None:
        standing = self.standing
        standing.end_lead()
        self.kind = self.wanted
        if self.kind is Models.LOCAL:
            self.models = Basins(self.run, starts, model=PlainModel)
        else:
            self.models = Screening(self.run, standing.size, standing.sampler, starts)
        if self.kept:
            self.models.adopt(sum(self.kept[1:], self.kept[0]))
        self.kept = []
        standing.begin_lead(self.models)

    def _end(self) -> None:
        self.models = None
        self.standing.end_lead()

    def propose(self) -> Generation | None:
        if isinstance(self.models, Basins) and self.models.is_blocked:
            self._leave_the_wall()
        if self.is_due():
            self._begin(self.run.starts[:0])
        if self.models is None:
            return None

        if self.descents.is_over():
            self.models.adopt_refined(self.standing.best)
            self._call_a_descent()
        if self.is_over():
            self._end()
        # The first points choose the first global run, and need not come sooner than a descent.
        if self.descents.has_begun and len(self.first_points.x) and not self.first_points.n_served:
            return self.first_points
        generation = self.descents.propose()
        if generation is None and self.models is not None:
            return self.models.propose()
        return generation

    def _leave_the_wall(self) -> None:
        """DE follows a wall best, but needs the time. A descent would stall there too."""
        if self.plan.models_at_a_wall is self.kind:
            return
        if self._affords_a_global_run() and not self.has_constraints:
            self._end()
        else:
            self.wanted = self.plan.models_at_a_wall
            self.kept = []  # they crowd at the wall, and would take the place of a design
            self.next_descent = math.inf

    def _affords_a_global_run(self) -> bool:
        n_left = self.run.n_left
        return n_left > FEW_EVALUATIONS and n_left >= self.plan.least_cma_span

    def _call_a_descent(self) -> None:
        """Have the best point refined once for each doubling of the results, and at the end."""
        descents = self.descents
        n_left = self.run.n_left
        n_results = self.n_results - self.run.n_rejected
        if self.is_over() or (descents.has_begun and n_left <= descents.reserve()):
            descents.refine_best(n_left)
        elif n_results >= self.next_descent and n_left >= self.plan.least_descent:
            self.next_descent = 2 * n_results
            if self.run.space.discrete.any():
                n_left /= 2  # the rest may find better integers and choices
            descents.refine_best(n_left)

    def observe(self, results: Population, breeder: object) -> None:
        has_ended = self.models is None and self.kind is not Models.NONE
        if has_ended or self.plan.models_for_constraints is Models.NONE:
            return
        if results.constraints is not None and not self.has_constraints:
            self.has_constraints = True
            self.descents.stop()  # they ignore constraints
            if self.kind is not Models.SURROGATE:
                self.wanted = self.plan.models_for_constraints
        if isinstance(breeder, Descent) and not self.has_constraints:
            return  # its finite differences would crowd out the rest, so only its end is adopted
        if self.models is not None and breeder is self.models:
            self.n_results += len(results)
        elif self.models is not None:
            self.models.adopt(results)
        may_change = self.kind not in (self.plan.models_for_constraints, Models.SURROGATE)
        if may_change and (len(self.kept) < MOST_KEPT or self.has_constraints):
            self.kept.append(results.copy())

    def forget(self, x: Floats) -> None:
        self.kept = [part[~(is_among(part.x, x) & part.failed)] for part in self.kept]

    def is_over(self) -> bool:
        models = self.models
        if models is None:
            return not self.is_due()
        if self.run.n_left <= FEW_EVALUATIONS:
            return False
        if self.n_results >= self.plan.n_modelled:
            return True
        if isinstance(models, Basins):
            # A short global run must not take the place of what a small budget would have done.
            may_end = self.run.spent >= FEW_EVALUATIONS and self._affords_a_global_run()
            return may_end and models.has_left_the_best and self.descents.is_over()
        return self.run.open_ended and not self.has_constraints and models.converged()

    def has_stalled(self) -> bool:
        return self.models is not None and self.models.has_stalled()

    def converged(self) -> bool:
        """Only the surrogate of constraints may end the run. Otherwise restarts are to come."""
        if not isinstance(self.models, Screening):
            return False
        return self.has_constraints and self.models.converged()
