"""What the search needs of a boosting library. A round adds one tree, or one for each class."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from skde._utils.typing import Floats

#: A fit ends after so many rounds without a gain, plus this over the learning rate. Less patience
#: saves time, and more often stops at a chance dip.
LEAST_PATIENCE = 10
PATIENCE_BY_RATE = 1.5


@dataclass
class HeldOut:
    """The rows that a fit stops on, as the booster sees them."""

    X: Any
    y: np.ndarray
    weights: Floats | None

    def weigh(self, factors: Floats) -> None:
        if self.weights is None:
            self.weights = factors
        else:
            self.weights = self.weights * factors


class Timer:
    """Says when a fit has had its time."""

    def __init__(self, seconds: float) -> None:
        self.ends_at = time.monotonic() + seconds
        self.has_rung = False

    def rings(self) -> bool:
        self.has_rung = time.monotonic() >= self.ends_at
        return self.has_rung


def patience(learning_rate: float) -> int:
    return round(LEAST_PATIENCE + PATIENCE_BY_RATE / learning_rate)


class Booster(ABC):
    """Adapts one unfitted model."""

    #: The names of the number of rounds. The first is used unless the user has set another.
    ROUNDS: ClassVar[tuple[str, ...]]
    #: Fit parameters with which the user stops the model, or that the held-out rows would lack.
    OBSTACLES: ClassVar[tuple[str, ...]] = ()
    #: Whether `fit` obeys its timer.
    HAS_TIMER: ClassVar[bool] = True

    def __init__(self, model: Any) -> None:
        self.model = model
        self.params = model.get_params(deep=False)

    @property
    def rounds_name(self) -> str:
        given = [name for name in self.ROUNDS[1:] if self.params.get(name) is not None]
        return [*given, self.ROUNDS[0]][0]

    def can_stop(self) -> bool:
        """Whether its first rounds alone are the model that fewer rounds would give."""
        return True

    @abstractmethod
    def fit(
        self, X: Any, y: Any, params: dict[str, Any], held_out: HeldOut | None, timer: Timer
    ) -> int:
        """Fit the model. With `held_out`, keep the best number of rounds, and return it."""

    def without_stopping(self, n_rounds: int) -> dict[str, Any]:
        """Return the parameters for a fit of so many rounds, which holds no rows out."""
        return {self.rounds_name: n_rounds}
