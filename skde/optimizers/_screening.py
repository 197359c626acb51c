"""The search of `ScreenedDE`: DE breeds many trials, and a surrogate picks the one to pay for."""

from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController  # scikit-learn requires it

from skde._core.ledger import Brood
from skde._core.memory import check_fits_in_memory
from skde._core.operators import binomial_mask, distinct_indices, inherit_choices, uniform_indices
from skde._core.population import Population
from skde._core.sampling import starting_sample
from skde._core.search import Run, Search, results_of
from skde._typing import Floats, Rows
from skde.optimizers._surrogate import GaussianProcess, K, log_expected_improvement
from skde.space._parameters import ParameterSpace

K.update(
    keep=80,
    pool=140,
    gens=4,
    elite=14,
    sdc=(1.7, 0.8),
    last=2,
    q=0.2,
    edge=0.5,
    mut=0.8,
    ninit=0.28,
    mininit=4,
    shrink=0.1,
    grow=1.2,
    floor=0,
    plus=0,
    unif=0.1,
    liek=0,
    maxi=2,
)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class Screening(Search):
    def __init__(self, run: Run, size: int | None, sampler: str, starts: Floats) -> None:
        self.run, space = run, run.space
        check_fits_in_memory(
            "the surrogate's size", 4 * K["keep"] ** 2 // 12 + space.dim, space.dim
        )
        self.size = size or max(6, 2 * space.dim)
        #: The results that the surrogate learns from: the best and the latest.
        self.known = Population.empty(space.dim)
        self.design = self._design(sampler, starts)
        self.n_starts = len(starts)
        self.unordered = np.isin(np.arange(space.dim), list(space.unordered))
        self.surrogate = GaussianProcess(self.unordered)
        self.n_results = self.n_steps = self.last_improvement = 0
        self.next_tuning = 0.0
        self.boost = 1.0

    def _design(self, sampler: str, starts: Floats) -> Floats:
        run, space = self.run, self.run.space
        n = int(
            min(max((run.budget or 100) * K["ninit"], K["mininit"]), K["maxi"] * space.dim + 2, 30)
        )
        drawn = starting_sample(space, sampler, max(n - 1, 3), starts[:0], run.rng)
        centre = space.from_unit(np.full((1, space.dim), 0.5))
        ordered = ~np.isin(np.arange(space.dim), list(space.unordered))
        drawn[:, ordered] += K["shrink"] * (centre - drawn)[:, ordered]
        centre[:, ~ordered] = run.rng.random(len(space.unordered))
        return np.concatenate([starts, centre, drawn])[: max(n, len(starts))]

    @property
    def population(self) -> Population:  # type: ignore[override]
        return self.known.best(self.size)

    def receive(self, brood: Brood, rows: Rows) -> None:
        self.adopt(results_of(brood, rows))

    def adopt(self, outsiders: Population) -> None:
        n_old, known = len(self.known), self.known + outsiders
        self.n_results += len(outsiders)
        order = known.order()
        if len(order) and order[0] >= n_old:
            self.last_improvement = self.n_results
        half = max(K["keep"] // 2, self.size)
        if len(order) > 2 * half:
            known = known[np.sort(np.concatenate([order[:half], np.sort(order[half:])[-half:]]))]
        self.known = known

    def converged(self) -> bool:
        return self.n_results - self.last_improvement > 50 + 10 * self.run.space.dim

    def propose(self) -> Brood:
        space, rng = self.run.space, self.run.rng
        # Results added beforehand stand in for as many points of the design.
        x = self.design[: max(self.n_starts, len(self.design) - self.n_results)]
        self.design = self.design[:0]
        if not len(x) and len(self.known) < 3:
            x = self._far_from_pending()
        elif not len(x):
            # Small matrices gain nothing from threads, which would fight the fits for cores.
            with _thread_pools().limit(limits=1, user_api="blas"):
                x = self._first_new(self._ranked_trials())
        brood = Brood(x)
        brood.owner = self
        return brood

    def _taken(self) -> Floats:
        return np.concatenate([self.known.x, self.run.ledger.pending(self.run.space.dim)[1]])

    def _far_from_pending(self) -> Floats:
        x = self.run.space.from_unit(self.run.rng.random((10, self.run.space.dim)))
        gaps = self._features(x)[:, None] - self._features(self._taken()[-100:])
        return x[[(gaps * gaps).sum(axis=2).min(axis=1, initial=np.inf).argmax()]]

    def _ranked_trials(self) -> Floats:
        space, rng = self.run.space, self.run.rng
        self.n_steps += 1
        trials = self._breed(self.population.x, K["pool"], p=0.25)
        try:
            best = self._update_surrogate()
        except np.linalg.LinAlgError:
            self.surrogate = GaussianProcess(self.unordered)
            return trials
        trials = np.concatenate(
            [trials, space.from_unit(rng.random((int(K["pool"] * K["unif"]), space.dim)))]
        )
        promise = self._promise(trials, best)
        for _ in range(K["gens"]):
            elite = np.argsort(-promise)[: K["elite"]]
            children = self._breed(trials[elite], K["pool"] // 2, p=0.2)
            trials = np.concatenate([trials[elite], children])
            promise = np.concatenate([promise[elite], self._promise(children, best)])
        if K["plus"]:
            self.boost = (
                min(self.boost * 2, 16)
                if promise.max() < np.log(K["plus"])
                else max(1, self.boost / 1.4)
            )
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
        fresh = space.from_unit(
            rng.random(trials.shape) * (1.2 - 0.2 * self.unordered) - 0.1 * ~self.unordered
        )
        redrawn = rng.random(trials.shape) < K["mut"] / max(space.dim, 2)
        return space.confine(np.where(redrawn, fresh, trials))

    def _features(self, x: Floats) -> Floats:
        """Return unit coordinates after rounding. Those outside a point's dict are all alike."""
        space = self.run.space
        if not isinstance(space, ParameterSpace):
            return space.to_unit(space.snap(x))
        return np.where(space.active(x), space.snap(x), np.where(self.unordered, -1, 0.5))

    def _update_surrogate(self) -> float:
        """Condition it on the results and the pending trials, and return the value to beat."""
        x, y = self._features(self.known.x), warped(self.known)
        if self.n_results >= self.next_tuning:
            self.surrogate.tune(x, y)
            self.next_tuning = min(K["grow"] * self.n_results, self.n_results + 20)
        self.surrogate.condition(x, y)
        pending = self._features(self.run.ledger.pending(self.run.space.dim)[1][-K["keep"] :])
        if len(pending):
            # Believing the prediction for a pending trial leaves nothing to gain near it.
            believed, dev = self.surrogate.predict(pending)
            y = np.concatenate([y, believed + K["liek"] * dev])
            self.surrogate.condition(np.concatenate([x, pending]), y, n_exact=len(pending))
        return float(y.min())

    def _promise(self, trials: Floats, best: float) -> Floats:
        run, features = self.run, self._features(trials)
        mean, deviation = self.surrogate.predict(features)
        # Corners are always the least known, and would otherwise draw too many trials.
        outward = ((2 * features - 1) ** 2) @ ~self.unordered / max(1, (~self.unordered).sum())
        mean += K["edge"] * deviation * outward
        last = run.budget is not None and run.budget - run.n_evals <= K["last"]
        daring = 0.3 if last else K["sdc"][self.n_steps % len(K["sdc"])]
        if not last and self.n_steps % 2 == 0:
            daring *= self.boost * (1 + K.get("stag", 0) * (self.n_results - self.last_improvement))
        return log_expected_improvement(mean, daring * deviation, best)

    def _first_new(self, trials: Floats) -> Floats:
        space, taken = self.run.space, self._features(self._taken())
        for row, features in enumerate(self._features(trials)):
            trial = trials[row : row + 1]
            apart = np.abs(taken - features).max(axis=1).min() > K.get("apart", 0)
            if apart and self.run.novelty.is_new(space.keys(trial)[0]):
                return trial
        return space.from_unit(self.run.rng.random((1, space.dim)))


def warped(results: Population) -> Floats:
    """Return standardized logarithms of the gaps to the best, which tames huge outliers.

    Failures count as worse than any value, so that their region is avoided.
    """
    usable = (results.violations == 0) & np.isfinite(results.values)
    if not usable.any() or np.any((results.violations > 0) & (results.violations < np.inf)):
        gaps = results.order().argsort().astype(float)  # violations have no scale in common
        gaps[results.violations == np.inf] = len(gaps)
    else:
        halves = results.values / 2  # whose differences cannot overflow
        gaps = np.maximum(halves - halves[usable].min(), 0)
        gaps /= gaps[usable].max() or 1.0
        gaps[results.violations > 0] = 2.0
    offset = max(np.quantile(gaps, K["q"]), K["floor"] * np.quantile(gaps, 0.75)) or np.median(
        gaps[gaps > 0] if gaps.any() else 1.0
    )
    y = np.log(gaps + offset)
    if K.get("cap"):
        y = np.minimum(y, np.median(y) + K["cap"] + 0.1 * (y - np.median(y) - K["cap"]))
    return (y - y.mean()) / (y.std() if np.ptp(y) else 1.0)
