"""From the standings of a timed search to `cv_results_`, and to the library of its ensemble."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from skde.model_selection._candidates import Candidate, Fit
from skde.model_selection._cv_results import make_table, metric_names
from skde.model_selection._ensemble.library import Library
from skde.model_selection._timed.schedule import TimedSchedule
from skde.model_selection._timed.standings import N_LEADERS


class Results:
    """The winner is chosen on the deciding rung. Whoever lacks a score there counts as dropped."""

    def __init__(self, schedule: TimedSchedule, metrics: list[str] | None) -> None:
        """`metrics` are the names of several scores, if they are known without a fit."""
        self.task = schedule.fitter.task
        self.standings = schedule.standings
        self.keepsakes = schedule.keepsakes
        self.level = self.standings.deciding_level
        self.rung = self.standings.ladder[self.level]
        #: For each candidate that has a fit, a copy with just the fits that its row shows.
        self.rows = {one: one.on(self._shown(one)) for one in schedule.candidates if one.fits}
        self.ran_out_of_time = not self.rows and bool(schedule.candidates)
        if self.ran_out_of_time:
            scores: Any = dict.fromkeys(metrics) if metrics else None
            fit = Fit(test_scores=scores, fit_time=0.0, score_time=0.0, timed_out=True)
            first = schedule.candidates[0]
            self.rows = {first: replace(first, fits={0: fit}, scores={0: math.nan})}

    def candidates_of(self, rows: Iterable[Candidate]) -> list[Candidate]:
        by_row = {row: candidate for candidate, row in self.rows.items()}
        return [by_row[row] for row in rows]

    def _shown(self, candidate: Candidate) -> list[int]:
        if candidate in self.standings.scores[self.level]:
            return list(self.rung.splits)
        level = self.standings.level_of(candidate)
        if level is not None:
            return list(self.standings.ladder[level].splits)
        return [split for split in candidate.fits if split >= 0] or [max(candidate.fits)]

    def table(self, search: Any, rows: list[Candidate], params: list[dict[str, Any]]) -> dict:
        """A sample's score stands in the column of the fold from which it was drawn."""
        fold_of = self.task.fold_of
        by_fold = [replace(row, fits={fold_of(s): row.fits[s] for s in row.fits}) for row in rows]
        table = make_table(search, by_fold, params, may_drop=True)
        dropped = np.array([one not in self.standings.scores[self.level] for one in self.rows])
        table["dropped"] = dropped
        n_rows = [np.mean([self.task.n_train_rows(split) for split in row.fits]) for row in rows]
        table["n_train_rows"] = np.round(n_rows).astype(int)
        if self.ran_out_of_time:
            table["n_train_rows"][0] = table["n_splits_evaluated"][0] = 0
        for name in [key.removeprefix("split0_") for key in table if key.startswith("split0_")]:
            scores = np.array([table[f"split{fold_of(s)}_{name}"] for s in self.rung.splits])
            scores[:, dropped] = np.nan
            table[f"mean_{name}"] = scores.mean(axis=0)
            table[f"std_{name}"] = scores.std(axis=0)
            if name.startswith("test_"):
                losses = np.where(np.isnan(table[f"mean_{name}"]), np.inf, -table[f"mean_{name}"])
                table[f"rank_{name}"] = rankdata(losses, "min").astype(np.int32)
        for metric in metric_names(rows) or ["score"]:
            table[f"estimated_test_{metric}"] = self._estimates(metric)
        return table

    def _estimates(self, metric: str) -> np.ndarray:
        """Carry each score to the deciding rung, by way of the rungs between. None leads there."""
        standings = self.standings
        score = partial(self._mean_score, metric)
        known = {one: score(one, self.level) for one in standings.ranked[self.level]}
        best = max(filter(math.isfinite, known.values()), default=math.inf)
        for level in reversed(range(len(standings.ladder))):
            offset = standings.offset(level, known, score)
            for candidate in standings.ranked[level]:
                if candidate not in known:
                    known[candidate] = min(score(candidate, level) + offset, best)
        return np.array([known.get(candidate, math.nan) for candidate in self.rows])

    def _mean_score(self, metric: str, candidate: Candidate, level: int) -> float:
        found = [candidate.fits[split].test_scores for split in self.standings.ladder[level].splits]
        scores = [one[metric] if isinstance(one, dict) else one for one in found]
        return float(np.array(scores, float).mean())

    def library(self, merit: Callable[[Candidate], float]) -> Library | None:
        if self.task.requests is None:
            return None
        library = Library(len(self.rung.splits), merit)
        for candidate in self.standings.ranked[self.level][: 2 * N_LEADERS]:
            parts = {
                split: self.keepsakes.predictions(candidate, split) for split in self.rung.splits
            }
            library.add_whole(self.rows[candidate], parts)
        return library
