"""Run the manual's own code for its pictures and printed output: python docs/make_figures.py."""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent
PAGES = ["index.md", "tutorial.md", "plots.md"]
#: A block of code, and then what it prints, its picture, or both.
EXAMPLE = re.compile(
    r"```python\n(?P<code>[^`]*)```\n"
    r"(\n```text\n(?P<output>[^`]*)```\n)?"
    r"(\n!\[[^]]*\]\((?P<picture>[^)]+)\))?"
)


def renewed(example):
    """Draw its picture, and return its text with today's output."""
    if example["output"] is None and example["picture"] is None:
        return example[0]
    with redirect_stdout(io.StringIO()) as output:
        exec(example["code"], {})
    if example["picture"] is not None:
        plt.savefig(DOCS / example["picture"], dpi=90)
        plt.close("all")
    if example["output"] is None:
        return example[0]
    start, end = (position - example.start() for position in example.span("output"))
    return example[0][:start] + output.getvalue() + example[0][end:]


plt.switch_backend("agg")
plt.rcParams["figure.figsize"] = (6, 3.8)
for page in (DOCS / name for name in PAGES):
    page.write_text(EXAMPLE.sub(renewed, page.read_text()))
