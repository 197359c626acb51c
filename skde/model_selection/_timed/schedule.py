"""The order of a timed search's work. Each result is used as it comes, so no worker waits."""

import math
import time
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._checkpoint.describe import digest
from skde._engine.engine import Engine
from skde._results.report import Report
from skde._run.outcomes import Lost
from skde._run.pools import Job
from skde._run.progress import Progress
from skde._run.scheduler import Agenda, Scheduler
from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate, Fit
from skde.model_selection._fits import Fitter
from skde.model_selection._schedule.queue import Fold
from skde.model_selection._schedule.resumer import Resumer
from skde.model_selection._timed.judge import N_PILOTS, OVERRUN_SHARE, ClockJudge
from skde.model_selection._timed.keepsakes import Keepsakes
from skde.model_selection._timed.standings import N_LEADERS

#: No more candidates are chosen after so many in a row were too slow to begin, or after so many
#: have failed in fitting or in scoring, and none has a score.
MOST_PUT_OFF = 10
MOST_FAILURES = 100
MOST_UNSCORABLE = 10
#: Less than this share of the time is not worth choosing the ensemble again.
WORTH_GOING_ON = 0.08


class TimedSchedule(Agenda):
    """Asks the engine for candidates, lets the judge give them rungs, and tells their scores."""

    def __init__(
        self,
        engine: Engine,
        fitter: Fitter,
        judge: ClockJudge,
        *,
        initial_params: Sequence[dict[str, Any]],
        kept: list[Candidate],
        progress: Progress,
    ) -> None:
        self.engine = engine
        self.fitter = fitter
        self.judge = judge
        self.standings = judge.standings
        self.progress = progress
        self.resumer = Resumer(engine, fitter.timeout)
        self.keepsakes = Keepsakes(fitter.task, self.standings, self.resumer)
        self.patient = engine.durable
        self.candidates: list[Candidate] = []
        #: The fits that are granted and have not begun, and by candidate those that have not ended.
        self.ready: deque[Fold] = deque()
        self.n_out: Counter[Candidate] = Counter()
        #: Those on their way through the heats, and those that were too slow to begin.
        self.undecided: list[Candidate] = []
        self.put_off: list[Candidate] = []
        self.n_put_off_in_a_row = 0
        #: Those of which a fit was ended, and not just because the search was.
        self.hung: list[Candidate] = []
        self.is_exhausted = False
        #: The scores that the optimizer was told, which are all on one scale.
        self.told: dict[Candidate, float] = {}
        self._defaults = fitter.task.estimator.get_params()
        #: By digest, the settings that the optimizer did not choose.
        self._given: dict[str, Candidate] = {}
        #: Those of earlier searches. They keep the rungs that they had, unless they lead.
        self.kept = set(kept)
        for candidate in kept:
            self._enter(candidate)
        for position, params in enumerate(initial_params):
            self._enter(Candidate.initial(position, params))
        for batch in self.resumer.batches:
            for candidate in batch:
                self._enter(candidate)
        self._review()

    def run(self) -> None:
        self.engine.run.preference = self.judge.preference
        try:
            if not self.candidates:  # so that there is a row, however short the time
                self._ask()
            Scheduler(self.fitter.pool).run(self)
            self._conclude_the_rest()
        finally:
            self.engine.run.preference = None

    def has_time_besides(self, members: list[Candidate]) -> bool:
        """Keep time for just these refits. Return whether that leaves some to search on."""
        ended_at = self.judge.ends_at
        self.judge.members = members
        self._review()
        gained = min(self.judge.ends_at - ended_at, self.judge.time_left)
        return gained > WORTH_GOING_ON * self.judge.seconds

    def _enter(self, candidate: Candidate) -> None:
        # The optimizer may choose a given setting before it has been told its score.
        if candidate.trial is None or (self._given and not self.resumer.was_told(candidate)):
            twin = self._given.get(digest(candidate.params))
            if twin is not None and twin in self.undecided:
                twin.trial = candidate.trial
                return
        if candidate.trial is None:
            self._given[digest(candidate.params)] = candidate
        candidate.number = len(self.candidates)
        self.candidates.append(candidate)
        x = self._coordinates(candidate)
        if x is not None:
            self.judge.costs.x[candidate] = x
        fits = candidate.fits | self.resumer.take_fits(candidate)
        candidate.fits = {}
        for split in sorted(fits.keys() & {*self.fitter.task.splits, *self.fitter.task.samples}):
            fit = fits[split]
            self.judge.seconds_stored += fit.fit_time + fit.score_time
            self._give(Fold(candidate, split), fit)
        if self.resumer.was_told(candidate):
            self.told[candidate] = -self.resumer.values[candidate.trial]
        else:
            self.undecided.append(candidate)

    def _coordinates(self, candidate: Candidate) -> Floats | None:
        return self.judge.costs.space.complete(candidate.params, self._defaults)

    def _review(self) -> None:
        self.judge.review(self.candidates)
        self.deadline = self.judge.ends_at

    # What the scheduler calls

    def next_job(self) -> Job | None:
        # A Dask worker stays taken by a fit that was given up.
        while self.judge.time_left > 0 and self.fitter.pool.has_room():
            if not self.ready:
                if not self._advance():
                    break
                continue
            fold = self.ready.popleft()
            n_rows = self.fitter.task.n_train_rows(fold.split)
            if not self.judge.may_begin(fold.candidate, n_rows):
                self.n_out[fold.candidate] -= 1
                self.judge.costs.rule_out(fold.candidate, n_rows)
                continue
            seconds = self.judge.time_limit(fold.candidate, n_rows)
            to_beat = self.keepsakes.scores_to_beat(fold.split) if self.judge.n_refits else None
            return self.fitter.job(fold, seconds, to_beat)
        return None

    def _advance(self) -> bool:
        """Take the first action that is possible, and return whether there was one."""
        return self._run_final() or self._run_heats() or self._choose() or self._use_spare_time()

    def finish(self, job: Job, outcome: Fit | Lost) -> None:
        fold = job.key
        self.n_out[fold.candidate] -= 1
        if isinstance(outcome, Lost) and outcome.is_timeout and job.seconds < self.judge.timeout:
            self._note_overrun(fold, job.seconds)
        else:
            if isinstance(outcome, Lost):
                outcome = self.fitter.lost(fold, outcome)
            self.resumer.store_fit(fold.candidate, fold.split, outcome)
            self._give(fold, outcome)
            self.n_put_off_in_a_row = 0
        self._review()

    def _note_overrun(self, fold: Fold, seconds: float) -> None:
        """It is no failure: the candidate may yet run on fewer rows, or when there is more time."""
        n_rows = self.fitter.task.n_train_rows(fold.split)
        self.judge.costs.note_overrun(fold.candidate, n_rows, seconds)
        if seconds >= OVERRUN_SHARE * self.judge.seconds:
            self.hung.append(fold.candidate)

    def salvage(self, job: Job, outcome: Fit | Lost) -> None:
        if not isinstance(outcome, Lost) and not outcome.fit_error:
            self.finish(job, outcome)

    def tick(self) -> None:
        judge = self.judge
        elapsed = judge.seconds - (judge.deadline - time.monotonic())
        self.progress.show(int(min(elapsed, judge.seconds)), self._summary)

    def _summary(self) -> str:
        summary = f"{len(self.told)} candidates"
        for leader in self.standings.leaders[:1]:
            summary += f", best={self.standings.scores[self.standings.deciding_level][leader]:.6g}"
        return summary

    def _give(self, fold: Fold, fit: Fit) -> None:
        candidate, split = fold
        candidate.scores[split] = self.fitter.steer(fit.test_scores)
        candidate.fits[split] = fit
        n_rows = self.fitter.task.n_train_rows(split)
        if fit.timed_out:
            self.judge.costs.note_overrun(candidate, n_rows, fit.fit_time)
        elif not fit.fit_error:
            self.judge.costs.note(candidate, n_rows, fit.fit_time + fit.score_time)
        self.standings.note(candidate, split)
        self.keepsakes.take(fold, fit, busy=self.undecided)

    def _grant(self, candidate: Candidate, level: int | None) -> bool:
        if level is None:
            return False
        splits = self.standings.missing(candidate, level)
        self.ready += [Fold(candidate, split) for split in splits]
        self.n_out[candidate] += len(splits)
        return True

    def _idle(self, candidates: list[Candidate]) -> list[Candidate]:
        return [candidate for candidate in candidates if not self.n_out[candidate]]

    # The heats

    def _run_heats(self) -> bool:
        judge = self.judge
        if not judge.heat_is_fixed:  # a checkpoint's best show the way to a higher rung
            for candidate in self._idle(self.standings.leaders[:N_PILOTS]):
                if self._grant(candidate, judge.level_in_heats(candidate, may_lead=True)):
                    return True
        for candidate in self._idle(self.undecided):
            may_lead = self._may_lead(candidate)
            goes_on = may_lead or candidate not in self.kept
            if goes_on and self._grant(candidate, judge.level_in_heats(candidate, may_lead)):
                return True
            if not candidate.fits:
                self.undecided.remove(candidate)
                self.put_off.append(candidate)
                self.n_put_off_in_a_row += 1
            elif judge.heat_is_fixed or self.standings.level_of(candidate) is None:
                self._conclude(candidate)
        return False

    def _choose(self) -> bool:
        standings = self.standings
        is_hopeless = (
            len(self.told) >= MOST_FAILURES or len(standings.unscorable) >= MOST_UNSCORABLE
        )
        all_fail = is_hopeless and not standings.leaders
        if self.is_exhausted or all_fail or self.n_put_off_in_a_row >= MOST_PUT_OFF:
            return False
        return self.judge.n_more_candidates() > 0 and self._ask()

    def _ask(self) -> bool:
        engine = self.engine
        n_so_far = engine.run.n_evals + engine.ledger.n_pending
        engine.set_budget(n_so_far + max(1, self.judge.n_more_candidates()))
        trials = engine.ask(1)
        for candidate in map(Candidate.of_trial, trials.ids.tolist(), trials):
            self._enter(candidate)
        self.is_exhausted = len(trials) == 0
        return not self.is_exhausted

    def _conclude(self, candidate: Candidate) -> None:
        self.undecided.remove(candidate)
        self.told[candidate] = self._score_to_tell(candidate)
        report = Report(np.array([-self.told[candidate]]))
        if candidate.trial is not None:
            self.engine.tell(np.array([candidate.trial]), report)
        elif candidate in self.judge.costs.x:
            self.engine.add(self.judge.costs.x[candidate][None], report)

    def _score_to_tell(self, candidate: Candidate) -> float:
        if candidate in self.standings.scores[self.judge.heat]:
            return self._carried_score(candidate)
        return min(self._carried_score(candidate), self._best_told())  # a guess must not lead

    def _carried_score(self, candidate: Candidate) -> float:
        """Return its score on the scale of those that the optimizer was told."""
        standings = self.standings
        level = standings.level_of(candidate, at_most=self.judge.heat)
        if level is None:
            level = standings.level_of(candidate)
        if level is None:
            return math.nan
        offset = standings.offset(level, self.told, lambda one, on: standings.scores[on][one])
        return standings.scores[level][candidate] + offset

    def _best_told(self) -> float:
        leaders = self.standings.ranked[self.judge.heat][:N_LEADERS]
        return max((self.told[one] for one in leaders if one in self.told), default=math.inf)

    def _may_lead(self, candidate: Candidate) -> bool:
        return self._carried_score(candidate) > self._best_told()

    def _conclude_the_rest(self) -> None:
        """Those that time caught on their way up stay pending, for a later search to finish."""
        for candidate in self._idle(self.undecided):
            if candidate in self.standings.scores[self.judge.heat]:
                self._conclude(candidate)

    # The final

    def _run_final(self) -> bool:
        level = self.judge.level_of_final()
        return level is not None and self._promote(self.judge.contenders, level)

    def _promote(self, candidates: list[Candidate], goal: int) -> bool:
        """The leader goes first. Others must not win only because it cannot follow them."""
        standings = self.standings
        if goal > standings.deciding_level and not standings.ranked[goal]:
            leader = standings.leaders[:1]
            if self._idle(leader):
                candidates = leader
        for candidate in self._idle(candidates):
            if self._grant(candidate, self.judge.next_level(candidate, goal, math.inf)):
                return True
        return False

    def _use_spare_time(self) -> bool:
        """With no new candidate to try, all the others go on, a rung at a time."""
        if not (self.is_exhausted or self.n_put_off_in_a_row >= MOST_PUT_OFF):
            return False
        for candidate in [*self._idle(self.undecided), *self.put_off]:
            if self._grant(candidate, self.judge.next_level(candidate, self.judge.heat, math.inf)):
                if candidate in self.put_off:
                    self.put_off.remove(candidate)
                    self.undecided.append(candidate)
                return True
        lowest = max(self.judge.heat, self.standings.deciding_level)
        for goal in range(lowest, len(self.judge.ladder)):
            best_first = [one for ranked in self.standings.ranked[::-1] for one in ranked]
            if self._promote(list(dict.fromkeys(best_first)), goal):
                return True
        return False
