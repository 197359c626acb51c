"""The order of a search's work: a window of fits in flight, whose results are used in order.

Fits are granted in steps, which wait in a queue. Only the oldest step is ever judged, and a new
candidate is chosen whenever the window has room. So each decision rests on a fixed set of earlier
fits, whichever finish first and however many workers there are.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from joblib.externals.loky.process_executor import TerminatedWorkerError

from skde._checkpoint.describe import digest
from skde._engine.engine import Engine
from skde._results.front import FrontTracker
from skde._results.leaders import Leaders
from skde._results.report import Report
from skde._run.outcomes import Lost
from skde._run.pools import Job
from skde._run.progress import Progress
from skde._run.scheduler import Agenda, Scheduler, window_for
from skde.model_selection._candidates import Candidate, Fit
from skde.model_selection._checks import warn_if_few_are_feasible
from skde.model_selection._ensemble.backfill import Backfill
from skde.model_selection._ensemble.library import Library
from skde.model_selection._fits import Fitter
from skde.model_selection._schedule.budget import FitBudget
from skde.model_selection._schedule.judge import Judge
from skde.model_selection._schedule.queue import FitQueue, Fold
from skde.model_selection._schedule.resumer import Resumer
from skde.space._parameters import ParameterSpace

#: With a time limit, the window is that of a search of so many times the candidates so far.
EXPECTED_GROWTH = 2


class FitSchedule(Agenda):
    """Asks the engine for candidates, lets a judge grant them folds, and tells their scores."""

    def __init__(
        self,
        engine: Engine,
        fitter: Fitter,
        judge: Judge,
        *,
        initial_params: Sequence[dict[str, Any]],
        kept: list[Candidate],
        batch_size: int | str | None,
        closes_at: float,
        progress: Progress,
        library: Library | None,
    ) -> None:
        """No candidate begins once `time.monotonic` has reached `closes_at`."""
        self.engine = engine
        self.fitter = fitter
        self.judge = judge
        self.queue = FitQueue()
        assert fitter.n_iter is not None
        self.n_iter = fitter.n_iter
        self.budget = FitBudget(self.n_iter, judge, self.queue)
        self.resumer = Resumer(engine, fitter.timeout)
        self.library = library
        self.batch_size = batch_size
        self.closes_at = closes_at
        self.tally = Tally(progress, judge.n_splits, engine.leaders)
        self.patient = engine.durable
        #: Candidates that are chosen and have not begun, and those that have.
        self.waiting: deque[Candidate] = deque()
        self.begun: list[Candidate] = []
        #: Whether the optimizer has no more trials, and whether time ran out before a candidate.
        self.is_exhausted = False
        self.is_stalled = False
        #: They make the first step. Nothing is chosen until the optimizer has their scores.
        self.initial = [Candidate.initial(i, params) for i, params in enumerate(initial_params)]
        self._keep(kept)
        self._start(self.initial, judge.n_splits)

    def _keep(self, kept: list[Candidate]) -> None:
        """Take on the candidates of earlier searches: those with all folds, and dropped racers."""
        n_splits = self.judge.n_splits
        for earlier in kept:
            n_folds = next(split for split in itertools.count() if split not in earlier.fits)
            if n_folds == n_splits or (n_folds and self.judge.may_drop):
                candidate = replace(earlier, fits={}, n_granted=n_folds, number=len(self.begun))
                self.begun.append(candidate)
                self.queue.n_granted += n_folds
                for split in range(n_folds):
                    self._give(Fold(candidate, split), earlier.fits[split])
                    self._shelve(Fold(candidate, split), earlier.fits[split])
                self.conclude(candidate)
        if self.begun:
            self._add(self.begun)
            self.engine.set_budget(max(1, (self.engine.run.budget or 0) - len(self.begun)))
            known = {digest(candidate.params) for candidate in self.begun}
            self.initial = [one for one in self.initial if digest(one.params) not in known]

    def run(self) -> None:
        try:
            Scheduler(self.fitter.pool).run(self)
        except TerminatedWorkerError:
            self.fitter.isolate_workers()
            self.queue.make_unfinished_ready()
            Scheduler(self.fitter.pool).run(self)
        if self.library is not None:
            backfill = Backfill(self.library, self.fitter, self.resumer, self.closes_at)
            Scheduler(self.fitter.pool).run(backfill)
        self.engine.unclaim_pending()
        warn_if_few_are_feasible(self.engine, self.finished(), self.n_iter)

    def finished(self) -> list[Candidate]:
        """Return those with all their folds, those dropped, and racers whose time ran out."""
        is_over = self.is_stalled and not self.fitter.pool.running
        return [
            candidate
            for candidate in self.begun
            if candidate.is_concluded
            or len(candidate.fits) == self.judge.n_splits
            or (is_over and candidate.fits)
        ]

    # What the scheduler calls

    def next_job(self) -> Job | None:
        while self.queue.ready or self._advance():
            if not self.queue.ready:
                continue
            fold = self.queue.ready.popleft()
            if self._restore(fold):
                continue
            if lost := fold.candidate.lost_fit:
                reason = "Not begun, since another fold timed out or killed its worker."
                self._record(fold, replace(lost, fit_time=0.0, fit_error=reason))
                continue
            if fold.split == 0 and self._is_late():
                # The queue will stall at this candidate's step. All decisions until then are
                # those of an unhurried search, which a later run can continue.
                self.queue.withdraw(fold.candidate)
                self.is_stalled = True
                continue
            return self.fitter.job(fold)
        return None

    def _advance(self) -> bool:
        """Take the first action that is possible, and return whether there was one."""
        return self._begin() or self._choose() or self._judge_oldest() or self._finish_leader()

    def finish(self, job: Job, outcome: Fit | Lost) -> None:
        if isinstance(outcome, Lost):
            outcome = self.fitter.lost(job.key, outcome)
        self._record(job.key, outcome)

    def salvage(self, job: Job, outcome: Fit | Lost) -> None:
        if not isinstance(outcome, Lost) and not outcome.fit_error:
            self.finish(job, outcome)

    def holds_back(self) -> bool:
        if self.batch_size == "workers" or self.is_exhausted or self._is_late():
            return False
        return self.budget.n_affordable() > 0

    def _is_late(self) -> bool:
        """The first candidate always begins, so that there is a result."""
        has_begun = self.fitter.has_begun or self.tally.n_fits > 0
        return has_begun and time.monotonic() >= self.closes_at

    # Taking fits

    def _restore(self, fold: Fold) -> bool:
        fit = self.resumer.take_fit(*fold)
        if fit is None:
            return False
        requests = self.fitter.task.requests
        if requests is not None:
            fit.predictions = self.resumer.predictions(*fold, requests[fold.split].shape)
        self._give(fold, fit)
        self._shelve(fold, fit)
        return True

    def _record(self, fold: Fold, fit: Fit) -> None:
        self._give(fold, fit)
        self.resumer.store_fit(*fold, fit)
        self._shelve(fold, fit)

    def _give(self, fold: Fold, fit: Fit) -> None:
        fold.candidate.scores[fold.split] = self.fitter.steer(fit.test_scores)
        fold.candidate.fits[fold.split] = fit
        self.tally.count(fold.candidate)

    def _shelve(self, fold: Fold, fit: Fit) -> None:
        """Move a fit's predictions to the library, which alone may hold any."""
        if self.library is not None:
            for released in self.library.add(*fold, fit.predictions):
                self.resumer.delete_predictions(released)
            fit.predictions = None

    # Choosing candidates

    def _choose(self) -> bool:
        if self.waiting or self.initial or self.is_exhausted or self._is_full():
            return False
        if self.resumer.batches:
            self.waiting += self.resumer.batches.popleft()
            return True
        self._conclude_stored()
        if not self.budget.n_affordable():
            return False

        engine = self.engine
        if self.judge.may_drop:
            n_so_far = engine.run.n_evals + engine.ledger.n_pending
            engine.set_budget(n_so_far + self.budget.n_expected())
        trials = engine.ask(self._fixed_batch_size())
        self.waiting += map(Candidate.of_trial, trials.ids.tolist(), trials)
        self.is_exhausted = len(trials) == 0
        return not self.is_exhausted

    def _fixed_batch_size(self) -> int | None:
        if self.batch_size is None or self.batch_size == "workers":
            return None
        return int(self.batch_size)

    def _is_full(self) -> bool:
        if not self.queue.steps:
            return False
        if self._fixed_batch_size() is not None:  # a batch waits for the last one
            return True
        if self.batch_size == "workers":
            return self.queue.n_out >= window_for(self.fitter.pool.size)
        n_candidates = self.n_iter
        if self.closes_at < math.inf:  # the search may end at any time, however large `n_iter` is
            n_candidates = min(n_candidates, EXPECTED_GROWTH * len(self.begun))
        return self.queue.n_out + self.judge.first_step > self.judge.window(n_candidates)

    def _conclude_stored(self) -> None:
        """The stored candidates have run out. Those with a verdict must not wait for another."""
        if not self.resumer.verdicts:
            return
        for step in self.queue.steps:
            for candidate in list(filter(self.resumer.was_told, step.candidates)):
                step.candidates.remove(candidate)
                self.conclude(candidate)
        self.resumer.verdicts.clear()

    def _begin(self) -> bool:
        if not self.waiting:
            return False
        n_affordable = self.budget.n_affordable()
        if not n_affordable and not self.resumer.was_told(self.waiting[0]):
            if self.judge.may_drop:  # which may yet free some fits
                return False
            self.waiting.popleft()
            return True
        # Candidates that can be dropped begin together, so that they can be compared.
        n = min(max(n_affordable, 1), len(self.waiting)) if self.judge.may_drop else 1
        self._start([self.waiting.popleft() for _ in range(n)], self.judge.first_step)
        return True

    def _start(self, candidates: list[Candidate], n_folds: int) -> None:
        for candidate in candidates:
            candidate.number = len(self.begun)
            self.begun.append(candidate)
        self.grant(candidates, n_folds)

    # Judging

    def _judge_oldest(self) -> bool:
        step = self.queue.pop_done()
        if step is None:
            return False
        for candidate in step.candidates:
            if candidate.n_granted == self.judge.n_splits:
                self.conclude(candidate)
        undecided = [candidate for candidate in step.candidates if not candidate.is_concluded]
        if self.initial:
            self._add(self.initial)
            self.initial = []
        elif undecided:
            self.judge.decide(undecided, self)
        return True

    def _finish_leader(self) -> bool:
        """If time ran out before any candidate had all its folds, let the best one finish."""
        if not self.is_stalled or self.fitter.pool.running:
            return False
        n_splits = self.judge.n_splits
        fitted = [candidate for candidate in self.begun if candidate.fits]
        if not fitted or any(len(candidate.fits) == n_splits for candidate in fitted):
            return False
        self.grant([max(fitted, key=Candidate.mean_or_worst)], n_splits)
        return True

    def _add(self, candidates: list[Candidate]) -> None:
        """One outside the space can still win, but tells the optimizer nothing."""
        space = self.engine.space
        assert isinstance(space, ParameterSpace)
        defaults = self.fitter.task.estimator.get_params()
        x = []
        values = []
        for candidate in candidates:
            coordinates = space.complete(candidate.params, defaults)
            if coordinates is not None:
                x.append(coordinates)
                values.append(-self.judge.score(candidate))
        if x:
            self.engine.add(np.array(x), Report(np.array(values)))

    # What the judge calls

    def can_finish(self, candidate: Candidate, besides: list[Candidate]) -> bool:
        if self.resumer.most_folds(candidate, self.judge.n_splits) <= candidate.n_granted:
            return False
        return self.budget.can_finish([candidate, *besides])

    def grant(self, candidates: list[Candidate], n_folds: int) -> None:
        if candidates:
            most_folds = self.resumer.most_folds
            self.queue.append({one: min(n_folds, most_folds(one, n_folds)) for one in candidates})

    def conclude(self, candidate: Candidate) -> None:
        was_told = self.resumer.was_told(candidate)
        if was_told:  # it keeps the folds that it had then
            for split in range(self.judge.n_splits):
                if self._restore(Fold(candidate, split)) and split >= candidate.n_granted:
                    self.queue.n_granted += 1
        candidate.is_concluded = True
        self.budget.note(candidate)
        self.judge.note(candidate)
        if self.library is not None and len(candidate.fits) < self.judge.n_splits:
            self.library.release(candidate)
            self.resumer.delete_predictions(candidate)
        if candidate.trial is not None and not was_told:
            value = -self.judge.score(candidate)
            self.engine.tell(np.array([candidate.trial]), Report(np.array([value])))
            self.tally.show()


class Tally:
    """Shows the number of fits, and the front or the best mean score of a finished candidate."""

    def __init__(self, progress: Progress, n_splits: int, leaders: Leaders) -> None:
        self.leaders = leaders
        self.progress = progress
        self.n_splits = n_splits
        self.n_fits = 0
        self.best_score = -math.inf

    def count(self, candidate: Candidate) -> None:
        self.n_fits += 1
        if len(candidate.fits) == self.n_splits:
            self.best_score = max(self.best_score, candidate.mean_or_worst())
        self.show()

    def show(self) -> None:
        self.progress.show(self.n_fits, self._summary)

    def _summary(self) -> str:
        if isinstance(self.leaders, FrontTracker):
            return self.leaders.summary()
        if math.isfinite(self.best_score):
            return f"best={self.best_score:.6g}"
        return ""
