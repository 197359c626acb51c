"""The adapter for `scipy.optimize.minimize(method=...)`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from skde._minimize.minimize import minimize
from skde._minimize.optimize_result import parameters_of
from skde._run.stopping import Reason
from skde._utils.errors import check_count, unknown_keyword


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Run `skde.minimize` as the `method` of `scipy.optimize.minimize`.

    Derivatives are ignored, and an unknown option gives a warning, as with SciPy's own methods.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the number to minimize.
    x0 : array-like of shape (d,)
        A guess, evaluated first.
    args : tuple, default=()
        Further arguments of `fun`.
    bounds : sequence of (low, high) or Bounds
        A finite range for each variable. It is required.
    constraints : constraint or list of constraints, default=()
        Any of the forms that `skde.minimize` takes.
    callback : callable, optional
        Called after each generation, as ``callback(x)`` or ``callback(intermediate_result)``.
    **options : dict
        The keywords of `skde.minimize`. `maxfev` and `seed` may stand for `max_evals` and `rng`,
        and `maxiter` limits the generations.

    Returns
    -------
    result : scipy.optimize.OptimizeResult
        That of `skde.minimize`, with a `status` of 0 for success.

    Examples
    --------
    >>> from scipy import optimize
    >>> from skde import scipy_method
    >>> result = optimize.minimize(
    ...     optimize.rosen, [0, 0], method=scipy_method, bounds=[(-2, 2)] * 2, options={"rng": 0}
    ... )
    >>> result.x.round(3)
    array([1., 1.])
    """
    if isinstance(bounds, Bounds):
        bounds = Bounds(*(np.broadcast_to(end, np.shape(x0)) for end in (bounds.lb, bounds.ub)))
    for alias, name in (("maxfev", "max_evals"), ("seed", "rng")):
        if alias in options:
            options.setdefault(name, options.pop(alias))
    maxiter = options.pop("maxiter", None)
    maxiter = np.inf if maxiter is None else check_count("maxiter", maxiter, 0)
    valid = parameters_of(minimize)
    for name in sorted(options.keys() - valid.keys()):
        if options.pop(name) is not None and name not in ("jac", "hess", "hessp"):
            warnings.warn(
                str(unknown_keyword("option", name, valid)), OptimizeWarning, stacklevel=3
            )

    wants_result = callback is not None and list(parameters_of(callback)) == ["intermediate_result"]

    def notify(result: OptimizeResult) -> bool:
        stop = False
        if callback is not None:
            stop = callback(intermediate_result=result) if wants_result else callback(result.x)
        return (isinstance(stop, bool | np.bool_) and bool(stop)) or result.nit >= maxiter

    watched = callback is not None or maxiter < np.inf
    result = minimize(
        fun,
        bounds,
        args=args,
        x0=x0,
        constraints=constraints,
        callback=notify if watched else None,
        **options,
    )
    if result.nit >= maxiter and result.message == Reason.CALLBACK.value:
        result.message = "Maximum number of iterations has been exceeded."
    result.status = int(not result.success)
    return result
