"""A search's candidates and fits in a checkpoint.

A resumed search makes the same decisions again, on stored candidates and fits, until it runs out
of them. Where it decides otherwise, as with another `n_iter`, the stored verdicts stand.
"""

import math
from collections import defaultdict, deque

import numpy as np

from skde._checkpoint.journal import Journal
from skde._checkpoint.recorded_engine import RecordedEngine
from skde._checkpoint.rows import coordinates_in
from skde._core.engine import Engine
from skde._typing import Floats
from skde.model_selection._candidates import Candidate, Fit


class Resumer:
    """Without a checkpoint it holds nothing, and stores nothing."""

    def __init__(self, engine: Engine) -> None:
        self.journal: Journal | None = None
        #: The stored candidates that have not begun again, as they were chosen.
        self.batches: deque[list[Candidate]] = deque()
        #: By key, the number of folds of each candidate whose score the optimizer was told.
        self.verdicts: dict[str, int] = {}
        #: By key and split, the stored fits that have not been used again.
        self._fits: dict[str, dict[int, Fit]] = defaultdict(dict)
        if isinstance(engine, RecordedEngine):
            self.journal = engine.journal()
            self._read(self.journal, engine)

    def _read(self, journal: Journal, engine: Engine) -> None:
        for (key, split), record in journal.fits().items():
            self._fits[key][split] = Fit(**record)
        events, rows = journal.read()
        ids = [row["id"] for row in rows]
        x = dict(zip(ids, coordinates_in(rows, engine.space.dim), strict=True))
        for event in events:
            if event.kind != "ask":
                continue
            trials = [i for i in event.data if i in engine.unclaimed or str(i) in self._fits]
            if not trials:
                continue
            points = engine.space.decode(np.array([x[trial] for trial in trials]))
            batch = list(map(Candidate.of_trial, trials, points))
            self.batches.append(batch)
            for candidate in batch:
                if candidate.trial not in engine.unclaimed:
                    self.verdicts[candidate.key] = len(self._fits[candidate.key])
        engine.unclaimed.clear()  # they come from `batches`, and not from `ask`

    def was_told(self, candidate: Candidate) -> bool:
        return candidate.key in self.verdicts

    def most_folds(self, candidate: Candidate, default: int) -> int:
        return self.verdicts.get(candidate.key, default)

    def take_fit(self, candidate: Candidate, split: int) -> Fit | None:
        return self._fits.get(candidate.key, {}).pop(split, None)

    def store_fit(self, candidate: Candidate, split: int, fit: Fit) -> None:
        if self.journal is None:
            return
        numbers = None
        if fit.predictions is not None:
            numbers = fit.predictions.astype("<f8").tobytes()
        self.journal.add_fit(candidate.key, split, fit.as_record(), numbers)

    def predictions(
        self, candidate: Candidate, split: int, shape: tuple[int, int]
    ) -> Floats | None:
        """Return the stored predictions of a fit, with shape (0, 0) if it could give none."""
        if self.journal is None:
            return None
        numbers = self.journal.predictions(candidate.key, split)
        if numbers is None:
            return None
        flat = np.frombuffer(numbers, "<f8")
        if len(flat) == 0:
            return flat.reshape(0, 0)
        return flat.reshape(shape) if len(flat) == math.prod(shape) else None

    def delete_predictions(self, candidate: Candidate) -> None:
        if self.journal is not None:
            self.journal.delete_predictions(candidate.key)
