"""The code in the README, the docs and the examples runs, and their links lead somewhere."""

import re
import runpy
import sys

import pytest
from support import ROOT, extra

import skde

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES += sorted((ROOT / "docs/papers").glob("*.md"))
BLOCKS = {
    f"{page.name}-{number}": code
    for page in PAGES
    for number, code in enumerate(re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text()), 1)
}
EXTRAS = {"distributed": "distributed", "plot": "matplotlib", "cec20": "minionpy"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


def require_extras_of(code):
    for word, module in EXTRAS.items():
        if word in code:
            extra(module)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", BLOCKS)
def test_each_block_runs_by_itself(name):
    require_extras_of(BLOCKS[name])
    exec(compile(BLOCKS[name], name, "exec"), {"__name__": "__main__"})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_an_example_prints_results_and_draws(script, capsys, monkeypatch):
    pyplot = extra("matplotlib.pyplot")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d\.\d\d", capsys.readouterr().out)
    assert pyplot.get_fignums()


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


def test_the_page_of_plots_shows_each():
    shown = re.findall(r"figures/(\w+)\.png", (ROOT / "docs/plots.md").read_text())
    assert set(shown) == set(skde.plot.__all__) - {"Display"}
