"""GDE3: generalized differential evolution, for several objectives and constraints."""

import numpy as np

from skde._de.mutations import Classic
from skde._de.recipe import Draws, Recipe, Selection
from skde._results.population import Population
from skde._utils.numbers import HUGE
from skde._utils.typing import Floats, Ints, Mask
from skde.optimizers._published.de import FixedControl
from skde.optimizers._variant import BaseDE


class GDE3Selection(Selection):
    """It compares trials by dominance itself, and so has no use for `winners`."""

    def place(
        self,
        members: Population,
        trials: Population,
        rows: Ints,
        winners: Ints,
        draws: Draws | None,
    ) -> None:
        parents = members[rows]
        replaces = weakly_dominates(trials, parents)
        # Where neither of two feasible points dominates the other, both go on for now.
        joins = trials.feasible & ~replaces & ~weakly_dominates(parents, trials)
        members[rows[replaces]] = trials[replaces]
        self.admit(members, trials[joins])

    def admit(self, members: Population, added: Population) -> None:
        members.admit(added, thin=least_crowded)


def weakly_dominates(first: Population, second: Population) -> Mask:
    """Compare row by row: feasible points by their values, infeasible ones by their violations."""
    by_values = (first.values <= second.values).reshape(len(first), -1).all(axis=1)
    by_violations = first.violations <= second.violations
    if first.n_constraints == second.n_constraints:
        # Not the total alone, but each constraint must be broken no further. NaN is never larger.
        is_larger = first.signed_violations > np.maximum(second.signed_violations, 0)
        by_violations &= ~is_larger.any(axis=1)
    return np.where(first.feasible & second.feasible, by_values, by_violations) & ~first.failed


def least_crowded(front: Floats, n: int) -> Ints:
    """Drop the point with the least crowding distance, and measure again, until `n` are left."""
    points = front.clip(-HUGE, HUGE)
    spans = np.ptp(points, axis=0)
    points = ((points - points.min(axis=0)) / np.where(spans > 0, spans, 1)).astype(np.float32)
    rows = np.arange(len(points))
    while len(rows) > n:
        rows = np.delete(rows, crowding_distances(points[rows]).argmin())
    return rows


def crowding_distances(points: Floats) -> Floats:
    """Sum, over the objectives, the gap between a point's two neighbours. The ends have inf."""
    distances = np.zeros(len(points))
    for column in points.T:
        order = column.argsort(kind="stable")
        distances[order[1:-1]] += column[order[2:]] - column[order[:-2]]
        distances[order[[0, -1]]] = np.inf
    return distances


class GDE3(BaseDE):
    """The third version of generalized differential evolution, for several objectives.

    Trials are bred by rand/1/bin. A trial replaces its parent if it is worse in no objective.
    If both are feasible and neither dominates the other, both are kept. The population is then
    cut back to its size, by layers of dominance and within a layer by crowding distance. Of two
    infeasible points, the trial wins only if it breaks no constraint further. With one objective
    and no constraints, this is classic DE.

    Parameters
    ----------
    mutation : float or (float, float), default=0.5
        The scale factor F. From a pair, it is drawn anew for each generation.
    recombination : float, default=0.5
        The crossover rate CR. Lower values suit objectives whose variables act separately.
    n_objectives : int, default=1
        How many values each trial has, at most 10. With several, the result is `front_`.

    References
    ----------
    Kukkonen and Lampinen, "GDE3: The third Evolution Step of Generalized Differential Evolution",
    IEEE Congress on Evolutionary Computation, 2005.

    Examples
    --------
    >>> from skde import GDE3
    >>> opt = GDE3([(-5, 5)], n_objectives=2, pop_size=20, max_evals=400, random_state=0)
    >>> front = opt.fit(lambda x: [x[0] ** 2, (x[0] - 2) ** 2]).front_
    >>> abs(front["x0"][[0, -1]]).round(1)
    array([0., 2.])
    """

    mutation: float | tuple[float, float] = 0.5
    recombination: float = 0.5
    n_objectives: int = 1

    def recipe(self) -> Recipe:
        control = FixedControl(self.mutation, self.recombination)
        return Recipe(control, Classic("rand/1"), ties="succeed", selection=GDE3Selection())
