"""SaEPSDE: an ensemble of settings, a side group, and late steps away from archived points."""

import math
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from skde._de.operators import binomial_mask, distinct_indices, exponential_mask, uniform_indices
from skde._de.recipe import Control, Draws, Mutation, Outcome, Parents, Recipe, Selection
from skde._results.population import Population
from skde._utils.typing import Floats, Ints
from skde.optimizers._variant import BaseDE

POOLS = {"f": (0.5, 0.7, 0.9), "cr": (0.1, 0.5, 0.9), "binomial": (0, 1), "greedy": (0, 1)}
#: An archive of this size is cut back to so many points, chosen at random.
FULL_ARCHIVE = 1000
KEPT_OF_ARCHIVE = 800


class HeldSettings(Control):
    """A member keeps its four settings on success, and draws all of them again on failure."""

    def __init__(self) -> None:
        self.held: Draws = {}

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        self.held = self.held or {k: rng.choice(pool, len(parents.x)) for k, pool in POOLS.items()}
        return {name: held[parents.targets] for name, held in self.held.items()}

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        losers = outcome.targets[~outcome.success & (outcome.draws["archived"] < 0)]
        for name, pool in POOLS.items():
            self.held[name][losers] = np.take(pool, uniform_indices(rng, len(pool), len(losers)))

    def state(self) -> dict[str, float]:
        return {f"mean_{k}": float(self.held[k].mean()) for k in ("f", "cr") if self.held}


class Ensemble(Mutation):
    min_size = 8

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        x = parents.x
        t = parents.progress
        f = draws["f"][:, None]
        size, dim = x.shape
        rows = np.arange(size)
        n = min(size, size // 2 + round(size * t / 1.4))
        if size - n < 4:  # a side group needs three others for each member
            n = size

        def among_best(share: float, *shape: int) -> Ints:
            return parents.order[(rng.random(shape) * math.ceil(share * size)).astype(np.intp)]

        first = np.where(rows < n, 0, n)
        limit = np.where(rows < n, size, size - n)
        r1, r2, r3 = (x[first + r] for r in distinct_indices(rng, rows - first, [limit] * 3))
        toward = x + (1 + f) / 2 * (r1 - x) + f * (r2 - r3)
        a, b = x[among_best(0.1 * n / size, 2, size)]
        masks = binomial_mask(rng, draws["cr"], dim), exponential_mask(rng, np.full(size, 0.9), dim)
        greedy = np.where(
            np.where(draws["binomial"][:, None], *masks), a + f * (b - x + r1 - r2), x
        )
        a, b, c = x[among_best(0.5 - 0.4 * t, 3, size)]
        copies = x[among_best(0.9 - 0.8 * t, size, dim), np.arange(dim)]
        elite = np.where(rng.random((size, dim)) < 0.1, copies, a + f * (b - c))
        main = np.where((rows + 1 < math.ceil(size / 5))[:, None], elite, toward)
        main = np.where(draws["greedy"][:, None], greedy, main)
        side = np.where(binomial_mask(rng, np.zeros(size), dim), toward, x)
        return np.where((rows < n)[:, None], main, side)


class ArchiveSelection(Selection):
    """Keeps the successes. From half the budget on, leaders also step away from them."""

    in_turn = False

    def __init__(self) -> None:
        self.points: Population | None = None
        self.members = Population.empty(0)
        self.extent = 0.0
        self.progress = 0.0
        self.from_near_half = False

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        self.progress = outcome.progress
        if self.points is not None and len(self.points) >= FULL_ARCHIVE:
            self.points = self.points[rng.permutation(len(self.points))[:KEPT_OF_ARCHIVE]]

    def targets(self, size: int, rng: Generator) -> Ints:
        leaders: list[int] = []
        if self.progress >= 0.5 and self.points:
            x = self.members.x
            apart = 0.1 * (1 - 0.99 * self.progress) * self.extent**2 / x.shape[1]
            for row in self.members.order()[: math.ceil(size / 5)]:
                squared_distances = ((x[leaders] - x[row]) ** 2).sum(axis=1)
                if (squared_distances >= apart).all():
                    leaders.append(row)
        return np.append(np.arange(size), leaders).astype(np.intp)

    def steps_from(self, leaders: Floats, rng: Generator) -> tuple[Floats, Ints]:
        assert self.points is not None
        x = self.points.x
        n = len(leaders)
        order = ((x[:, None] - leaders) ** 2).sum(axis=2).min(axis=1).argsort()
        half = (order if self.from_near_half else order[::-1])[: math.ceil(len(x) / 2)]
        archived = half[uniform_indices(rng, len(half), n)]
        scale = (2 - self.progress) * (1 + 0.1 * rng.standard_normal((n, 1)))
        return leaders + (scale - 1) * (leaders - x[archived]), archived

    def place(
        self,
        members: Population,
        trials: Population,
        rows: Ints,
        winners: Ints,
        draws: Draws | None,
    ) -> None:
        self.members = members
        self.extent = self.extent or np.ptp(members.x, axis=0).sum()
        archived = np.full(len(rows), -1) if draws is None else draws["archived"]
        winners = winners[archived[winners] < 0]
        members[rows[winners]] = trials[winners]
        if draws is None:
            return
        if self.points is None:
            self.points = trials[winners]
        else:
            self.points += trials[winners]
        points = self.points
        for i in np.flatnonzero((archived >= 0) & (archived < len(points))):
            trial = trials[i : i + 1]
            nearest = ((members.x - trials.x[i]) ** 2).sum(axis=1).argmin()
            self.from_near_half = _replace(points, archived[i], trial)
            if self.from_near_half:
                _replace(members, nearest, trial)


def _replace(holder: Population, row: int, trial: Population) -> bool:
    old = holder[row : row + 1]
    better = trial.sort_key(0) < old.sort_key(0)
    if better:
        holder[row : row + 1] = trial
    return better


class WithLeaders(Recipe):
    """Makes a trial for each member, and further ones from archived steps."""

    selection: ArchiveSelection

    def make_trials(self, parents: Parents, own: Floats, rng: Generator) -> tuple[Floats, Draws]:
        size = len(parents.x)
        draws = self.control.sample(parents, rng) | {"archived": np.full(parents.n, -1)}
        trials = self.mutation.mutate(parents, {k: v[:size] for k, v in draws.items()}, rng)
        if parents.n > size:
            steps, draws["archived"][size:] = self.selection.steps_from(own[size:], rng)
            trials = np.concatenate([trials, steps])
        return trials, draws


class SaEPSDE(BaseDE):
    """A later EPSDE, which the DEEP paper compares with. It needs `max_evals`.

    A member holds an F, a CR, a crossover and one of two mutations for as long as they succeed:
    ``x_a + F (x_b - x + x_r1 - x_r2)`` with a and b among the best tenth, or current-to-rand/1
    without crossover. A side group, half the population at first and gone by 70% of the budget,
    changes one coordinate at a time. From half the budget on, the best members that lie apart
    also step away from an archived success.

    Notes
    -----
    The paper gives no rules. These are those of its authors' incomplete code, in which nothing
    that is learned about the settings is ever used. Unconfirmed: that the DEEP paper ran this
    version, the exponential crossover, and how the archived point is picked within its half; here
    at random. The side group joins the main one when fewer than four are left in it. A leader
    takes one step in each generation, and it is repaired like any trial.

    References
    ----------
    Derrac, Garcia, Hui, Herrera and Suganthan, "Statistical Analysis of Convergence Performance
    Throughout the Evolutionary Search: A Case Study with SaDE-MMTS and Sa-EPSDE-MMTS", 2013.
    """

    pop_size: int = 30
    repair: str = "clip"

    needs_budget: ClassVar[bool] = True

    def recipe(self) -> Recipe:
        return WithLeaders(HeldSettings(), Ensemble(), ties="succeed", selection=ArchiveSelection())
