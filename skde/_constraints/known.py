"""A problem's known constraints, and what becomes of a trial that breaks them."""

from enum import Enum, auto
from typing import Any, Self

from skde._constraints.constraints import EQ_TOL, Constraints
from skde._constraints.feasible_set import FeasibleSet
from skde.space._base import Space


class Policy(Enum):
    """What becomes of a trial that breaks a known constraint."""

    #: The engine moves the trial to a feasible point nearby, before it is handed out.
    MOVE = auto()
    #: The driver tells the trial its violation, without calling the function or spending budget.
    #: This cannot follow an equality, so it needs a polish that can.
    REJECT = auto()


class KnownConstraints:
    """Constraints that are cheap to check, with a policy. It is false if there are none."""

    def __init__(self, given: Constraints, policy: Policy) -> None:
        self.given = given
        self.policy = policy
        self.feasible_set = FeasibleSet(given, given.space)

    @classmethod
    def of_optimizer(cls, constraints: Any, space: Space) -> Self:
        """Read an optimizer's parameter. With `ask` and `tell` no driver is there to reject."""
        return cls(Constraints(constraints, space, EQ_TOL), Policy.MOVE)

    def __bool__(self) -> bool:
        return bool(self.given)

    @property
    def move_trials(self) -> bool:
        return bool(self) and self.policy is Policy.MOVE

    @property
    def reject_trials(self) -> bool:
        return bool(self) and self.policy is Policy.REJECT
