"""DADE: JADE that learns from the more successful half of its parameters."""

from typing import ClassVar

from numpy.random import Generator

from skde._de.recipe import Outcome, Recipe
from skde._utils.errors import check_number
from skde._utils.typing import Floats, Mask
from skde.optimizers._published.jade import JADEControl, PBestDE, pbest_mutation


class DADEControl(JADEControl):
    def __init__(self, settings: "DADE") -> None:
        self.c_min = check_number("c_min", settings.c_min, 0, 1)
        self.c_max = check_number("c_max", settings.c_max, self.c_min, 1)
        self.threshold_f = check_number("threshold_f", settings.threshold_f, 0, 1)
        self.threshold_cr = check_number("threshold_cr", settings.threshold_cr, 0, 1)
        super().__init__(self.c_min, settings.initial_f, settings.initial_cr)

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        self.c = self.c_min + (self.c_max - self.c_min) * outcome.progress  # Eq. 18
        if outcome.success.any():
            f = outcome.draws["f"]
            cr = outcome.draws["cr"]
            self.learn(
                _better_side(f, outcome.success, self.mean_f, self.threshold_f),  # Eq. 17
                _better_side(cr, outcome.success, self.mean_cr, self.threshold_cr),  # Eq. 16
            )

    def state(self) -> dict[str, float]:
        return {**super().state(), "c": self.c}


def _better_side(drawn: Floats, success: Mask, mean: float, threshold: float) -> Floats:
    """Algorithm 1: the successes of one side of the mean if it is clearly better, or else all."""
    left = drawn <= mean
    right = drawn >= mean
    left_rate, right_rate = ((success & side).sum() / max(1, side.sum()) for side in (left, right))
    if abs(left_rate - right_rate) <= threshold:
        return drawn[success]
    return drawn[success & (left if left_rate > right_rate else right)]


class DADE(PBestDE):
    """JADE with dichotomy-guided adaptation. It needs `max_evals`.

    The values of F, and of CR, are split at the mean they were drawn around. If the two sides'
    success rates differ by more than a threshold, the mean learns from the better side alone.

    Parameters
    ----------
    c_min : float, default=0.01
        The learning rate at the start.
    c_max : float, default=0.1
        The learning rate at the end of the budget.
    threshold_f : float, default=0.3
        The two sides of the mean of F must differ by this much in their success rates.
    threshold_cr : float, default=0.15
        The same for CR.

    Notes
    -----
    The test in the paper's Algorithm 1 is read as the absolute difference of the two rates,
    which reproduces its Table III. Two small departures are JADE's: x_r1 and x_r2 may be x_pbest,
    which the text under Eq. 9 excludes, and a replaced parent overwrites a random entry of a full
    archive, where the paper adds and then trims.

    References
    ----------
    Liu, Zhan and Zhang, "Dichotomy Guided Based Parameter Adaptation for Differential
    Evolution", GECCO 2015.
    """

    c_min: float = 0.01
    c_max: float = 0.1
    threshold_f: float = 0.3
    threshold_cr: float = 0.15

    needs_budget: ClassVar[bool] = True

    def recipe(self) -> Recipe:
        return Recipe(DADEControl(self), pbest_mutation(self))
