"""Refining the best point with a local solver, inside the budget and the checkpoint."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

from skde._minimize.constrained_polish import descend
from skde._minimize.constraints import Constraints
from skde._run.driver import Driver
from skde._typing import Floats


class _Finished(Exception):
    pass


class Polisher:
    """The objective as a local solver sees it: every call is a trial of the run."""

    def __init__(self, driver: Driver, constraints: Constraints, max_evals: float) -> None:
        self.driver, self.constraints, self.max_evals = driver, constraints, max_evals
        engine = driver.engine
        self.space, self.free = engine.space, engine.space.continuous
        # A resumed polish starts where the first did, and finds its evaluations remembered.
        best = engine.best_before_probes or engine.best
        self.start = self.space.snap(best.x[None])[0]
        engine.probed.setdefault(self.start.tobytes(), np.inf if best.violation else best.value)

    def whole(self, free_values: Floats) -> Floats:
        x = self.start.copy()
        x[self.free] = free_values
        return self.space.confine(x)

    def __call__(self, free_values: Floats) -> float:
        engine, stopping, x = self.driver.engine, self.driver.stopping, self.whole(free_values)
        if not np.isnan(added := engine.run.novelty.added_values(x[None])[0]):
            return float(added)
        if x.tobytes() not in engine.probed:
            spent = engine.run.n_evals >= self.max_evals or stopping.time_left() <= 0
            if spent or not np.isfinite(x).all():
                raise _Finished
            self.driver.evaluate(engine.probe(x[None]))
        if x.tobytes() not in engine.probed:
            raise _Finished
        return float(engine.probed[x.tobytes()])

    def run(self, solver: Callable[..., Any] | None = None) -> Floats | None:
        """Polish, and return the gradient at the end if the solver gives one."""
        low, high = self.space.low[self.free], self.space.high[self.free]
        bounds = optimize.Bounds(low, high) if self.space.bounded else None
        with suppress(_Finished):
            if solver is not None:
                return solver(self, self.start[self.free], bounds)
            if self.constraints:
                descend(self, self.constraints, self.whole, self.start[self.free], low, high)
                return None
            return optimize.minimize(
                self._finite, self.start[self.free], method="L-BFGS-B", bounds=bounds
            ).get("jac")
        return None

    def _finite(self, free_values: Floats) -> float:
        if not np.isfinite(value := self(free_values)):
            raise _Finished
        return value
