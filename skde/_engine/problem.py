"""What a run is asked to solve."""

from dataclasses import dataclass
from typing import NamedTuple

from skde._constraints.known import KnownConstraints
from skde._results.objectives import ONE_OBJECTIVE, Objectives
from skde._utils.errors import refuse_with_several_objectives
from skde.space._base import Space


class Budget(NamedTuple):
    """How many evaluations a run may make."""

    #: None if the user has not said.
    max_evals: int | None = None
    #: Whether that is only a cap on a run that ends when it converges.
    open_ended: bool = False

    @property
    def fixed(self) -> int | None:
        """`max_evals`, if the run is to spend all of it."""
        if self.open_ended:
            return None
        return self.max_evals


@dataclass(frozen=True, kw_only=True)
class Problem:
    """All that is known before the first evaluation, and so all that a method is chosen by."""

    space: Space
    constraints: KnownConstraints
    #: As the run began. It can change later, and `Run.budget` says what it is now.
    budget: Budget
    objectives: Objectives = ONE_OBJECTIVE
    #: Whether a point's value differs from one evaluation to the next.
    noisy: bool = False
    #: Whether the front end knows that each evaluation is slow, as a cross-validation is.
    costly: bool = False
    #: Whether the front end knows that results come with residuals.
    has_residuals: bool = False

    def __post_init__(self) -> None:
        if self.noisy not in (False, True):
            raise ValueError(f"noisy must be True or False; got {self.noisy!r}.")
        if self.has_front:
            refuse_with_several_objectives(noisy=self.noisy or None)

    @property
    def n_objectives(self) -> int:
        return self.objectives.n

    @property
    def has_front(self) -> bool:
        """Whether there are several objectives, so that no one result is the best."""
        return self.objectives.n > 1
