import ast
import graphlib
import re
import sys
from functools import cache

import pytest
from support import OPTIMIZERS, ROOT, run_python

from skde import optimizers
from skde.optimizers import BaseDE

#: A room may import only from earlier layers.
LAYERS = [
    {"_utils"},
    {"_checkpoint.describe"},
    {"_checkpoint.describe_portably"},
    {"space"},
    {"_constraints", "_results"},
    {"_engine", "_local"},
    {"_de", "_tables"},
    {"_checkpoint.database", "_checkpoint.identity"},
    {"_checkpoint.runs"},
    {"_legacy"},
    {"_checkpoint", "_run"},
    {"optimizers._screened.gaussian_process"},
    {
        "optimizers._amending",
        "optimizers._base",
        "optimizers._docstrings",
        "optimizers._inputs",
        "optimizers._prediction",
        "optimizers._start",
        "optimizers._variant",
    },
    {"optimizers._basins", "optimizers._published", "optimizers._screened"},
    {"optimizers._auto"},
    {"optimizers._registry"},
    {"optimizers"},
    {"_minimize", "model_selection"},
    {"_least_squares", "_scipy", "_study"},
    {"benchmarks"},
    {"plot"},
    {"benchmarks._page"},
    {"benchmarks._cli"},
]
LAYER_OF = {room: i for i, layer in enumerate(LAYERS) for room in layer}
INTERFACE = LAYERS[LAYER_OF["optimizers._base"]]


@cache
def imports():
    """Return (file, dotted name) for every import in the package, late ones included."""
    found = []
    for path in (ROOT / "skde").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    found.append((path.relative_to(ROOT / "skde"), prefix + alias.name))
    return found


def room_of(parts):
    rooms = [".".join(parts[:n]) for n in (3, 2)]
    return next((room for room in rooms if room in LAYER_OF), parts[0])


def test_imports_point_one_way():
    for path, name in imports():
        own = room_of(path.with_suffix("").parts)
        if name.startswith("skde") and own != "__init__" and path.stem != "__main__":
            other = room_of(name.split(".")[1:])
            allowed = other == own or {own, other} <= INTERFACE
            assert allowed or LAYER_OF[other] < LAYER_OF[own], (path, name)


def test_no_two_files_import_each_other():
    graph = graphlib.TopologicalSorter()
    for path, name in imports():
        if name.startswith("skde.") and path.stem != "__init__":
            graph.add(".".join(path.with_suffix("").parts), ".".join(name.split(".")[1:-1]))
    assert "_run.driver" in list(graph.static_order())  # which raises on a cycle


def test_only_the_table_of_results_tests_failure_and_feasibility():
    by_hand = re.compile(r"\.violations(\[\w+\])? (==|!=|<|>) |\.violations\.any\(|lexsort")
    files = [path for path in (ROOT / "skde").rglob("*.py") if by_hand.search(path.read_text())]
    assert sorted(path.name for path in files) == ["pareto.py", "population.py"]


def test_every_file_is_in_a_room():
    files = [path.relative_to(ROOT / "skde") for path in (ROOT / "skde").rglob("[!_]*.py")]
    files += [path.relative_to(ROOT / "skde") for path in (ROOT / "skde").rglob("_[!_]*.py")]
    assert {room_of(path.with_suffix("").parts) for path in files} == LAYER_OF.keys() - {
        "optimizers"
    }


@pytest.mark.parametrize("cls", [cls for cls in OPTIMIZERS if issubclass(cls, BaseDE)])
def test_built_in_variants_use_no_private_hook(cls):
    recipe = cls(max_evals=9).recipe()
    for thing in [cls(), recipe, *recipe._parts()]:
        for own in type(thing).__mro__:
            if own.__name__ not in optimizers.__all__ or own in OPTIMIZERS:
                hooks = [name for name in vars(own) if re.match("_[a-z]", name)]
                inherited = [h for h in hooks if any(hasattr(base, h) for base in own.__bases__)]
                assert not own.__module__.startswith("skde") or set(inherited) <= {"_abc_impl"}


def test_private_scikit_learn_imports_are_in_one_file():
    files = {path.name for path, name in imports() if name.startswith("sklearn") and "._" in name}
    assert files == {"_sklearn.py"}


def test_posix_only_calls_are_in_one_file():
    calls = r"\b(os\.(killpg|setsid|setpgid|getpgid|getppid|fork|sysconf)|SIGKILL|SIGALRM|fcntl)\b"
    sources = (ROOT / "skde").rglob("*.py")
    assert [path.name for path in sources if re.search(calls, path.read_text())] == ["platform.py"]


def test_only_required_packages_are_imported_outright():
    required = {"skde", "numpy", "scipy", "sklearn", "threadpoolctl", "joblib", "tqdm"}
    assert {name.split(".")[0] for _, name in imports()} - sys.stdlib_module_names == required
    script = "import skde, sys; skde.plot; print(*sys.modules)"
    assert {"matplotlib", "distributed", "pygmo"}.isdisjoint(run_python(script).split())
