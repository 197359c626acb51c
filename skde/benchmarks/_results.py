"""Finished runs, and the comparisons that papers make of them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import rankdata

from skde._utils.errors import check_name, check_number
from skde._utils.typing import Floats
from skde.benchmarks._csv_file import FIELDS, read_runs
from skde.benchmarks._markup import MISSING, Table, get_renderer, mean_and_std, success_and_evals
from skde.benchmarks._run_record import FRACTIONS, Run
from skde.benchmarks._statistics import (
    LEVEL,
    MARKS,
    Summary,
    comparable,
    rank_sum,
    summarize,
    tally,
)

_Case = tuple[str, int]  # problem, dim


class Results:
    """The runs of a benchmark, from :func:`run` or :meth:`read_csv`.

    Attributes
    ----------
    optimizers : list of str
        The optimizers' labels.
    columns : dict of list
        One entry for each run, under the CSV file's column names, ready for
        ``pandas.DataFrame``.
    curves : ndarray of shape (n_runs, n_fractions)
        Each run's error after each of `fractions` of its budget, in the order of `columns`.
    fractions : ndarray of shape (n_fractions,)
        From 0.001 to 1.
    """

    def __init__(self, runs: Iterable[Run]) -> None:
        self._runs = list(runs)
        self._cases: dict[_Case, dict[str, list[Run]]] = {}
        for run in self._runs:
            case = self._cases.setdefault((run.problem, run.dim), {})
            case.setdefault(run.optimizer, []).append(run)
        self.optimizers = list(dict.fromkeys(run.optimizer for run in self._runs))
        self.columns = {name: [getattr(run, name) for run in self._runs] for name in FIELDS}
        self.fractions: Floats = np.array(FRACTIONS)
        self.curves: Floats = np.reshape([run.curve for run in self._runs], (-1, len(FRACTIONS)))

    @classmethod
    def read_csv(cls, path: str | os.PathLike[str]) -> Results:
        """Read a file that :func:`run` wrote, or is still writing."""
        return cls(read_runs(Path(path).expanduser()))

    def __len__(self) -> int:
        return len(self._runs)

    def __repr__(self) -> str:
        return (
            f"<Results: {len(self)} runs of {len(self.optimizers)} optimizers "
            f"on {len(self._cases)} problems>"
        )

    def summary(self) -> dict[str, list[Any]]:
        """Return columns with one entry for each optimizer on each problem.

        Returns
        -------
        dict of list
            ``problem``, ``dim``, ``optimizer`` and ``runs``; the errors' ``mean``, sample
            ``std`` and ``median``; ``success_rate``; and ``evals_to_target``, the mean of the
            successful runs.
        """
        rows = [
            (*case, label, *summarize(runs))
            for case, groups in self._cases.items()
            for label, runs in groups.items()
        ]
        names = ("problem", "dim", "optimizer", *Summary._fields)
        return {name: [row[k] for row in rows] for k, name in enumerate(names)}

    def compare(
        self, reference: str | None = None, *, level: float = LEVEL
    ) -> dict[str, tuple[int, int, int]]:
        """Count the problems on which one optimizer beats, ties with and loses to each other.

        Parameters
        ----------
        reference : str, optional
            The label of that optimizer. The default is the first.
        level : float, default=0.05
            The significance level of the two-sided Wilcoxon rank-sum test on the errors.
            It is not corrected for the number of tests.

        Returns
        -------
        dict
            The reference's ``(wins, ties, losses)`` against each other optimizer.
        """
        level = check_number("level", level, 0, 1, above=True)
        outcomes = self._outcomes(self._reference(reference), level)
        return {label: tally(by_case.values()) for label, by_case in outcomes.items()}

    def mean_ranks(self) -> dict[str, float]:
        """Return each optimizer's rank by mean error, averaged over the problems that all ran.

        The best rank is 1, and equal means share their ranks.
        """
        means = [
            [comparable(summarize(groups[label]).mean) for label in self.optimizers]
            for groups in self._cases.values()
            if len(groups) == len(self.optimizers)
        ]
        ranks = rankdata(means, axis=1).mean(axis=0) if means else [np.nan] * len(self.optimizers)
        return dict(zip(self.optimizers, map(float, ranks), strict=True))

    def report(self, format: str = "text", *, reference: str | None = None) -> str:
        """Return tables of the errors, the tests, the ranks and the evaluations to target.

        Parameters
        ----------
        format : {"text", "markdown", "latex"}, default="text"
            The markup.
        reference : str, optional
            The optimizer that is tested against each other one. The default is the first.

        Returns
        -------
        str
            The tables in that markup.
        """
        render = get_renderer(format)
        reference = self._reference(reference)
        return render([self._error_table(reference), self._speed_table()])

    def _reference(self, label: str | None) -> str:
        if not self._runs:
            raise ValueError("There are no finished runs to compare yet.")
        if label is None:
            return self.optimizers[0]
        return check_name("reference", label, self.optimizers)

    def _outcomes(self, reference: str, level: float) -> dict[str, dict[_Case, int]]:
        return {
            label: {
                case: rank_sum(groups[reference], groups[label], level)
                for case, groups in self._cases.items()
                if reference in groups and label in groups
            }
            for label in self.optimizers
            if label != reference
        }

    def _error_table(self, reference: str) -> Table:
        outcomes = self._outcomes(reference, LEVEL)

        def cell(case: _Case, label: str) -> str:
            if label not in self._cases[case]:
                return MISSING
            summary = summarize(self._cases[case][label])
            outcome = outcomes.get(label, {}).get(case)
            mark = "" if outcome is None else f" ({MARKS[outcome]})"
            return mean_and_std(summary.mean, summary.std) + mark

        rows = [["Problem", "D", *self.optimizers]]
        for case in self._cases:
            rows.append([case[0], str(case[1]), *(cell(case, o) for o in self.optimizers)])
        sizes = {len(runs) for groups in self._cases.values() for runs in groups.values()}
        count = " to ".join(map(str, sorted({min(sizes), max(sizes)})))
        title = f"Error, mean ± deviation of {count} runs"
        if outcomes:
            title += f"; {reference} is better (+), level (=) or worse (-) by the rank-sum test"
            scores = {o: "/".join(map(str, tally(c.values()))) for o, c in outcomes.items()}
            rows.append(["Wins/ties/losses", "", *(scores.get(o, "") for o in self.optimizers)])
            rows.append(["Mean rank", "", *(f"{r:.2f}" for r in self.mean_ranks().values())])
        return Table(title, rows)

    def _speed_table(self) -> Table:
        rows = [["Problem", "D", *self.optimizers]]
        for (problem, dim), groups in self._cases.items():
            cells = dict.fromkeys(self.optimizers, MISSING)
            for label, runs in groups.items():
                summary = summarize(runs)
                cells[label] = success_and_evals(summary.success_rate, summary.evals_to_target)
            rows.append([problem, str(dim), *cells.values()])
        return Table("Evaluations to target, mean of the successful runs (success rate)", rows)
