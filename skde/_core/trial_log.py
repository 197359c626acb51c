"""The latest finished trials, in bounded memory."""

from collections import deque
from typing import NamedTuple

from skde._core.trials import Results
from skde._typing import Floats, Ints

#: At least the latest so many trials are kept; in many dimensions, so many coordinates.
MOST_TRIALS, MOST_COORDINATES = 10_000, 1_000_000


class Entry(NamedTuple):
    ids: Ints
    x: Floats
    #: None for cancelled trials.
    results: Results | None
    asked_at: Floats | None
    finished_at: float


class TrialLog:
    def __init__(self, dim: int) -> None:
        self.limit = max(100, min(MOST_TRIALS, MOST_COORDINATES // dim))
        self.entries: deque[Entry] = deque()
        self.n_trials = 0
        #: The entry that holds the best trial, however old.
        self.best: Entry | None = None
        #: Whether a result has come with constraints or outputs.
        self.detailed = False

    def append(self, entry: Entry, holds_best: bool = False) -> None:
        self.entries.append(entry)
        self.n_trials += len(entry.ids)
        if holds_best:
            self.best = entry
        if (results := entry.results) and not self.detailed:
            self.detailed = results.constraints is not None or results.outputs is not None
        while self.n_trials - len(self.entries[0].ids) >= self.limit:
            self.n_trials -= len(self.entries.popleft().ids)

    def kept(self) -> list[Entry]:
        old = self.best is not None and all(entry is not self.best for entry in self.entries)
        return [self.best, *self.entries] if self.best and old else list(self.entries)
