"""`minimize`: any optimizer behind one function call."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from skde._minimize.minimization import Minimization, Options
from skde._utils.errors import suggests_keywords
from skde.optimizers._base import Optimizer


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
        of their mean. With "auto", only the members of a global search count, and not the
        neighbouring points of a local one.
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
    minimization = Minimization(Options(**locals()))
    return minimization.result(minimization.run())
