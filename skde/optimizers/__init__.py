"""The optimizers, and the parts from which to write another."""

from skde._de.mutations import Classic, CurrentToPBest
from skde._de.recipe import Control, Mutation, Outcome, Parents, Recipe, Selection, Step
from skde._results.population import Population
from skde.optimizers import _registry
from skde.optimizers._auto.auto_de import AutoDE
from skde.optimizers._base import Optimizer
from skde.optimizers._published.ade import ADE
from skde.optimizers._published.cade import CADE
from skde.optimizers._published.cmaes import CMAES
from skde.optimizers._published.code import CoDE
from skde.optimizers._published.dade import DADE
from skde.optimizers._published.dcmaea import DCMAEA
from skde.optimizers._published.de import DE
from skde.optimizers._published.deep import DEEP, JADEEP
from skde.optimizers._published.epsde import EPSDE
from skde.optimizers._published.fade import FADE
from skde.optimizers._published.gade import GADE
from skde.optimizers._published.gde3 import GDE3
from skde.optimizers._published.jade import JADE
from skde.optimizers._published.jde import JDE
from skde.optimizers._published.jso import JSO
from skde.optimizers._published.lshade import LSHADE
from skde.optimizers._published.lsrtde import LSRTDE
from skde.optimizers._published.mdepbx import MDEpBX
from skde.optimizers._published.pso import PSO
from skde.optimizers._published.sade import SaDE
from skde.optimizers._published.saepsde import SaEPSDE
from skde.optimizers._published.sansde import SaNSDE
from skde.optimizers._published.sde import SDE
from skde.optimizers._published.shade import SHADE
from skde.optimizers._registry import resolve_optimizer as resolve_optimizer
from skde.optimizers._screened.screened_de import ScreenedDE
from skde.optimizers._variant import BaseDE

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
    "Population",
    "Recipe",
    "SaDE",
    "SaEPSDE",
    "SaNSDE",
    "ScreenedDE",
    "Selection",
    "Step",
]

_registry.OPTIMIZERS |= {
    name.lower(): thing
    for name in __all__
    if issubclass(thing := globals()[name], Optimizer) and not thing.__abstractmethods__
}
