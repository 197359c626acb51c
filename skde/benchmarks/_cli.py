"""The command line."""

import argparse
import ast
import shlex
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from skde.benchmarks._markup import FORMATS, get_renderer
from skde.benchmarks._page import check_page, write_page
from skde.benchmarks._papers import PAPERS
from skde.benchmarks._problems.catalogue import NAMES, SUITES, find_problems
from skde.benchmarks._reproduce import rerun
from skde.benchmarks._results import Results
from skde.benchmarks._runner import EVALS_PER_DIM, run
from skde.optimizers import resolve_optimizer

_PROGRAM = "python -m skde.benchmarks"
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    try:
        _print(options.command(options))
    except (ValueError, ImportError, OSError) as error:
        print(f"{_PROGRAM}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are saved: the same command resumes.", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"  # a console may lack "±" or a label's letters
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _run(options: argparse.Namespace) -> str:
    problems = {
        (problem.name, problem.dim): problem
        for dim in options.dims
        for name in options.problems
        for problem in find_problems(name, dim)
    }
    per_dim = options.evals_per_dim
    results = run(
        [_optimizer(text) for text in options.optimizers],
        problems.values(),
        seeds=options.runs,
        max_evals=(lambda p: per_dim * p.dim) if options.max_evals is None else options.max_evals,
        target=options.target,
        zero=options.target if options.zero is _AS_TARGET else options.zero,
        path=options.out,
        n_jobs=options.jobs,
        progress=not options.quiet,
    )
    return results.report(options.format)


def _report(options: argparse.Namespace) -> str:
    return Results.read_csv(options.file).report(options.format, reference=options.reference)


def _reproduce(options: argparse.Namespace) -> str:
    if options.page:
        check_page(options.page)
    filters = {n: getattr(options, n) for n in ("tables", "dims", "functions", "optimizers")}
    runs = options.runs or {}
    shown = not options.quiet
    found = rerun(
        options.paper, runs, **filters, folder=options.out, n_jobs=options.jobs, progress=shown
    )
    if options.page:
        text = ",".join(f"{table}={n}" if table else str(n) for table, n in runs.items())
        filters["runs"] = text and [text]
        words = [word for name, own in filters.items() if own for word in (f"--{name}", *own)]
        line = shlex.join(map(str, [options.paper, *words, "--page", options.page]))
        write_page(options.page, found, f"{_PROGRAM} reproduce {line}")
    return get_renderer(options.format)(table for beside in found for table in beside.tables())


def counts(text: str) -> dict[str | None, int]:
    parts = (part.rpartition("=") for part in text.split(","))
    return {table or None: int(number) for table, _, number in parts}


def _list(options: argparse.Namespace) -> str:
    lines = ["Suites and their problems"]
    others = [name for name in NAMES if not any(name in suite for suite in SUITES.values())]
    for suite, names in {**SUITES, "(in no suite)": others}.items():
        lines += textwrap.wrap(f"  {suite}: {' '.join(names)}", 100, subsequent_indent="      ")
    lines += ["", "Papers, their tables and their optimizers"]
    for paper, experiments in PAPERS.items():
        lines.append(f"  {paper}")
        for e in experiments:
            lines.append(f"    {e.key} ({e.source}; {e.dim}-D): {' '.join(e.optimizers)}")
    return "\n".join(lines)


def _optimizer(text: str) -> Any:
    """Read ``jade`` or ``JADE(pop_size=50)``, without evaluating code."""
    if "(" not in text:
        return resolve_optimizer(text)
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)) or call.args:
            raise ValueError
        params = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
    except (SyntaxError, ValueError):
        raise ValueError(
            f"Cannot read the optimizer {text!r}. Write a name, or a name with keywords and "
            """plain values, such as "DE(pop_size=50, strategy='best/1/bin')"."""
        ) from None
    return resolve_optimizer(call.func.id.lower()).set_params(**params)


_AS_TARGET = object()


def threshold(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def _parser() -> argparse.ArgumentParser:
    printing = argparse.ArgumentParser(add_help=False)
    printing.add_argument("--format", choices=list(FORMATS), default="text")
    running = argparse.ArgumentParser(add_help=False, parents=[printing])
    running.add_argument("--jobs", type=int, default=-1, help="runs at a time (default: all cores)")
    running.add_argument("--quiet", action="store_true", help="show no progress bar")

    parser = argparse.ArgumentParser(prog=_PROGRAM, description="Compare skde's optimizers.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any, text: str, *parents: argparse.ArgumentParser) -> Any:
        subparser = commands.add_parser(name, help=text, description=text, parents=list(parents))
        subparser.set_defaults(command=action)
        return subparser

    add = command("run", _run, "run optimizers on problems", running).add_argument
    add("--optimizers", nargs="+", required=True, help='such as jade "DE(pop_size=50)"')
    add("--problems", nargs="+", required=True, help="names of problems or suites")
    add("--dims", nargs="+", type=int, default=[30], help="default: 30")
    add("--runs", type=int, default=10, help="seeds, from 0 (default: 10)")
    add("--evals-per-dim", type=int, default=EVALS_PER_DIM, help="default: %(default)s")
    add("--max-evals", type=int, help="one budget for all problems, in place of --evals-per-dim")
    add("--target", type=float, default=1e-8, help="the error that is a success (default: 1e-8)")
    add(
        "--zero",
        type=threshold,
        default=_AS_TARGET,
        help="the error that ends a run and counts as 0, or none (default: the target)",
    )
    add("--out", default="results.csv", help="the file to write or resume (default: %(default)s)")

    add = command("report", _report, "print the tables of a results file", printing).add_argument
    add("file")
    add("--reference", help="the optimizer to test against the others (default: the first)")

    add = command("reproduce", _reproduce, "rerun a paper's tables", running).add_argument
    add("paper", type=str.lower, choices=list(PAPERS))
    add("--runs", type=counts, help="N, or with exceptions N,TABLE=N (default: the paper's)")
    add("--page", type=Path, help="also write this Markdown page, and a figure beside it")
    add("--tables", nargs="+", help="only these tables; see the list command")
    add("--dims", nargs="+", type=int, help="only the tables of these dimensions")
    add("--functions", nargs="+", help="only these rows, such as f1 rastrigin")
    add("--optimizers", nargs="+", help="only these columns")
    add(
        "--out", default="reproduction", help="the folder to write or resume (default: %(default)s)"
    )

    command("list", _list, "print the names of the problems, suites and papers' tables")
    return parser
