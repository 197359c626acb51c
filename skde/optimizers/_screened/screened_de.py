"""Differential evolution for few, expensive evaluations."""

from skde._engine.algorithm import Algorithm, Run
from skde._results.stand_ins import StandIns
from skde._utils.errors import check_count
from skde.optimizers._base import Optimizer
from skde.optimizers._screened.front_screening import FrontScreening
from skde.optimizers._screened.noise import NoisyScreening
from skde.optimizers._screened.screening import Screening


def make_screening(run: Run, size: int | None, sampler: str) -> Screening:
    if run.problem.has_front:
        return FrontScreening(run, size, sampler, run.starts)
    if run.problem.noisy:
        return NoisyScreening(run, size, sampler, run.starts)
    return Screening(run, size, sampler, run.starts)


class ScreenedDE(Optimizer):
    """DE that evaluates only the most promising of a few hundred trials. For 10 to 1,000 calls.

    After a small starting design, each step breeds current-to-pbest/1/bin trials from the best
    results so far, evolves them briefly on the expected improvement under a Gaussian process, and
    hands out the winner. Pending trials count as known, so parallel ones spread out. If results
    come with constraints, or the function proves smooth, other steps solve local models of each
    output in a trust region. A step takes milliseconds however long the run is.

    Parameters
    ----------
    pop_size : int, optional
        How many of the best results are parents; by default twice the dimension, from 6 to 40.
    init : str or points, default="latinhypercube"
        The design is the given points, the centre and this sample: 2 more points than
        dimensions, within a quarter of the budget and from 4 to 30.
    noisy : bool, default=False
        The function gives another value each time. `best_x_` and `best_value_` are then estimates
        from many results. A budget above 400 is spent on repeats of 400 points.
    n_objectives : int, default=1
        How many values each trial has, at most 10. With several, each has its own Gaussian
        process, and the trial that is expected to advance `front_` furthest is handed out.

    Examples
    --------
    >>> from skde import Real, ScreenedDE
    >>> space = {"rate": Real(1e-4, 1, log=True), "kind": ["a", "b", "c"]}
    >>> opt = ScreenedDE(space, max_evals=30, random_state=0)
    >>> opt.fit(lambda p: abs(p["rate"] - 0.1) + (p["kind"] != "b")).best_x_["kind"]
    'b'
    """

    pop_size: int | None = None
    init: object = "latinhypercube"
    noisy: bool = False
    n_objectives: int = 1

    def _make_algorithm(self, run: Run) -> Algorithm:
        size = None if self.pop_size is None else check_count("pop_size", self.pop_size, 3)
        run.ledger.stand_ins = StandIns(run.problem.n_objectives)
        return make_screening(run, size, self._sampler())
