"""SciPy's way of running: count generations, stop on `tol`, polish at the end."""

import warnings
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from skde._constraints.constraints import Constraints
from skde._local.whole_descents import descend_with
from skde._minimize.optimize_result import NO_VALUE, adapt_callback, snapshot
from skde._minimize.polish import Polisher
from skde._results.incumbent import Incumbent
from skde._run.driver import Driver
from skde._run.stopping import relative_spread
from skde._scipy.refining import descend_early, slide
from skde._utils.numbers import unmasked
from skde._utils.typing import Floats

CONVERGED = "Optimization terminated successfully."
#: SciPy's unit cube cannot tell points closer than this share of the box apart.
RESOLUTION = 4 * np.finfo(float).eps
#: A run ends sooner if its members gather within this share without beating the early descent.
CONFIRMING_RESOLUTION = 1e-4
#: The early descents may take this share of what `maxiter` allows, and any local solver so many.
EARLY_SHARE = 0.05
FEWEST_EVALS_PER_DIMENSION = 150
#: A polish is done if, at its gradient, no variable could lower the value by this share.
LEVEL = 0.01
#: Adaptive members gather before their best is ripe. So `tol` also waits until the best has gained
#: no more than this share of the spread that it allows, over so many generations.
RIPE_GAIN = 0.001
RIPE_GENERATIONS = 8


class ScipyLoop:
    """Drives an engine by SciPy's generations, test of convergence and polish."""

    def __init__(
        self,
        driver: Driver,
        limits: Constraints,
        tol: float,
        atol: float,
        adaptive: bool,
        disp: bool,
    ) -> None:
        self.driver = driver
        self.engine = driver.engine
        self.limits = limits
        self.tol = tol
        self.atol = atol
        self.adaptive = adaptive
        self.disp = disp
        self.count: Callable[[], int] = lambda: self.engine.run.n_evals
        self.refined: object = None
        self.nit = 0
        self.latest_bests: deque[float] = deque(maxlen=RIPE_GENERATIONS + 1)

    def solve(self, maxiter: int, callback: Any, polish: Any, constraints: Any) -> OptimizeResult:
        engine = self.engine
        message = "Maximum number of iterations has been exceeded."
        notify = None
        if callback:
            notify = adapt_callback(
                callback, self.tol, take=lambda _: self._result(), as_scipy=True
            )
        can_polish = polish and engine.space.continuous.any()
        self._generation()
        while self.nit < maxiter:
            if self.nit == 1 and self.adaptive and can_polish and not callable(polish):
                self._refine_early(maxiter)
            self._generation()
            self.nit += 1
            if self.disp:
                print(f"differential_evolution step {self.nit}: f(x)= {engine.outlook.best.value}")
            if notify and notify(engine):
                message = "callback function requested stop early"
                break
            if self._converged(last=self.nit == maxiter):
                message = CONVERGED
                break
        polishes = can_polish and engine.outlook.best.x is not None
        result = self._result(message, **(self._polish(polish, constraints) if polishes else {}))
        if not self.limits.tolerates(result.get("constr", [])):
            problem = f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}"
            if engine.every_evaluation_failed:
                problem = NO_VALUE
            result.update(success=False, message=problem)
        return result

    def _generation(self) -> None:
        end = self.engine.ledger.next_id + len(self.engine.algorithm.population)
        while self.engine.ledger.next_id < end:
            self.driver.evaluate(self.engine.ask())
        self.latest_bests.append(float(self.engine.algorithm.population.best().values[0]))

    def _is_ripe(self) -> bool:
        old = self.latest_bests[0]
        new = self.latest_bests[-1]
        return not self.adaptive or old - new <= RIPE_GAIN * (self.atol + self.tol * abs(new))

    def _converged(self, last: bool) -> bool:
        if relative_spread(self.engine, self.atol) <= self.tol and (last or self._is_ripe()):
            return True
        members = self.engine.algorithm.population
        confirmed = self.engine.outlook.best is self.refined and self.tol > 0
        resolution = CONFIRMING_RESOLUTION if confirmed else RESOLUTION
        close = self.engine.space.is_gathered(members.x, resolution)
        return close and self.atol >= 0 and members.all_feasible

    def _refine_early(self, maxiter: int) -> None:
        """The result stays out of the population, which it would draw into its own basin."""
        engine = self.engine
        if not engine.outlook.best.feasible or self.limits:
            return
        before = engine.outlook.best
        planned = maxiter * len(engine.algorithm.population)
        rng = np.random.default_rng(engine.run.rng.integers(2**63))  # leaves the DE's draws alone
        self._refine(partial(descend_early, rng), EARLY_SHARE * planned)
        self.refined = None if engine.outlook.best is before else engine.outlook.best

    def _refine(self, solver: Any, n_evals: float, start: Incumbent | None = None) -> Floats | None:
        """Run a local solver, by default from the best point, and return any gradient it gives."""
        engine = self.engine
        end = engine.run.n_evals + max(n_evals, FEWEST_EVALS_PER_DIMENSION * engine.space.dim)
        return Polisher(self.driver, self.limits, end, start or engine.outlook.best).run(solver)

    def _refine_late(self) -> Floats | None:
        engine = self.engine
        space = self.engine.space
        if not self.adaptive or self.limits:
            return self._refine(None, np.inf)
        first = engine.outlook.population().best()
        n_evals = engine.run.n_evals
        if engine.outlook.best is self.refined and first.all_feasible:
            rival = Incumbent(x=first.x[0], value=first.values[0], violation=0.0)
            self._refine(partial(descend_with, to_beat=engine.outlook.best.value), n_evals, rival)
        self._refine(descend_with, n_evals)
        gradient = self._refine(None, np.inf)
        free = space.continuous
        if gradient is not None and engine.outlook.best.x is not None:
            x = engine.outlook.best.x[free]
            low = space.low[free]
            high = space.high[free]
            fall = abs(gradient) * np.where(gradient > 0, x - low, high - x)
            if fall.max() <= LEVEL * (1 + abs(engine.outlook.best.value)):
                return gradient
        spread = engine.algorithm.population.x.std(axis=0)[free]
        before = engine.outlook.best
        self._refine(partial(slide, spread), n_evals / 4)
        return gradient if engine.outlook.best is before else None

    def _polish(self, polish: Any, constraints: Any) -> dict[str, Any]:
        """Return the fields of the result that polishing sets."""
        engine = self.engine
        before = self.engine.outlook.best
        if not before.feasible:
            warnings.warn(
                "differential evolution didn't find a solution satisfying the constraints, "
                "attempting to polish from the least infeasible solution",
                UserWarning,
                stacklevel=4,
            )
        if not callable(polish):
            if self.disp:
                print(f"Polishing solution with '{'SLSQP' if self.limits else 'L-BFGS-B'}'")
            gradient = self._refine_late()
            if gradient is None or engine.outlook.best is before:
                return {}
            jac = np.zeros(engine.space.dim)
            jac[engine.space.continuous] = gradient
            return {"jac": jac}
        space = engine.space
        start = engine.outlook.best_point()
        low, high = (np.where(space.discrete, start, end) for end in (space.low, space.high))
        found = polish(self._value, start.copy(), bounds=Bounds(low, high), constraints=constraints)
        if not isinstance(found, OptimizeResult):
            raise ValueError(
                "The result from a user defined polishing function should return an OptimizeResult."
            )
        uncounted = 0 if self.driver.objective.vectorized else found.get("nfev", 0)
        fields = {"nfev": self.count() + uncounted}
        inside = np.all((low <= found.x) & (found.x <= high))
        if found.get("success") and inside and found.fun < before.value:
            fields |= {"x": found.x, "fun": found.fun, "jac": found.get("jac")}
        return fields

    def _value(self, x: Floats, *args: Any) -> float:
        """The objective for a user's polisher, which may pass `args` again, as SciPy requires."""
        objective = self.driver.objective
        point = np.array(x, float, ndmin=2) if objective.vectorized else x
        return unmasked(objective.func(point, *(args or objective.args))).item()

    def _result(self, message: str = "in progress", **polished: Any) -> OptimizeResult:
        result = OptimizeResult(snapshot(self.engine))
        result.update(fun=np.float64(result.fun), nit=self.nit, nfev=self.count(), message=message)
        result.update(success=message in (CONVERGED, "in progress"), **polished)
        result.update(self.limits.report(result.x))
        best = result.population_energies.argmin()
        for members, first in (
            (result.population, result.x),
            (result.population_energies, result.fun),
        ):
            members[best] = members[0]
            members[0] = first
        return result
