"""Which method a problem gets from `AutoDE`. Every threshold between methods is here.

The table in docs/choosing.md says the same, and a test holds the two together.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

from skde._engine.problem import Problem
from skde.optimizers._auto.eigen_crossover import MAX_MATRIX_DIM
from skde.optimizers._screened.local_steps import MAX_LOCAL_DIM

#: Up to this budget, DE is screened by a surrogate. Beyond it, DE alone does as well.
SCREENED_BUDGET = 300
#: A descent needs about so many gradients to be of use, each of which takes d + 1 evaluations.
USEFUL_GRADIENTS = 12
#: In a larger box, a surrogate learns less from an evaluation than a finite difference does.
MAX_SCREENED_DIM = 50
#: Up to this budget, a search's fits and noisy functions are worth a surrogate.
SCREENED_COSTLY_BUDGET = 20_000
#: In more dimensions than this, DE overtakes it on a noisy function at this budget.
MANY_NOISY_DIMENSIONS = 10
SCREENED_NOISY_BUDGET = 1000
#: Where descents cannot lead, the surrogate makes so many trials. Then it has little more to find.
N_SCREENED = 600
#: It does not with a larger budget, where evaluations are taken to be cheaper than its steps. Nor
#: in more dimensions, where a step is slow and the surrogate learns little.
MODELLED_BUDGET = 5000
MAX_MODELLED_DIM = 100
#: The same number and budget for several objectives, whose steps take longer.
N_SCREENED_FRONT = 300
SCREENED_FRONT_BUDGET = 1000
#: The fewest evaluations per dimension that are worth a run of CMA-ES. With those, it beats the
#: surrogate on BBOB's plateaus and ripples.
LEAST_CMA_SPAN = 100
#: In more dimensions, a step on models of the residuals would take over a second.
MAX_FITTED_DIM = 500


class Method(Enum):
    BASINS = auto()
    SCREENING = auto()
    NOISY_EVOLUTION = auto()
    FRONT_PORTFOLIO = auto()
    FRONT_EVOLUTION = auto()
    PORTFOLIO = auto()


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A method and, if that is a portfolio, what its phases may do."""

    method: Method
    descends: bool
    #: Whether `BASINS` takes over once a result has come with residuals.
    models_residuals: bool
    #: Whether the surrogate may lead at all, and whether it does: from the start, once a result
    #: has come with constraints, and once the function has proved rough.
    may_screen: bool
    screens_at_once: bool
    screens_constraints: bool
    screens_roughness: bool
    #: It leads for so many results, or to the end if that would leave no more than `too_few_left`.
    n_screened: int
    too_few_left: int
    #: The number of its results after which a descent first refines the best one.
    first_descent_at: float
    #: Whether it also takes the place of L-SHADE.
    screens_restarts: bool
    #: Whether a restart may be of CMA-ES, and the evaluations that it then needs.
    allows_cma: bool
    least_cma_span: int


def choose_plan(
    problem: Problem, *, local_search: bool = True, pop_size: int | None = None
) -> Plan:
    space = problem.space
    budget = problem.budget.fixed
    is_small = budget is not None and budget <= SCREENED_BUDGET
    allows_surrogate = local_search or is_small
    may_screen = (
        allows_surrogate and _at_most(budget, MODELLED_BUDGET) and space.dim <= MAX_MODELLED_DIM
    )
    least_cma_span = LEAST_CMA_SPAN * space.dim
    is_too_short_for_cma = _at_most(problem.budget.max_evals, max(SCREENED_BUDGET, least_cma_span))
    # The descents may take half of a small budget.
    affords_cma = budget is None or budget / 2 >= least_cma_span
    models_residuals = local_search and not problem.has_front and space.dim <= MAX_FITTED_DIM
    method = _choose_method(problem, allows_surrogate)
    if models_residuals and problem.has_residuals:
        method = Method.BASINS
    return Plan(
        method=method,
        models_residuals=models_residuals,
        descends=local_search and bool(space.continuous.any()),
        may_screen=may_screen,
        screens_at_once=may_screen and bool(space.discrete.any()),
        screens_constraints=may_screen and local_search and space.dim <= MAX_LOCAL_DIM,
        screens_roughness=may_screen and local_search and is_too_short_for_cma,
        n_screened=N_SCREENED_FRONT if problem.has_front else N_SCREENED,
        too_few_left=SCREENED_BUDGET,
        first_descent_at=min(USEFUL_GRADIENTS * (space.dim + 1), (budget or math.inf) / 3),
        screens_restarts=is_small,
        allows_cma=affords_cma and pop_size is None and _suits_cma(problem),
        least_cma_span=least_cma_span,
    )


def _choose_method(problem: Problem, allows_surrogate: bool) -> Method:
    """The first rule that fits decides."""
    dim = problem.space.dim
    # The two differ for a run that stops by itself: it has no budget, but a large cap.
    budget = problem.budget.fixed
    cap = problem.budget.max_evals

    if problem.noisy:  # DE needs thousands of evaluations here, so `local_search` has no say
        if dim <= MANY_NOISY_DIMENSIONS and _at_most(budget, SCREENED_COSTLY_BUDGET):
            return Method.SCREENING
        if _at_most(cap, SCREENED_NOISY_BUDGET):
            return Method.SCREENING
        return Method.NOISY_EVOLUTION

    if allows_surrogate and problem.costly and _at_most(budget, SCREENED_COSTLY_BUDGET):
        return Method.SCREENING

    if problem.has_front:
        if allows_surrogate and dim <= MAX_SCREENED_DIM and _at_most(cap, SCREENED_FRONT_BUDGET):
            return Method.FRONT_PORTFOLIO
        return Method.FRONT_EVOLUTION

    too_few_for_a_descent = min(SCREENED_BUDGET, USEFUL_GRADIENTS * (dim + 1))
    if dim <= MAX_SCREENED_DIM and budget is not None and budget <= too_few_for_a_descent:
        return Method.SCREENING
    return Method.PORTFOLIO


def _suits_cma(problem: Problem) -> bool:
    space = problem.space
    if space.discrete.any() or problem.constraints.move_trials:
        return False
    return bool(2 <= space.continuous.sum() <= MAX_MATRIX_DIM)


def _at_most(budget: int | None, limit: int) -> bool:
    """No budget counts as a small one, since the run may well be stopped soon."""
    return budget is None or budget <= limit
