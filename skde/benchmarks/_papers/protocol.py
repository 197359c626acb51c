"""How a paper's experiments are described."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple


class Row(NamedTuple):
    label: str  # the paper's name for the function
    problem: str
    max_evals: int
    target: float


@dataclass(frozen=True)
class Experiment:
    key: str  # selects the published figures
    source: str
    file: str  # experiments that name the same file share their runs
    dim: int
    runs: int
    rows: Sequence[Row]
    optimizers: Mapping[str, Any]  # the paper's own comes first
    zero: float | None  # None: the paper gives values, not errors
    # The published wins/ties/losses of the paper's own optimizer against each other one.
    claims: Mapping[str, str] = field(default_factory=dict)
    # Whether fewer evaluations win where every error is 0.
    counts_speed: bool = False


class Published(NamedTuple):
    """A cell of a paper's tables. NaN stands for a figure that is not given or not legible."""

    mean: float = float("nan")
    std: float = float("nan")
    success_rate: float = float("nan")
    evals_to_target: float = float("nan")


def numbered_rows(
    problems: Iterable[str], max_evals: int, target: float, letter: str = "f", first: int = 1
) -> list[Row]:
    return [
        Row(f"{letter}{number}", problem, max_evals, target)
        for number, problem in enumerate(problems, first)
    ]


def read_published(paper: str, table: str) -> dict[tuple[str, str], Published]:
    """Return the figures by the function's and the optimizer's label."""
    text = (files(__name__.rpartition(".")[0]) / "published" / f"{paper}.csv").read_text("utf-8")
    cells = {}
    for name, function, optimizer, *figures in csv.reader(text.splitlines()):
        if name == table:
            mean, std, percent, evals = (float(figure or "nan") for figure in figures)
            cells[function, optimizer] = Published(mean, std, percent / 100, evals)
    return cells
