"""Writing tables as plain text, Markdown or LaTeX."""

import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from skde._utils.errors import check_name

MISSING = "n/a"


class Table(NamedTuple):
    title: str
    rows: list[list[str]]  # the first is the header


def mean_and_std(mean: float, std: float, digits: int = 3) -> str:
    if math.isnan(mean):
        return MISSING
    if math.isnan(std) or mean == std == 0:
        return f"{mean:.{digits}g}"
    return f"{mean:.{digits}g} ± {std:.2g}"


def success_and_evals(rate: float, evals: float) -> str:
    if math.isnan(rate):
        return MISSING if math.isnan(evals) else f"{evals:,.0f}"
    return f"{rate:.0%}" if math.isnan(evals) else f"{evals:,.0f} ({rate:.0%})"


def _text(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table.rows, strict=True)]
    rows = [table.rows[0], ["-" * width for width in widths], *table.rows[1:]]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [table.title, "", *lines]


def _escape_markdown(text: str) -> str:
    # An underscore inside a word has no meaning.
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _markdown(table: Table) -> list[str]:
    lines = ["| " + " | ".join(map(_escape_markdown, row)) + " |" for row in table.rows]
    rule = "|" + "---|" * len(table.rows[0])
    return [f"**{_escape_markdown(table.title)}**", "", lines[0], rule, *lines[1:]]


_LATEX_ESCAPES = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        # After a row's \\, a bracket or a star would be read as its argument.
        **{sign: f"{{{sign}}}" for sign in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
    }
)


def _latex(table: Table) -> list[str]:
    lines = [" & ".join(c.translate(_LATEX_ESCAPES) for c in row) + r" \\" for row in table.rows]
    return [
        r"\begin{table}",
        rf"\caption{{{table.title.translate(_LATEX_ESCAPES)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.rows[0]) - 1)}}}",
        r"\hline",
        lines[0],
        r"\hline",
        *lines[1:],
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]


FORMATS = {"text": _text, "markdown": _markdown, "latex": _latex}


def get_renderer(format: str) -> Callable[[Iterable[Table]], str]:
    check_name("format", format, FORMATS)
    return lambda tables: "\n\n".join("\n".join(FORMATS[format](table)) for table in tables)
