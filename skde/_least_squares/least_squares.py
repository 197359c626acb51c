"""`least_squares`: fitting a simulator to observations, from its residuals."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from skde._least_squares.fit import Fit
from skde._minimize.minimization import Minimization, Options
from skde._results.evaluation import Evaluation, holds_evaluations
from skde._utils.errors import suggests_keywords
from skde.optimizers._auto.plan import MAX_FITTED_DIM
from skde.optimizers._base import Optimizer


@suggests_keywords
def least_squares(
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
    """Find the parameters with the least sum of squared residuals, and their standard errors.

    The default method fits a local model to each residual, takes Gauss-Newton steps on those
    models, and uses DE to move between basins. It needs no derivatives and no guess. Any other
    method sees only the sum of squares, which is also the value in `target`, `history` and what
    a `callback` is given.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` returns the residuals, equally many each time, or an `Evaluation` with
        `residuals`. One NaN marks a failure. Divide each by its observation's error, if those
        differ.
    bounds : sequence of (low, high), Bounds or dict
        Finite bounds for at most 500 parameters, or a dict of named ones.
    method : str or optimizer, default="auto"
        As in `minimize`. Results that were added to an instance carry over.
    max_evals : int, optional
        The most points `func` is given, including those that measure `jac`. Without it, the run
        stops once further basins have long brought nothing better.
    rng : int, Generator or RandomState, optional
        Fixes the run.
    vectorized : bool, default=False
        `func` takes points as the rows of an (n, d) array, and returns a row of residuals for each.
    args : tuple, default=()
        Further arguments of `func`.
    x0 : array-like or dict, optional
        A guess, from which the first descent starts.
    callback : callable, optional
        Called after each generation, as in `minimize`.
    constraints : callable, LinearConstraint, NonlinearConstraint, Bounds, dict, or a list of them
        As in `minimize`. With the default method, a trial that breaks one is moved to where it
        holds.
    eq_tol : float, default=1e-6
        How far an equality may be off and still hold.
    integrality : array-like of bool, optional
        Which parameters are integers.
    noisy : bool, default=False
        `func` gives other residuals each time. `x`, `fun` and `jac` then come from a model of many
        results. Rounded output does not need this, nor do errors in the observations.
    polish : bool, optional
        As in `minimize`. The default method needs none, and with False sees only the sum.
    tol : float, optional
        Stop when the latest sums of squares in the best basin vary by at most this share.
    target : float, optional
        Stop searching after the batch that reaches this sum of squares.
    max_time : float, optional
        Stop after this many seconds.
    workers : int or map-like callable, optional
        As in `minimize`. Pass ``batch_size="workers"`` as well, to keep them busy.
    executor : concurrent.futures.Executor or Dask client, optional
        Keep `workers` evaluations running there, as in `minimize`.
    batch_size : int or "workers", optional
        Trials per batch, as in `minimize`. By default most batches have a single trial.
    timeout : float, optional
        Record an evaluation as failed after this many seconds.
    on_error : {"raise", "record"}, default="raise"
        Let the function's exception through, or record a failed trial and go on.
    checkpoint : str or path-like, optional
        A file to which all residuals are committed, and from which the run continues.
    verbose : int, default=0
        Show a progress bar.
    disp : bool, default=False
        Print the least sum of squares after each generation.

    Returns
    -------
    fit : scipy.optimize.OptimizeResult
        What `minimize` returns, with these fields changed or added.

        - `fun`, `cost`, `jac`: the residuals, half their sum of squares, and their Jacobian.
        - `cov`, `stderr`: the parameters' covariance as in `scipy.optimize.curve_fit`, and their
          standard errors in the form of `x`. An integer, a choice or a constant has NaN.
        - `names`: the parameters, in the order of the columns of `jac` and `cov`. In a box they
          are the positions.
        - `undetermined`, `on_bound`: the names of those that the data do not determine, and of
          those on a bound. Their error is inf, or larger than their range.
        - `converged`: whether the best basin's bottom was reached. `success` needs this or
          the `target`, and no Ctrl-C.
        - `other_minima`: the `x` and `cost` of other basins that fit nearly as well.

    Examples
    --------
    >>> import numpy as np
    >>> from skde import Real, least_squares
    >>> hours = np.arange(6)
    >>> measured = np.array([9.8, 6.2, 3.6, 2.3, 1.3, 0.9])
    >>> def residuals(p):
    ...     return p["dose"] * np.exp(-p["rate"] * hours) - measured
    >>> space = {"dose": Real(0, 100), "rate": Real(0.01, 10, log=True)}
    >>> fit = least_squares(residuals, space, max_evals=100, rng=0)
    >>> print(f"{fit.x['rate']:.3f} +- {fit.stderr['rate']:.3f}")
    0.489 +- 0.010
    """
    options = Options(**locals())
    if not callable(func):
        raise TypeError(f"The residuals must be a function of one point; got {func!r}.")
    minimization = Minimization(replace(options, func=_AsResiduals(func)), has_residuals=True)
    objectives = minimization.objective.objectives
    if objectives.n > 1 or objectives.maximizes:
        raise ValueError(
            "Residuals make one value, which is minimized. Give an optimizer without n_objectives "
            "or objectives."
        )
    if minimization.space.dim > MAX_FITTED_DIM:
        raise ValueError(
            f"least_squares takes at most {MAX_FITTED_DIM} parameters; got "
            f"{minimization.space.dim}. Hold some fixed, or give minimize the sum of squares."
        )
    return Fit(minimization).run()


@dataclass
class _AsResiduals:
    """The user's function, returning an `Evaluation`. Unlike a closure, it can be pickled."""

    func: Callable[..., Any]

    @property
    def vectorized(self) -> Any:
        return getattr(self.func, "vectorized", False)

    def __call__(self, *args: Any) -> Any:
        returned = self.func(*args)
        if returned is None:
            raise TypeError(
                "func(x, *args) must return the residuals; it returned None. Does it lack a "
                "return statement? For a failure, return NaN."
            )
        if not holds_evaluations(returned):
            return Evaluation(residuals=returned)
        if isinstance(returned, Evaluation):
            return _checked(returned)
        return [_checked(item) for item in returned]


def _checked(returned: Any) -> Evaluation:
    if not isinstance(returned, Evaluation):
        return Evaluation(residuals=returned)
    if returned.residuals is None and np.isfinite(returned.value).any():
        raise TypeError(
            "least_squares needs Evaluation(residuals=...), and got one with a value. For a "
            "failure, give NaN; to minimize a value, use minimize."
        )
    return returned
