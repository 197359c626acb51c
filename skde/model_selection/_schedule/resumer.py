"""A search's candidates and fits in a checkpoint.

A resumed search makes the same decisions again, on stored candidates and fits, until it runs out
of them. Where it decides otherwise, as with another `n_iter`, the stored verdicts stand.
"""

import math
from collections import defaultdict, deque

import numpy as np

from skde._checkpoint.journal import Event, Journal
from skde._checkpoint.recorded_engine import RecordedEngine
from skde._engine.engine import Engine
from skde._tables.rows import Row, coordinates_in, values_in
from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate, Fit


class Resumer:
    """Without a checkpoint it holds nothing, and stores nothing."""

    def __init__(self, engine: Engine, timeout: float | None) -> None:
        self.journal: Journal | None = None
        #: The stored candidates that have not begun again, as they were chosen.
        self.batches: deque[list[Candidate]] = deque()
        #: By key, the number of folds of each candidate whose score the optimizer was told.
        self.verdicts: dict[str, int] = {}
        #: By trial, the value that it was told.
        self.values: dict[int | None, float] = {}
        #: By key and split, the stored fits that have not been used again.
        self._fits: dict[str, dict[int, Fit]] = defaultdict(dict)
        if isinstance(engine, RecordedEngine):
            self.journal = engine.journal()
            self._read(self.journal, engine, timeout or math.inf)

    def _read(self, journal: Journal, engine: Engine, timeout: float) -> None:
        for (key, split), record in journal.fits().items():
            self._fits[key][split] = Fit(**record)
        events, rows = journal.read()
        self.values = dict(zip([row["id"] for row in rows], values_in(rows, 1), strict=True))
        batches = _stored_batches(events, rows, engine)
        self._forget_timeouts(batches, engine, timeout)
        for batch in batches:
            batch = [candidate for candidate in batch if self._has_begun(candidate, engine)]
            batch = _without_infeasible(batch, engine)
            if batch:
                self.batches.append(batch)
            for candidate in batch:
                if candidate.trial not in engine.unclaimed:
                    self.verdicts[candidate.key] = len(self._fits[candidate.key])
        engine.unclaimed.clear()  # they come from `batches`, and not from `ask`

    def _has_begun(self, candidate: Candidate, engine: Engine) -> bool:
        """Another kind of trial was told or cancelled through the search's `optimizer_`."""
        return candidate.trial in engine.unclaimed or candidate.key in self._fits

    def _forget_timeouts(
        self, batches: list[list[Candidate]], engine: Engine, timeout: float
    ) -> None:
        """Let the fits run again that were ended by a shorter limit than today's."""
        by_key = {candidate.key: candidate for batch in batches for candidate in batch}
        for key, fits in self._fits.items():
            limits = [fit.fit_time for fit in fits.values() if fit.timed_out]
            if not limits or max(limits) >= timeout:
                continue
            self._fits[key] = {split: fit for split, fit in fits.items() if not fit.timed_out}
            if key in by_key and by_key[key].trial in engine.failed:
                engine.retry(np.array([by_key[key].trial]))
                by_key[key].trial = engine.ledger.next_id - 1

    def was_told(self, candidate: Candidate) -> bool:
        return candidate.key in self.verdicts

    def most_folds(self, candidate: Candidate, default: int) -> int:
        return self.verdicts.get(candidate.key, default)

    def take_fit(self, candidate: Candidate, split: int) -> Fit | None:
        return self._fits.get(candidate.key, {}).pop(split, None)

    def take_fits(self, candidate: Candidate) -> dict[int, Fit]:
        return self._fits.pop(candidate.key, {})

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
        return shaped(self.journal.predictions(candidate.key, split), shape)

    def delete_predictions(self, candidate: Candidate) -> None:
        if self.journal is not None:
            self.journal.delete_predictions(candidate.key)


def shaped(numbers: bytes | None, shape: tuple[int, int]) -> Floats | None:
    if numbers is None:
        return None
    flat = np.frombuffer(numbers, "<f8")
    if len(flat) == 0:
        return flat.reshape(0, 0)
    return flat.reshape(shape) if len(flat) == math.prod(shape) else None


def _stored_batches(events: list[Event], rows: list[Row], engine: Engine) -> list[list[Candidate]]:
    """Return the candidates as they were chosen. One that was retried has its latest trial."""
    ids = [row["id"] for row in rows]
    x = dict(zip(ids, coordinates_in(rows, engine.space.dim), strict=True))
    batches = []
    by_trial: dict[int | None, Candidate] = {}
    for event in events:
        if event.kind == "ask":
            points = engine.space.decode(np.array([x[trial] for trial in event.data]))
            batches.append(list(map(Candidate.of_trial, event.data, points)))
            by_trial |= {candidate.trial: candidate for candidate in batches[-1]}
        elif event.kind == "retry":
            for trial in event.data:
                candidate = by_trial[trial]
                candidate.trial = len(by_trial)  # the ids are consecutive
                by_trial[candidate.trial] = candidate
    cancelled = {row["id"] for row in rows if row["state"] == "cancelled"}
    return [[one for one in batch if one.trial not in cancelled] for batch in batches]


def _without_infeasible(batch: list[Candidate], engine: Engine) -> list[Candidate]:
    """Give back the budget of those that break the constraints, which may be new."""
    feasible_set = engine.run.feasible_set
    if feasible_set is None or not batch:
        return batch
    violations = feasible_set.constraints.violations([candidate.params for candidate in batch])
    feasible = []
    for candidate, violation in zip(batch, violations, strict=True):
        if violation == 0:
            feasible.append(candidate)
        elif candidate.trial in engine.unclaimed:
            engine.cancel(np.array([candidate.trial]))
        else:
            assert engine.run.budget is not None
            engine.set_budget(engine.run.budget + 1)
    return feasible
