"""`AutoDE`'s differential evolution for several objectives.

Parents and trials compete together, by layers of dominance and then by how well they cover the
front. The shares below were chosen on design problems and on the ZDT, DTLZ and WFG functions.
"""

import math

import numpy as np

from skde._de.operators import (
    binomial_mask,
    current_to_pbest_trials,
    distinct_indices,
    inherit_choices,
    repair,
    uniform_indices,
)
from skde._engine.algorithm import Algorithm, Run
from skde._engine.ledger import Generation
from skde._results.pareto import nearest_rows
from skde._results.population import Population
from skde._results.stall import Stall
from skde._utils.memory import check_fits_in_memory
from skde._utils.typing import Floats, Ints, Mask, Rows
from skde.space._sampling import distinct_rows, is_among, starting_sample

#: A generation has the square root of the budget as its size, within these numbers. A larger one
#: covers the front better, and a smaller one reaches it sooner.
FEWEST_TRIALS = 20
MOST_TRIALS = 300
#: The budget that is assumed when there is none.
USUAL_BUDGET = 10_000
MEMBERS_PER_TRIAL = 0.7
#: The share of trials whose parent is an end of the front. Only those can lengthen it.
END_SHARE = 0.1
#: Once all members are on the front, this share of the trials is bred among neighbours, whose
#: differences run along the front. Before that, wider differences approach it faster.
LOCAL_SHARE = 0.7
NEIGHBOUR_SHARE = 0.1
#: This share of the trials only redraws a coordinate or two. Parts of a front often lie far apart.
JUMP_SHARE = 0.08
#: Besides the one that is always redrawn, so many others are on average.
N_ALSO_REDRAWN = 0.7
#: They are drawn this share of the range past each end, and clipped: fronts often run on a bound.
OVERSHOOT = 0.2
#: A coordinate that leaves the box is put on the bound if its parent's is within this share of the
#: range. Otherwise it moves halfway, so that the members do not gather on a bound too early.
NEAR_A_BOUND = 0.05
#: A run without a budget ends when at least so many generations gain less than this share.
STALLED_GENERATIONS = 20
LEAST_GAIN = 1e-3


class FrontEvolution(Algorithm):
    """Its members have no slots: after each generation, the best of members and trials stay."""

    def __init__(self, run: Run, size: int | None, sampler: str, starts: Floats) -> None:
        self.run = run
        self.sampler = sampler
        self.starts = starts
        self.given_size = size
        self._fit_sizes_to_the_budget()
        check_fits_in_memory("pop_size", self.size, max(run.space.dim, self.size))
        #: Best layer first.
        self.population = Population.empty(run.space.dim, run.problem.n_objectives)
        self.stall = Stall(STALLED_GENERATIONS * self.n_trials, LEAST_GAIN)

    def _fit_sizes_to_the_budget(self) -> None:
        root = round(math.sqrt(self.run.fixed_budget or USUAL_BUDGET))
        self.n_trials = self.given_size or min(max(root, FEWEST_TRIALS), MOST_TRIALS)
        self.size = self.given_size or round(MEMBERS_PER_TRIAL * self.n_trials)

    def propose(self) -> Generation:
        self._fit_sizes_to_the_budget()  # which the user may have raised
        starts = self.starts[~is_among(self.starts, self.population.x)]
        self.starts = starts[:0]
        if np.count_nonzero(~self.population.failed) < min(self.size, 4):  # too few to breed from
            x = starting_sample(self.run.space, self.sampler, self.n_trials, starts, self.run.rng)
        else:
            x = np.concatenate([starts, self._breed()])
        return Generation(x, owner=self, n_objectives=self.run.problem.n_objectives)

    def _breed(self) -> Floats:
        """current-to-pbest/1/bin, with F and CR drawn at random. Adapting them gained nothing."""
        space = self.run.space
        rng = self.run.rng
        x = self.population.x
        n = self.n_trials
        front = self.population.front_rows()
        targets = self._targets(front)
        pbest = uniform_indices(rng, max(len(front), len(x) // 10, 2), n)
        r1, r2 = distinct_indices(rng, targets, [len(x), len(x)])
        is_local = rng.random(n) < LOCAL_SHARE * (len(front) / len(x)) ** 2
        if is_local.any():
            pbest[is_local], r1[is_local], r2[is_local] = self._neighbours(targets[is_local], front)

        current = x[targets]
        pull = rng.uniform(0.15, 1.15, n)
        f = rng.uniform(0.2, 1.2, n)
        cr = rng.random(n)
        trials = current_to_pbest_trials(current, (x[pbest], x[r1], x[r2]), f, cr, rng, pull)
        inherit_choices(trials, current, x, space.unordered, rng)
        self._jump(trials, current, rng.random(n) < JUMP_SHARE)
        if not space.bounded:
            return trials
        clipped = repair("clip", trials, current, space.low, space.high, rng)
        halfway = repair("midpoint", trials, current, space.low, space.high, rng)
        is_near = abs(clipped - current) <= NEAR_A_BOUND * (space.high - space.low)
        trials = np.where(is_near, clipped, halfway)
        if not self.run.novelty.enabled:  # or else the engine moves repeats
            self._replace_repeats(trials, current)
        return trials

    def _replace_repeats(self, trials: Floats, current: Floats) -> None:
        """Clipping puts many trials on one corner. Move those part of the way to a random point."""
        n_members = len(self.population)
        firsts = distinct_rows(np.concatenate([self.population.x, trials]))
        is_repeat = np.ones(len(trials), bool)
        is_repeat[firsts[firsts >= n_members] - n_members] = False
        parents = current[is_repeat]
        others = self.run.space.from_unit(self.run.rng.random(parents.shape))
        shares = 10.0 ** self.run.rng.uniform(-3, 0, (len(parents), 1))
        trials[is_repeat] = self.run.space.confine(parents + shares * (others - parents))

    def _targets(self, front: Ints) -> Ints:
        """Return the row of each trial's parent."""
        rng = self.run.rng
        targets = np.resize(rng.permutation(len(self.population)), self.n_trials)
        if len(front):
            ends = front[self.population.values[front].argmin(axis=0)]
            of_an_end = rng.random(self.n_trials) < END_SHARE
            targets[of_an_end] = ends[uniform_indices(rng, len(ends), of_an_end.sum())]
        return targets

    def _neighbours(self, targets: Ints, front: Ints) -> tuple[Ints, Ints, Ints]:
        """Return x_pbest, x_r1 and x_r2 from among the members with the most similar values."""
        rng = self.run.rng
        values = self.population.values
        n = len(targets)
        k = max(4, int(NEIGHBOUR_SHARE * len(values)))
        near = nearest_rows(values, values[front], k)  # (n_members, k)
        first = uniform_indices(rng, k, n)
        (second,) = distinct_indices(rng, first, [k])
        # Of two, the smaller row is in the same or a better layer.
        one = near[targets, uniform_indices(rng, k, n)]
        other = near[targets, uniform_indices(rng, k, n)]
        pbest = np.minimum(one, other)
        return pbest, near[targets, first], near[targets, second]

    def _jump(self, trials: Floats, current: Floats, jumps: Mask) -> None:
        space = self.run.space
        rng = self.run.rng
        n = np.count_nonzero(jumps)
        unit = rng.uniform(-OVERSHOOT, 1 + OVERSHOOT, (n, space.dim)).clip(0, 1)
        is_redrawn = binomial_mask(rng, np.full(n, N_ALSO_REDRAWN / space.dim), space.dim)
        trials[jumps] = np.where(is_redrawn, space.from_unit(unit), current[jumps])

    def receive(self, generation: Generation, rows: Rows) -> None:
        self.adopt(generation.results(rows))

    def adopt(self, added: Population) -> None:
        # The newer come first, so that they win ties and can cross a plateau.
        newcomers = Population(added.x, values=added.values, violations=added.violations)
        rivals = newcomers + self.population
        # Copies of a point dominate all that it does and not each other, and so would take over.
        rivals = rivals[distinct_rows(np.column_stack([rivals.x, rivals.values]))]
        self.population = rivals.best(self.size)
        self.stall.watch(self.population, self.run.n_evals)

    def converged(self) -> bool:
        return self.stall.has_occurred
