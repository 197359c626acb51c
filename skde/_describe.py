"""Descriptions of Python objects as JSON values that are the same in every process.

Checkpoints compare these to tell whether a run is the one they hold. A repr will not do: it has
addresses in it, abbreviates, and hides a function's body.
"""

import hashlib
import inspect
import json
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple, TypeVar

import joblib
import numpy as np
from scipy import sparse

#: The globals that count as part of a function. Lists and dicts are more often its logs.
CONSTANT_KINDS = (int, float, str, tuple, np.ndarray, FunctionType)
#: A longer description is replaced by its hash.
LONGEST_DESCRIPTION = 2000

T = TypeVar("T")
#: While set, descriptions are those of 0.1.0, in a "script" or in a "worker". In a worker it took
#: the script's functions for a library's.
_former: ContextVar[str | None] = ContextVar("former", default=None)


class Described(NamedTuple):
    """A description that stands for its object inside a larger one, and saves doing it again."""

    description: Any


def as_first_released(build: Callable[[], T]) -> Iterator[T]:
    """Yield what `build` would have returned in 0.1.0, whose checkpoints must be recognized."""
    for place in ("script", "worker"):
        token = _former.set(place)
        try:
            built = build()
        finally:
            _former.reset(token)
        yield built


def describes_former() -> bool:
    return _former.get() is not None


def as_constructed(thing: Any) -> Any:
    """Return a callback without the state that fits leave in it, if it keeps its arguments."""
    if _former.get():
        return thing
    if isinstance(thing, list | tuple):
        return [as_constructed(item) for item in thing]
    state = getattr(thing, "__dict__", None)
    if not state or inspect.isroutine(thing) or isinstance(thing, partial):
        return thing
    names = inspect.signature(type(thing)).parameters
    if not names.keys() <= state.keys():
        return thing
    return [type(thing), {name: state[name] for name in names}]


def digest(thing: Any) -> str:
    return hashlib.sha256(json.dumps(describe(thing), sort_keys=True).encode()).hexdigest()


def describe(thing: Any) -> Any:
    return _describe(thing, {})


def _describe(thing: Any, known: dict[int, tuple[Any, Any]]) -> Any:
    """`known` holds each object met, which ends cycles and keeps a tangled graph linear."""
    if isinstance(thing, np.generic) and thing.dtype.kind in "biufU":
        return float(thing) if isinstance(thing, np.floating) else thing.item()
    if thing is None or isinstance(thing, bool | int | float | str):
        return thing
    if isinstance(thing, Described):
        return thing.description
    if id(thing) not in known:
        known[id(thing)] = (thing, "cycle")
        description = _compound(thing, partial(_describe, known=known))
        if len(text := _as_text(description)) > LONGEST_DESCRIPTION:
            description = hashlib.sha256(text.encode()).hexdigest()
        known[id(thing)] = (thing, description)
    return known[id(thing)][1]


def _compound(thing: Any, inner: Callable[[Any], Any]) -> Any:
    if isinstance(thing, list):
        return [inner(item) for item in thing]
    if isinstance(thing, tuple):
        return {"tuple": [inner(item) for item in thing]}
    if isinstance(thing, Mapping):
        return {"dict": sorted(([inner(k), inner(v)] for k, v in thing.items()), key=_as_text)}
    if isinstance(thing, set | frozenset):
        return {"set": sorted(map(inner, thing), key=_as_text)}
    if isinstance(thing, bytes):
        return hashlib.sha256(thing).hexdigest()
    if isinstance(thing, type) and (methods := _own_methods(thing)):
        return {_name(thing): inner(methods)}
    if isinstance(thing, type | ModuleType | np.ufunc):
        return _name(thing)
    return {_name(type(thing)): inner(_contents(thing))}


def _as_text(description: Any) -> str:
    return json.dumps(description, sort_keys=True)


def _name(thing: Any) -> str:
    """Package and name only: libraries move things between private modules."""
    package = (getattr(thing, "__module__", None) or "").partition(".")[0]
    return f"{package}.{getattr(thing, '__qualname__', thing.__name__)}"


def _contents(thing: Any) -> Any:
    if isinstance(thing, np.ndarray):
        plain = thing.dtype.kind in "biuf"
        return [thing.dtype.str, thing.shape, thing.tobytes() if plain else thing.tolist()]
    if sparse.issparse(thing):
        rows = sparse.csr_array(thing).sorted_indices()
        return [rows.shape, rows.data, rows.indices.astype(np.int64), rows.indptr.astype(np.int64)]
    if hasattr(thing, "columns") and hasattr(thing, "iloc"):
        return [[str(name), thing.iloc[:, i]] for i, name in enumerate(thing.columns)]
    if hasattr(thing, "to_numpy"):
        categorical = str(getattr(thing, "dtype", "")) == "category"
        return [categorical, getattr(thing, "columns", None), thing.to_numpy()]
    if isinstance(thing, FunctionType):
        return _function_contents(thing)
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, np.random.RandomState):
        return thing.get_state(legacy=False)
    if isinstance(thing, np.random.Generator):
        return thing.bit_generator.state
    if isinstance(thing, range):
        return [thing.start, thing.stop, thing.step]
    if hasattr(thing, "get_params"):
        # What `clone` carries over besides the parameters also changes the fits.
        routing = getattr(thing, "_metadata_request", None)
        output = getattr(thing, "_sklearn_output_config", None)
        frozen = vars(thing.estimator) if type(thing).__name__ == "FrozenEstimator" else None
        return [thing.get_params(deep=False), routing and str(routing), output, frozen]
    if hasattr(thing, "dist") and hasattr(thing, "kwds"):
        return [thing.dist, thing.args, thing.kwds]
    if hasattr(thing, "ppf") and hasattr(thing, "support"):
        return [getattr(thing, key, None) for key in ("name", "xk", "pk", "_histogram")]
    if methods := _own_methods(type(thing)):
        return [getattr(thing, "__dict__", None) or _hash(thing), methods]
    if getattr(thing, "__dict__", None):
        return [vars(thing), type(thing).__call__ if callable(thing) else None]
    return _hash(thing)


def _hash(thing: Any) -> str | None:
    try:
        return joblib.hash(thing)
    except Exception:  # a lock or an open file: its type is all there is to compare
        return None


def _is_installed(function: FunctionType) -> bool:
    if function.__module__ in ("__main__", "__mp_main__"):  # in a worker, the script is not loaded
        return _former.get() == "worker"
    source = getattr(sys.modules.get(function.__module__), "__file__", None) or ""
    standard = not _former.get() and source.startswith(sysconfig.get_path("stdlib"))
    return standard or "site-packages" in source or "dist-packages" in source


def _own_methods(cls: type) -> dict[str, Any]:
    """Return the methods that the user wrote for a class, unless it is an estimator's."""
    if _former.get() or hasattr(cls, "get_params"):
        return {}
    members = {name: m for base in reversed(cls.__mro__) for name, m in vars(base).items()}
    functions = {n: getattr(m, "__func__", getattr(m, "fget", m)) for n, m in members.items()}
    return {
        name: function
        for name, function in functions.items()
        # Of the special methods, those that `dataclass` and the like write vary with Python.
        if (name == "__call__" or not name.startswith("__"))
        and isinstance(function, FunctionType)
        and not _is_installed(function)
    }


def _names_in(code: CodeType) -> list[str]:
    inner = [c for c in code.co_consts if isinstance(c, CodeType) and not _former.get()]
    return [*code.co_names, *(name for part in inner for name in _names_in(part))]


def _function_contents(function: FunctionType) -> Any:
    """An installed function is known by its name, and the user's own also by what it does."""
    closure = [cell.cell_contents for cell in function.__closure__ or () if cell != CellType()]
    if _is_installed(function):
        local = "<locals>" in function.__qualname__
        return [_name(function), closure if local else None]
    code, names, used = function.__code__, _names_in(function.__code__), {}
    for name in names:
        value = function.__globals__.get(name)
        if isinstance(value, CONSTANT_KINDS) or _is_own_code(value):
            used[name] = value
        elif isinstance(value, ModuleType) and not _former.get():
            members = {other: vars(value).get(other) for other in names}
            used |= {f"{name}.{key}": own for key, own in members.items() if _is_own_code(own)}
    return [code, function.__defaults__, function.__kwdefaults__, closure, used]


def _is_own_code(thing: Any) -> bool:
    if _former.get():
        return False
    if isinstance(thing, FunctionType):
        return not _is_installed(thing)
    return isinstance(thing, partial) or (isinstance(thing, type) and bool(_own_methods(thing)))
