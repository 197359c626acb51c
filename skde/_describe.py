"""Descriptions of Python objects as JSON values that are the same in every process.

Checkpoints compare these to tell whether a run is the one they hold. A repr will not do: it has
addresses in it, abbreviates, and hides a function's body.
"""

import hashlib
import json
import sys
from collections.abc import Callable, Mapping
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
from scipy import sparse

#: The globals that count as part of a function. Lists and dicts are more often its logs.
CONSTANT_KINDS = (int, float, str, tuple, np.ndarray, FunctionType)
#: A longer description is replaced by its hash.
LONGEST_DESCRIPTION = 2000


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
    if getattr(thing, "__dict__", None):
        return [vars(thing), type(thing).__call__ if callable(thing) else None]
    try:
        return joblib.hash(thing)
    except Exception:  # a lock or an open file: its type is all there is to compare
        return None


def _function_contents(function: FunctionType) -> Any:
    """An installed function is known by its name, and the user's own also by what it does."""
    closure = [cell.cell_contents for cell in function.__closure__ or () if cell != CellType()]
    source = getattr(sys.modules.get(function.__module__), "__file__", None) or ""
    if "site-packages" in source or "dist-packages" in source:
        local = "<locals>" in function.__qualname__
        return [_name(function), closure if local else None]
    code = function.__code__
    used = {
        name: value
        for name in code.co_names
        if isinstance(value := function.__globals__.get(name), CONSTANT_KINDS)
    }
    return [code, function.__defaults__, function.__kwdefaults__, closure, used]
