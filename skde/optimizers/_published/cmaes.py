"""CMA-ES, in the form of 2001 and in today's."""

import math

import numpy as np

from skde._de.evolution import COLLAPSED_SPAN
from skde._de.gaussian import Gaussian
from skde._engine.algorithm import Algorithm, Run
from skde._engine.ledger import Generation
from skde._results.population import Population
from skde._utils.errors import check_count, check_name, check_number
from skde._utils.memory import check_fits_in_memory
from skde._utils.typing import Floats, Rows
from skde.optimizers._base import Optimizer


class RankOneGaussian(Gaussian):
    """Hansen and Ostermeier's rules: one path for each of C and sigma, and no rank-mu update."""

    def __init__(self, mean: Floats, sigma: float, size: int, budget: float) -> None:
        super().__init__(mean, sigma, size)
        d = len(mean)
        self.c_path = 4 / (d + 4)
        self.c_1 = 2 / (d + math.sqrt(2)) ** 2
        self.damping = 1 + (1 - min(0.7, d * size / budget)) / self.c_path
        self.warm = False

    def update(self, shift: Floats, ranked: Floats) -> None:
        c = self.c_path
        gain = math.sqrt(self.mu_eff * self.c_path * (2 - self.c_path))
        self.generation += 1
        self.mean = self.mean + self.sigma * shift
        self.path = (1 - c) * self.path + gain * shift
        self.sigma_path = (1 - c) * self.sigma_path + gain * self.whitened(shift)
        length = math.sqrt(self.sigma_path @ self.sigma_path) / self.expected_length
        self.sigma *= math.exp(min(1, (length - 1) / self.damping))
        if self.warm:
            self.covariance *= 1 - self.c_1
            self.covariance += self.c_1 * np.outer(self.path, self.path)
        self.warm = self.warm or (self.generation > 2 / c and length < 1.05)
        self.factor(every=1 / (5 * len(shift) * self.c_1))


class Sampling(Algorithm):
    """Draws each generation from a Gaussian whose coordinates are in units of `unit`."""

    def __init__(self, run: Run, gaussian: Gaussian, unit: Floats, starts: Floats) -> None:
        self.run = run
        self.gaussian = gaussian
        self.unit = unit
        self.starts = starts
        self.width = run.space.high - run.space.low
        self.population = Population(self._points(gaussian.mean[None]))
        self.best = self.population
        #: Results that have yet to be learned from, with the samples before mirroring as `x`.
        self.unused = Population.empty(run.space.dim)
        self.latest = self.unused
        self.n_stalled = 0

    def _points(self, samples: Floats) -> Floats:
        """Mirror at the bounds, as often as it takes."""
        space = self.run.space
        x = samples * self.unit
        outside = (x < space.low) | (x > space.high)
        if not (space.bounded and outside.any()):
            return x
        folded = abs((x - space.high) % np.maximum(2 * self.width, 1e-300) - self.width)
        return space.confine(np.where(outside, space.high - self.width + folded, x))

    def propose(self) -> Generation:
        gaussian = self.gaussian
        if len(self.starts):
            generation = Generation(self.starts.copy())
            self.starts = self.starts[:0]
        else:
            if len(self.unused) >= gaussian.size:
                self._learn()
            samples = gaussian.mean + gaussian.sigma * gaussian.steps(gaussian.size, self.run.rng)
            generation = Generation(self._points(samples), draws={"sample": samples})
        generation.owner = self
        return generation

    def _learn(self) -> None:
        gaussian = self.gaussian
        dim = self.run.space.dim
        results = self.unused.best(gaussian.size)
        self.unused = self.unused[:0]
        steps = (results.x - gaussian.mean) / gaussian.sigma
        mu = len(gaussian.weights)
        # A late sample, of an earlier generation, can be too far out for this one.
        lengths = np.linalg.norm(steps @ gaussian.axes / gaussian.scales, axis=1)
        steps /= np.maximum(1, lengths / (math.sqrt(dim) + 5))[:, None]
        gaussian.update(gaussian.weights @ steps[:mu], steps)
        tied = results.sort_key(0) == results.sort_key(mu)
        shortest = gaussian.sigma * gaussian.scales[0]
        axis = gaussian.generation % dim
        nudge = 0.2 * gaussian.sigma * gaussian.scales[axis] * gaussian.axes[:, axis]
        if tied or shortest < 1e-15 or (gaussian.mean + nudge == gaussian.mean).all():
            gaussian.sigma *= 1.4
        gaussian.sigma = min(gaussian.sigma, self.widest_sigma)
        self.n_stalled += 1

    @property
    def widest_sigma(self) -> float:
        return max(float((self.width / self.unit).max()), 1e-9) / math.sqrt(len(self.width))

    def receive(self, generation: Generation, rows: Rows) -> None:
        results = generation.results(rows)
        if generation.draws is None:
            return self.adopt(results)
        self.unused += Population(
            generation.draws["sample"][rows], values=results.values, violations=results.violations
        )
        self.latest = (self.latest + results)[-self.gaussian.size :]
        self.population = self.latest
        self._note(results)

    def _note(self, results: Population) -> bool:
        """Keep the best result, and return whether it is a new one."""
        row = results.best_row()
        if results.sort_key(row) >= self.best.sort_key(0):
            return False
        self.best = results[np.array([row])]
        self.n_stalled = 0
        return True

    def adopt(self, added: Population) -> None:
        if self._note(added):
            self.population = self.best
            self.gaussian.mean = self.best.x[0] / self.unit
            self.unused = self.unused[:0]

    def converged(self) -> bool:
        patience = 120 + 30 * len(self.width) / self.gaussian.size
        return self._has_collapsed() or self.n_stalled > patience

    def has_stalled(self) -> bool:
        return not self._has_collapsed()

    def _has_collapsed(self) -> bool:
        spread = self.gaussian.sigma * np.sqrt(self.gaussian.covariance.diagonal()) * self.unit
        return bool(np.all((spread <= COLLAPSED_SPAN * self.width) | (self.width == 0)))

    def state(self) -> dict[str, float]:
        return {"sigma": self.gaussian.sigma}


def default_size(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


class CMAES(Optimizer):
    """The covariance matrix adaptation evolution strategy, without restarts.

    Each generation is drawn from a normal distribution. Its mean moves to the weighted mean of the
    better half; its shape, and its step size sigma, learn from the path that the mean takes. A
    sample outside the box is mirrored into it.

    Parameters
    ----------
    pop_size : int, optional
        The number of trials in a generation, lambda. By default it is 4 + floor(3 ln d).
    init : points, optional
        These are evaluated first, and the mean starts at the best. Otherwise it starts at random.
    form : {"2001", "modern"}, default="2001"
        The DEEP paper ran the form of 2001, with a rank-one update only. "modern" adds the rank-mu
        and active updates, and measures each variable in units of its range.
    sigma : float, optional
        The first step size. By default it is 0.25 in the variables' own units for "2001", and 0.25
        of each range for "modern".

    Notes
    -----
    "2001" follows a third-party copy of the routine that the DEEP paper says it used. That the
    copy is unedited, and above all its first sigma, is unconfirmed. That routine averages the
    mirrored points; here the distribution learns from the samples as drawn. In both forms sigma
    grows by 1.4 on a plateau or below rounding, and never exceeds the widest side over sqrt(d).

    References
    ----------
    Hansen and Ostermeier, "Completely Derandomized Self-Adaptation in Evolution Strategies",
    Evolutionary Computation 9(2), 2001. Hansen, "The CMA Evolution Strategy: A Tutorial", 2016.

    Examples
    --------
    >>> from skde import CMAES
    >>> opt = CMAES([(-5, 5)] * 4, form="modern", max_evals=1000, random_state=0)
    >>> opt.fit(lambda x: x @ x).best_value_ < 1e-9
    True
    """

    pop_size: int | None = None
    form: str = "2001"
    sigma: float | None = None

    def _make_algorithm(self, run: Run) -> Algorithm:
        space = run.space
        size = default_size(space.dim) if self.pop_size is None else self.pop_size
        size = check_count("pop_size", size, 4)
        check_fits_in_memory("pop_size + dimension", size + space.dim, space.dim)
        sigma = check_number(
            "sigma", 0.25 if self.sigma is None else self.sigma, 0, 1e100, above=True
        )
        mean = space.from_unit(run.rng.random(space.dim))
        width = space.high - space.low
        if check_name("form", str(self.form), ("2001", "modern")) == "modern":
            unit = np.where(width > 0, width, 1.0)
            gaussian = Gaussian(mean / unit, sigma, size, active=True)
        else:
            unit = np.ones(space.dim)
            gaussian = RankOneGaussian(mean, sigma, size, run.budget or math.inf)
        return Sampling(run, gaussian, unit, run.starts)
