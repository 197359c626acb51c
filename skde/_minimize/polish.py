"""Refining the best point with a local solver, inside the budget and the checkpoint."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

from skde._constraints.constraints import Constraints
from skde._local.constrained_polish import AIMS, descend
from skde._local.whole_descents import descend_with
from skde._results.incumbent import Incumbent
from skde._run.driver import Driver
from skde._utils.typing import Floats

#: A constrained polish ends after so many starts in a row without a gain; more, to spend a budget.
PATIENCE = 12
BUDGETED_PATIENCE = 50
#: A smaller share of the value is no gain.
LEAST_GAIN = 1e-9

#: Is given the function, the start and the bounds. It may return the gradient at its end.
Solver = Callable[[Callable[[Floats], float], Floats, Any], Any]


class _Finished(Exception):
    """Ends a solver from within its function."""


class _Failed(Exception):
    """An evaluation gave no finite value."""


class Polisher:
    """The objective as a local solver sees it: every call is a trial of the run.

    The solver moves only the `free` coordinates. The others stay as they are in `start`.
    """

    def __init__(
        self, driver: Driver, constraints: Constraints, max_evals: float, best: Incumbent
    ) -> None:
        assert best.x is not None
        self.driver = driver
        self.constraints = constraints
        self.max_evals = max_evals
        self.space = driver.engine.space
        self.free = self.space.continuous
        self.start = self.space.snap(best.x[None])[0]
        #: The best that this polish has seen, which a replay sees again in the same order.
        self.least = best.feasible_value
        self.best_x = self.start
        #: The descents share them, and so learn from each other which ones work.
        self._aims = list(AIMS)
        driver.engine.probes.values.setdefault(self.start.tobytes(), self.least)

    def _whole(self, free_values: Floats) -> Floats:
        x = np.tile(self.start, (*np.shape(free_values)[:-1], 1))
        x[..., self.free] = free_values
        return self.space.confine(x)

    def _points(self, free_values: Floats) -> Any:
        return self.space.decode(self._whole(free_values))

    def __call__(self, free_values: Floats) -> float:
        engine = self.driver.engine
        x = self._whole(free_values)
        added_value = engine.run.novelty.added_values(x[None])[0]
        if not np.isnan(added_value):
            return float(added_value)

        if x.tobytes() not in engine.probes.values:
            is_spent = engine.run.n_evals >= self.max_evals or self.driver.stopping.is_late()
            if is_spent or not np.isfinite(x).all():
                raise _Finished
            self.driver.evaluate(engine.probe(x[None]))
        if x.tobytes() not in engine.probes.values:  # time ran out while it was on a worker
            raise _Finished
        value = float(engine.probes.values[x.tobytes()])
        if value < self.least:
            self.least = value
            self.best_x = x
        return value

    def run(self, solver: Solver | None = None) -> Floats | None:
        """Polish, and return the gradient at the end if the solver gives one."""
        bounds = None
        if self.space.bounded:
            bounds = optimize.Bounds(self.space.low[self.free], self.space.high[self.free])
        with suppress(_Finished):
            if solver is not None:
                return solver(self, self.start[self.free], bounds)
            if self.constraints:
                self._descend_from_many_starts()
                return None
            try:
                return optimize.minimize(
                    self._finite, self.start[self.free], method="L-BFGS-B", bounds=bounds
                ).get("jac")
            except _Failed:  # which L-BFGS-B cannot take, and our own descent can
                if bounds is not None and np.isfinite(self.least):
                    descend_with(self, self.best_x[self.free], bounds)
        return None

    def _descend_from_many_starts(self) -> None:
        # A resumed polish must draw the same starts.
        rng = np.random.default_rng(zlib.crc32(self.start.tobytes()))
        tried = {self.start.tobytes()}
        self._descend()
        n_idle = 0
        while n_idle < self._patience() and not self.driver.stopping.is_late():
            before = self.least
            self.start = self._next_start(rng)
            if self.start.tobytes() not in tried:
                tried.add(self.start.tobytes())
                self._descend()
            if self.least < before - LEAST_GAIN * abs(self.least):
                n_idle = 0
            else:
                n_idle += 1

    def _patience(self) -> int:
        """Spend a budget that is left. Without one, go on only where DE moves poorly."""
        if self.max_evals < np.inf and not self.driver.engine.run.open_ended:
            return BUDGETED_PATIENCE
        if self.space.discrete.any() or self.constraints.leave_no_room:
            return PATIENCE
        return 0

    def _descend(self) -> None:
        free = self.free
        low = self.space.low[free]
        high = self.space.high[free]
        descend(self, self.constraints, self._points, self.start[free], low, high, self._aims)

    def _next_start(self, rng: np.random.Generator) -> Floats:
        """Return a random point, or the best with an integer or two moved by one."""
        space = self.space
        x = space.from_unit(rng.random(space.dim))
        if space.integer_steps.any() and rng.random() < 0.5:
            x = self.best_x.copy()
            x[rng.choice(np.flatnonzero(space.integer_steps), 2)] += rng.choice([-1, 1], 2)
        return space.snap(space.confine(x[None]))[0]

    def _finite(self, free_values: Floats) -> float:
        value = self(free_values)
        if not np.isfinite(value):
            raise _Failed
        return value
