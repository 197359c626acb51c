"""Which method a problem gets from `AutoDE`. Every threshold between methods is here.

The table in docs/choosing.md says the same, and a test holds the two together.
"""

from dataclasses import dataclass
from enum import Enum, auto

from skde._engine.problem import Problem
from skde.optimizers._auto.eigen_crossover import MAX_MATRIX_DIM

#: With no more evaluations left than this, models lead to the end: DE would get nowhere.
FEW_EVALUATIONS = 300
#: Otherwise they make at most so many trials. Then they have little more to find.
N_MODELLED = 600
#: In more dimensions, a step is slow and the models learn little. Then they are worth their time
#: only where no descent can run: under constraints from the run.
MAX_MODELLED_DIM = 100
#: Up to this dimension the surrogate follows constraints from the run with fewer evaluations than
#: local models do. Here the two are level, in the manual's "Budgets, dimensions and workers".
MAX_CONSTRAINED_DIM = 20
#: A descent needs about so many gradients to be of use, each of which takes d + 1 evaluations.
USEFUL_GRADIENTS = 10
#: But so many evaluations are always enough. Beyond 20 dimensions the models learn curvature so
#: slowly that a few gradients beat them.
ENOUGH_FOR_A_DESCENT = 210
#: Models lead for so many results, beyond one for each dimension, before a descent.
#: More serve the manual's "Calibration", and fewer the ill-conditioned functions of "Minimizing".
BEFORE_A_DESCENT = 40
#: Up to this budget, a search's fits and noisy functions are worth a surrogate.
SCREENED_COSTLY_BUDGET = 20_000
#: In more dimensions than this, DE overtakes it on a noisy function at this budget.
MANY_NOISY_DIMENSIONS = 10
SCREENED_NOISY_BUDGET = 1000
#: The trials, budget and dimensions for a surrogate of several objectives, whose steps take longer.
N_SCREENED_FRONT = 300
SCREENED_FRONT_BUDGET = 1000
MAX_SCREENED_FRONT_DIM = 50
#: The fewest evaluations per dimension that are worth a run of CMA-ES. With those, it beats the
#: surrogate on BBOB's plateaus and ripples.
LEAST_CMA_SPAN = 100
#: In more dimensions, a step on local models would take over a second.
MAX_FITTED_DIM = 500


class Method(Enum):
    BASINS = auto()
    SCREENING = auto()
    NOISY_EVOLUTION = auto()
    FRONT_PORTFOLIO = auto()
    FRONT_EVOLUTION = auto()
    PORTFOLIO = auto()


class Models(Enum):
    """What chooses a portfolio's trials before its global runs."""

    NONE = auto()
    #: `Basins`, with a regression of the value near each.
    LOCAL = auto()
    #: `Screening`, with a Gaussian process of the whole space.
    SURROGATE = auto()


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A method and, if that is a portfolio, what its phases may do."""

    method: Method
    descends: bool
    #: Whether `BASINS` takes over once a result has come with residuals.
    models_residuals: bool
    #: The models that lead from the start, once a result has come with constraints, and once local
    #: models are held by something that shows no slope.
    first_models: Models
    models_for_constraints: Models
    models_at_a_wall: Models
    #: The most trials that models make, unless that would leave only `FEW_EVALUATIONS`.
    n_modelled: int
    #: The number of their results after which a descent first refines the best one.
    first_descent_at: int
    #: The evaluations that a descent needs.
    least_descent: int
    #: Whether a restart may be of CMA-ES, and the evaluations that it then needs.
    allows_cma: bool
    least_cma_span: int


def choose_plan(
    problem: Problem, *, local_search: bool = True, pop_size: int | None = None
) -> Plan:
    space = problem.space
    budget = problem.budget.fixed
    first_models, models_for_constraints, models_at_a_wall = _choose_models(problem, local_search)
    least_descent = min(USEFUL_GRADIENTS * (space.dim + 1), ENOUGH_FOR_A_DESCENT)
    if first_models is Models.SURROGATE:  # it refines so slowly that any descent is a gain
        least_descent = 0
    least_cma_span = LEAST_CMA_SPAN * space.dim
    # The descents may take half of a small budget.
    affords_cma = budget is None or budget / 2 >= least_cma_span
    models_residuals = local_search and not problem.has_front and space.dim <= MAX_FITTED_DIM
    method = _choose_method(problem, local_search)
    if models_residuals and problem.has_residuals:
        method = Method.BASINS
    return Plan(
        method=method,
        models_residuals=models_residuals,
        descends=local_search and bool(space.continuous.any()),
        first_models=first_models,
        models_for_constraints=models_for_constraints,
        models_at_a_wall=models_at_a_wall,
        n_modelled=N_SCREENED_FRONT if problem.has_front else N_MODELLED,
        first_descent_at=BEFORE_A_DESCENT + space.dim,
        least_descent=least_descent,
        allows_cma=affords_cma and pop_size is None and _suits_cma(problem),
        least_cma_span=least_cma_span,
    )


def _choose_method(problem: Problem, local_search: bool) -> Method:
    """The first rule that fits decides."""
    dim = problem.space.dim
    # The two differ for a run that stops by itself: it has no budget, but a large cap.
    budget = problem.budget.fixed
    cap = problem.budget.max_evals
    is_small = budget is not None and budget <= FEW_EVALUATIONS
    allows_surrogate = local_search or is_small

    if problem.noisy:  # DE needs thousands of evaluations here, so `local_search` has no say
        if dim <= MANY_NOISY_DIMENSIONS and _at_most(budget, SCREENED_COSTLY_BUDGET):
            return Method.SCREENING
        if _at_most(cap, SCREENED_NOISY_BUDGET):
            return Method.SCREENING
        return Method.NOISY_EVOLUTION

    if allows_surrogate and problem.costly and _at_most(budget, SCREENED_COSTLY_BUDGET):
        return Method.SCREENING

    if problem.has_front:
        is_modest = dim <= MAX_SCREENED_FRONT_DIM and _at_most(cap, SCREENED_FRONT_BUDGET)
        if allows_surrogate and is_modest:
            return Method.FRONT_PORTFOLIO
        return Method.FRONT_EVOLUTION

    if is_small and not local_search:
        return Method.SCREENING
    return Method.PORTFOLIO


def _choose_models(problem: Problem, local_search: bool) -> tuple[Models, Models, Models]:
    """Return the first models, those for constraints from the run, and those at a wall."""
    space = problem.space
    if not local_search or space.dim > MAX_FITTED_DIM:
        return Models.NONE, Models.NONE, Models.NONE
    if space.dim > MAX_MODELLED_DIM:
        return Models.NONE, Models.LOCAL, Models.LOCAL
    # Local steps run along an equality. Each of the surrogate's would project dozens of trials.
    if space.continuous.any() and problem.constraints.given.leave_no_room:
        return Models.LOCAL, Models.LOCAL, Models.LOCAL
    if space.discrete.any():
        return Models.SURROGATE, Models.SURROGATE, Models.SURROGATE
    if space.dim > MAX_CONSTRAINED_DIM:
        return Models.LOCAL, Models.LOCAL, Models.SURROGATE
    return Models.LOCAL, Models.SURROGATE, Models.SURROGATE


def _suits_cma(problem: Problem) -> bool:
    space = problem.space
    if space.discrete.any() or problem.constraints.move_trials:
        return False
    return bool(2 <= space.continuous.sum() <= MAX_MATRIX_DIM)


def _at_most(budget: int | None, limit: int) -> bool:
    """No budget counts as a small one, since the run may well be stopped soon."""
    return budget is None or budget <= limit
