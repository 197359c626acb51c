"""A recorded engine that takes turns with those of other processes."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from skde._checkpoint.identity import Identity
from skde._checkpoint.lock import join_writers, wait_for_turn
from skde._checkpoint.recorded_engine import RecordedEngine, with_time
from skde._engine.engine import Starter
from skde._engine.trials import Trials
from skde._results.report import Report
from skde._utils.errors import CheckpointError
from skde._utils.typing import Ints

CLAIM = "UPDATE trials SET asked_at = :now WHERE run = :run AND id = :id"


class SharedEngine(RecordedEngine):
    """Each call takes the lock, learns what the others have done, commits and lets go."""

    shared = True

    def __init__(self, path: Path, identity: Identity, start: Starter) -> None:
        #: The trials that this process was handed.
        self._handed: set[int] = set()
        self._process = os.getpid()
        self._has_turn = False
        super().__init__(path, identity, start)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        if self._process != os.getpid():  # SQLite's connections do not survive a fork
            self._process = os.getpid()
            self._handed = set()
            self._journal = None
            self._has_turn = False
        if self._has_turn:
            yield
            return
        with ExitStack() as stack:
            if self._journal is None:  # a writer that does not share is not worth waiting for
                stack.enter_context(closing(join_writers(self.path, self.header.context)))
            stack.enter_context(closing(wait_for_turn(self.path, self.header.context)))
            self._has_turn = True
            stack.callback(setattr, self, "_has_turn", False)
            if self._journal is None:
                self._open()
            else:
                self._catch_up()
            yield

    def refresh(self) -> None:
        with self._turn():
            pass

    def ask(self, n: int | None = None) -> Trials:
        trials = super().ask(n)
        pending = self.ledger.pending().ids.tolist()
        self._handed = self._handed.intersection(pending).union(trials.ids.tolist())
        return trials

    def _claim(self, ids: Ints) -> None:
        """The others must learn that these trials have a worker again."""
        if len(ids):
            with self._recording("claim", ids, with_time(CLAIM, ids)):
                super()._claim(ids)

    def report(self, ids: Ints, report: Report, evaluated: bool = True) -> None:
        with self._turn():
            rows = np.flatnonzero(np.isin(ids, self.ledger.pending().ids))
            self.tell(ids[rows], report.take(rows), evaluated)

    def reclaim(self, older_than: float) -> Ints:
        with self._turn():
            return self._release(self._overdue(older_than))

    def unclaim_pending(self) -> None:
        """Give back this process's unfinished trials. If that fails, `reclaim` will find them."""
        with suppress(CheckpointError), self._turn():
            ids = self.ledger.pending().ids
            self._release(ids[np.isin(ids, list(self._handed))])
        self._handed = set()

    def _release(self, ids: Ints) -> Ints:
        if len(ids):
            with self._recording("release", ids):
                self._note_release(ids)
        return ids

    def _note_release(self, ids: Ints) -> None:
        super()._note_release(ids)
        self._handed -= set(ids.tolist())  # whoever claims them next must not lose them through us
