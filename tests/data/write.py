"""Write a release's files for these tests: python write.py FOLDER, with that release on the path.

Use the oldest libraries that skde allows, whose pickles the newer ones can read.
"""

import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

import joblib
import numpy as np
from scipy.optimize import NonlinearConstraint
from support import BOX, OPTIMIZERS, ROWS, Ramp, Threshold, near_two, smallness, sphere

import skde

MODULES = ["", ".optimizers", ".benchmarks", ".plot", ".space", ".model_selection"]
SPACE = {"cut": skde.Real(0.1, 9, log=True), "power": [4, None, 1, 2]}
#: name -> options of `minimize`
RUNS = {
    "auto": {"max_evals": 70},
    "open": {"target": 1e-9},
    "screened": {"max_evals": 12},
    "jade": {"method": skde.JADE(pop_size=5), "max_evals": 23},
    "polished": {"max_evals": 60, "constraints": NonlinearConstraint(sum, 0, 2)},
    "named": {"bounds": SPACE, "max_evals": 12},
}
SEARCHES = {"search": {}, "race": {"racing": True, "initial_params": {"cut": 1, "power": 2}}}


def cost(point):
    return (
        abs(point["cut"] - 2) + (point["power"] or 0) if isinstance(point, dict) else sphere(point)
    )


def run(name, path, func=cost, **options):
    return skde.minimize(func, **{"bounds": BOX, **RUNS[name], **options}, rng=0, checkpoint=path)


def search(**options):
    options = {"n_iter": 7, "cv": 3, "scoring": near_two, "random_state": 0, **options}
    return skde.DESearchCV(Threshold(), SPACE, **options).fit(ROWS, ROWS[:, 0] > 2)


def two_costs(x):
    return skde.Evaluation([sphere(x), sphere(-x)], violations=[x[0] - 2])


def run_for_a_front(path, max_evals=14):
    return skde.minimize(
        two_costs, BOX, n_objectives=2, max_evals=max_evals, rng=0, checkpoint=path
    )


def search_for_a_front():
    scoring = {"near": near_two, "small": smallness}
    return search(scoring=scoring, optimize_metric=list(scoring), refit="near")


def search_for_an_ensemble(path):
    options = {"n_iter": 5, "cv": 2, "ensemble": 3, "random_state": 0, "checkpoint": path}
    return skde.DESearchCV(Ramp(), SPACE, **options).fit(ROWS, ROWS[:, 0])


def search_by_a_deadline(path):
    """The grid is so small that the search ends long before its time."""
    options = {"n_iter": None, "max_time": 600, "cv": 3, "scoring": near_two, "checkpoint": path}
    return skde.DESearchCV(Threshold(), {"cut": [1, 2, 3]}, **options).fit(ROWS, ROWS[:, 0] > 2)


def decay_residuals(x):
    return x[0] * np.exp(-x[1] * ROWS[:, 0]) - np.array([3.1, 1.4, 0.8, 0.3, 0.2])


def calibrate(path, max_evals=8, func=decay_residuals):
    return skde.least_squares(func, [(0, 5), (0, 2)], max_evals=max_evals, rng=0, checkpoint=path)


def laboratory(path):
    space = {"temp": skde.Real(40, 140, step=5), "solvent": ["water", "ethanol"]}
    objectives = {"yield": "max", "cost": "min"}
    return skde.AutoDE(space, objectives=objectives, max_evals=20, random_state=0, checkpoint=path)


def work_in_the_laboratory(path):
    study = laboratory(path)
    trials = study.ask(5)
    results = [(61, 3, -1), (745, 4, -1), (99, 1, -1), (80, 2, 0.5)]
    study.tell(
        trials[:4],
        [skde.Evaluation({"yield": a, "cost": b}, violations={"fumes": c}) for a, b, c in results],
    )
    study.amend(1, {"yield": 74.5, "cost": 4})
    study.discard(2)
    study.close()


def script_scorer():
    """A scorer as a worker sees it: of a `__main__` whose file is a library's."""
    script = {"__name__": "__main__"}
    exec("def score(model, X, y): return -model.cut", script)
    return script["score"]


def signatures():
    """Return name -> [parameter, kind, repr of its default] for all that is public."""
    found = {}
    for module in (import_module(f"skde{name}") for name in MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            members = inspect.getmembers(thing) if inspect.isclass(thing) else []
            own = [(f".{k}", v) for k, v in members if k[0] != "_" and _is_ours(v)]
            for suffix, value in [("", thing), *own]:
                found[f"{module.__name__}.{name}{suffix}"] = _parameters(value)
    return found


def _is_ours(member):
    return getattr(getattr(member, "fget", member), "__module__", "").startswith("skde")


def _parameters(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in signatures().items()]
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name in RUNS:
        run(name, folder / f"{name}.db")
    saved = [search(checkpoint=folder / f"{name}.db", **own) for name, own in SEARCHES.items()]
    saved += [search(optimizer=cls(pop_size=8), n_iter=18) for cls in OPTIMIZERS]
    saved.append(search(n_iter=30_000, max_time=0.01))  # too many candidates for a surrogate
    facts = [(own.optimizer_.n_evals_, own.optimizer_.history_) for own in saved]
    joblib.dump(
        list(zip(saved, facts, strict=True)), folder / "searches.joblib", compress=("xz", 9)
    )
    run_for_a_front(folder / "front.db")
    search_for_an_ensemble(folder / "ensemble.db")
    joblib.dump(search_for_a_front(), folder / "front.joblib", compress=("xz", 9))
    joblib.dump(search_by_a_deadline(folder / "timed.db"), folder / "timed.joblib", ("xz", 9))
    calibrate(folder / "calibration.db")
    work_in_the_laboratory(folder / "laboratory.db")
    sys.modules["__main__"].__file__ = "site-packages/worker.py"
    search(checkpoint=folder / "worker.db", scoring=script_scorer())
