"""The latest finished trials, in bounded memory."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from skde._results.report import Report
from skde._utils.typing import Floats, Ints

#: At least the latest so many trials are kept.
MOST_TRIALS = 10_000
#: In many dimensions, only as many as have this number of coordinates in all, which is 8 MB.
MOST_COORDINATES = 1_000_000
FEWEST_TRIALS = 100


@dataclass(slots=True)
class Entry:
    """Trials that have ended, usually together."""

    ids: Ints
    x: Floats
    _: KW_ONLY
    #: None for cancelled trials.
    report: Report | None = None
    #: None for added results.
    asked_at: Floats | None = None
    finished_at: float | Floats = field(default_factory=time.time)

    @classmethod
    def empty(cls, dim: int, n_objectives: int) -> "Entry":
        report = Report(np.empty((0, n_objectives)))
        return cls(np.empty(0, np.intp), np.empty((0, dim)), report=report)

    @classmethod
    def join(cls, entries: Sequence["Entry"]) -> "Entry":
        """None of them may be of cancelled trials."""
        return cls(
            np.concatenate([entry.ids for entry in entries]),
            np.concatenate([entry.x for entry in entries]),
            report=Report.join([entry.report for entry in entries if entry.report is not None]),
            asked_at=np.concatenate([entry._for_each(entry.asked_at) for entry in entries]),
            finished_at=np.concatenate([entry._for_each(entry.finished_at) for entry in entries]),
        )

    def take(self, rows: Ints) -> "Entry":
        assert self.report is not None
        return Entry(
            self.ids[rows],
            self.x[rows],
            report=self.report.take(rows),
            asked_at=self._for_each(self.asked_at)[rows],
            finished_at=self._for_each(self.finished_at)[rows],
        )

    def _for_each(self, times: float | Floats | None) -> Floats:
        if isinstance(times, np.ndarray):
            return times
        return np.full(len(self.ids), times, float)  # None becomes NaN


class TrialLog:
    """The latest entries, oldest first. Without a checkpoint, `trials_` is made from them."""

    def __init__(self, dim: int) -> None:
        self.limit = max(FEWEST_TRIALS, min(MOST_TRIALS, MOST_COORDINATES // dim))
        self.entries: deque[Entry] = deque()
        self.n_trials = 0
        #: Whether a result has come with constraints or outputs.
        self.detailed = False

    def append(self, entry: Entry) -> None:
        self.entries.append(entry)
        self.n_trials += len(entry.ids)
        report = entry.report
        if report is not None and (report.constraints is not None or report.outputs is not None):
            self.detailed = True
        while self.n_trials - len(self.entries[0].ids) >= self.limit:
            self.n_trials -= len(self.entries.popleft().ids)
