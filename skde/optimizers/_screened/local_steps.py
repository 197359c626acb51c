"""When a step is local: it solves models of the outputs in a trust region, and breeds nothing."""

from dataclasses import asdict
from typing import Any

import numpy as np

from skde._constraints.feasible_set import FeasibleSet
from skde._local.subproblem import Subproblem
from skde._local.trust_region import TrustRegion
from skde._results.population import Population
from skde._utils.typing import Floats
from skde.space._base import Space

#: Local models keep a matrix for each output, and need several results for each coordinate.
MAX_LOCAL_DIM = 40
#: Without constraints, local steps need a model whose error is at most this share of the spread.
#: On a rugged function they would only waste evaluations.
LARGEST_ERROR = 0.1
#: So many local steps are followed by a global one, which may find a better region.
LOCAL_RUN = 5
#: After a local step that could not be made, so many global ones come before the next attempt.
GLOBAL_PAUSE = 3


class LocalSteps:
    """A trust region, and the rhythm in which its steps take turns with the global ones."""

    def __init__(self, space: Space, *, enabled: bool = True) -> None:
        self.space = space
        self.enabled = enabled and space.dim <= MAX_LOCAL_DIM
        self.region = TrustRegion()
        self.n_taken = 0
        #: The number of global steps after which the next local one is due.
        self.due_at = 0

    def is_due(self, results: Population, n_global_steps: int) -> bool:
        dim = self.space.dim
        if not self.enabled or n_global_steps < self.due_at:
            return False
        n_usable = np.count_nonzero(~results.failed)
        if results.n_constraints:  # a linear model already shows where a boundary runs
            return bool(n_usable >= dim + 2)
        return bool(self.space.continuous.any() and n_usable >= 4 * dim + 10)

    def propose(
        self,
        results: Population,
        pending: Floats,
        n_global_steps: int,
        rng: np.random.Generator,
        feasible_set: FeasibleSet | None,
    ) -> Floats | None:
        """Return one point, with shape (1, dim), or None if the step should be global."""
        region = self.region
        self.due_at = n_global_steps + GLOBAL_PAUSE
        region.review(results, pending, self.space)
        if region.centre is None:
            return None
        problem = Subproblem(results, np.array(region.centre), self.space, feasible_set)
        if not results.n_constraints and problem.models.errors[0] > LARGEST_ERROR:
            return None

        self.n_taken += 1
        self.due_at = n_global_steps
        if region.out or self.n_taken % LOCAL_RUN == 0:
            self.due_at += 1
        if not results.n_constraints:
            self.due_at += region.n_misses
        taken = self.space.features(np.concatenate([results.x, pending]))
        return region.step(problem, taken, rng)

    def memo(self) -> dict[str, Any]:
        return {"n_taken": self.n_taken, "due_at": self.due_at, "region": asdict(self.region)}

    def recall(self, memo: dict[str, Any]) -> None:
        self.n_taken = memo["n_taken"]
        self.due_at = memo["due_at"]
        self.region = TrustRegion(**memo["region"])
