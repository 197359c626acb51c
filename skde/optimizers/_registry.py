"""Optimizers by name."""

from typing import Any

from sklearn.base import clone

from skde._errors import check_name
from skde.optimizers._auto.auto_de import AutoDE
from skde.optimizers._base import Optimizer
from skde.optimizers._published.code import CoDE
from skde.optimizers._published.de import DE, LENDERS
from skde.optimizers._published.deep import DEEP, JADEEP
from skde.optimizers._published.epsde import EPSDE
from skde.optimizers._published.jso import JSO
from skde.optimizers._published.lshade import LSHADE
from skde.optimizers._published.lsrtde import LSRTDE
from skde.optimizers._published.sansde import SaNSDE
from skde.optimizers._screened.screened_de import ScreenedDE

_OTHERS = (AutoDE, ScreenedDE, CoDE, DE, DEEP, EPSDE, JADEEP, JSO, LSHADE, LSRTDE, SaNSDE)
OPTIMIZERS: dict[str, type[Optimizer]] = {
    "auto": AutoDE,
    **LENDERS,
    **{optimizer.__name__.lower(): optimizer for optimizer in _OTHERS},
}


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
