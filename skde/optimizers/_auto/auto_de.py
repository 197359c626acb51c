"""The default optimizer."""

import math

from skde._engine.algorithm import Algorithm, Run
from skde._results.stand_ins import StandIns
from skde._utils.errors import check_count
from skde._utils.memory import check_fits_in_memory
from skde.optimizers._auto.front_evolution import FrontEvolution
from skde.optimizers._auto.front_plan import LARGEST_SCREENED_BUDGET, FrontPlan
from skde.optimizers._auto.noisy_evolution import NoisyEvolution
from skde.optimizers._auto.portfolio import Portfolio
from skde.optimizers._auto.restarts import SCREENED_BUDGET
from skde.optimizers._base import Optimizer
from skde.optimizers._screened.screened_de import make_screening

#: Up to this budget, a search's fits and noisy functions are worth a surrogate.
SCREENED_COSTLY_BUDGET = 20_000
#: In more dimensions than this, DE overtakes it on a noisy function at this budget.
MANY_NOISY_DIMENSIONS = 10
SCREENED_NOISY_BUDGET = 1000
#: In a larger box, a surrogate learns less from an evaluation than a finite difference does.
MAX_SCREENED_DIM = 50


class AutoDE(Optimizer):
    """The default: it chooses its method, population and restarts from the budget and the space.

    With only a few evaluations per dimension, and in `DESearchCV`, it is `ScreenedDE`. Otherwise
    quasi-Newton descents come first; a few evaluations show whether noise or plateaus rule them
    out. Then come runs of CMA-ES, and of L-SHADE with an adaptive share of crossovers in the
    population's eigenbasis. Each result is polished, and the method that gains runs again.

    If the budget is at most 5,000, `ScreenedDE` makes the first 600 trials of a problem that has
    integers or choices, or whose results come with constraints. It also takes over a function that
    proves rough, if the budget is unknown or at most 100 evaluations per dimension.

    With several objectives, `ScreenedDE` makes the first 300 trials if the budget is unknown or at
    most 1,000. All other trials come from a DE that selects by dominance.

    Parameters
    ----------
    pop_size : int, optional
        The first size of each DE run; by default it grows with the budget. Giving it rules out
        CMA-ES.
    local_search : bool, default=True
        Whether to use descents and, unless the budget is at most 300, the surrogate. They often
        need one point at a time, so a generation can be as small as that. Asking for more gives DE
        trials. With `noisy`, it has no effect.
    noisy : bool, default=False
        The function gives another value each time. Points may then be repeated, and `best_x_` and
        `best_value_` are estimates from many results, with the standard error `best_stderr_`.
        `best_x_` may be a point that was never evaluated.
    n_objectives : int, default=1
        How many values each trial has, at most 10. With several, the result is `front_`.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from skde import AutoDE
    >>> AutoDE([(-5, 5)] * 4, max_evals=1000, random_state=0).fit(rosen).best_value_ < 1e-8
    True
    """

    pop_size: int | None = None
    init: object = "latinhypercube"
    local_search: bool = True
    noisy: bool = False
    n_objectives: int = 1

    def _make_algorithm(self, run: Run) -> Algorithm:
        size = None if self.pop_size is None else check_count("pop_size", self.pop_size, 4)
        check_fits_in_memory("pop_size", size or 0, run.space.dim)
        run.ledger.stand_ins = StandIns(run.problem.n_objectives)
        has_small_budget = (run.fixed_budget or math.inf) <= SCREENED_BUDGET
        # On a noisy function, DE needs thousands of evaluations to do as well.
        allows_surrogate = self.local_search or has_small_budget or run.problem.noisy
        if run.problem.has_front:
            if allows_surrogate:
                return self._for_a_front(run, size)
            return FrontEvolution(run, size, self._sampler(), run.starts)
        if allows_surrogate and _is_worth_a_surrogate(run):
            return make_screening(run, size, self._sampler())
        if run.problem.noisy:
            return NoisyEvolution(run, size, self._sampler())
        return Portfolio(run, size, self._sampler(), local_search=self.local_search)

    def _for_a_front(self, run: Run, size: int | None) -> Algorithm:
        budget = run.budget or 0  # with ask and tell, no budget may well mean a slow function
        if run.problem.costly and budget <= SCREENED_COSTLY_BUDGET:
            return make_screening(run, size, self._sampler())
        if budget <= LARGEST_SCREENED_BUDGET and run.space.dim <= MAX_SCREENED_DIM:
            return FrontPlan(run, size, self._sampler())
        return FrontEvolution(run, size, self._sampler(), run.starts)


def _is_worth_a_surrogate(run: Run) -> bool:
    dim = run.space.dim
    budget = run.fixed_budget
    if run.problem.noisy and dim > MANY_NOISY_DIMENSIONS:
        return (run.budget or 0) <= SCREENED_NOISY_BUDGET
    if run.problem.noisy or run.problem.costly:
        return budget is None or budget <= SCREENED_COSTLY_BUDGET
    if budget is None or dim > MAX_SCREENED_DIM:
        return False
    # A descent needs about a dozen gradients to be of use.
    return budget <= min(SCREENED_BUDGET, 12 * (dim + 1))
