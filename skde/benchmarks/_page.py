"""A paper's tables as a Markdown page, with a figure of median errors like the papers' own."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from skde.benchmarks._markup import get_renderer
from skde.benchmarks._papers.comparison_tables import Beside
from skde.benchmarks._results import Results
from skde.plot._benchmarks import plot_error_curves
from skde.plot._display import pyplot

N_PANELS = 4
LEGEND = """\
`paper` is the published figure for the column to its left. (+), (=) and (-) say that the first
optimizer is better than, level with or worse than this one, by the rank-sum test at 5%. `!` marks
a mean that is over 10% from the published one and differs by Welch's test at 1%, harmless gaps
such as 0 against 1e-20 included. `ratio` is our evaluations over the paper's."""


def check_page(path: Path) -> None:
    """Refuse before hours of runs, not after them."""
    if path.suffix != ".md":
        raise ValueError(f"The page is Markdown, so its name must end in .md; got {path.name!r}.")
    pyplot()
    path.parent.mkdir(parents=True, exist_ok=True)


def write_page(path: Path, found: Sequence[Beside], command: str) -> None:
    figure = path.with_suffix(".png")
    _draw(max(found, key=lambda beside: (len(beside.runs), beside.experiment.dim)), figure)
    parts = [
        f"# The {found[0].experiment.source.split(',')[0]}'s tables",
        f"This command writes the page:\n\n```sh\n{command}\n```",
        f"![Median errors, with quartiles](<{figure.name}>)",
        LEGEND,
        get_renderer("markdown")(table for beside in found for table in beside.tables()),
    ]
    path.write_text("\n\n".join(parts) + "\n", "utf-8")


def _draw(beside: Beside, path: Path) -> None:
    """Plot evenly spaced rows of the table, so that none is picked for its outcome."""
    rows = beside.experiment.rows
    results = Results(beside.runs)
    chosen = np.unique(np.linspace(0, len(rows) - 1, N_PANELS).round().astype(int))
    figure, axes = pyplot().subplots(
        1, len(chosen), figsize=(3 * len(chosen), 3.4), layout="constrained", squeeze=False
    )
    for ax, row in zip(axes[0], chosen, strict=True):
        plot_error_curves(results, rows[row].problem, ax=ax)
        ax.get_legend().remove()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=9)
    figure.savefig(path, dpi=80)
    pyplot().close(figure)
