"""Descriptions that outlast an upgrade of Python and of the libraries that come with it.

They see less than those of `describe`, so they are compared only when the Python has changed.
"""

import dis
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType
from typing import Any

from skde._checkpoint.describe import Describer

#: The instructions that load a constant, in one version of Python or another.
CONSTANT_LOADS = ("LOAD_CONST", "LOAD_SMALL_INT", "RETURN_CONST")


def python_version() -> str:
    """Return the name of the bytecode's dialect, such as "cpython-311"."""
    return sys.implementation.cache_tag or sys.version


class PortableDescriber(Describer):
    """Describes less, so that another version of Python gives the same description."""

    def code_contents(self, code: CodeType) -> Any:
        """Return which names, constants and operators it uses. Their order is the compiler's."""
        return sorted(set(_tokens(code)))

    def parameters(self, estimator: Any) -> dict[str, Any]:
        """Leave out those at their defaults, since a library's next version may add more."""
        parameters = super().parameters(estimator)
        with suppress(TypeError, ValueError):  # a class without a signature
            for name, declared in inspect.signature(type(estimator)).parameters.items():
                value = parameters.get(name)
                if type(value) is type(declared.default) and self(value) == self(declared.default):
                    parameters.pop(name, None)
        return parameters


describe_portably = PortableDescriber()


def _tokens(code: CodeType) -> Iterator[str]:
    is_class_body = not code.co_flags & inspect.CO_OPTIMIZED
    instructions = list(dis.get_instructions(code))
    # Annotations of an inner function are evaluated on its `def` lines only before Python 3.14.
    inner_lines = {line for instruction in instructions for line in _lines_of_def(instruction)}
    if {"any", "all"} & set(code.co_names):  # which Python 3.14 writes out as loops
        yield from _constants((False, True))
    for instruction in instructions:
        if isinstance(instruction.argval, CodeType):
            if instruction.argval.co_name != "__annotate__":
                yield from _tokens(instruction.argval)
        elif is_class_body or (
            instruction.positions and instruction.positions.lineno in inner_lines
        ):  # the compiler adds to it, so only its methods count
            continue
        elif instruction.opname in CONSTANT_LOADS:
            yield from _constants(instruction.argval)
        elif instruction.opname == "KW_NAMES":  # which Python 3.11 does not look up for us
            yield from _constants(code.co_consts[instruction.arg or 0])
        elif instruction.opcode in dis.hasname:
            yield f"name {instruction.argval}"
        elif instruction.opname == "COMPARE_OP":
            yield f"operator {instruction.argval}"
        elif instruction.opname == "BINARY_OP" and instruction.argrepr != "[]":
            yield f"operator {instruction.argrepr}"
        elif instruction.opname in ("UNARY_NEGATIVE", "UNARY_INVERT"):
            yield instruction.opname


def _lines_of_def(instruction: dis.Instruction) -> range:
    """Return the lines of the `def` statement whose code this instruction loads, if it does."""
    inner = instruction.argval
    place = instruction.positions
    if not isinstance(inner, CodeType) or inner.co_name.startswith(("<", "__annotate__")):
        return range(0)
    if place is None or place.lineno is None or place.end_lineno is None:
        return range(0)
    return range(place.lineno, place.end_lineno + 1)


def _constants(constant: Any) -> Iterator[str]:
    """Compilers differ in which constants they pack together, and where they add None."""
    if isinstance(constant, slice):
        constant = (constant.start, constant.stop, constant.step)
    if isinstance(constant, tuple | frozenset):
        for item in constant:
            yield from _constants(item)
    elif constant is not None:
        yield f"constant {constant!a}"
