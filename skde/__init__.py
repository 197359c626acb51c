"""Adaptive differential evolution in the manner of scikit-learn."""

from importlib import import_module
from types import ModuleType

from skde._checkpoint.reader import read_checkpoint
from skde._engine.trials import Trials
from skde._least_squares.least_squares import least_squares
from skde._legacy import pickles as _pickles
from skde._minimize.maximize import maximize
from skde._minimize.minimize import minimize
from skde._results.evaluation import Evaluation
from skde._run.objective import current_trial_id
from skde._scipy.differential_evolution import differential_evolution
from skde._scipy.method import scipy_method
from skde._study import param_importances
from skde._utils.errors import CheckpointError
from skde.model_selection import DESearchCV, default_space
from skde.optimizers import (
    ADE,
    CADE,
    CMAES,
    DADE,
    DCMAEA,
    DE,
    DEEP,
    EPSDE,
    FADE,
    GADE,
    GDE3,
    JADE,
    JADEEP,
    JDE,
    JSO,
    LSHADE,
    LSRTDE,
    PSO,
    SDE,
    SHADE,
    AutoDE,
    CoDE,
    MDEpBX,
    SaDE,
    SaEPSDE,
    SaNSDE,
    ScreenedDE,
)
from skde.space import Integer, Real

__version__ = "0.4.0"

__all__ = [
    "ADE",
    "CADE",
    "CMAES",
    "DADE",
    "DCMAEA",
    "DE",
    "DEEP",
    "EPSDE",
    "FADE",
    "GADE",
    "GDE3",
    "JADE",
    "JADEEP",
    "JDE",
    "JSO",
    "LSHADE",
    "LSRTDE",
    "PSO",
    "SDE",
    "SHADE",
    "AutoDE",
    "CheckpointError",
    "CoDE",
    "DESearchCV",
    "Evaluation",
    "Integer",
    "MDEpBX",
    "Real",
    "SaDE",
    "SaEPSDE",
    "SaNSDE",
    "ScreenedDE",
    "Trials",
    "current_trial_id",
    "default_space",
    "differential_evolution",
    "least_squares",
    "maximize",
    "minimize",
    "param_importances",
    "read_checkpoint",
    "scipy_method",
]

_pickles.install(globals())


def __getattr__(name: str) -> ModuleType:
    if name in ("benchmarks", "plot"):  # loaded on first use, since most programs need neither
        return import_module(f"skde.{name}")
    raise AttributeError(f"module 'skde' has no attribute {name!r}")
