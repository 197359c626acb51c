"""An engine that commits every call to a journal, and is rebuilt by making those calls again.

The calls are stored instead of the algorithm's state, so no variant needs a format of its own.
In a replay the stored points take the place of those bred: if another release or machine breeds
differently, every stored evaluation is still used.
"""

import time
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from skde._checkpoint.corrections import (
    INSERT_CORRECTION,
    correction_rows,
    corrections_in,
)
from skde._checkpoint.database import parsing
from skde._checkpoint.identity import Identity
from skde._checkpoint.journal import (
    Event,
    Journal,
    Statement,
    hold,
    storing_residuals,
    storing_violation_names,
)
from skde._engine.calls import CORRECTING, Call, not_finished
from skde._engine.engine import Engine, Starter
from skde._engine.ledger import Pending
from skde._engine.problem import Budget
from skde._engine.repeats import EarlierCalls, result_keys
from skde._engine.trials import Trials
from skde._legacy.checkpoints import Recognizer
from skde._results.leaders import Dicts
from skde._results.report import Report
from skde._results.trial_log import Entry
from skde._tables.rows import (
    UNFINISHED,
    Row,
    coordinates_in,
    point_rows,
    report_in,
    result_rows,
)
from skde._utils.typing import Floats, Ints

INSERT = """INSERT INTO trials VALUES (:run, :id, :coordinates, :point, :state, :value, :violation,
    :error, :asked_at, :finished_at, :constraints, :outputs, :objectives, :duration)"""
FINISH = """UPDATE trials SET state = :state, value = :value, violation = :violation,
    error = :error, finished_at = :finished_at, constraints = :constraints, outputs = :outputs,
    objectives = :objectives, duration = :duration
    WHERE run = :run AND id = :id AND state = 'pending'"""
CANCEL = "UPDATE trials SET state = 'cancelled', finished_at = :now WHERE run = :run AND id = :id"


class RecordedEngine(Engine):
    """The run's only writer, from its first call until it is closed."""

    durable = True

    def __init__(self, path: Path, identity: Identity, start: Starter) -> None:
        start(identity.seed, identity.budget)  # bad settings must not reach the file
        self.path = path
        self.header = identity.header
        self._start = start
        self._recognizer: Recognizer | None = Recognizer(identity)
        self._journal: Journal | None = None
        #: The user's budget, which is recorded with the next trial, and the one last recorded.
        self._budget = self.header.budget
        self._recorded_budget = self.header.budget
        #: How many of the journal's events the memory reflects; None if it may differ from them.
        self._n_applied: int | None = None
        #: For a noisy run: what others have added, and how many added rows that accounts for.
        self._earlier_calls = EarlierCalls()
        self._n_added_seen = 0
        with self._turn():  # which opens the file and replays it
            pass

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_journal": None, "_recognizer": None}  # it holds a search's data

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Have the right to write, and know all that the file holds."""
        if self._journal is None:
            self._open()
        elif self._n_applied is None:
            self._catch_up()
        yield

    def journal(self) -> Journal:
        with self._turn():
            assert self._journal is not None
            return self._journal

    def _open(self) -> None:
        self._journal = Journal(self.path, self.header, self._recognizer, shared=self.shared)
        #: The run's number in its file.
        self.number = self._journal.run
        stored = self._journal.header
        self.header = replace(self.header, seed=stored.seed, budget=stored.budget)
        self._catch_up()

    def close(self) -> None:
        if self._journal is not None:
            self._journal.close()
            self._journal = None

    # Reading

    def _catch_up(self) -> None:
        """Replay the events that the memory lacks; all of them, if it cannot be trusted."""
        assert self._journal is not None
        is_trusted = self._n_applied is not None
        first_step = self._n_applied or 0
        self._n_applied = None
        try:
            had_held_work = self._journal.commit_held()
            with parsing(self.path):
                events, rows = self._journal.read(first_step)
                if is_trusted and any(event.kind in CORRECTING for event in events):
                    is_trusted = False
                    first_step = 0
                    events, rows = self._journal.read(first_step)
                if not is_trusted:
                    self._begin_anew()
                self.layout = self._journal.layout()
                self._replay(events, rows)
            self._n_applied = first_step + len(events)

            # A lone writer that finds events follows one that has ended, perhaps in mid-round.
            takes_over = bool(events) and not self.shared
            if takes_over or had_held_work:
                self._tell_kept()
            if takes_over:
                self.unclaim_pending()
        except BaseException:
            self._n_applied = None
            self.close()
            raise

    def _begin_anew(self) -> None:
        assert self._journal is not None
        run, algorithm = self._start(self.header.seed, self.header.budget)
        corrections = corrections_in(self._journal.corrections(), run.problem.objectives)
        super().__init__(run, algorithm, corrections)
        self._recorded_budget = self.header.budget

    def _replay(self, events: list[Event], rows: list[Row]) -> None:
        row_of = {row["id"]: i for i, row in enumerate(rows)}
        x = coordinates_in(rows, self.space.dim)
        report = report_in(rows, self.problem.objectives)
        self.run.set_budget(self._recorded_budget)
        # Memos from before a correction hold what was learned from the wrong result.
        corrected_at = [step for step, event in enumerate(events) if event.kind in CORRECTING]
        first_sound_memo = max(corrected_at, default=0)
        with self.run.novelty.caching_keys(x):
            for step, event in enumerate(events):
                if event.kind == "budget":
                    self._recorded_budget = Budget(*event.data)
                    self.run.set_budget(self._recorded_budget)
                else:
                    positions = np.array([row_of[trial] for trial in event.data], np.intp)
                    self._apply(event, x[positions], report, positions)
                if event.memo is not None and step >= first_sound_memo:
                    self.algorithm.recall(event.memo)
        self.run.set_budget(self._budget)

        pending = [trial for trial in self.ledger.pending().ids.tolist() if trial in row_of]
        times = np.array([rows[row_of[trial]]["asked_at"] for trial in pending], float)
        self.ledger.set_asked_at(np.array(pending, np.intp), times)

    def _apply(self, event: Event, x: Floats, report: Report, positions: Ints) -> None:
        """Make a call again. Its results, if it had any, are at `positions` in `report`."""
        ids = np.array(event.data, np.intp)
        if event.kind == "release":
            self._note_release(ids)
        elif event.kind == "add":
            self._replay_add(x, self._with_residuals(ids, report.take(positions)))
        elif event.kind in ("tell", "reject"):
            self.repeat(Call(event.kind, ids, x, self._with_residuals(ids, report.take(positions))))
        else:
            self.repeat(Call(event.kind, ids, x))

    def _with_residuals(self, ids: Ints, report: Report) -> Report:
        """They are read call by call, so that a replay needs no more memory than the run did."""
        assert self._journal is not None
        if self.layout.n_residuals is not None:
            residuals = self._journal.residuals(ids.tolist())
            if any(residuals):
                report.residuals = residuals
        return report

    def _replay_add(self, x: Floats, report: Report) -> None:
        super()._add(x, report)
        if self.problem.noisy and self.n_added > self._n_added_seen:
            keys = result_keys(self.space, x, report)
            self._earlier_calls = self._earlier_calls.with_call(keys)
            self._n_added_seen = self.n_added

    def _note_release(self, ids: Ints) -> None:
        self.unclaimed.update(ids.tolist())

    def _tell_kept(self) -> None:
        """Tell the results that `keep` stored and no one has told."""
        assert self._journal is not None
        rows = self._journal.finished_among(self.ledger.pending().ids.tolist())
        if rows:
            ids = np.array([row["id"] for row in rows])
            report = self._with_residuals(ids, report_in(rows, self.problem.objectives))
            with self._recording("tell", ids):
                super().tell(ids, report)

    # Writing

    @contextmanager
    def _recording(self, kind: str, ids: Ints, *statements: Statement) -> Iterator[None]:
        """Commit an event, and then let the memory follow in the `with` block."""
        step = self._n_applied
        assert step is not None
        self._n_applied = None
        try:
            self._commit(step, [Event(kind, ids.tolist())], *statements)
        except BaseException:
            self._n_applied = step  # the memory has not changed
            raise
        yield
        self._n_applied = step + 1

    def _commit(self, step: int, events: list[Event], *statements: Statement) -> None:
        assert self._journal is not None
        try:
            self._journal.append(step, events, *statements)
        except BaseException:
            self.close()  # only the file knows whether the commit went through
            raise

    def set_budget(self, max_evals: int | None) -> None:
        self._budget = Budget(max_evals)
        self.run.set_budget(self._budget)

    def ask(self, n: int | None = None) -> Trials:
        with self._turn():
            return super().ask(n)

    def hand_out(self, n: int | None, stored: Floats | None = None) -> Pending:
        """Here alone the memory changes first, since the points must be bred to be stored."""
        step = self._n_applied
        assert step is not None
        self._n_applied = None
        new = super().hand_out(n, stored)
        events = []
        if len(new.ids):
            if self._budget != self._recorded_budget:
                events.append(Event("budget", self._budget))
            events.append(Event("ask", new.ids.tolist(), self.algorithm.memo()))
            self._commit(step, events, self._insert_pending(new.ids, new.x))
            self._recorded_budget = self._budget
        self._n_applied = step + len(events)
        return new

    def probe(self, x: Floats) -> Trials:
        with self._turn():
            ids = self.ledger.next_id + np.arange(len(x))
            with self._recording("probe", ids, self._insert_pending(ids, x)):
                return super().probe(x)

    def _insert_pending(self, ids: Ints, x: Floats) -> Statement:
        rest = UNFINISHED | {"state": "pending", "asked_at": time.time()}
        return Statement(INSERT, [row | rest for row in point_rows(self.space, ids, x)])

    def tell(self, ids: Ints, report: Report, evaluated: bool = True) -> None:
        kind = "tell" if evaluated else "reject"
        with self._turn():
            if self.ledger.locate(ids):
                report, parts = self._admit(ids, report)
                with self._recording(kind, ids, *parts, self._finish(ids, report)):
                    super().tell(ids, report, evaluated)

    def _admit(self, ids: Ints, report: Report) -> tuple[Report, list[Statement]]:
        """Return it in the run's layout, and what stores its parts outside the table of trials."""
        admitted = self.layout.admit(report)
        statements = []
        if report.names is not None:
            statements.append(storing_violation_names(self.layout.violation_names))
        if report.residuals is not None:
            statements.append(storing_residuals(ids.tolist(), report.residuals))
        return admitted, statements

    def keep(self, ids: Ints, report: Report) -> None:
        report, parts = self._admit(ids, report)
        for statement in (*parts, self._finish(ids, report)):
            hold(self.path, self.header, statement)
        if self._journal is not None and not self.shared:
            self._journal.commit_held()

    def cancel(self, ids: Ints) -> None:
        with self._turn():
            if self.ledger.locate(ids):
                with self._recording("cancel", ids, with_time(CANCEL, ids)):
                    super().cancel(ids)

    def retry(self, ids: Ints) -> None:
        with self._turn():
            if len(ids):
                new_ids = self.ledger.next_id + np.arange(len(ids))
                insert = self._insert_pending(new_ids, self.failed.points_of(ids))
                with self._recording("retry", ids, with_time(CANCEL, ids), insert):
                    super().retry(ids)

    def first_told(self, ids: Ints) -> Entry:
        if self.header.context:
            return super().first_told(ids)
        with self._turn():
            rows = self.journal().finished_among(ids.tolist())
            finished = {row["id"] for row in rows if row["state"] != "cancelled"}
            pending = self.ledger.pending().ids.tolist()
            for trial in ids.tolist():
                if trial not in finished or trial in pending:
                    raise not_finished(trial)
            report = report_in(rows, self.problem.objectives, all_outputs=True)
            x = coordinates_in(rows, self.space.dim)
            return Entry(ids, x, report=self._with_residuals(ids, report))

    def correct(self, ids: Ints, report: Report | None) -> None:
        with self._turn():
            self.first_told(ids)
            step = self._n_applied
            assert step is not None
            statements = []
            if report is not None:
                report = self.layout.admit(report)
                if self.layout.violation_names:
                    statements.append(storing_violation_names(self.layout.violation_names))
            rows = correction_rows(ids, report, self.problem.objectives, step)
            event = Event("discard" if report is None else "amend", ids.tolist())
            self._commit(step, [event], *statements, Statement(INSERT_CORRECTION, rows))
            unclaimed = self.unclaimed
            self._catch_up()
            self.unclaimed = unclaimed  # no worker was lost, as a replay otherwise assumes

    def add(self, x: Floats, report: Report, points: Dicts = None) -> None:
        """Skip the results that were stored before: a script that is run again adds them again."""
        with self._turn():
            if not self.problem.noisy or not len(x):
                super().add(x, report, points)
                return
            first_keys = self._first_keys_of_amended()
            keys = [first_keys.get(key, key) for key in result_keys(self.space, x, report)]
            new_rows, unrepeated = self._earlier_calls.match(keys)
            self._add_rows(new_rows, x, report, points)
            self._earlier_calls = unrepeated
            self._n_added_seen = self.n_added
        if len(x) == 1 and not new_rows:
            warnings.warn(
                "add() skipped a result, because an earlier process began with the same ones, as "
                "when a script is run again. If it is a new measurement, tell it apart by an "
                'output: Evaluation(value, outputs={"sample": 17}).',
                UserWarning,
                stacklevel=4,
            )

    def _first_keys_of_amended(self) -> dict[Hashable, Hashable]:
        """A script that is run again may have had its mistake mended too."""
        keys = {}
        for trial, amendment in self.corrections.items():
            if trial < 0 and amendment is not None:
                first = self.first_told(np.array([trial]))
                assert first.report is not None
                (key,) = result_keys(self.space, first.x, amendment)
                (keys[key],) = result_keys(self.space, first.x, first.report)
        return keys

    def _add(self, x: Floats, report: Report, points: Dicts = None) -> None:
        ids = self._next_added_ids(len(x))
        report, parts = self._admit(ids, report)
        rows = point_rows(self.space, ids, x, points)
        for row, result in zip(
            rows, result_rows(ids, report, self.problem.objectives), strict=True
        ):
            row.update(result, asked_at=None)
        with self._recording("add", ids, *parts, Statement(INSERT, rows)):
            super()._add(x, report, points)

    def _finish(self, ids: Ints, report: Report) -> Statement:
        return Statement(FINISH, result_rows(ids, report, self.problem.objectives))


def with_time(sql: str, ids: Ints) -> Statement:
    """Return a statement that is given each `:id`, and the time as `:now`."""
    return Statement(sql, [{"id": trial, "now": time.time()} for trial in ids.tolist()])
