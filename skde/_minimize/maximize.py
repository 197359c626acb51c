"""`maximize`: `minimize` with the other direction."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from skde._minimize.minimize import minimize
from skde._results.objectives import Objectives


def maximize(func: Callable[..., Any], bounds: Any = None, **options: Any) -> OptimizeResult:
    """Find the global maximum of a function within bounds.

    Values keep their sign in the result, its tables, `target`, the progress bar and a checkpoint.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` returns a number, NaN or -inf where it has none, or an `Evaluation`.
    bounds : sequence of (low, high), Bounds or dict
        Finite bounds; equal ones fix a variable.
    **options : dict
        Those of `minimize`. With `n_objectives`, all the values are maximized. With `objectives`,
        each goes in the direction that is given there.

    Returns
    -------
    result : scipy.optimize.OptimizeResult
        As from `minimize`. `fun` is the largest value found.

    Examples
    --------
    >>> from skde import maximize
    >>> round(maximize(lambda x: 7 - (x[0] - 2) ** 2, [(0, 5)], max_evals=200, rng=0).fun, 6)
    7.0
    """

    def setting(name: str, default: Any) -> Any:
        if options.get(name) is not None:
            return options[name]
        return getattr(options.get("method"), name, default)

    objectives = Objectives.of(setting("n_objectives", 1), setting("objectives", None))
    if not objectives.directions:
        options["objectives"] = dict.fromkeys(objectives.names, "max")
    elif not objectives.maximizes:
        raise ValueError(
            f'maximize was given objectives={dict(objectives.directions)}, with no "max" among '
            "them. Change a direction, or use minimize."
        )
    return minimize(func, bounds, **options)
