"""DCMA-EA: differential evolution whose mutants are also drawn from CMA-ES's distribution."""

import numpy as np
from numpy.random import Generator

from skde._de.gaussian import Gaussian
from skde._de.operators import cauchy_scale_factors, clipped_normal, distinct_indices
from skde._de.recipe import Control, Draws, Mutation, Outcome, Parents, Recipe, Selection
from skde._results.population import Population
from skde._utils.errors import check_number
from skde._utils.typing import Floats, Ints
from skde.optimizers._variant import BaseDE


class DriftingControl(Control):
    def __init__(self) -> None:
        self.mean_f = 0.5
        self.mean_cr = 0.7

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        f = cauchy_scale_factors(rng, self.mean_f, parents.n)
        return {"f": f, "cr": clipped_normal(rng, self.mean_cr, 0.1, parents.n)}

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        if outcome.success.any():
            f, cr = (np.mean(outcome.successful(k) ** 1.5) ** (2 / 3) for k in ("f", "cr"))
            g = abs(rng.standard_normal(4))
            kept = 0.9 if outcome.draws["f"].mean() < 0.85 else 0.8
            self.mean_cr = (0.9 + 0.001 * g[0]) * self.mean_cr + 0.1 * (1 + 0.001 * g[1]) * cr
            self.mean_f = (kept + 0.01 * g[2]) * self.mean_f + 0.1 * (1 + 0.01 * g[3]) * f

    def state(self) -> dict[str, float]:
        return {"mean_f": float(self.mean_f), "mean_cr": float(self.mean_cr)}


class LastTrials(Selection):
    """Remembers each member's last trial, won or lost."""

    trials: Population | None = None

    def place(
        self,
        members: Population,
        trials: Population,
        rows: Ints,
        winners: Ints,
        draws: Draws | None,
    ) -> None:
        super().place(members, trials, rows, winners, draws)
        self.trials = self.trials or members[np.arange(len(members))]
        self.trials[rows] = trials


class GaussianMutation(Mutation):
    def __init__(self, sigma: float, last: LastTrials) -> None:
        self.sigma = check_number("sigma", sigma, 0, 1, above=True)
        self.last = last
        self.gaussian: Gaussian | None = None
        self.mutants = np.empty(0)
        self.extent = 0.0

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        x = parents.x
        if self.gaussian is None:
            self.mutants = x.copy()
            self.extent = float(np.ptp(x, axis=0).max()) or 1.0
            self.gaussian = Gaussian(x[parents.order[0]].copy(), self.sigma * self.extent, len(x))
        else:
            self.learn(
                self.gaussian, x, self.last.trials.order() if self.last.trials else parents.order
            )
        gaussian = self.gaussian
        r1, r2 = distinct_indices(rng, parents.targets, [len(x)] * 2)
        drawn = gaussian.mean + gaussian.sigma * gaussian.steps(parents.n, rng)
        self.mutants = 0.8 * drawn + 0.2 * self.mutants + draws["f"][:, None] * (x[r1] - x[r2])
        return self.mutants

    def learn(self, gaussian: Gaussian, x: Floats, order: Ints) -> None:
        best = order[: len(gaussian.weights)]
        shift = gaussian.weights @ self.mutants[best] - gaussian.mean
        gaussian.update(shift / gaussian.sigma, (x[best] - gaussian.mean) / gaussian.sigma)
        gaussian.factor(every=1)
        gaussian.sigma = min(max(gaussian.sigma, 1e-30 * self.extent), self.extent)


class UnforcedCrossover(Recipe):
    """Binomial crossover that need not take any coordinate from the mutant."""

    def cross_over(
        self, mutants: Floats, own: Floats, parents: Parents, draws: Draws, rng: Generator
    ) -> Floats:
        return np.where(rng.random(own.shape) < draws["cr"][:, None], mutants, own)


class DCMAEA(BaseDE):
    """Differential covariance matrix adaptation, which the DEEP paper compares with.

    The mutant is ``0.8 (m + sigma B D z) + 0.2 (its last mutant) + F (x_r1 - x_r2)``, crossed
    without a forced coordinate. The members are ranked by their last trials: m moves to the
    better half's mutants, and C and sigma learn as in CMA-ES, from those members.

    Parameters
    ----------
    sigma : float, default=0.25
        The first step size, as a share of the first population's extent.

    Notes
    -----
    This follows its authors' code, which has no bound handling and starts in [0, 1]^d whatever
    the box. Here the members start in the box, m at the best of them, and sigma in proportion.
    The DEEP paper's authors wrote their own version from pseudo-code, so that theirs has these
    rules is unconfirmed.

    It stalls on ill-conditioned functions, such as CEC 2013's F2 to F5, because of one rule in
    that code: m follows the mutants, but C learns from the members' distances to m. A member
    whose trials lose stays behind, so on F2 and F4 C grows without bound while sigma collapses.
    If m and C both learn from the trials, or both from the members, F2, F4 and F5 are solved in
    30-D within 85,000 evaluations. That is far better than the DEEP paper's figures, and needs
    still fewer evaluations on the sphere, so it is not that paper's version either. Learning
    both from the mutants stalls even on the sphere.

    References
    ----------
    Ghosh, Das, Roy, Islam and Suganthan, "A Differential Covariance Matrix Adaptation
    Evolutionary Algorithm for Real Parameter Optimization", Information Sciences 182, 2012.
    """

    pop_size: int = 50
    sigma: float = 0.25

    def recipe(self) -> Recipe:
        last = LastTrials()
        return UnforcedCrossover(
            DriftingControl(), GaussianMutation(self.sigma, last), selection=last
        )
