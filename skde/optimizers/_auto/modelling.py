"""The phase of `AutoDE` in which `ScreenedDE` makes the trials, where descents cannot lead.

It begins at once if the space has integers or choices. Otherwise it begins when the function proves
rough and the budget is too small for CMA-ES, or when a result comes with constraints.
"""

import math

from skde._engine.algorithm import Run
from skde._results.population import Population
from skde._utils.typing import Floats
from skde.optimizers._auto.cma_restart import LEAST_SPAN
from skde.optimizers._auto.restarts import SCREENED_BUDGET
from skde.optimizers._screened.local_steps import MAX_LOCAL_DIM
from skde.optimizers._screened.screening import Screening
from skde.space._sampling import is_among

#: With a larger budget, evaluations are taken to be cheaper than the models' steps.
LARGEST_BUDGET = 5000
#: After so many results the models have little more to find, and DE takes over.
SPAN = 600
#: In more dimensions, a step is slow and the surrogate learns little.
LARGEST_DIM = 100
#: At most so many batches of results are kept for a phase that may yet begin.
MOST_KEPT = 200


class Modelling:
    def __init__(self, run: Run, size: int | None, sampler: str, *, local_search: bool) -> None:
        self.run = run
        self.size = size
        self.sampler = sampler
        dim = run.space.dim
        if local_search:
            suits_the_budget = (run.fixed_budget or 0) <= LARGEST_BUDGET
        else:
            suits_the_budget = (run.fixed_budget or math.inf) <= SCREENED_BUDGET
        self.may_begin = suits_the_budget and dim <= LARGEST_DIM
        self.models_constraints = local_search and dim <= MAX_LOCAL_DIM
        self.has_constraints = False
        #: The results from which it would begin.
        self.kept: list[Population] = []
        #: None before and after the phase.
        self.screening: Screening | None = None
        #: The number of results at which a descent may next refine the best one.
        self.next_descent = min(12 * (dim + 1), (run.fixed_budget or math.inf) / 3)
        if self.may_begin and run.space.discrete.any():
            self.screening = Screening(run, size, sampler, run.starts)
            self.may_begin = False

    @property
    def suits_a_rough_function(self) -> bool:
        """With time to converge, CMA-ES is better on BBOB's plateaus and ripples."""
        run = self.run
        if run.budget is None:  # whoever asks and tells without a budget may stop soon
            return True
        return run.budget <= max(SCREENED_BUDGET, LEAST_SPAN * run.space.dim)

    def watch(self, results: Population) -> None:
        """Notice constraints, whoever bred the trials."""
        is_possible = self.may_begin or self.screening is not None
        if results.constraints is not None and self.models_constraints and is_possible:
            self.has_constraints = True

    def adopt(self, results: Population) -> None:
        """Learn from results that it did not breed."""
        if self.screening is not None:
            self.screening.adopt(results)
        elif self.may_begin and (len(self.kept) < MOST_KEPT or self.has_constraints):
            self.kept.append(results.copy())

    def adopt_best(self, best: Population) -> None:
        """Of a descent it needs only the end. The path's near copies would crowd out the rest."""
        if self.screening is None or best.failed[0]:
            return
        if not is_among(best.x, self.screening.archive.results.x)[0]:
            self.screening.adopt(best)

    def forget(self, x: Floats) -> None:
        if self.screening is not None:
            self.screening.forget(x)
        self.kept = [part[~(is_among(part.x, x) & part.failed)] for part in self.kept]

    def begin(self) -> None:
        self.screening = Screening(self.run, self.size, self.sampler, self.run.starts[:0])
        if self.kept:
            self.screening.adopt(sum(self.kept[1:], self.kept[0]))
        self.kept = []
        self.may_begin = False

    def takes_a_descent(self) -> bool:
        """Return True once for each doubling of its results."""
        assert self.screening is not None
        if self.screening.archive.n_seen < self.next_descent:
            return False
        self.next_descent = 2 * self.screening.archive.n_seen
        return True

    def is_over(self) -> bool:
        if self.screening is None:
            return False
        has_had_its_span = self.screening.archive.n_seen >= SPAN
        if self.has_constraints:
            return has_had_its_span
        if self.run.open_ended:
            return has_had_its_span or self.screening.converged()
        return has_had_its_span and self.run.n_left > SCREENED_BUDGET  # or DE gets nowhere

    def end(self) -> Population:
        """Return its last members."""
        assert self.screening is not None
        members = self.screening.population
        self.screening = None
        return members
