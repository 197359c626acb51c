"""`ScreenedDE`'s steps: DE breeds many trials, and a surrogate picks the one to pay for."""

from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController  # scikit-learn requires it

from skde._core.algorithm import Algorithm, Run, results_of
from skde._core.ledger import Generation
from skde._core.memory import check_fits_in_memory
from skde._core.operators import binomial_mask, distinct_indices, inherit_choices, uniform_indices
from skde._core.population import Population
from skde._core.sampling import is_among, starting_sample, with_point
from skde._typing import Floats, Rows
from skde.optimizers._screened.gaussian_process import GaussianProcess, log_expected_improvement

#: The most results that the surrogate learns from, which keeps the time of a step level.
N_KEPT = 80
#: Trials bred from the population, and how the best of them then evolve on the surrogate.
N_TRIALS, N_ELITE, N_GENERATIONS = 140, 14, 4
#: Factors on the predicted deviation: steps explore and refine in turn, and the last two exploit.
DARING, FINAL_DARING = (1.5, 0.8), 0.3


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class Screening(Algorithm):
    def __init__(self, run: Run, size: int | None, sampler: str, starts: Floats) -> None:
        self.run, space = run, run.space
        check_fits_in_memory("the surrogate's size", N_KEPT**2 // 3 + space.dim, space.dim)
        self.size = size or min(max(6, 2 * space.dim), N_KEPT // 2)
        #: The best results and the latest.
        self.known = Population.empty(space.dim)
        self.unordered = np.isin(np.arange(space.dim), list(space.unordered))
        self.design, self.n_starts = self._design(sampler, starts), len(starts)
        self.surrogate = GaussianProcess(self.run.space.unordered_features())
        self.n_results = self.n_steps = self.last_improvement = 0
        self.next_tuning = 0.0
        self.n_warm_steps = 0

    def _design(self, sampler: str, starts: Floats) -> Floats:
        """Return the starts, the centre and a sample."""
        run, space = self.run, self.run.space
        n = int(max(4, min((run.budget or 100) / 4, 1.5 * space.dim + 2, 30)))
        centre = np.where(self.unordered, run.rng.random(space.dim), 0.5)
        return starting_sample(
            space, sampler, n, with_point(starts, space.from_unit(centre)), run.rng
        )

    @property
    def population(self) -> Population:  # type: ignore[override]
        return self.known.best(self.size)

    def receive(self, generation: Generation, rows: Rows) -> None:
        self.adopt(results_of(generation, rows))

    def adopt(self, added: Population) -> None:
        n_old, known = len(self.known), self.known + added
        self.n_results += len(added)
        order, half = known.order(), N_KEPT // 2
        if len(order) and order[0] >= n_old:
            self.last_improvement = self.n_results
        if len(order) > N_KEPT:
            known = known[np.sort(np.concatenate([order[:half], np.sort(order[half:])[-half:]]))]
        self.known = known

    def converged(self) -> bool:
        return self.n_results - self.last_improvement > 50 + 10 * self.run.space.dim

    def propose(self) -> Generation:
        # Results added beforehand stand in for as many points of the design.
        x = self.design[: max(self.n_starts, len(self.design) - self.n_results)]
        if 0 < len(self.design) <= self.n_results:
            self.n_warm_steps = 3 * len(self.design)
        x, self.design = x[~is_among(x, self.known.x)], self.design[:0]
        if not len(x) and len(self.known) < 3:
            x = self._far_from_the_others()
        elif not len(x):
            # Small matrices gain nothing from threads, which would fight the fits for cores.
            with _thread_pools().limit(limits=1, user_api="blas"):
                x = self._first_new(self._ranked_trials())
        generation = Generation(x)
        generation.owner = self
        return generation

    def _uniform(self, n: int) -> Floats:
        return self.run.space.from_unit(self.run.rng.random((n, self.run.space.dim)))

    def _pending(self) -> Floats:
        return self.run.ledger.pending(self.run.space.dim)[1][-N_KEPT:]

    def _taken(self) -> Floats:
        return self.run.space.features(np.concatenate([self.known.x, self._pending()]))

    def _far_from_the_others(self) -> Floats:
        x = self._uniform(10)
        gaps = self.run.space.features(x)[:, None] - self._taken()
        return x[[(gaps * gaps).sum(axis=2).min(axis=1, initial=np.inf).argmax()]]

    def _ranked_trials(self) -> Floats:
        self.n_steps += 1
        trials = self._breed(self.population.x, N_TRIALS, p=0.25)
        try:
            best = self._update_surrogate()
        except np.linalg.LinAlgError:
            self.surrogate = GaussianProcess(self.run.space.unordered_features())
            return trials
        if self.n_steps <= self.n_warm_steps and self.n_steps % 3:
            # Added results may be clustered, and leave the surrogate curious about all the rest.
            # So for a while, two steps in three take the trial that is most surely good.
            return trials[
                np.argsort(np.add(*self.surrogate.predict(self.run.space.features(trials))))
            ]
        trials = np.concatenate([trials, self._uniform(N_TRIALS // 10)])
        promise = self._promise(trials, best)
        for _ in range(N_GENERATIONS):
            elite = np.argsort(-promise)[:N_ELITE]
            children = self._breed(trials[elite], N_TRIALS // 2, p=0.2)
            trials = np.concatenate([trials[elite], children])
            promise = np.concatenate([promise[elite], self._promise(children, best)])
        return trials[np.argsort(-promise)]

    def _breed(self, ranked: Floats, n: int, p: float) -> Floats:
        """current-to-pbest/1/bin with widely spread F and CR, and a few coordinates redrawn."""
        space, rng, size = self.run.space, self.run.rng, len(ranked)
        targets = uniform_indices(rng, size, n)
        r1, r2 = distinct_indices(rng, targets, [size, size])
        own, pbest = ranked[targets], ranked[uniform_indices(rng, max(1, round(p * size)), n)]
        mutants = own + rng.uniform(0.05, 1, (n, 1)) * (pbest - own + ranked[r1] - ranked[r2])
        trials = np.where(binomial_mask(rng, rng.random(n), space.dim), mutants, own)
        inherit_choices(trials, own, ranked, space.unordered, rng)
        # Drawn past the ends and clipped, as the trials are: optima often lie on a bound.
        margin = 0.1 * ~self.unordered
        fresh = space.from_unit(rng.random(trials.shape) * (1 + 2 * margin) - margin)
        redrawn = rng.random(trials.shape) < 0.8 / max(space.dim, 2)
        return space.confine(np.where(redrawn, fresh, trials))

    def _update_surrogate(self) -> float:
        """Condition it on the results and the pending trials, and return the value to beat."""
        x, y = self.run.space.features(self.known.x), warped(self.known)
        if self.n_results >= self.next_tuning:
            self.surrogate.tune(x, y)
            self.next_tuning = min(1.2 * self.n_results, self.n_results + 20)
        self.surrogate.condition(x, y)
        if len(pending := self._pending()):
            # Believing the prediction for a pending trial leaves nothing to gain near it.
            pending = self.run.space.features(pending)
            y = np.concatenate([y, self.surrogate.predict(pending)[0]])
            self.surrogate.condition(np.concatenate([x, pending]), y, n_exact=len(pending))
        return float(y.min())

    def _promise(self, trials: Floats, best: float) -> Floats:
        run, features, ordered = (
            self.run,
            self.run.space.features(trials),
            ~self.surrogate.unordered,
        )
        mean, deviation = self.surrogate.predict(features)
        # Corners are always the least known, and would otherwise draw too many trials.
        outward = (2 * features - 1) ** 2 @ ordered / max(1, ordered.sum())
        final = run.budget is not None and run.budget - run.n_evals <= 2
        daring = FINAL_DARING if final else DARING[self.n_steps % len(DARING)]
        return log_expected_improvement(mean + 0.3 * outward * deviation, daring * deviation, best)

    def _first_new(self, trials: Floats) -> Floats:
        taken = self._taken()
        for row, features in enumerate(self.run.space.features(trials)):
            trial, repeats = trials[row : row + 1], (taken == features).all(axis=1).any()
            if not repeats and self.run.novelty.is_new(self.run.space.keys(trial)[0]):
                return trial
        return self._uniform(1)


def warped(results: Population) -> Floats:
    """Return standardized logarithms of the gaps to the best, which tames huge outliers.

    Failures count as worse than any value, so that their region is avoided.
    """
    failed = results.violations == np.inf
    usable = (results.violations == 0) & np.isfinite(results.values)
    if not usable.any() or results.violations[~failed].any():
        gaps = results.order().argsort() / len(results)  # violations and values share no scale
    else:
        halves = results.values / 2  # whose differences cannot overflow
        gaps = np.maximum(halves - halves[usable].min(), 0)
        gaps /= max(gaps[usable].max(), 1e-300)
    gaps[failed] = 2.0
    # Gaps well below the offset stay nearly linear, so noise among the best is not blown up.
    offset = np.quantile(gaps, 0.35) or np.median(gaps[gaps > 0] if gaps.any() else 1.0)
    order = gaps.argsort()
    # A cliff down to some disasters would flatten all the rest, so steps are capped.
    steps = np.minimum(np.diff(np.log(gaps[order] + offset)), 0.7)
    y = np.zeros(len(gaps))
    y[order[1:]] = steps.cumsum()
    return (y - y.mean()) / (y.std() if np.ptp(y) else 1.0)
