"""DE on a noisy function, for budgets too large for a surrogate.

Once noise decides the duels, a parent is evaluated afresh beside its trial, so that no lucky value
survives, and the repeats grow with the evaluations spent. The members then wander around the
optimum, and their average over time is closer to it than any of them.
"""

import math
from dataclasses import dataclass

import numpy as np

from skde._de.operators import (
    current_to_pbest_trials,
    distinct_indices,
    inherit_choices,
    uniform_indices,
)
from skde._engine.algorithm import Algorithm, Estimate, Run
from skde._engine.ledger import Generation
from skde._results.population import Population
from skde._utils.typing import Floats, Ints, Rows
from skde.space._sampling import starting_sample

#: Noise is taken to decide once the members' values spread less than so many of its deviations.
NOISY_SPREAD = 3.0
#: An epoch lasts until the evaluations have grown by this factor.
EPOCH = 1.2
#: The contenders for the recommendation are an epoch's average, its best member, and the last
#: recommendation. Each gets a head start of so many standard errors, since averages are best.
HEAD_STARTS = np.array([1.5, 0, 0.75])
#: The share of the evaluations that measures them, and the fewest results of each.
MEASURING = 0.1
FEWEST_MEASUREMENTS = 3
#: Each further repeat is added after so many noisy generations per dimension.
GENERATIONS_PER_REPEAT = 3
#: So many epochs double the evaluations.
EPOCHS_TO_DOUBLE = 4


class Samples:
    """Points, with the running means of their results. A failure counts only among failures."""

    def __init__(self, x: Floats) -> None:
        self.x = x
        self.n_told = np.zeros(len(x))
        self.n_usable = np.zeros(len(x))
        self.sums_of_violations = np.zeros(len(x))
        self.mean_values = np.zeros(len(x))
        #: The sums of the squared deviations from those means.
        self.squares = np.zeros(len(x))

    def take(self, points: Ints, results: Population) -> None:
        """Update by Welford's rule. `points` holds the row of each result's point."""
        size = len(self.x)
        self.n_told += np.bincount(points, minlength=size)
        points = points[~results.failed]
        results = results[~results.failed]
        values = np.nan_to_num(results.values, posinf=0)
        self.n_usable += np.bincount(points, minlength=size)
        self.sums_of_violations += np.bincount(points, results.violations, size)
        with np.errstate(over="ignore", invalid="ignore"):
            before = values - self.mean_values[points]
            self.mean_values += np.bincount(points, before / self.n_usable[points], size)
            self.squares += np.bincount(points, before * (values - self.mean_values[points]), size)

    def means(self) -> Population:
        violations = self.sums_of_violations / np.maximum(self.n_usable, 1)
        violations[self.n_usable == 0] = np.inf
        means = Population(self.x, values=self.mean_values, violations=violations)
        means.values = means.feasible_values()
        return means

    def deviation(self) -> float:
        """Return that of one result, pooled over the points; NaN without a repeat."""
        n_repeats = np.maximum(self.n_usable - 1, 0).sum()
        if not n_repeats:
            return math.nan
        return math.sqrt(abs(self.squares.sum()) / n_repeats)


@dataclass
class Duels:
    """What one generation measures. Its points are numbered: trials, parents, contenders."""

    #: The trials and their parents, and how many results each of them is to get.
    samples: Samples
    n_wanted: Ints
    contenders: Samples
    #: The point of each of the generation's rows.
    points: Ints


class NoisyEvolution(Algorithm):
    """Each generation holds the duels, and measures the contenders for the recommended point."""

    def __init__(self, run: Run, size: int | None, sampler: str) -> None:
        self.run = run
        space = run.space
        planned = run.fixed_budget or 1000 * space.dim
        size = size or int(np.clip(0.7 * math.sqrt(planned), 12, 20 + 10 * space.dim))
        self.population = Population(starting_sample(space, sampler, size, run.starts, run.rng))
        self.started = False
        self.contenders = Samples(self.population.x[:0])
        #: The recommendation at the end of the last epoch.
        self.previous: Estimate | None = None
        #: The deviation of one result.
        self.noise = 0.0
        #: The members' centres in this epoch, and the count of evaluations at which it ends.
        self.sum_of_centres = np.zeros(space.dim)
        self.n_centres = 0
        self.epoch_ends_at = 0.0
        #: Evaluations bred while noise decided, and epochs in a row that have gained nothing.
        self.n_noisy = 0
        self.n_idle_epochs = 0

    def propose(self) -> Generation:
        members = self.population
        size = len(members)
        noise_decides = self._noise_decides()
        n_repeats = self._n_repeats()
        if self.started:
            self._average()
            trials = self._breed()
        else:
            trials = members.x.copy()
            self.started = True

        slots = np.arange(size)
        if noise_decides:
            duelling = np.column_stack([slots, size + slots]).ravel()  # a duel's rows lie together
            n_wanted = np.full(2 * size, n_repeats)
        else:
            duelling = slots
            n_wanted = np.repeat([n_repeats, 0], size)
        duelling = np.repeat(duelling, n_repeats)
        n_measurements = math.ceil(MEASURING * len(duelling) / len(HEAD_STARTS))
        measured = np.tile(2 * size + np.arange(len(self.contenders.x)), n_measurements)
        points = np.append(measured, duelling)
        if noise_decides:
            self.n_noisy += len(points)

        self._make_feasible(trials)
        samples = Samples(np.concatenate([trials, members.x]))
        x = np.concatenate([samples.x, self.contenders.x])[points]
        duels = Duels(samples, n_wanted, self.contenders, points)
        return Generation(x, owner=self, draws={"duels": duels})

    def _make_feasible(self, x: Floats) -> None:
        """Move points before they are repeated, or the engine would move each repeat elsewhere."""
        if self.run.feasible_set is not None:
            self.run.novelty.make_distinct(x, self.run.rng)

    def _noise_decides(self) -> bool:
        better_half = np.sort(self.population.values)[: (len(self.population) + 1) // 2]
        if not np.isfinite(better_half).all():
            return False
        return bool(better_half[-1] - better_half[0] < NOISY_SPREAD * self.noise)

    def _n_repeats(self) -> int:
        per_level = 2 * len(self.population) * GENERATIONS_PER_REPEAT * (5 + self.run.space.dim)
        return 1 + self.n_noisy // per_level

    def _breed(self) -> Floats:
        """current-to-pbest/1/bin, with an F too large for the population to shrink by chance."""
        space = self.run.space
        rng = self.run.rng
        x = self.population.x
        size = len(x)
        ranked = x[self.population.order()]
        r1, r2 = distinct_indices(rng, np.arange(size), [size, size])
        pbest = ranked[uniform_indices(rng, max(2, size // 4), size)]
        f = rng.uniform(0.4, 0.9, size)
        cr = np.where(rng.random(size) < 0.3, 0.2, 0.9)  # for separable functions, and the rest
        trials = space.confine(current_to_pbest_trials(x, (pbest, x[r1], x[r2]), f, cr, rng))
        inherit_choices(trials, x, ranked, space.unordered, rng)
        return trials

    def _average(self) -> None:
        better_half = self.population.best((len(self.population) + 1) // 2)
        self.sum_of_centres = self.sum_of_centres + better_half.x.mean(axis=0)
        self.n_centres += 1
        deviation = self.contenders.deviation()
        if math.isfinite(deviation):
            self.noise = deviation
        are_measured = np.all(self.contenders.n_told >= FEWEST_MEASUREMENTS)
        if are_measured and self.run.n_evals >= self.epoch_ends_at:
            self._end_epoch(better_half)

    def _end_epoch(self, better_half: Population) -> None:
        """Its average and the best member challenge the recommended point."""
        space = self.run.space
        average = self.sum_of_centres / self.n_centres
        snapped = space.snap(better_half.x)
        for column in space.unordered:  # choices have no mean, so take the commonest
            choices, counts = np.unique(snapped[:, column], return_counts=True)
            average[column] = choices[counts.argmax()]

        old = self.previous
        new = self.estimate()
        if old and new and old.value - new.value <= math.hypot(old.stderr, new.stderr):
            self.n_idle_epochs += 1
        else:
            self.n_idle_epochs = 0
        self.previous = new

        contenders = [space.confine(average), better_half.x[0]]
        if new is not None:
            contenders.append(new.x)
        self.contenders = Samples(np.array(contenders))
        self._make_feasible(self.contenders.x)
        self.sum_of_centres = np.zeros(space.dim)
        self.n_centres = 0
        self.epoch_ends_at = EPOCH * self.run.n_evals

    def receive(self, generation: Generation, rows: Rows) -> None:
        assert generation.draws is not None
        duels: Duels = generation.draws["duels"]
        samples = duels.samples
        points = duels.points[rows]
        results = generation.results(rows)
        is_contender = points >= len(samples.x)
        duels.contenders.take(points[is_contender] - len(samples.x), results[is_contender])
        samples.take(points[~is_contender], results[~is_contender])

        # A duel is decided when its trial and its parent have all their results.
        size = len(self.population)
        is_measured = samples.n_told >= duels.n_wanted
        is_decided = is_measured[:size] & is_measured[size:]
        slots = np.unique(points[~is_contender] % size)
        self._select(samples, slots[is_decided[slots]])

    def _select(self, samples: Samples, slots: Ints) -> None:
        members = self.population
        size = len(members)
        means = samples.means()
        # A parent that still holds its slot gets the mean of its fresh results.
        is_unchanged = (members.x == samples.x[size:]).all(axis=1)
        renewed = slots[(samples.n_usable[size + slots] > 0) & is_unchanged[slots]]
        members[renewed] = means[size + renewed]
        new, old = means[slots].deciding_numbers(members[slots])
        winners = slots[new <= old]
        members[winners] = means[winners]

    def adopt(self, added: Population) -> None:
        self.population.admit(added)

    def estimate(self) -> Estimate | None:
        means = self.contenders.means()
        counts = self.contenders.n_usable
        stderrs = self.contenders.deviation() / np.sqrt(np.maximum(counts, 1))
        usable = np.isfinite(means.values + stderrs) & (counts >= FEWEST_MEASUREMENTS)
        if not usable.any():
            return self.previous
        head_starts = HEAD_STARTS[: len(means)] * np.sqrt(2) * stderrs  # of a difference
        best = np.where(usable, means.values - head_starts, np.inf).argmin()
        return Estimate(means.x[best].copy(), float(means.values[best]), float(stderrs[best]))

    def converged(self) -> bool:
        """Whether twice the evaluations have gained nothing that can be measured."""
        has_tried_repeats = self._n_repeats() > 1 or self.noise == 0
        return self.n_idle_epochs >= EPOCHS_TO_DOUBLE and has_tried_repeats

    def state(self) -> dict[str, float]:
        return {"repeats": self._n_repeats(), "noise": self.noise}
