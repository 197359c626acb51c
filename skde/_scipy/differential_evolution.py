"""`differential_evolution`: SciPy's arguments, read into a run."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from skde._constraints.constraints import Constraints, as_list
from skde._constraints.known import KnownConstraints, Policy
from skde._engine.algorithm import Run
from skde._engine.engine import Engine
from skde._engine.problem import Budget, Problem
from skde._minimize.optimize_result import accepts
from skde._run.driver import Driver
from skde._run.objective import Objective
from skde._run.stopping import Stopping
from skde._run.workers import Workers
from skde._scipy.loop import ScipyLoop
from skde._scipy.strategies import BestFirst, Guessing, adaptive_recipe, classic_recipe
from skde._utils.errors import check_count, check_name
from skde._utils.memory import check_fits_in_memory
from skde._utils.typing import Floats
from skde.space._box import Box
from skde.space._sampling import make_seed

SAMPLERS = {
    "latinhypercube": "latinhypercube",
    "sobol": "sobol",
    "halton": "halton",
    "random": "uniform",
}
EQUALITY_TOLERANCE = 1e-6


def _unset(default: Any) -> Any:
    """Return an object that equals SciPy's default, but that no caller passes by chance."""
    return type("Default", (type(default),), {})(default)


_STRATEGY = _unset("best1bin")
_MUTATION = _unset((0.5, 1))
_RECOMBINATION = _unset(0.7)


class _ByColumn:
    """A function of (d, n) arrays, as one of (n, d) arrays that counts its calls."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self.func = func
        self.n_calls = 0

    def __call__(self, x: Floats, *args: Any) -> Any:
        self.n_calls += 1
        values = self.func(x.T, *args)
        if np.size(values) != len(x):
            raise RuntimeError(
                "The vectorized function must return an array of shape (S,) when given an array "
                f"of shape (len(x), S); for S={len(x)} it returned {np.shape(values)}."
            )
        return values


def differential_evolution(
    func: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    strategy: str | Callable[..., Any] = _STRATEGY,
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: float | tuple[float, float] = _MUTATION,
    recombination: float = _RECOMBINATION,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: bool | Callable[..., Any] = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: int | Callable[..., Any] = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
) -> OptimizeResult:
    """Find a global minimum, with the arguments and result of SciPy's function of this name.

    Giving `strategy`, `mutation` or `recombination` runs classic DE as SciPy defines it. Without
    them, it runs a greedier form of `AutoDE`'s adaptive DE on the same population, and if `polish`
    is True also that optimizer's descents, after the first generation and the last.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` returns the number to minimize.
    bounds : sequence of (low, high) or Bounds
        A finite range for each variable.
    args : tuple, default=()
        Further arguments of `func`.
    strategy : str or callable, default="best1bin"
        One of SciPy's twelve names, or ``strategy(candidate, population, rng)``, which returns a
        trial.
    maxiter : int, default=1000
        The most generations.
    popsize : int, default=15
        The population has so many members for each variable.
    tol : float, default=0.01
        The run has converged when the standard deviation of the members' values is at most
        ``atol + tol * abs(mean)``.
    mutation : float or (float, float), default=(0.5, 1)
        The scale factor F. From a pair, it is drawn anew for each generation.
    recombination : float, default=0.7
        The crossover rate CR.
    rng : int or Generator, optional
        Fixes the run, though not to SciPy's numbers.
    callback : callable, optional
        Called after each generation with an `OptimizeResult`, or as ``callback(x, convergence)``.
        It stops the run by returning True or raising `StopIteration`.
    disp : bool, default=False
        Print the best value after each generation.
    polish : bool or callable, default=True
        Whether to refine the best point with a local solver. A callable is that solver, in the
        manner of `scipy.optimize.minimize`.
    init : {"latinhypercube", "sobol", "halton", "random"} or array, default="latinhypercube"
        How the first population is drawn, or that population, with a row for each member.
    atol : float, default=0
        The absolute part of the test that `tol` describes.
    updating : {"immediate", "deferred"}, default="immediate"
        Whether classic DE uses each result at once, or after the generation. Adaptive DE always
        waits for the generation.
    workers : int or map-like callable, default=1
        Evaluate each generation on this many joblib workers, or as ``workers(func, points)``.
    constraints : LinearConstraint, NonlinearConstraint, Bounds, dict, or a list of them
        They are evaluated first, and `func` never sees an infeasible point.
    x0 : array-like of shape (d,), optional
        A guess, which takes the place of the first member.
    integrality : array-like of bool, optional
        Which variables are integers.
    vectorized : bool, default=False
        `func` and the constraints take points as the columns of a (d, n) array.
    seed : int, Generator or RandomState, optional
        SciPy's older name for `rng`.

    Returns
    -------
    result : scipy.optimize.OptimizeResult
        It has SciPy's fields, such as `x`, `fun`, `nfev`, `success` and `population`.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> from skde import differential_evolution
    >>> differential_evolution(rosen, [(0, 2)] * 5, rng=0).x.round(3)
    array([1., 1., 1., 1., 1.])
    """
    classic = not (
        strategy is _STRATEGY and mutation is _MUTATION and recombination is _RECOMBINATION
    )
    immediate = check_name("updating", updating, ("immediate", "deferred")) == "immediate"
    if vectorized and workers != 1:
        _warn("the 'workers' keyword overrides the 'vectorized' keyword")
        vectorized = False
    if immediate and (vectorized or workers != 1):
        keyword = "vectorized" if vectorized else "workers"
        _warn(f"the '{keyword}' keyword has overridden updating='immediate' to updating='deferred'")
        immediate = False

    maxiter = check_count("maxiter", 1000 if maxiter is None else max(maxiter, 0), 0)
    space = _box(bounds, integrality)
    source = _random_source(rng, seed)
    size, sampler, starts = _first_population(space, popsize, init, x0)
    constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
    if any(map(callable, as_list(constraints))):
        raise ValueError("As in SciPy, wrap a constraint's function in a NonlinearConstraint.")
    limits = Constraints(constraints, space, EQUALITY_TOLERANCE, by_column=vectorized)
    known = KnownConstraints(limits, Policy.REJECT)
    problem = Problem(space=space, constraints=known, budget=Budget())
    run = Run(problem, np.random.default_rng(make_seed(source)), starts)
    run.novelty.allow_repeats()  # or a population of integers could never meet `tol`
    if classic:
        recipe = classic_recipe(strategy, mutation, recombination, run, source)
    else:
        recipe = adaptive_recipe(run)
    if size < recipe.mutation.min_size:
        raise ValueError(
            f"A population of {size} is too small for {strategy!r}, which needs "
            f"{recipe.mutation.min_size} members. Raise popsize."
        )
    kind, repair = (BestFirst, "redraw") if classic else (Guessing, "midpoint")
    algorithm = kind(run, recipe, size, sampler, repair)
    algorithm.immediate = classic and immediate

    by_column = _ByColumn(func)
    objective = Objective(by_column if vectorized else func, _arguments(func, args), vectorized)
    engine = Engine(run, algorithm)
    with Driver(engine, objective, Workers(workers), Stopping()) as driver:
        loop = ScipyLoop(driver, limits, tol, atol, adaptive=not classic, disp=disp)
        if vectorized:
            loop.count = lambda: by_column.n_calls
        return loop.solve(maxiter, callback, polish, constraints)


def _warn(message: str) -> None:
    warnings.warn(f"differential_evolution: {message}", UserWarning, stacklevel=3)


def _box(bounds: Any, integrality: Any) -> Box:
    if isinstance(bounds, Bounds):
        bounds = np.column_stack([bounds.lb, bounds.ub])
    with suppress(TypeError, ValueError):  # a box has its own words for what is wrong
        bounds = np.sort(np.array(bounds, float), axis=1)  # SciPy takes the ends in any order
    box = Box(bounds, integrality if np.any(integrality) else None)
    if box.log.any():
        raise ValueError("SciPy's interface has no log scales. Use skde.minimize.")
    return box


def _arguments(func: Callable[..., Any], args: Any) -> tuple[Any, ...]:
    """Unpack any iterable, as SciPy does, unless `func` can take it only as one argument."""
    if args is None or isinstance(args, list | tuple):
        return tuple(args or ())
    if not np.iterable(args):
        return (args,)
    unpacked = tuple(args)
    return (args,) if accepts(func, 2) and not accepts(func, 1 + len(unpacked)) else unpacked


def _random_source(rng: Any, seed: Any) -> Any:
    """Return the kind of generator that SciPy would use, and pass to a callable strategy."""
    if rng is not None and seed is not None:
        raise TypeError(
            "differential_evolution() got multiple values for argument now known as `rng`. "
            "Drop `seed`."
        )
    if rng is not None:
        return rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
    if seed is None or seed is np.random:
        return np.random.mtrand._rand  # so that np.random.seed() fixes a script, as in SciPy
    return np.random.RandomState(int(seed)) if isinstance(seed, Integral) else seed


def _first_population(space: Box, popsize: int, init: Any, x0: Any) -> tuple[int, str, Floats]:
    """Return its size, its sampler, and the members that are given."""
    if isinstance(init, str):
        sampler = SAMPLERS[check_name("init", init, SAMPLERS)]
        starts = np.empty((0, space.dim))
        n_free = max(1, int(np.count_nonzero((space.low < space.high) | space.discrete)))
        size = check_count("popsize x dimension", max(5, popsize * float(n_free)))
        size = 1 << (size - 1).bit_length() if init == "sobol" else size
        check_fits_in_memory("popsize x dimension", size, space.dim)
    else:
        starts = np.array(init, float)
        if starts.ndim != 2 or len(starts) < 5 or starts.shape[1] != space.dim:
            raise ValueError(
                "The population supplied needs to have shape (S, len(x)), where S > 4; "
                f"got {starts.shape}."
            )
        size = len(starts)
        sampler = "uniform"
        starts = space.confine(starts)
    if x0 is not None:
        guess = np.array(x0, float, ndmin=2)
        guess = guess.repeat(space.dim, axis=1) if guess.size == 1 else guess
        if guess.shape != (1, space.dim) or np.any(space.confine(guess) != guess):
            raise ValueError(
                f"x0 must be {space.dim} numbers, and none may lie outside the specified bounds; "
                f"got {x0!r}."
            )
        starts = np.concatenate([guess, starts[1:]])
    return size, sampler, starts
