"""What the phases of a `Portfolio` have in common."""

from abc import ABC, abstractmethod

from skde._engine.ledger import Generation
from skde._results.population import Population


class Phase(ABC):
    """One way of making trials. Only commands change it, so a question may be asked at any time."""

    @abstractmethod
    def propose(self) -> Generation | None:
        """Return the next trials, or None to leave them to a later phase."""

    @abstractmethod
    def observe(self, results: Population, breeder: object) -> None:
        """See the results of any phase.

        `breeder` is the algorithm that bred them, or else the phase, or None if they were added.
        """

    @abstractmethod
    def is_over(self) -> bool:
        """Whether the work that it has in hand is done. It may get more later."""
