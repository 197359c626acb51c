"""Where the pickles of earlier releases look for their classes.

Their public classes are today's. A search saved by skde 0.1.0 also names private ones, which need
only hold their attributes, from which `searches` takes plain data.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

#: The former name of a module with public classes -> its name today.
MOVED = {
    "_core.evaluation": "_results.evaluation",
    "_core.mutations": "_de.mutations",
    "_core.population": "_results.population",
    "_core.recipe": "_de.recipe",
    "_core.trials": "_engine.trials",
    "_errors": "_utils.errors",
}

#: Module -> the classes that it no longer has.
FORMER = {
    "_checkpoint.engine": "RecordedEngine",
    "_checkpoint.journal": "Header",
    "_core.engine": "Best Engine",
    "_core.evolution": "Evolution",
    "_core.history": "History",
    "_core.ledger": "Brood Ledger",
    "_core.mutations": "Pool",
    "_core.novelty": "Novelty",
    "_core.search": "Run",
    "optimizers._auto": "AutoDE",
    "optimizers._cade": "CADE CADEControl",
    "optimizers._code": "CoDE CompositeControl Rand2",
    "optimizers._dade": "DADE DADEControl",
    "optimizers._de": "DE FixedControl",
    "optimizers._deep": "DEEP JADEEP EvolutionPath JADEEvolutionPath",
    "optimizers._eigen": "EigenControl EigenRecipe",
    "optimizers._epsde": "EPSDE EnsembleControl",
    "optimizers._gade": "GADE GADEControl GreedySetting",
    "optimizers._jade": "JADE JADEControl",
    "optimizers._jde": "JDE JDEControl",
    "optimizers._jso": "JSO JSOControl JSOMutation",
    "optimizers._lshade": "LSHADE LSHADEControl",
    "optimizers._lsrtde": "LSRTDE NewToTop RealisedCrossover SuccessRateControl TwoPopulations",
    "optimizers._mdepbx": "MDEpBX CurrentToGroupBest PBestCrossover PowerMeanControl",
    "optimizers._portfolio": "Portfolio _Relay",
    "optimizers._restart": "Restart",
    "optimizers._sade": "SaDE SaDEControl",
    "optimizers._sansde": "SaNSDE NeighbourhoodControl",
    "optimizers._screened": "ScreenedDE",
    "optimizers._screening": "Screening",
    "optimizers._sde": "SDE SDEControl",
    "optimizers._shade": "SHADE SHADEControl SHADEMutation",
    "optimizers._surrogate": "GaussianProcess",
}


class Relic:
    """Stands for a private class of an earlier release."""

    def __new__(cls, *fields: object) -> "Relic":
        return super().__new__(cls)  # a named tuple is unpickled with its fields as arguments


def install(public: dict[str, Any]) -> None:
    for former, path in MOVED.items():
        sys.modules[f"skde.{former}"] = import_module(f"skde.{path}")
    for path, names in FORMER.items():
        module = sys.modules.setdefault(f"skde.{path}", ModuleType(f"skde.{path}"))
        for name in names.split():
            vars(module).setdefault(name, public.get(name, Relic))
