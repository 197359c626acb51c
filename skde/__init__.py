"""Adaptive differential evolution in the manner of scikit-learn."""

from skde._checkpoint.reader import read_checkpoint
from skde._core.trials import Trials
from skde._errors import CheckpointError
from skde._scipy.minimize import minimize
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
    CoDE,
    MDEpBX,
    SaDE,
    SaNSDE,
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
    "CheckpointError",
    "CoDE",
    "Integer",
    "MDEpBX",
    "Real",
    "SaDE",
    "SaNSDE",
    "Trials",
    "minimize",
    "read_checkpoint",
]
