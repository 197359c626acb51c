import ast
import re
import sys

from support import ROOT, run_python

import skde

#: A part may import only from earlier layers.
LAYERS = [
    {"_errors", "_describe", "_numbers", "_platform", "_typing"},
    {"space"},
    {"_core"},
    {"_checkpoint", "_run"},
    {"optimizers"},
    {"_scipy", "model_selection"},
    {"benchmarks"},
    {"plot"},
]
LAYER_OF = {part: i for i, layer in enumerate(LAYERS) for part in layer}


def imports():
    """Yield (file, dotted name) for every import in the package, late ones included."""
    for path in (ROOT / "skde").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield path.relative_to(ROOT / "skde"), prefix + alias.name


def test_imports_point_one_way():
    for path, name in imports():
        own = path.parts[0].removesuffix(".py")
        if name.startswith("skde") and own != "__init__":
            other = name.split(".")[1]
            layer = LAYER_OF["_scipy" if other in skde.__all__ else other]
            assert other == own or layer < LAYER_OF[own], (path, name)


def test_private_scikit_learn_imports_are_in_one_file():
    files = {path.name for path, name in imports() if name.startswith("sklearn") and "._" in name}
    assert files == {"_sklearn.py"}


def test_posix_only_calls_are_in_one_file():
    calls = r"\b(os\.(killpg|setsid|setpgid|getpgid|getppid|fork|sysconf)|SIGKILL|SIGALRM|fcntl)\b"
    sources = (ROOT / "skde").rglob("*.py")
    assert [path.name for path in sources if re.search(calls, path.read_text())] == ["_platform.py"]


def test_only_required_packages_are_imported_outright():
    required = {"skde", "numpy", "scipy", "sklearn", "threadpoolctl", "joblib", "tqdm"}
    assert {name.split(".")[0] for _, name in imports()} - sys.stdlib_module_names == required
    script = "import skde, sys; skde.plot; print(*sys.modules)"
    assert {"matplotlib", "distributed", "pygmo"}.isdisjoint(run_python(script).split())
