"""A recorded engine that takes turns with those of other processes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from skde._checkpoint.lock import WriterLock
from skde._checkpoint.recorded_engine import RecordedEngine
from skde._core.trials import Trials
from skde._errors import CheckpointError
from skde._typing import Ints

#: Seconds to wait for a turn. Each is short, but many jobs may start at once.
PATIENCE = 600


class SharedEngine(RecordedEngine):
    """Each call takes the lock, learns what the others have done, commits and lets go."""

    shared = True

    def __init__(self, *arguments: Any) -> None:
        #: The trials that this process was handed.
        self._own: set[int] = set()
        self._process = os.getpid()
        super().__init__(*arguments)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        if self._process != os.getpid():  # SQLite's connections do not survive a fork
            self._process, self._own, self._journal = os.getpid(), set(), None
        lock = WriterLock(self.path, self.header.context, PATIENCE)
        try:
            self._open() if self._journal is None else self._catch_up()
            yield
        finally:
            lock.pass_on()

    def refresh(self) -> None:
        with self._turn():
            pass

    def ask(self, n: int | None = None) -> Trials:
        trials = super().ask(n)
        pending = self.ledger.pending(self.space.dim)[0].tolist()
        self._own = self._own.intersection(pending).union(trials.ids.tolist())
        return trials

    def reclaim(self, older_than: float) -> Ints:
        with self._turn():
            return self._release(self._overdue(older_than))

    def unclaim_pending(self) -> None:
        """Give back this process's unfinished trials. If that fails, `reclaim` will find them."""
        with suppress(CheckpointError), self._turn():
            ids = self.ledger.pending(self.space.dim)[0]
            self._release(ids[np.isin(ids, list(self._own))])
        self._own = set()

    def _release(self, ids: Ints) -> Ints:
        if len(ids):
            with self._recording("release", ids):
                self.unclaimed |= dict.fromkeys(ids.tolist())
        return ids
