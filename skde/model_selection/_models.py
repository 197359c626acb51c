"""Looking at a model without importing its library: its class, and what its user has set."""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any


def class_names(model: Any) -> Iterator[str]:
    """Yield "package.Class" for its class and then for each base, so that subclasses count."""
    for cls in type(model).__mro__:
        yield f"{cls.__module__.partition('.')[0]}.{cls.__name__}"


def has_parameter(model: Any, name: str) -> bool:
    # CatBoost's get_params lists only those that were set.
    return name in model.get_params(deep=False) or name in _signature(type(model))


def is_set(model: Any, names: Iterable[str]) -> bool:
    """Whether any of these parameters has another value than its default."""
    params = model.get_params(deep=False)
    return any(_differs(params[name], _default(model, name)) for name in names if name in params)


def _default(model: Any, name: str) -> Any:
    for cls in type(model).__mro__:
        if name in _signature(cls):
            return _signature(cls)[name].default
    return None  # it was taken by **kwargs


def _signature(cls: Any) -> Any:
    return inspect.signature(cls.__init__).parameters


def _differs(value: Any, default: Any) -> bool:
    if not isinstance(value, str | int | float | tuple):
        return value is not default
    return bool(value != default)
