"""How a call on a worker can end without a result, in forms that survive the way back."""

import pickle
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from joblib.externals.loky.backend.reduction import dumps as dumps_by_value


class Lost(NamedTuple):
    """The call timed out, exited or killed its worker."""

    reason: str
    error: BaseException | None = None
    is_timeout: bool = False

    @classmethod
    def timed_out(cls, seconds: float) -> "Lost":
        return cls(f"Timed out after {seconds:g} s", is_timeout=True)


class Raised(Exception):
    """Carries an exception, even one that cannot be pickled or built again from its `args`."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        shipped = _Shipped(
            name=type(error).__name__,
            text=str(error),
            trace="".join(traceback.format_exception(error)),
            whole=_pack(error),
            kind=_pack(type(error)),
            args=_pack(error.args),
            attributes={name: _pack(value) for name, value in vars(error).items()},
        )
        return _arrive, (shipped,)


class _Shipped(NamedTuple):
    """An exception as text, as a pickle, and in parts. A pickle that failed is empty."""

    name: str
    text: str
    trace: str
    whole: bytes
    kind: bytes
    args: bytes
    attributes: dict[str, bytes]


class RemoteTraceback(Exception):
    """Carries the text of a traceback from a worker."""


def attempt(work: Callable[[Any], Any], payload: Any) -> Any:
    """Return the exception, since pools discard other results or break over a raised one."""
    try:
        return work(payload)
    except SystemExit as error:
        return Lost(f"The function called sys.exit({error.code!r})", SystemExit(str(error)))
    except Exception as error:
        return Raised(error)


def _pack(thing: Any) -> bytes:
    # By name first: a class sent by value would be a copy, which no `except` clause names.
    for dumps in (pickle.dumps, dumps_by_value):
        with suppress(Exception):
            return bytes(dumps(thing))
    return b""


def _unpack(packed: bytes, default: Any = None) -> Any:
    try:
        return pickle.loads(packed)
    except Exception:
        return default


def _arrive(shipped: _Shipped) -> Raised:
    error = _unpack(shipped.whole)
    if error is None or str(error) != shipped.text:
        try:
            error = _from_parts(shipped)
        except Exception:
            error = RuntimeError(f"{shipped.name}: {shipped.text}")
    error.__cause__ = RemoteTraceback(f"\n{shipped.trace}")
    return Raised(error)


def _from_parts(shipped: _Shipped) -> BaseException:
    """Leave out its constructor, which takes other arguments than it keeps."""
    kind = pickle.loads(shipped.kind)
    error = kind.__new__(kind)
    error.args = _unpack(shipped.args, (shipped.text,))
    for name, packed in shipped.attributes.items():
        if packed:
            vars(error)[name] = _unpack(packed)
    str(error)  # which raises if a part that it needs is missing
    return error
