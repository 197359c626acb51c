"""Completing an optimizer's docstring with the parameters that its base classes describe.

So `help` shows every parameter where it stands, and each description is written only once.
"""

import inspect
import re
from typing import NamedTuple

PARAMETERS = re.compile(r"\nParameters\n-+\n(.*?)(?=\n\n|\Z)", re.DOTALL)
#: A parameter's line, and the indented lines below it.
ENTRY = re.compile(r"^(\w+) : (.*)\n((?: .*\n?)+)", re.MULTILINE)
#: The sections that come after the parameters.
LATER_SECTION = re.compile(r"\n\n\w+\n-+\n|\Z")


class ParameterText(NamedTuple):
    kind: str
    description: str


def with_all_parameters(cls: type) -> str | None:
    if cls.__doc__ is None:  # as under python -OO
        return None
    text = inspect.cleandoc(cls.__doc__)
    described = _entries(text)
    inherited: dict[str, ParameterText] = {}
    for base in reversed(cls.__mro__[1:]):
        inherited |= _entries(inspect.cleandoc(base.__doc__ or ""))

    lines = []
    for name, parameter in inspect.signature(cls).parameters.items():
        if name in described:
            kind, description = described[name]
        elif name in inherited:
            kind, description = inherited[name]
            kind = _with_default(kind, parameter.default)
        else:
            continue
        lines.append(f"{name} : {kind}\n{description.rstrip()}")
    section = "\nParameters\n----------\n" + "\n".join(lines)
    if described:
        return PARAMETERS.sub(lambda _: section, text, count=1)
    return LATER_SECTION.sub(lambda match: f"\n{section}{match[0]}", text, count=1)


def _entries(text: str) -> dict[str, ParameterText]:
    section = PARAMETERS.search(text)
    if section is None:
        return {}
    return {name: ParameterText(kind, lines) for name, kind, lines in ENTRY.findall(section[1])}


def _with_default(kind: str, default: object) -> str:
    """A subclass may have another default than the class that describes the parameter."""
    kind = re.sub(r", (default=.*|optional)$", "", kind)
    if default is None:
        return f"{kind}, optional"
    return f"{kind}, default={default!r}".replace("'", '"')
