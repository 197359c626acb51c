"""Optimizers by name."""

from typing import Any

from sklearn.base import clone

from skde._utils.errors import SEVERAL_OBJECTIVES, check_count, check_name
from skde.optimizers._auto.auto_de import AutoDE
from skde.optimizers._base import Optimizer

#: The package adds each optimizer that it exports, under its name in lower case.
OPTIMIZERS: dict[str, type[Optimizer]] = {"auto": AutoDE}


def resolve_optimizer(choice: Any) -> Optimizer:
    """Return a new optimizer for a name, or an unstarted copy of an instance."""
    if isinstance(choice, Optimizer):
        return clone(choice)
    if not isinstance(choice, str):
        raise TypeError(
            f'The optimizer must be a name such as "jade" or an instance such as JADE(); '
            f"got {choice!r}."
        )
    return OPTIMIZERS[check_name("optimizer", choice.lower(), sorted(OPTIMIZERS))]()


def set_n_objectives(optimizer: Optimizer, n_objectives: Any) -> None:
    if hasattr(optimizer, "n_objectives"):
        optimizer.n_objectives = n_objectives
    elif check_count("n_objectives", n_objectives) > 1:
        raise ValueError(f"{type(optimizer).__name__} takes one objective. {SEVERAL_OBJECTIVES}")
