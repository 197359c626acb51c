"""Search spaces: how the user's points map to the coordinates that an optimizer breeds."""

from skde.space._ranges import Integer, Real

__all__ = ["Integer", "Real"]
