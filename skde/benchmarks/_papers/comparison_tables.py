"""Tables of our results beside a paper's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import ttest_ind_from_stats

from skde.benchmarks._markup import MISSING, Table, mean_and_std, success_and_evals
from skde.benchmarks._papers.protocol import Experiment, Published, Row
from skde.benchmarks._run_record import Run
from skde.benchmarks._statistics import MARKS, Summary, rank_sum, summarize, tally

_FAR_LEVEL = 0.01
_FAR_SHARE = 0.1


class Beside:
    """An experiment's runs and its published figures, by the function's and optimizer's label."""

    def __init__(
        self,
        experiment: Experiment,
        runs: Sequence[Run],
        published: Mapping[tuple[str, str], Published],
    ) -> None:
        self.experiment = experiment
        self.runs = runs
        self._labels = list(experiment.optimizers)
        self._runs = {
            (row.label, label): [
                r for r in runs if (r.problem, r.optimizer) == (row.problem, label)
            ]
            for row in experiment.rows
            for label in self._labels
        }
        self._ours = {key: self._summary(group) for key, group in self._runs.items()}
        self._theirs = {key: self._floored(published.get(key, Published())) for key in self._runs}
        count = len(runs) // len(self._runs)
        self._title = f"{experiment.source}, {experiment.dim}-D, {count} runs"

    def tables(self) -> list[Table]:
        found = []
        figures = self._theirs.values()
        if not all(math.isnan(cell.evals_to_target) for cell in figures):
            found.append(self._speed_table())
        if not found or not all(math.isnan(cell.mean) for cell in figures):
            found.insert(0, self._error_table())
        return found

    def _summary(self, runs: Sequence[Run]) -> Summary:
        summary = summarize(runs)
        if self.experiment.zero is None:
            return summary._replace(mean=float(np.mean([run.best for run in runs])))
        return summary

    def _floored(self, cell: Published) -> Published:
        zero = self.experiment.zero
        return cell._replace(mean=0, std=0) if zero is not None and cell.mean <= zero else cell

    def _error_table(self) -> Table:
        own, *rivals = self._labels
        rows = [["Function", *(name for label in self._labels for name in (label, "paper"))]]
        tests: dict[str, list[int]] = {label: [] for label in rivals}
        digits = 5 if self.experiment.zero is None else 3
        for row in self.experiment.rows:
            cells = [_name(row)]
            for label in self._labels:
                ours = self._ours[row.label, label]
                theirs = self._theirs[row.label, label]
                text = mean_and_std(ours.mean, ours.std, digits)
                if label != own:
                    outcome = self._test(self._runs[row.label, own], self._runs[row.label, label])
                    tests[label].append(outcome)
                    text += f" ({MARKS[outcome]})"
                if _far_apart(ours, theirs, self.experiment.runs):
                    text += " !"
                cells += [text, mean_and_std(theirs.mean, theirs.std, digits)]
            rows.append(cells)
        if rivals:
            by_test = [f"{own} +/=/-, test", "", ""]
            by_mean = [f"{own} +/=/-, means", "", ""]
            for label in rivals:
                by_test += [_score(tests[label]), self.experiment.claims.get(label, MISSING)]
                by_mean += [self._by_mean(side, label) for side in (self._ours, self._theirs)]
            rows += [by_test, by_mean]
        quantity = "best value" if self.experiment.zero is None else "error"
        return Table(f"{self._title}: {quantity}, mean ± deviation", rows)

    def _test(self, own: Sequence[Run], rival: Sequence[Run]) -> int:
        if self.experiment.counts_speed and not any(run.error for run in (*own, *rival)):
            own, rival = ([replace(r, error=r.n_evals) for r in runs] for runs in (own, rival))
        return rank_sum(own, rival)

    def _by_mean(self, cells: Mapping[tuple[str, str], Summary | Published], rival: str) -> str:
        # Papers print three digits, so that is as far as two means can be told apart.
        means = np.array(
            [
                [float(f"{cells[row.label, label].mean:.3g}") for label in (self._labels[0], rival)]
                for row in self.experiment.rows
            ]
        )
        known = means[~np.isnan(means).any(axis=1)]
        outcomes = [int(ours < theirs) - int(ours > theirs) for ours, theirs in known]
        return _score(outcomes) if outcomes else MISSING

    def _speed_table(self) -> Table:
        rows = [["Function", *(n for label in self._labels for n in (label, "paper", "ratio"))]]
        for row in self.experiment.rows:
            pairs = [(self._ours[row.label, o], self._theirs[row.label, o]) for o in self._labels]
            if not any(ours.success_rate > 0 or theirs.success_rate > 0 for ours, theirs in pairs):
                continue
            cells = [_name(row)]
            for pair in pairs:
                ratio = pair[0].evals_to_target / pair[1].evals_to_target
                cells += [success_and_evals(c.success_rate, c.evals_to_target) for c in pair]
                cells.append("" if math.isnan(ratio) else f"{ratio:.2f}")
            rows.append(cells)
        return Table(f"{self._title}: evaluations to target (success rate)", rows)


def _name(row: Row) -> str:
    is_classic = row.label[1:].isdigit() and "/" not in row.problem
    return f"{row.label} {row.problem}" if is_classic else row.label


def _score(outcomes: Sequence[int]) -> str:
    return "/".join(map(str, tally(outcomes)))


def _far_apart(ours: Summary, theirs: Published, their_runs: int) -> bool:
    if ours.runs < 2 or not abs(ours.mean - theirs.mean) > _FAR_SHARE * abs(theirs.mean):
        return False
    scale = max(ours.std, theirs.std)  # the test takes fourth powers, and errors reach 1e-90
    if scale == 0:
        return True
    test = ttest_ind_from_stats(
        *(ours.mean / scale, ours.std / scale, ours.runs),
        *(theirs.mean / scale, theirs.std / scale, their_runs),
        equal_var=False,
    )
    return bool(test.pvalue < _FAR_LEVEL)
