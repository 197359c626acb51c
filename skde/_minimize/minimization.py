"""One call of `minimize` or `least_squares`: its options are checked, and then it runs."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from scipy.optimize import OptimizeResult

from skde._constraints.constraints import Constraints, as_list
from skde._constraints.known import KnownConstraints, Policy
from skde._engine.engine import Engine
from skde._minimize.optimize_result import adapt_callback, final_result
from skde._minimize.polish import Polisher
from skde._run.driver import Driver
from skde._run.objective import Objective
from skde._run.stopping import DEFAULT_EVALS_PER_DIMENSION, Reason, Stopping
from skde._run.workers import Workers
from skde._utils.errors import check_count, refuse_with_several_objectives, warn_user
from skde.optimizers._base import Optimizer
from skde.optimizers._registry import resolve_optimizer, set_n_objectives
from skde.optimizers._start import added_before_running, start_engine, trials_of
from skde.space._base import Space
from skde.space._box import Box
from skde.space._parse import make_space

POLISHED_AFTER = (Reason.BUDGET, Reason.REJECTED, Reason.CAP, Reason.CONVERGED, Reason.STALLED)


#: Goes on where the search and the polish have ended, and returns the final reason.
Epilogue = Callable[[Driver, Reason], Reason]


@dataclass(kw_only=True)
class Options:
    """The arguments of `minimize`, as they were given."""

    func: Callable[..., Any]
    bounds: Any
    method: str | Optimizer
    max_evals: int | None
    rng: Any
    vectorized: bool
    args: Any
    x0: Any
    callback: Callable[..., Any] | None
    constraints: Any
    eq_tol: float
    integrality: Any
    noisy: bool
    n_objectives: int | None = None
    objectives: Mapping[str, str] | None = None
    polish: bool | None
    tol: float | None
    target: float | None
    max_time: float | None
    workers: int | Callable[..., Any] | None
    executor: Any
    batch_size: int | str | None
    timeout: float | None
    on_error: str
    checkpoint: str | os.PathLike[str] | None
    verbose: int
    disp: bool


class Minimization:
    """Making one checks the options, before any file is written or any point evaluated."""

    engine: Engine

    def __init__(self, options: Options, *, has_residuals: bool = False) -> None:
        self.options = options
        self.has_residuals = has_residuals
        self.optimizer = optimizer = _optimizer_for(options)
        objectives = optimizer._objectives()
        self.given_space = optimizer.space if options.bounds is None else options.bounds
        self.space = _space_for(options.func, self.given_space, options.integrality)
        # The optimizer's own constraints join the others, so that the polish keeps to them too.
        given = as_list(options.constraints) + as_list(optimizer.constraints)
        self.limits = Constraints(given, self.space, options.eq_tol)
        optimizer.constraints = None
        self.policy, self.polishes = self._policy_and_polish(objectives.n)

        vectorized = options.vectorized or getattr(options.func, "vectorized", False) is True
        args = options.args if isinstance(options.args, tuple) else (options.args,)
        self.objective = Objective(options.func, args, vectorized, options.on_error, objectives)
        self.workers = Workers(
            options.workers, options.executor, options.timeout, options.batch_size
        )
        observer = _observer(options.callback, options.tol, options.disp)
        self.stopping = Stopping(options.target, options.max_time, options.tol, observer)

        self.open_ended = optimizer.max_evals is None
        if self.open_ended:
            optimizer.max_evals = DEFAULT_EVALS_PER_DIMENSION * self.space.dim
        self.total = check_count("max_evals", optimizer.max_evals)

    @property
    def models_residuals(self) -> bool:
        """Whether the steps of the search are known to follow the constraints by themselves."""
        return self.has_residuals and getattr(self.optimizer, "local_search", False)

    def _policy_and_polish(self, n_objectives: int) -> tuple[Policy, bool]:
        options = self.options
        if n_objectives > 1:
            refuse_with_several_objectives(
                target=options.target,
                tol=options.tol,
                polish=options.polish or None,
                noisy=options.noisy or None,
            )
            # Without a polish, only moving the trials can follow an equality.
            return Policy.MOVE, False
        is_noisy = getattr(self.optimizer, "noisy", False)
        if self.models_residuals and (is_noisy or not options.polish):
            return Policy.MOVE, False
        if is_noisy:
            if self.limits.has_equalities:
                raise ValueError(
                    "noisy=True rules out the polish, which alone can follow an equality "
                    "constraint. Compute one variable from the others, or give the constraint a "
                    "band with lb < ub."
                )
            return Policy.REJECT, False
        polish = bool(self.limits) if options.polish is None else options.polish
        return Policy.REJECT, bool(polish and self.space.continuous.any())

    def run(self, epilogue: Epilogue | None = None, n_for_epilogue: int = 0) -> Reason:
        """Search, and then polish. `n_for_epilogue` evaluations of the budget are left over."""
        options = self.options
        total = self.total - n_for_epilogue
        n_for_polish = _kept_for_polish(total, self.space.dim, self.limits) if self.polishes else 0
        if isinstance(options.method, Optimizer):
            options.method.close()
        self.engine = start_engine(
            self.optimizer,
            self.space,
            total - n_for_polish,
            open_ended=self.open_ended,
            has_residuals=self.has_residuals,
            constraints=KnownConstraints(self.limits, self.policy),
            x0=options.x0,
            added=added_before_running(options.method),
        )
        driver = Driver(self.engine, self.objective, self.workers, self.stopping, options.verbose)
        try:
            with driver:
                reason = driver.run()
                if self.polishes and reason in POLISHED_AFTER:
                    reason = self._polish(driver, reason, total)
                if epilogue is not None:
                    reason = epilogue(driver, reason)
        except KeyboardInterrupt:
            warn_user("Interrupted: returning the best point so far.")
            return Reason.INTERRUPTED
        return reason

    def _polish(self, driver: Driver, reason: Reason, total: int) -> Reason:
        engine = self.engine
        if not engine.outlook.best.exists or engine.ledger.n_pending:
            return reason
        # A resumed polish starts where the first did, and finds its evaluations remembered.
        Polisher(driver, self.limits, total, engine.probes.best_before or engine.outlook.best).run()
        return _reason_after_polish(reason, self.stopping, n_left=total - engine.run.n_evals)

    def result(self, reason: Reason) -> OptimizeResult:
        engine = self.engine
        result = final_result(engine, reason, self.limits)
        result.update(history=engine.history_columns(), interrupted=reason is Reason.INTERRUPTED)
        result.trials = trials_of(engine)
        return result


def _optimizer_for(options: Options) -> Optimizer:
    optimizer = resolve_optimizer(options.method)
    _override(
        optimizer,
        max_evals=options.max_evals,
        random_state=options.rng,
        checkpoint=options.checkpoint,
        objectives=options.objectives,
    )
    if options.polish is False and hasattr(optimizer, "local_search"):
        optimizer.local_search = False
    if options.noisy is not False:
        if not hasattr(optimizer, "noisy"):
            raise ValueError('noisy=True needs method="auto" or "screenedde".')
        optimizer.noisy = options.noisy
    if options.n_objectives is not None:
        set_n_objectives(optimizer, options.n_objectives)
    return optimizer


def _override(optimizer: Optimizer, **settings: Any) -> None:
    for name, value in settings.items():
        if value is not None:
            setattr(optimizer, name, value)


def _kept_for_polish(total: int, dim: int, limits: Constraints) -> int:
    """Return a share of the budget, but no more than some hundred gradients take."""
    if limits.leave_no_room:  # along which DE hardly moves
        return min(3 * total // 4, 600 * (dim + 1))
    if limits:
        return min(total // 4, 200 * (dim + 1))
    return min(total // 10, 200 * (dim + 1))


def _reason_after_polish(reason: Reason, stopping: Stopping, *, n_left: int) -> Reason:
    if reason not in (Reason.BUDGET, Reason.REJECTED):
        return reason
    if n_left <= 0:
        return Reason.BUDGET
    if stopping.is_late():
        return Reason.TIME
    return Reason.POLISHED if reason is Reason.BUDGET else reason


def _space_for(func: Any, bounds: Any, integrality: Any) -> Space:
    if bounds is None and hasattr(func, "start_range"):
        if func.bounds is None:
            return Box(func.start_range, integrality, bounded=False)
        bounds = func.bounds
    if bounds is None:
        raise ValueError("minimize needs bounds: one (low, high) pair for each variable.")
    return make_space(bounds, integrality)


def _observer(
    callback: Callable[..., Any] | None, tol: float | None, disp: bool
) -> Callable[[Engine], bool] | None:
    notify = None if callback is None else adapt_callback(callback, tol)
    if not disp:
        return notify

    def print_and_notify(engine: Engine) -> bool:
        if engine.problem.has_front:
            state = engine.leaders.summary()
        else:
            state = f"f(x)= {engine.problem.objectives.flipped(engine.outlook.best.value)}"
        maximizes = engine.problem.objectives.maximizes and not engine.problem.has_front
        print(f"{'maximize' if maximizes else 'minimize'} step {len(engine.history) - 1}: {state}")
        return notify is not None and notify(engine)

    return print_and_notify
