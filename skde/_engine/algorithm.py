"""The contract between the engine and an algorithm."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skde._constraints.feasible_set import FeasibleSet
from skde._engine.ledger import Generation, Ledger
from skde._engine.novelty import Novelty
from skde._engine.problem import Budget, Problem
from skde._results.population import Population
from skde._utils.typing import Floats, Rows

#: A run ends after so many rejected trials for each evaluation of its budget, and so many more.
#: They are free, but a run that finds no feasible point must still end.
REJECTIONS_PER_EVALUATION = 10
EXTRA_REJECTIONS = 2000


class Run:
    """What the engine shares with its algorithm: the problem, and how far the work on it is."""

    def __init__(self, problem: Problem, rng: np.random.Generator, starts: Floats) -> None:
        self.problem = problem
        self.space = problem.space
        self.rng = rng
        #: Coordinates to evaluate before any other.
        self.starts = starts
        self.set_budget(problem.budget)
        self.n_evals = 0
        #: Trials found infeasible before the objective was called.
        self.n_rejected = 0
        #: In a replay, the coordinates that the next trial had. They replace whatever is bred.
        self.stored: Floats | None = None
        #: What a front end knows of the points' costs: the logarithms of factors on their worth.
        #: An algorithm that ranks trials before it hands one out may heed it.
        self.preference: Callable[[Floats], Floats] | None = None
        self.ledger = Ledger(self.space.dim)
        self.novelty = Novelty(problem)
        #: If the optimizer sets it, it makes the algorithm that takes over once a result comes
        #: with residuals. It is given the points to evaluate first.
        self.for_residuals: Callable[[Run, Floats], Algorithm] | None = None

    def set_budget(self, budget: Budget) -> None:
        self.budget = budget.max_evals
        self.open_ended = budget.open_ended
        #: The budget, if the run is to spend all of it.
        self.fixed_budget = budget.fixed

    @property
    def feasible_set(self) -> FeasibleSet | None:
        """The set into which every trial is moved, if the constraints have that policy."""
        return self.novelty.feasible_set

    @property
    def progress(self) -> float:
        """The share spent of the budget, or of the rejections allowed if that is larger."""
        if self.budget is None:
            return 0.0
        most_rejections = REJECTIONS_PER_EVALUATION * self.budget + EXTRA_REJECTIONS
        return min(1.0, max(self.n_evals / self.budget, self.n_rejected / most_rejections))

    @property
    def spent(self) -> float:
        """`progress`, in evaluations."""
        if self.budget is None or not self.n_rejected:
            return self.n_evals
        return self.progress * self.budget

    @property
    def n_left(self) -> float:
        """The evaluations that are not `spent`."""
        if self.budget is None:
            return math.inf
        return self.budget - self.spent


class Estimate(NamedTuple):
    """The point that a run on a noisy function recommends."""

    x: Floats
    value: float
    stderr: float


class Algorithm(ABC):
    """Breeds trials and learns from their results."""

    population: Population
    #: Whether its results are to have `residuals`. The engine itself keeps only the incumbent's.
    takes_residuals = False
    #: Whether its members come as close in value as any `tol` asks. If not, `converged` holds too.
    reaches_any_tol = True

    @abstractmethod
    def propose(self) -> Generation:
        """Adapt from the results so far, and breed a generation whose `owner` is set."""

    @abstractmethod
    def receive(self, generation: Generation, rows: Rows) -> None:
        """Take the results of these rows. No random number may be drawn."""

    @abstractmethod
    def adopt(self, added: Population) -> None:
        """Take results that this algorithm did not breed."""

    @abstractmethod
    def converged(self) -> bool:
        """Whether going on is unlikely to help, judged without the scale or offset of values."""

    def spread_is_telling(self) -> bool:
        """Whether members that agree in value show convergence. Neighbours agree anywhere."""
        return True

    def has_stalled(self) -> bool:
        """Whether `converged` rests on nothing but a long while without a gain."""
        return False

    def state(self) -> dict[str, float]:
        """Return the adapted parameters, for the history."""
        return {}

    def forget(self, x: Floats) -> None:  # noqa: B027 - most have learned nothing from a failure
        """These points failed for a reason that has passed, and will be tried again."""

    def recover(self) -> None:  # noqa: B027 - most learn from any point
        """A result was corrected, and the replay has put other points in place of those bred."""

    def estimate(self) -> Estimate | None:
        """Return the point to recommend, if that is not simply the one with the best value."""
        return None

    def memo(self) -> Any:
        """Return JSON values that hold all that `propose` changes, if it is slow to repeat.

        A replay then sets `run.stored`, and gives each memo to `recall`.
        """
        return None

    def recall(self, memo: Any) -> None:  # noqa: B027 - most have no memo
        """Take on the state that `memo` returned."""
