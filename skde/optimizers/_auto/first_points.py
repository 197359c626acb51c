"""`AutoDE`'s first points, of which four tell whether the function is separable.

A separable function is a sum of one term for each variable. Crossover is at its best on those.
"""

import numpy as np

from skde._engine.ledger import Generation
from skde._utils.typing import Floats
from skde.optimizers._auto.plan import Models
from skde.optimizers._auto.standing import Standing
from skde.space._sampling import starting_sample, with_point

#: The largest interaction that counts as none, as a share of the spread of the values.
NEGLIGIBLE = 1e-3


class FirstPoints:
    """The user's starts, the centre, a random point and, if CMA-ES may run, the four.

    Models have first points of their own. Then only the test is left, with two random points.
    """

    def __init__(self, standing: Standing) -> None:
        run = standing.run
        plan = standing.plan()
        self._tests_separability = plan.allows_cma
        x = run.starts[:0]
        if plan.first_models is Models.NONE:
            starts = with_point(run.starts, standing.centre[0])
            x = starting_sample(run.space, standing.sampler, len(starts) + 1, starts, run.rng)
        elif self._tests_separability:
            x = starting_sample(run.space, standing.sampler, 2, x, run.rng)
        if self._tests_separability:
            x = np.concatenate([x, crossed(x[-2:], run.rng)])
        self.generation = Generation(x)

    @property
    def allow_cma(self) -> bool:
        """CMA-ES has no way to handle constraints."""
        is_tested = self._tests_separability and self.generation.complete
        return is_tested and not self.generation.results().infeasible.any()

    @property
    def seem_separable(self) -> bool:
        return is_separable(self.generation.results().values[-6:])


def crossed(pair: Floats, rng: np.random.Generator) -> Floats:
    """Return two more pairs, in each of which the two points have swapped half their variables."""
    pairs = []
    for _ in range(2):
        stays = rng.permutation(pair.shape[1]) % 2 == 1
        pairs.append(np.where(stays, pair, pair[::-1]))
    return np.concatenate(pairs)


def is_separable(values: Floats) -> bool:
    """Judge by the values of a pair and of its `crossed` pairs, whose sums would all be equal."""
    pairs = values.reshape(3, 2) / 4  # quarters, whose sums and differences cannot overflow
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < 2:
        return False
    return bool(np.ptp(pairs.sum(axis=1)) <= NEGLIGIBLE * np.ptp(pairs))
