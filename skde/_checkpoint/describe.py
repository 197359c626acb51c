"""Descriptions of Python objects as JSON values that are the same in every process.

Checkpoints compare these to tell whether a run is the one they hold. A repr will not do: it has
addresses in it, abbreviates, and hides a function's body. Descriptions are part of the checkpoint
format, so any change here needs a describer in `_legacy` that gives the former ones.
"""

import datetime
import hashlib
import inspect
import json
import sys
import sysconfig
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial
from pathlib import PurePath
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple
from uuid import UUID

import joblib
import numpy as np
from scipy import sparse

#: The globals that count as part of a function. Lists and dicts are more often its logs.
CONSTANT_KINDS = (int, float, str, tuple, np.ndarray, FunctionType)
#: Values that `str` shows in full, and that may fill a column of a million rows.
TEXT_KINDS = (datetime.date, datetime.time, datetime.timedelta, Decimal, UUID, PurePath)
#: A longer description is replaced by its hash.
LONGEST_DESCRIPTION = 2000

#: By `id`, each object met so far and its description. Holding the object keeps the id its own.
Known = dict[int, tuple[Any, Any]]


class Described(NamedTuple):
    """A description that stands for its object inside a larger one, and saves doing it again."""

    description: Any


class Describer:
    """Call it to describe an object. Subclasses vary how code and data are seen."""

    #: The kinds of NumPy arrays that are described by their bytes.
    binary_kinds = "biufcmM"

    def __call__(self, thing: Any) -> Any:
        return self._describe(thing, {})

    def digest(self, thing: Any) -> str:
        return _sha256(_as_text(self(thing)).encode())

    def _describe(self, thing: Any, known: Known) -> Any:
        if isinstance(thing, np.generic) and thing.dtype.kind in "biufU":
            return float(thing) if isinstance(thing, np.floating) else thing.item()
        if thing is None or isinstance(thing, bool | int | float | str):
            return thing
        if isinstance(thing, Described):
            return thing.description
        if self.is_shown_as_text(thing):
            return {"text": str(thing)}
        if id(thing) not in known:  # which ends cycles, and keeps a tangled graph linear
            known[id(thing)] = (thing, "cycle")
            description = self._compound(thing, partial(self._describe, known=known))
            text = _as_text(description)
            if len(text) > LONGEST_DESCRIPTION:
                description = _sha256(text.encode())
            known[id(thing)] = (thing, description)
        return known[id(thing)][1]

    def is_shown_as_text(self, thing: Any) -> bool:
        kind = type(thing)
        if kind.__name__ in ("Period", "Interval") and kind.__module__.startswith("pandas"):
            return True
        return isinstance(thing, TEXT_KINDS)

    def _compound(self, thing: Any, inner: Callable[[Any], Any]) -> Any:
        if isinstance(thing, list):
            return [inner(item) for item in thing]
        if isinstance(thing, tuple):
            return {"tuple": [inner(item) for item in thing]}
        if isinstance(thing, Mapping):
            pairs = [[inner(key), inner(value)] for key, value in thing.items()]
            return {"dict": sorted(pairs, key=_as_text)}
        if isinstance(thing, set | frozenset):
            return {"set": sorted(map(inner, thing), key=_as_text)}
        if isinstance(thing, bytes):
            return _sha256(thing)
        if isinstance(thing, type) and (methods := self.users_methods(thing)):
            return {_name(thing): inner(methods)}
        if isinstance(thing, type | ModuleType | np.ufunc):
            return _name(thing)
        return {_name(type(thing)): inner(self._contents(thing))}

    def _contents(self, thing: Any) -> Any:
        """Return the parts that make an object what it is."""
        if isinstance(thing, np.ndarray):
            is_binary = thing.dtype.kind in self.binary_kinds
            return [thing.dtype.str, thing.shape, thing.tobytes() if is_binary else thing.tolist()]
        if sparse.issparse(thing):
            rows = sparse.csr_array(thing).sorted_indices()
            indices = rows.indices.astype(np.int64)
            return [rows.shape, rows.data, indices, rows.indptr.astype(np.int64)]
        if hasattr(thing, "columns") and hasattr(thing, "iloc"):
            return [[str(name), thing.iloc[:, i]] for i, name in enumerate(thing.columns)]
        if hasattr(thing, "to_numpy"):
            return _column_contents(thing)
        if isinstance(thing, FunctionType):
            return self._function_contents(thing)
        if isinstance(thing, CodeType):
            return self.code_contents(thing)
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
            return self._estimator_contents(thing)
        if hasattr(thing, "dist") and hasattr(thing, "kwds"):  # a frozen SciPy distribution
            return [thing.dist, thing.args, thing.kwds]
        if hasattr(thing, "ppf") and hasattr(thing, "support"):  # its family
            return [getattr(thing, key, None) for key in ("name", "xk", "pk", "_histogram")]
        if methods := self.users_methods(type(thing)):
            return [getattr(thing, "__dict__", None) or _pickle_hash(thing), methods]
        if getattr(thing, "__dict__", None):
            return [vars(thing), type(thing).__call__ if callable(thing) else None]
        return _pickle_hash(thing)

    def _estimator_contents(self, estimator: Any) -> Any:
        # What `clone` carries over besides the parameters also changes the fits.
        routing = getattr(estimator, "_metadata_request", None)
        output = getattr(estimator, "_sklearn_output_config", None)
        is_frozen = type(estimator).__name__ == "FrozenEstimator"
        fitted_state = vars(estimator.estimator) if is_frozen else None
        return [self.parameters(estimator), routing and str(routing), output, fitted_state]

    def parameters(self, estimator: Any) -> dict[str, Any]:
        return estimator.get_params(deep=False)

    def as_constructed(self, callback: Any) -> Any:
        """Return a callback without the state that fits leave in it, if it keeps its arguments."""
        if isinstance(callback, list | tuple):
            return [self.as_constructed(item) for item in callback]
        state = getattr(callback, "__dict__", None)
        if not state or inspect.isroutine(callback) or isinstance(callback, partial):
            return callback
        names = inspect.signature(type(callback)).parameters
        if not names.keys() <= state.keys():
            return callback
        return [type(callback), {name: state[name] for name in names}]

    # Code

    def code_contents(self, code: CodeType) -> Any:
        """The bytecode shows every edit, but differs between versions of Python."""
        return [code.co_code, code.co_consts, code.co_names]

    def _function_contents(self, function: FunctionType) -> Any:
        """An installed function is known by its name, and the user's own also by what it does."""
        closure = [cell.cell_contents for cell in function.__closure__ or () if cell != CellType()]
        if self.is_installed(function):
            is_local = "<locals>" in function.__qualname__
            return [_name(function), closure if is_local else None]
        defaults = [function.__defaults__, function.__kwdefaults__]
        return [function.__code__, *defaults, closure, self.globals_used(function)]

    def globals_used(self, function: FunctionType) -> dict[str, Any]:
        names = _names_in(function.__code__)
        used = {}
        for name in names:
            value = function.__globals__.get(name)
            if isinstance(value, CONSTANT_KINDS) or self._is_users_code(value):
                used[name] = value
            elif isinstance(value, ModuleType):
                for attribute in names:
                    if self._is_users_code(member := vars(value).get(attribute)):
                        used[f"{name}.{attribute}"] = member
        return used

    def is_installed(self, function: FunctionType) -> bool:
        # In a worker, `__main__` is a library's file, but the functions are still the script's.
        if function.__module__ in ("__main__", "__mp_main__"):
            return False
        source = source_file(function)
        return source.startswith(sysconfig.get_path("stdlib")) or is_in_a_package(source)

    def users_methods(self, cls: type) -> dict[str, Any]:
        """Return the methods that the user wrote for a class, unless it is an estimator's."""
        if hasattr(cls, "get_params"):
            return {}
        members: dict[str, Any] = {}
        for base in reversed(cls.__mro__):
            members.update(vars(base))
        methods = {}
        for name, member in members.items():
            # Of the special methods, those that `dataclass` and the like write vary with Python.
            if name.startswith("__") and name != "__call__":
                continue
            function = getattr(member, "__func__", getattr(member, "fget", member))
            if isinstance(function, FunctionType) and not self.is_installed(function):
                methods[name] = function
        return methods

    def _is_users_code(self, thing: Any) -> bool:
        if isinstance(thing, FunctionType):
            return not self.is_installed(thing)
        if isinstance(thing, type):
            return bool(self.users_methods(thing))
        return isinstance(thing, partial)


describe = Describer()
digest = describe.digest


def _column_contents(data: Any) -> Any:
    """Return the contents of a column, or of a table that is not pandas'."""
    categorical = str(getattr(data, "dtype", "")) == "category"
    try:
        return [categorical, getattr(data, "columns", None), data.to_numpy()]
    except (TypeError, ValueError):
        if hasattr(data, "get_columns"):  # polars, with dates and numbers that fit no one array
            return [[column.name, column] for column in data.get_columns()]
        if hasattr(data, "to_pylist"):  # pyarrow, which would have to copy its text or its gaps
            return data.to_pylist()
        raise


def source_file(function: FunctionType) -> str:
    return getattr(sys.modules.get(function.__module__), "__file__", None) or ""


def is_in_a_package(source: str) -> bool:
    return "site-packages" in source or "dist-packages" in source


def _names_in(code: CodeType) -> list[str]:
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names_in(constant)
    return names


def _as_text(description: Any) -> str:
    return json.dumps(description, sort_keys=True)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _name(thing: Any) -> str:
    """Package and name only: libraries move things between private modules."""
    package = (getattr(thing, "__module__", None) or "").partition(".")[0]
    return f"{package}.{getattr(thing, '__qualname__', thing.__name__)}"


def _pickle_hash(thing: Any) -> str | None:
    try:
        return joblib.hash(thing)
    except Exception:  # a lock or an open file: its type is all there is to compare
        return None
