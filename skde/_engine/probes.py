"""The trials of a local solver that works outside the algorithm."""

from skde._results.incumbent import Incumbent
from skde._results.population import Population
from skde._results.residuals import Residuals


class Probes:
    """What `Engine.probe` has found since the algorithm last bred, by the bytes of each point."""

    def __init__(self) -> None:
        #: The incumbent before the first probe; None until there is one.
        self.best_before: Incumbent | None = None
        #: With inf for a point that failed or is infeasible.
        self.values: dict[bytes, float] = {}
        self.residuals: dict[bytes, Residuals | None] = {}

    def note(self, results: Population) -> None:
        keys = list(map(bytes, results.x))
        self.values.update(zip(keys, results.feasible_values(), strict=True))
        if results.residuals is not None:
            self.residuals.update(zip(keys, results.residuals, strict=True))
