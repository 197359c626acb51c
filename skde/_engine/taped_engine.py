"""An engine that keeps its calls in memory, so that a result can be corrected without a file."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skde._engine.calls import Call, Corrections, by_trial, not_finished
from skde._engine.engine import Engine, Starter
from skde._engine.ledger import Pending
from skde._engine.problem import Budget
from skde._results.leaders import Dicts
from skde._results.report import Report
from skde._results.trial_log import Entry
from skde._utils.typing import Floats, Ints


class _Taped(NamedTuple):
    call: Call
    #: The budget and the time with which the call was made.
    budget: Budget
    time: float


class TapedEngine(Engine):
    """Memory must stay flat, so the tape is dropped after too many trials, or any residuals."""

    def __init__(
        self, start: Starter, seed: int, budget: Budget, corrections: Corrections | None = None
    ) -> None:
        super().__init__(*start(seed, budget), corrections)
        self._beginning = (start, seed, budget)
        self._tape: list[_Taped] | None = []
        #: While the tape is played, the time of the call.
        self._then: float | None = None

    def _now(self) -> float:
        return self._then or time.time()

    def _note(self, call: Call) -> None:
        if self._tape is None or not len(call.ids):
            return
        has_residuals = call.report is not None and call.report.residuals is not None
        if has_residuals or self.ledger.next_id + self.n_added > self.log.limit:
            self._tape = None
        else:
            budget = Budget(self.run.budget, self.run.open_ended)
            self._tape.append(_Taped(call, budget, time.time()))

    def hand_out(self, n: int | None, stored: Floats | None = None) -> Pending:
        new = super().hand_out(n, stored)
        self._note(Call("ask", new.ids.copy(), new.x))
        return new

    def _claim(self, ids: Ints) -> None:
        super()._claim(ids)
        self._note(Call("claim", ids))

    def tell(self, ids: Ints, report: Report, evaluated: bool = True) -> None:
        super().tell(ids, report, evaluated)
        if self._tape is not None:
            report = replace(report, values=report.values.copy())  # the function may use it again
            self._note(Call("tell" if evaluated else "reject", ids.copy(), report=report))

    def _add(self, x: Floats, report: Report, points: Dicts = None) -> None:
        ids = self._next_added_ids(len(x))
        super()._add(x, report, points)
        self._note(Call("add", ids, x, report, points))

    def cancel(self, ids: Ints) -> None:
        super().cancel(ids)
        self._note(Call("cancel", ids.copy()))

    def retry(self, ids: Ints) -> None:
        x = self.failed.points_of(ids)
        super().retry(ids)
        self._note(Call("retry", ids.copy(), x))

    def _whole_tape(self) -> list[_Taped]:
        if self._tape is None:
            raise ValueError(
                "Without a checkpoint, results can be corrected only in a run of up to "
                f"{self.log.limit:,} trials that has no residuals. Correct the table trials_, and "
                "add() it to a new optimizer; residuals you must add from your own records. "
                "Nothing was changed."
            )
        return self._tape

    def first_told(self, ids: Ints) -> Entry:
        points: dict[int, Floats] = {}
        places: dict[int, tuple[Report, int]] = {}
        next_id = 0
        for call, _, _ in self._whole_tape():
            trials = call.ids.tolist()
            if call.kind == "retry":  # these have no result any more, and their points get new ids
                places = {trial: places[trial] for trial in places.keys() - trials}
                trials = list(range(next_id, next_id + len(trials)))
            if call.x is not None:
                points.update(zip(trials, call.x, strict=True))
                next_id = max(next_id, trials[-1] + 1)
            if call.report is not None:
                places.update({trial: (call.report, row) for row, trial in enumerate(trials)})
        reports = []
        for trial in ids.tolist():
            if trial not in places:
                raise not_finished(trial)
            report, row = places[trial]
            reports.append(self.layout.admit(report.take([row])))
        x = np.array([points[trial] for trial in ids.tolist()])
        return Entry(ids, x, report=Report.join(reports))

    def correct(self, ids: Ints, report: Report | None) -> None:
        first = self.first_told(ids)
        if report is not None:
            report = self.layout.admit(report)
        # A twin does the work, so that an interruption leaves this engine as it was.
        twin = TapedEngine(*self._beginning, {**self.corrections, **by_trial(ids, report)})
        twin.layout = self.layout
        budget = Budget(self.run.budget, self.run.open_ended)
        correction = Call("discard" if report is None else "amend", ids.copy())
        twin._tape = [*self._whole_tape(), _Taped(correction, budget, time.time())]
        for call, budget, then in twin._tape:
            twin._then = then
            twin.run.set_budget(budget)
            first_id = twin.ledger.next_id
            twin.repeat(call)
            handed_out = np.arange(first_id, twin.ledger.next_id)
            twin.ledger.set_asked_at(handed_out, np.full(len(handed_out), then))
        twin._then = None
        twin.unclaimed = self.unclaimed
        twin.originals = [*self.originals, first]
        vars(self).update(vars(twin))
