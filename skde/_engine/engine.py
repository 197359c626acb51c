"""The ask/tell engine: ids, the budget and the best results. An `Algorithm` breeds its trials."""

import math
import time
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from skde._engine.algorithm import Algorithm, Run
from skde._engine.calls import CORRECTING, Call, Corrections, corrected
from skde._engine.failed_trials import FailedTrials
from skde._engine.history import History
from skde._engine.ledger import CLOSED, TOLD, Generation, Location, Pending
from skde._engine.outlook import Outlook
from skde._engine.probes import Probes
from skde._engine.problem import Budget, Problem
from skde._engine.repeats import result_keys
from skde._engine.trials import Trials
from skde._results.front import FrontTracker
from skde._results.incumbent import IncumbentTracker
from skde._results.layout import Layout
from skde._results.leaders import Dicts, Leaders
from skde._results.population import Population
from skde._results.report import Report
from skde._results.trial_log import Entry, TrialLog
from skde._utils.memory import check_fits_in_memory
from skde._utils.typing import Floats, Ints, Rows

NOT_CORRECTABLE = "The results of a search come from its fits, and cannot be corrected."
#: Makes a run and its algorithm as they began, from the seed and the budget.
Starter = Callable[[int, Budget], tuple[Run, Algorithm]]


@dataclass
class _Adopter:
    """Gives an algorithm the results of trials that it did not breed."""

    algorithm: Algorithm

    def receive(self, generation: Generation, rows: Rows) -> None:
        self.algorithm.adopt(generation.results(rows))


class Engine:
    """Runs one algorithm on one problem, behind `ask` and `tell`.

    It hands out the algorithm's trials within the budget, and passes their results on in an order
    that timing cannot change. Its parts keep the records: the `ledger` of trials that are out, the
    `log` of those that have ended, the `leaders`, the `failed` trials and the `history`. The
    `outlook` reads from them what the run would answer now.
    """

    #: Whether each result is stored as it is told.
    durable = False
    #: Whether other processes work on the same run.
    shared = False

    def __init__(
        self, run: Run, algorithm: Algorithm, corrections: Corrections | None = None
    ) -> None:
        """`corrections` hold for the calls that will be made again with `repeat`."""
        self.run = run
        self.algorithm = algorithm
        self.problem = run.problem
        self.space = run.space
        self.ledger = run.ledger
        self.log = TrialLog(self.space.dim)
        self.leaders = _leaders_for(self.problem, self.log.limit)
        self.failed = FailedTrials(self.log.limit)
        self.history = History(self.leaders.measures())
        self.outlook = Outlook(run, algorithm, self.leaders)
        #: Pending ids that no one is working on, to be handed out before any new trial.
        self.unclaimed: set[int] = set()
        self.n_added = 0
        self.layout = Layout()
        #: What identifies each added result. Only for a noisy function is a repeat of use.
        self._added_keys: set[Hashable] = set()
        self.probes = Probes()
        self.corrections = corrections or {}
        #: Without a checkpoint, the corrected trials as they were first told.
        self.originals: list[Entry] = []
        #: Whether a replay has replaced points that were bred, since the last correction.
        self._has_replaced_points = False

    def _now(self) -> float:
        return time.time()

    # The budget

    @property
    def n_askable(self) -> float:
        """How many new trials the budget and the space allow. Pending ones hold their share."""
        run = self.run
        if run.budget is None:
            return run.novelty.n_untried
        if run.progress >= 1:
            return 0
        n_left = run.budget - run.n_evals - self.ledger.n_pending
        return max(0, min(n_left, run.novelty.n_untried))

    @property
    def done(self) -> bool:
        return not self.ledger.n_pending and not self.n_askable

    def set_budget(self, max_evals: int | None) -> None:
        self.run.set_budget(Budget(max_evals))

    # Handing out trials

    def ask(self, n: int | None = None) -> Trials:
        """Hand out the unclaimed trials, and then new ones."""
        if self.unclaimed and self.run.feasible_set is not None:
            # The constraints may have changed since a checkpoint stored these.
            pending = self.ledger.pending()
            is_unclaimed = np.isin(pending.ids, list(self.unclaimed))
            self.cancel(pending.ids[is_unclaimed & ~self.run.feasible_set.holds(pending.x)])
        if not self.unclaimed:
            new = self._hand_out_or_warn(n)
            return self.as_trials(new.ids, new.x)

        pending = self.ledger.pending()
        again = np.flatnonzero(np.isin(pending.ids, list(self.unclaimed)))[:n]
        new = self._hand_out_or_warn(0 if n is None else n - len(again))
        self._claim(pending.ids[again])
        ids = np.concatenate([pending.ids[again], new.ids])
        x = np.concatenate([pending.x[again], new.x])
        return self.as_trials(ids, x)

    def as_trials(self, ids: Ints, x: Floats) -> Trials:
        violations = [f"violation_{name}" for name in self.layout.violation_names]
        return Trials(ids, self.space.decode(x), self.problem.objectives.names + violations)

    def _hand_out_or_warn(self, n: int | None) -> Pending:
        novelty = self.run.novelty
        had_given_up = novelty.has_given_up
        new = self.hand_out(n)
        if novelty.has_given_up and not had_given_up:
            message = f"The run ends early, after {self.ledger.next_id} trials: "
            message += novelty.why_given_up()
            warnings.warn(message, UserWarning, stacklevel=4)
        return new

    def _claim(self, ids: Ints) -> None:
        self.unclaimed.difference_update(ids.tolist())
        self.ledger.set_asked_at(ids, np.full(len(ids), self._now()))

    def hand_out(self, n: int | None, stored: Floats | None = None) -> Pending:
        """Serve `n` new trials, or the rest of a generation. `stored` replaces what is bred."""
        n_wanted = math.inf if n is None else n
        if stored is None:  # a replay hands out what it did before, whatever the budget is now
            n_wanted = min(n_wanted, self.n_askable)
        if n is not None:
            check_fits_in_memory("n", n_wanted, self.space.dim)

        first_id = self.ledger.next_id
        n_served = 0
        parts = []
        while n_served < n_wanted:
            if not self.ledger.n_queued:
                self.run.stored = None if stored is None else stored[n_served : n_served + 1]
                self._breed()
            x = self.ledger.peek(int(min(n_wanted - n_served, self.ledger.n_queued)))
            n_new = self.run.novelty.make_distinct(x, self.run.rng)
            if stored is not None:
                self.run.novelty.forget(x[:n_new])
                replacements = stored[n_served : n_served + len(x)]
                if self.corrections and not np.array_equal(x, replacements):
                    self._has_replaced_points = True
                x[:] = replacements
                self.run.novelty.remember(x)
                self.run.novelty.look_again()
                n_new = len(x)
            self.ledger.serve(n_new)
            n_served += n_new
            parts.append(x[:n_new])
            space_is_used_up = n_new < len(x)
            if n is None or space_is_used_up:
                break

        ids = np.arange(first_id, self.ledger.next_id)
        if len(parts) == 1:  # which saves a copy
            return Pending(ids, parts[0])
        return Pending(ids, np.concatenate([np.empty((0, self.space.dim)), *parts]))

    def _breed(self) -> None:
        self.outlook.note_change()
        self.ledger.settle(everything=True)
        self.history.note_measures(self.leaders.end_generation())
        self.history.end()
        self.probes = Probes()
        self.ledger.enqueue(self.algorithm.propose())
        self.history.begin(self.algorithm.state())

    def probe(self, x: Floats) -> Trials:
        """Hand out points chosen by a local solver. They count, but no algorithm sees them."""
        if self.probes.best_before is None:
            self.probes.best_before = self.outlook.best
            self.history.end()
            self.history.begin({})
        ids = self.ledger.next_id + np.arange(len(x))
        self.ledger.enqueue(Generation(x.copy()))
        self.ledger.serve(len(x))
        return self.as_trials(ids, x)

    # Taking results

    def tell(self, ids: Ints, report: Report, evaluated: bool = True) -> None:
        """Take results. If not `evaluated`, the objective was not called and no budget is spent."""
        locations = self.ledger.locate(ids)
        if not locations:
            return
        report = self.layout.admit(report)
        for location in locations:
            if isinstance(location.positions, slice):
                # The function may use its array again.
                part = replace(report, values=report.values.copy())
            else:
                part = report.take(location.positions)
            self._record(location, ids[location.positions].copy(), part, evaluated)
        if evaluated:
            self.run.n_evals += len(ids)
        else:
            self.run.n_rejected += len(ids)
        self.history.note_results(self.run.n_evals)
        self.history.note_measures(self.leaders.measures())
        self._note_ended(ids)

    def _record(self, location: Location, ids: Ints, report: Report, evaluated: bool) -> None:
        generation, rows, _ = location
        results = report.at(generation.x[rows])
        entry = Entry(ids, results.x, asked_at=generation.asked_at[rows], finished_at=self._now())
        self._count(entry, report, results)
        if generation.owner is None:
            self.probes.note(results)
        else:
            self._offer_residuals(results)
        generation.record(rows, results, report.constraints)
        self.ledger.resolve(generation, rows, TOLD)

        if evaluated and not results.all_feasible:
            self.failed.note(ids[results.failed], results.x[results.failed])

    def _count(
        self, entry: Entry, report: Report, results: Population, points: Dicts = None
    ) -> None:
        """Let told or added results compete, and log them."""
        entry.report = report.without_residuals()
        self.leaders.count(entry, results, points)
        self.log.append(entry)

    def _offer_residuals(self, results: Population) -> None:
        """Drop them, unless the algorithm takes them or one that does is to take over."""
        if results.residuals is None or self.algorithm.takes_residuals:
            return
        if self.run.for_residuals is None:
            results.residuals = None
            return
        starts = self.run.starts[self.ledger.next_id :]
        best = self.outlook.best
        if best.x is not None and best.residuals is None:  # it came as a plain value
            starts = np.vstack([starts, best.x])
        self.algorithm = self.run.for_residuals(self.run, starts)
        self.outlook = Outlook(self.run, self.algorithm, self.leaders)
        self.ledger.hand_over(_Adopter(self.algorithm))

    def _note_ended(self, ids: Ints) -> None:
        self.outlook.note_change()
        if self.unclaimed:
            self.unclaimed.difference_update(ids.tolist())
        self.ledger.settle(everything=False)

    def report(self, ids: Ints, report: Report, evaluated: bool = True) -> None:
        """Tell the results of this process's own evaluations, unless another was there first."""
        self.tell(ids, report, evaluated)

    def keep(self, ids: Ints, report: Report) -> None:
        """See that finished results which cannot be told yet are not lost. Memory needs no help."""

    def add(self, x: Floats, report: Report, points: Dicts = None) -> None:
        """Take results from elsewhere, except those that were added before."""
        if self.problem.noisy:
            rows = list(range(len(x)))
        else:
            keys = result_keys(self.space, x, report)
            rows = [row for row, key in enumerate(keys) if key not in self._added_keys]
        self._add_rows(rows, x, report, points)

    def _add_rows(self, rows: list[int], x: Floats, report: Report, points: Dicts) -> None:
        if not rows:
            return
        if points is not None:
            points = [points[row] for row in rows]
        self._add(x[rows], report.take(rows), points)

    def _add(self, x: Floats, report: Report, points: Dicts = None) -> None:
        self.outlook.note_change()
        report = self.layout.admit(report)
        if not self.problem.noisy:
            self._added_keys.update(result_keys(self.space, x, report))
        ids = self._next_added_ids(len(x))
        self.n_added += len(x)
        if self.corrections:  # what was first added stays known, for a script that is run again
            rows, report = corrected(self.corrections, ids, report)
            if not len(rows):
                return
            ids = ids[rows]
            x = x[rows]
            points = points and [points[row] for row in rows]
            self._added_keys.update(result_keys(self.space, x, report))
        added = report.at(x)
        self.run.novelty.note_added(x, added.feasible_values())

        self._count(Entry(ids, x, finished_at=self._now()), report, added, points)
        self._offer_residuals(added)
        if self.ledger.stand_ins is not None:
            added = added.copy()
            added.fail(self.ledger.stand_ins.mark(added))
        self.algorithm.adopt(added)

    def _next_added_ids(self, n: int) -> Ints:
        """Added results are numbered -1, -2, and so on."""
        return -1 - self.n_added - np.arange(n)

    def resume_counts(self, history: dict[str, np.ndarray]) -> None:
        """Go on from a run of which only the results, given to `add`, and the history are left."""
        self.history = History.from_columns(history)
        self.run.n_evals = int(history["n_evals"].max(initial=0))
        self.ledger.next_id = self.run.n_evals

    # Trials that gave no result

    def cancel(self, ids: Ints) -> None:
        for generation, rows, positions in self.ledger.locate(ids):
            x = generation.x[rows]
            self.run.novelty.forget(x)
            self.ledger.resolve(generation, rows, CLOSED)
            asked_at = generation.asked_at[rows]
            self.log.append(Entry(ids[positions], x, asked_at=asked_at, finished_at=self._now()))
        self._note_ended(ids)

    def retry(self, ids: Ints) -> None:
        """Cancel failed trials, and put their points first in line under new ids."""
        if not len(ids):
            return
        generation = Generation(
            self.failed.points_of(ids),
            owner=_Adopter(self.algorithm),
            n_objectives=self.problem.n_objectives,
        )
        self.ledger.settle(everything=True)
        self.algorithm.forget(generation.x)
        self.outlook.note_change()
        self.run.n_evals -= len(ids)
        self.failed.remove(ids)
        self.log.append(Entry(ids, generation.x))
        self.ledger.enqueue(generation)
        self.ledger.serve(len(ids))
        self.unclaimed.update(range(generation.first_id, self.ledger.next_id))

    def unclaim_pending(self) -> None:
        """Hand the pending trials out again: whoever had them is gone."""
        self.unclaimed = set(self.ledger.pending().ids.tolist())

    def reclaim(self, older_than: float) -> Ints:
        """Hand out again the trials that have been pending for so many seconds."""
        ids = self._overdue(older_than)
        self.unclaimed.update(ids.tolist())
        return ids

    def _overdue(self, seconds: float) -> Ints:
        ids = self.ledger.pending().ids
        is_old = self.ledger.asked_at(ids) <= time.time() - seconds
        return ids[is_old & ~np.isin(ids, list(self.unclaimed))]

    # Correcting results

    def first_told(self, ids: Ints) -> Entry:
        """Return these trials as they were first told or added, and raise unless all were."""
        raise ValueError(NOT_CORRECTABLE)

    def correct(self, ids: Ints, report: Report | None) -> None:
        """Let `report` count in place of these results, or discard them if it is None.

        No algorithm can unlearn a result. So the run begins anew, and its calls are made again.
        """
        raise ValueError(NOT_CORRECTABLE)

    def repeat(self, call: Call) -> None:
        """Make an earlier call again, with the `corrections`. A subclass does not record it."""
        kind, ids, x, report, points = call
        if kind in CORRECTING:  # which has been in force from the first call on
            self._recover()
        elif kind == "cancel":
            Engine.cancel(self, ids)
        elif kind == "claim":
            Engine._claim(self, ids)
        elif kind in ("tell", "reject"):
            assert report is not None
            self._tell_corrected(ids, report, evaluated=kind == "tell")
        else:
            assert x is not None
            if kind == "ask":
                Engine.hand_out(self, len(ids), stored=x)
            elif kind == "probe":
                Engine.probe(self, x)
            elif kind == "retry":
                self.failed.points.update(zip(ids.tolist(), x, strict=True))
                Engine.retry(self, ids)
            else:
                assert report is not None
                Engine._add(self, x, report, points)

    def _recover(self) -> None:
        if self._has_replaced_points:
            self.ledger.settle(everything=True)
            self.algorithm.recover()
            self._has_replaced_points = False

    def _tell_corrected(self, ids: Ints, report: Report, evaluated: bool) -> None:
        if self.corrections:
            rows, report = corrected(self.corrections, ids, self.layout.admit(report))
            if len(rows) < len(ids):
                Engine.cancel(self, np.delete(ids, rows))
            ids = ids[rows]
        Engine.tell(self, ids, report, evaluated)

    # What a checkpoint adds

    def refresh(self) -> None:
        """Learn what other processes have done."""

    def close(self) -> None:
        """Release what the engine holds outside memory."""

    # Reading the run

    @property
    def every_evaluation_failed(self) -> bool:
        return 0 < self.run.n_evals == self.failed.n_in_all

    def history_columns(self) -> dict[str, np.ndarray]:
        columns = self.history.columns()
        if len(self.history):
            self.leaders.renew_last_row(columns)
        return columns


def _leaders_for(problem: Problem, limit: int) -> Leaders:
    if problem.has_front:
        return FrontTracker(problem.space.dim, problem.objectives, limit)
    return IncumbentTracker(problem.objectives)
