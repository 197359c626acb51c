"""The optimizers, and the parts from which to write another."""

from skde._core.mutations import Classic, CurrentToPBest
from skde._core.recipe import Control, Mutation, Outcome, Parents, Recipe, Step
from skde.optimizers._auto import AutoDE
from skde.optimizers._base import Optimizer
from skde.optimizers._cade import CADE
from skde.optimizers._code import CoDE
from skde.optimizers._dade import DADE
from skde.optimizers._de import DE
from skde.optimizers._deep import DEEP, JADEEP
from skde.optimizers._epsde import EPSDE
from skde.optimizers._gade import GADE
from skde.optimizers._jade import JADE
from skde.optimizers._jde import JDE
from skde.optimizers._jso import JSO
from skde.optimizers._lshade import LSHADE
from skde.optimizers._lsrtde import LSRTDE
from skde.optimizers._mdepbx import MDEpBX
from skde.optimizers._registry import resolve_optimizer as resolve_optimizer
from skde.optimizers._sade import SaDE
from skde.optimizers._sansde import SaNSDE
from skde.optimizers._screened import ScreenedDE
from skde.optimizers._sde import SDE
from skde.optimizers._shade import SHADE
from skde.optimizers._variant import BaseDE

__all__ = [
    "CADE",
    "DADE",
    "DE",
    "DEEP",
    "EPSDE",
    "GADE",
    "JADE",
    "JADEEP",
    "JDE",
    "JSO",
    "LSHADE",
    "LSRTDE",
    "SDE",
    "SHADE",
    "AutoDE",
    "BaseDE",
    "Classic",
    "CoDE",
    "Control",
    "CurrentToPBest",
    "MDEpBX",
    "Mutation",
    "Optimizer",
    "Outcome",
    "Parents",
    "Recipe",
    "SaDE",
    "SaNSDE",
    "ScreenedDE",
    "Step",
]
