"""The default optimizer."""

from functools import partial

from skde._engine.algorithm import Algorithm, Run
from skde._local.residual_model import ResidualModel
from skde._results.stand_ins import StandIns
from skde._utils.errors import check_count
from skde._utils.memory import check_fits_in_memory
from skde.optimizers._auto.front_evolution import FrontEvolution
from skde.optimizers._auto.front_portfolio import FrontPortfolio
from skde.optimizers._auto.noisy_evolution import NoisyEvolution
from skde.optimizers._auto.plan import Method, choose_plan
from skde.optimizers._auto.portfolio import Portfolio
from skde.optimizers._base import Optimizer
from skde.optimizers._basins.basins import Basins
from skde.optimizers._screened.screened_de import make_screening


class AutoDE(Optimizer):
    """The default: it chooses its method, population and restarts from the budget and the space.

    Local models of the results come first, and quasi-Newton descents refine their best point; a
    few evaluations show whether noise, rounding or plateaus rule those out. Then come runs of
    CMA-ES, and of L-SHADE with an adaptive share of crossovers in the population's eigenbasis.
    Each result is polished, and the method that gains runs again.

    In `DESearchCV` it is `ScreenedDE`. That also makes the first trials of most problems that have
    integers or choices, constraints in their results, or several objectives. The manual's page
    "Choosing an optimizer" has a table of which problem gets which method.

    Once a result is an ``Evaluation(residuals=...)``, it uses the method of `least_squares`.

    Parameters
    ----------
    pop_size : int, optional
        The first size of each DE run; by default it grows with the budget. Giving it rules out
        CMA-ES. With residuals, it is the number of trials from whose best each descent starts.
    local_search : bool, default=True
        Whether to use local models, descents and, unless the budget is at most 300, the surrogate.
        They often need one point at a time, so a generation can be as small as that, though you
        may ask for more. With False, residuals count only as their sum. With `noisy`, that is its
        only effect.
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
        sampler = self._sampler()
        plan = choose_plan(run.problem, local_search=self.local_search, pop_size=size)
        if plan.models_residuals:
            run.for_residuals = partial(Basins, model=ResidualModel, n_scouts=size)
        match plan.method:
            case Method.BASINS:
                return Basins(run, run.starts, model=ResidualModel, n_scouts=size)
            case Method.SCREENING:
                return make_screening(run, size, sampler)
            case Method.NOISY_EVOLUTION:
                return NoisyEvolution(run, size, sampler)
            case Method.FRONT_PORTFOLIO:
                return FrontPortfolio(run, size, sampler, plan.n_modelled)
            case Method.FRONT_EVOLUTION:
                return FrontEvolution(run, size, sampler, run.starts)
            case Method.PORTFOLIO:
                return Portfolio(run, size, sampler, local_search=self.local_search)
