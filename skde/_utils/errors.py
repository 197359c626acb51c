"""Errors that name their cause and the remedy."""

import inspect
import re
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from functools import wraps
from importlib import import_module
from math import inf
from numbers import Integral, Real
from types import ModuleType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class CheckpointError(ValueError):
    """A checkpoint cannot be read, written or continued. The file is left whole."""


#: Keywords of one meaning, here and in other libraries. Their spelling would suggest others.
SYNONYMS = [
    {"max_evals", "n_iter", "maxiter", "max_iter", "maxfev", "maxfun", "n_trials", "n_calls"},
    {"rng", "random_state", "seed"},
    {"workers", "n_jobs"},
    {"space", "bounds", "param_distributions", "param_grid", "search_spaces"},
    {"verbose", "show_progress_bar"},
]
SEVERAL_OBJECTIVES = (
    "For several objectives, use AutoDE, ScreenedDE or GDE3 with n_objectives or objectives."
)
OBJECTIVE_COUNTS = {"n_objectives", "n_obj", "directions"}
DIRECTIONS = {"maximize", "maximise", "minimize", "direction", "greater_is_better", "mode"}
#: What marks the keyword of a time limit, and of one that is meant for a single evaluation.
TIME_WORDS = "time(?!s|r)|seconds|secs|deadline"
SINGLE_WORDS = "per_|trial|eval|fit|time_?o"


def unknown_name(kind: str, name: object, valid: Iterable[str], hint: str = "") -> ValueError:
    """Return the error for a misspelt name, with a hint or else the nearest valid one."""
    by_lower_case = {option.lower(): option for option in valid}
    if not hint and (nearest := get_close_matches(str(name).lower(), by_lower_case, 1, 0.6)):
        hint = f" Did you mean {by_lower_case[nearest[0]]!r}?"
    listed = ", ".join(map(repr, by_lower_case.values()))
    return ValueError(f"Unknown {kind} {name!r}.{hint} Valid names: {listed}.")


def unknown_keyword(kind: str, name: str, valid: Collection[str]) -> ValueError:
    meant = [other for group in SYNONYMS if name in group for other in valid if other in group]
    hint = f" Did you mean {meant[0]!r}?" if meant else ""
    if re.search(TIME_WORDS, name):
        hint = _hint_for_time(name, valid)
    if name in OBJECTIVE_COUNTS:
        hint = f" {SEVERAL_OBJECTIVES}"
    if name in DIRECTIONS:
        hint = (
            " Scores are always maximized. For a function, use skde.maximize, or an optimizer's "
            'objectives={"yield": "max"}.'
        )
    return unknown_name(kind, name, valid, hint)


def _hint_for_time(name: str, valid: Collection[str]) -> str:
    """By spelling, `time_budget` would be taken for `timeout`, which limits something else."""
    meant = "timeout" if re.search(SINGLE_WORDS, name) else "max_time"
    both = "max_time limits the whole run and timeout one evaluation, both in seconds."
    if meant in valid:
        return f" Did you mean {meant!r}? {both}"
    return f" In minimize, DESearchCV and an optimizer's fit, {both}"


def warn_user(message: str) -> None:
    """Warn at the user's own line, however deep inside skde this is called."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "skde":
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)


def suggests_keywords(function: Function) -> Function:
    """Make a misspelt keyword argument's TypeError name the nearest valid one."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return function

    @wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - parameters.keys():
            valid = [valid for valid in parameters if valid != "self"]
            raise TypeError(str(unknown_keyword("parameter", name, valid)))
        return function(*args, **keywords)

    return cast(Function, checked)


def check_name(kind: str, name: Any, valid: Collection[str]) -> str:
    if not isinstance(name, str) or name not in valid:
        raise unknown_name(kind, name, valid)
    return name


def check_count(name: str, value: Any, low: int = 1) -> int:
    """Return `value` as an int. A whole float passes, because budgets are written as 1e5."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < low:
        raise ValueError(f"{name} must be an integer of at least {low}; got {value!r}.")
    return int(value)


def check_number(
    name: str, value: Any, low: float = -inf, high: float = inf, *, above: bool = False
) -> float:
    """Return `value` as a float in [low, high], or in (low, high] if `above`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if low <= number <= high and not (above and number == low):
            return number
    interval = f"{'(' if above else '['}{low:g}, {high:g}]"
    raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")


def refuse_with_several_objectives(**options: Any) -> None:
    """Raise if any of these options is set."""
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"{name}={value!r} needs a single objective, and this run has several. Leave "
                f"{name} out, or combine the objectives into one."
            )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which skde's extra {extra!r} installs. "
            f'In a clone of skde, run: pip install ".[{extra}]"'
        ) from error
