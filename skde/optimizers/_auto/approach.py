"""The phase of `AutoDE` in which local models of the value make the trials.

They gain from the first few results on, take results in any order, and do not mind rounding. BFGS
is quicker at the end, but only on exact values and in series. So it gets its turn from their best
point, and they have every trial that it does not take: all of them, if it finds the function rough.
"""

from skde._engine.ledger import Generation
from skde._local.plain_model import PlainModel
from skde._results.population import Population
from skde.optimizers._auto.descent import Descent
from skde.optimizers._auto.descents import Descents
from skde.optimizers._auto.phase import Phase
from skde.optimizers._auto.plan import FEW_EVALUATIONS
from skde.optimizers._auto.standing import Standing
from skde.optimizers._basins.basins import Basins


class Approach(Phase):
    """It leads from the start, unless it leaves a wall or constraints to `Modelling`."""

    def __init__(self, standing: Standing, descents: Descents, first_points: Generation) -> None:
        self.standing = standing
        self.descents = descents
        self.run = standing.run
        self.first_points = first_points
        #: The plan as the run began.
        self.plan = standing.plan()
        #: None if the plan has no such phase, and after it.
        self.basins: Basins | None = None
        #: The number of results that it has bred.
        self.n_results = 0
        self.has_called_a_descent = False
        if self.plan.approaches:
            self.basins = Basins(self.run, self.run.starts, model=PlainModel)
            standing.begin_lead(self.basins)

    def propose(self) -> Generation | None:
        basins = self.basins
        if basins is None:
            return None
        if basins.is_blocked and self.plan.has_surrogate:
            self.standing.models_were_blocked = True
            self._end()
            return None
        if self._descent_is_due(basins):
            self.has_called_a_descent = True
            self.descents.begin_first()
            if len(self.first_points.x):  # they choose the first restart
                return self.first_points
            return self.descents.propose() or basins.propose()
        if self.is_over():
            self._end()
            return None
        if self.descents.is_over():
            self._adopt_best(basins)
            if self.has_called_a_descent and self.run.n_left <= self.descents.reserve():
                self.descents.refine_best(self.run.n_left)
        return self.descents.propose() or basins.propose()

    def _descent_is_due(self, basins: Basins) -> bool:
        if self.has_called_a_descent or self.run.n_left < self.plan.least_descent:
            return False
        return self.n_results >= self.plan.first_descent_at or self._restarts_are_due(basins)

    def _restarts_are_due(self, basins: Basins) -> bool:
        """Whether the best basin gains no more, and CMA-ES has the time to search more widely."""
        return basins.has_left_the_best and self.run.n_left >= self.plan.least_cma_span

    def _adopt_best(self, basins: Basins) -> None:
        """Of a descent it needs only the end. The finite differences would crowd out the rest."""
        best = self.standing.best
        if basins.basins and best.feasible_values()[0] < basins.basins[0].centre.value:
            basins.adopt_refined(best)

    def observe(self, results: Population, breeder: object) -> None:
        if self.basins is None:
            return
        if results.constraints is not None:
            self.descents.stop()  # they ignore constraints
            if self.plan.screens_constraints:
                self._end()
                return
        if breeder is self.basins:
            self.n_results += len(results)
        elif not isinstance(breeder, Descent):
            self.basins.adopt(results)

    def _end(self) -> None:
        self.basins = None
        self.standing.end_lead()

    def is_over(self) -> bool:
        if self.basins is None:
            return True
        if self.run.n_left <= FEW_EVALUATIONS:
            return False
        if self.n_results >= self.plan.n_modelled:
            return True
        return self.descents.is_over() and self._restarts_are_due(self.basins)
