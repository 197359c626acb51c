"""Adaptive differential evolution in the manner of scikit-learn."""

from skde._checkpoint.reader import read_checkpoint
from skde._core.trials import Trials
from skde._errors import CheckpointError
from skde._scipy.differential_evolution import differential_evolution
from skde._scipy.method import scipy_method
from skde._scipy.minimize import minimize
from skde.model_selection import DESearchCV
from skde.optimizers import (
    CADE,
    DADE,
    DE,
    DEEP,
    EPSDE,
    GADE,
    JADE,
    JADEEP,
    JDE,
    JSO,
    LSHADE,
    LSRTDE,
    SDE,
    SHADE,
    AutoDE,
    CoDE,
    MDEpBX,
    SaDE,
    SaNSDE,
    ScreenedDE,
)
from skde.space import Integer, Real

__version__ = "0.1.0"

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
    "CheckpointError",
    "CoDE",
    "DESearchCV",
    "Integer",
    "MDEpBX",
    "Real",
    "SaDE",
    "SaNSDE",
    "ScreenedDE",
    "Trials",
    "differential_evolution",
    "minimize",
    "read_checkpoint",
    "scipy_method",
]
