"""The code in the README, the docs and the examples runs."""

import re
import subprocess
import sys

import pytest
from support import ROOT, extra

import skde

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXTRAS = {"distributed": "distributed", "skde.plot": "matplotlib", "cec20": "minionpy"}


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def require_extras_of(code):
    for word, module in EXTRAS.items():
        if word in code:
            extra(module)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_page_runs(page, tmp_path, monkeypatch):
    require_extras_of("".join(code_of(page)))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in code_of(page):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_example_runs(script, tmp_path):
    require_extras_of(script.read_text())
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(r"\d\.\d\d", done.stdout)


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\(<?((?!http)[^)#<>]+)", page.read_text())
    ]
    assert links and [link for link in links if not link.exists()] == []


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text()))
    for module in (skde, skde.optimizers, skde.benchmarks, skde.plot):
        assert set(module.__all__) - listed == set()
