"""The one interface to a run's best results."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._results.population import Population
from skde._results.trial_log import Entry

#: The dicts that a user gave to `add`; None in a box.
Dicts = Sequence[dict[str, Any]] | None
#: The columns of the history that say how far a run has come.
Measures = dict[str, float]


class Leaders(ABC):
    """Keeps the results that no other beats: the incumbent, or the front of several objectives."""

    @abstractmethod
    def count(self, entry: Entry, results: Population, points: Dicts) -> None:
        """Let told or added results compete."""

    @abstractmethod
    def entries(self) -> list[Entry]:
        """Return the log's entries that hold the leaders, however old they are."""

    @property
    @abstractmethod
    def least_violation(self) -> float:
        """It is 0 once a result is feasible, and inf while all have failed."""

    @abstractmethod
    def summary(self) -> str:
        """Say in a few words how far the run has come."""

    @abstractmethod
    def measures(self) -> Measures:
        """Return them at once. Those that are slow to work out may lag."""

    def end_generation(self) -> Measures:
        """Return the measures that lag, renewed if that is due."""
        return {}

    def renew_last_row(self, history: dict[str, np.ndarray]) -> None:  # noqa: B027 - none may lag
        """Bring the measures that lag up to date in these columns."""
