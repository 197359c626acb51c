"""`minimize`: any optimizer behind one function call."""

import os
from collections.abc import Callable, Mapping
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
from skde._utils.errors import (
    check_count,
    refuse_with_several_objectives,
    suggests_keywords,
    warn_user,
)
from skde.optimizers._base import Optimizer
from skde.optimizers._registry import resolve_optimizer, set_n_objectives
from skde.optimizers._start import added_before_running, start_engine, trials_of
from skde.space._base import Space
from skde.space._box import Box
from skde.space._parse import make_space

POLISHED_AFTER = (Reason.BUDGET, Reason.REJECTED, Reason.CAP, Reason.CONVERGED, Reason.STALLED)


@suggests_keywords
def minimize(
    func: Callable[..., Any],
    bounds: Any = None,
    *,
    method: str | Optimizer = "auto",
    max_evals: int | None = None,
    rng: Any = None,
    vectorized: bool = False,
    args: Any = (),
    x0: Any = None,
    callback: Callable[..., Any] | None = None,
    constraints: Any = (),
    eq_tol: float = 1e-6,
    integrality: Any = None,
    noisy: bool = False,
    n_objectives: int | None = None,
    objectives: Mapping[str, str] | None = None,
    polish: bool | None = None,
    tol: float | None = None,
    target: float | None = None,
    max_time: float | None = None,
    workers: int | Callable[..., Any] | None = None,
    executor: Any = None,
    batch_size: int | str | None = None,
    timeout: float | None = None,
    on_error: str = "raise",
    checkpoint: str | os.PathLike[str] | None = None,
    verbose: int = 0,
    disp: bool = False,
) -> OptimizeResult:
    """Find the global minimum of a function within bounds.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` returns a number, NaN or +inf where it has none, or an `Evaluation`.
    bounds : sequence of (low, high), Bounds or dict
        Finite bounds; equal ones fix a variable. A `skde.benchmarks` problem brings its own.
    method : str or optimizer, default="auto"
        The lower-case name of an optimizer, or an instance, which is cloned. Its own `space`,
        `max_evals`, `random_state` and `checkpoint` hold where none is given here, and results
        that were added to it before it ran carry over.
    max_evals : int, optional
        The most points `func` is given, polishing included. Without it, the run stops when it
        has converged, or at 10,000 evaluations per dimension.
    rng : int, Generator or RandomState, optional
        Fixes the run.
    vectorized : bool, default=False
        `func` takes points as the rows of an (n, d) array and returns n numbers. Constraints
        always take one point.
    args : tuple, default=()
        Further arguments of `func`.
    x0 : array-like of shape (d,), optional
        A guess, evaluated first.
    callback : callable, optional
        Called after each generation with an `OptimizeResult` of the run so far, or as
        ``callback(x, convergence)``. It stops the run by returning True or raising
        `StopIteration`.
    constraints : callable, LinearConstraint, NonlinearConstraint, Bounds, dict, or a list of them
        A plain function of the point returns numbers that must be at most 0.
        They are evaluated first, and `func` never sees an infeasible point. Such points spend no
        budget, but the run ends after ``10 * max_evals + 2000`` of them. **So they must be cheap.**
        If they come from the simulation, return them in an `Evaluation` instead.
    eq_tol : float, default=1e-6
        How far an equality may be off and still hold.
    integrality : array-like of bool, optional
        Which variables are integers.
    noisy : bool, default=False
        `func` gives another value each time. `x` and `fun` are then estimates from many results,
        and `fun_stderr` is the standard error of `fun`. There is no polish.
    n_objectives : int, optional
        How many values `func` returns, from 1 to 10. With several, `x` and `fun` have a row for
        each point of the front. A trial that breaks the `constraints` is then moved to a feasible
        point, and `target`, `tol`, `polish` and `noisy` are refused.
    objectives : dict, optional
        Name -> "min" or "max", in place of `n_objectives`. `func` may then return a dict. Values
        keep their signs in the result and in `target`.
    polish : bool, optional
        Refine the result with a local solver, on at most a tenth of the budget. With constraints
        it may take a quarter, and with equalities three quarters. By default only constrained
        problems are polished, since "auto" has local steps of its own; False turns those off too.
    tol : float, optional
        Stop when the standard deviation of the members' values is at most `tol` times the size
        of their mean.
    target : float, optional
        Stop after the batch that reaches this value.
    max_time : float, optional
        Stop after this many seconds.
    workers : int or map-like callable, optional
        Evaluate each batch on this many joblib workers, or as ``workers(func, points)``. The
        result does not depend on it.
    executor : concurrent.futures.Executor or Dask client, optional
        Keep `workers` evaluations running there (by default one per worker), and ask for a new
        trial as each returns. The result then depends on their timing.
    batch_size : int or "workers", optional
        Trials per batch; by default a generation. With "workers" there are no batches: twice as
        many trials as workers are kept out, and the result depends on that number alone.
    timeout : float, optional
        Record an evaluation as failed after this many seconds. It runs in a process of its own,
        which is ended; an `executor`'s worker cannot be.
    on_error : {"raise", "record"}, default="raise"
        Let the function's exception through, or record a failed trial and go on.
    checkpoint : str or path-like, optional
        A file to which every result is committed, and from which the run continues.
    verbose : int, default=0
        Show a progress bar.
    disp : bool, default=False
        Print the best value after each generation.

    Returns
    -------
    result : scipy.optimize.OptimizeResult
        `x`, `fun`, `nfev`, `nit`, `success`, `message`, `population`, `population_energies`,
        `history` (as `Optimizer.history_`) and `trials` (as `Optimizer.trials_`, the table that
        plots take); with constraints, also `maxcv` and `constr`. Ctrl-C returns the best so far
        with a warning, `success=False` and `interrupted=True`.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from skde import minimize
    >>> minimize(rosen, [(-5, 5)] * 3, rng=0).x.round(3)
    array([1., 1., 1.])
    """
    optimizer = resolve_optimizer(method)
    _override(
        optimizer,
        max_evals=max_evals,
        random_state=rng,
        checkpoint=checkpoint,
        objectives=objectives,
    )
    if polish is False and hasattr(optimizer, "local_search"):
        optimizer.local_search = False
    if noisy is not False:
        if not hasattr(optimizer, "noisy"):
            raise ValueError('noisy=True needs method="auto" or "screenedde".')
        optimizer.noisy = noisy
    if n_objectives is not None:
        set_n_objectives(optimizer, n_objectives)
    goals = optimizer._objectives()
    space = _space_for(func, optimizer.space if bounds is None else bounds, integrality)
    # The optimizer's own constraints join the others, so that the polish keeps to them too.
    limits = Constraints(as_list(constraints) + as_list(optimizer.constraints), space, eq_tol)
    optimizer.constraints = None
    policy = Policy.REJECT
    if goals.n > 1:
        refuse_with_several_objectives(
            target=target, tol=tol, polish=polish or None, noisy=noisy or None
        )
        # Without a polish, only moving the trials can follow an equality.
        policy = Policy.MOVE
        polish = False
    if getattr(optimizer, "noisy", False):
        polish = False
        if limits.has_equalities:
            raise ValueError(
                "noisy=True rules out the polish, which alone can follow an equality constraint. "
                "Compute one variable from the others, or give the constraint a band with lb < ub."
            )
    vectorized = vectorized or getattr(func, "vectorized", False) is True
    if not isinstance(args, tuple):
        args = (args,)
    objective = Objective(func, args, vectorized, on_error, goals)
    evaluators = Workers(workers, executor, timeout, batch_size)
    stopping = Stopping(target, max_time, tol, _observer(callback, tol, disp))

    open_ended = optimizer.max_evals is None
    if open_ended:
        optimizer.max_evals = DEFAULT_EVALS_PER_DIMENSION * space.dim
    total = check_count("max_evals", optimizer.max_evals)
    if polish is None:
        polish = bool(limits)
    polish = bool(polish and space.continuous.any())
    reserve = _kept_for_polish(total, space.dim, limits) if polish else 0
    if isinstance(method, Optimizer):
        method.close()
    engine = start_engine(
        optimizer,
        space,
        total - reserve,
        open_ended=open_ended,
        constraints=KnownConstraints(limits, policy),
        x0=x0,
        added=added_before_running(method),
    )

    try:
        with Driver(engine, objective, evaluators, stopping, verbose) as driver:
            reason = driver.run()
            finished = reason in POLISHED_AFTER
            if polish and finished and engine.outlook.best.exists and not engine.ledger.n_pending:
                # A resumed polish starts where the first did, and finds its evaluations remembered.
                Polisher(
                    driver, limits, total, engine.probes.best_before or engine.outlook.best
                ).run()
                reason = _reason_after_polish(reason, stopping, n_left=total - engine.run.n_evals)
    except KeyboardInterrupt:
        warn_user("Interrupted: returning the best point so far.")
        reason = Reason.INTERRUPTED
    result = final_result(engine, reason, limits)
    result.update(history=engine.history_columns(), interrupted=reason is Reason.INTERRUPTED)
    result.trials = trials_of(engine)
    return result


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
        print(f"minimize step {len(engine.history) - 1}: {state}")
        return notify is not None and notify(engine)

    return print_and_notify
