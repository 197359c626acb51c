"""Fitting the chosen models in the time that is left, on the search's own workers."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from skde._run.outcomes import Lost
from skde._run.pools import Job
from skde._run.scheduler import Agenda
from skde.model_selection._candidates import Candidate
from skde.model_selection._fits import RefitFailure, RefitOrder, Task
from skde.model_selection._timed.costs import Costs
from skde.model_selection._timed.judge import ClockJudge
from skde.model_selection._timed.ladder import Sampler

#: A further member is worth its time if it gets this share of the rows, and of its rounds.
LEAST_SHARE = 0.5
#: By this factor a forecast may be wrong. The reserve for the refit allows a little more.
MARGIN = 1.2
#: So many rounds on all the rows are better than any number on fewer.
ENOUGH_ROUNDS = 200
#: Up to this learning rate, a booster's longer steps make up for rounds that it has no time for.
HIGHEST_RATE = 0.3
#: This share of the time is kept for taking the models back and ending the workers.
LAST_SHARE = 0.005


class Refitted(NamedTuple):
    model: Any
    #: The shares that it got of the rows, and of a booster's rounds.
    rows_share: float
    rounds_share: float
    #: The factor by which a booster's learning rate was raised.
    haste: float


class Refit(Agenda):
    """The heaviest member goes first. One that all the rows would make late gets fewer."""

    patient = False

    def __init__(
        self,
        task: Task,
        judge: ClockJudge,
        members: list[Candidate],
        fewest_rows: int,
        tick: Callable[[], None],
    ) -> None:
        """A model on `fewest_rows` exists already."""
        self.task = task
        self.judge = judge
        self.waiting = deque(members)
        #: They take the place of members whose refits all raise, and those errors.
        self.runners_up = deque(one for one in judge.standings.leaders if one not in members)
        self.errors: list[BaseException] = []
        self.fewest_rows = fewest_rows
        self.deadline = judge.deadline - LAST_SHARE * judge.seconds
        self._tick = tick
        self.fitted: dict[Candidate, Refitted] = {}
        #: For each member that is being fitted, its share of the rows and its haste.
        self._out: dict[Candidate, tuple[float, float]] = {}

    def next_job(self) -> Job | None:
        while self.waiting and self.judge.pool.has_room():
            seconds = self.deadline - time.monotonic()
            if seconds <= 0:
                break
            member = self.waiting.popleft()
            share = self._affordable_share(member, seconds)
            is_only_hope = not (self.fitted or self._out)
            if share >= LEAST_SHARE or (
                is_only_hope and share * self.judge.n_rows > self.fewest_rows
            ):
                return self._job(member, share, seconds, is_only_hope=is_only_hope)
        return None

    def _affordable_share(self, member: Candidate, seconds: float) -> float:
        """Return the share of the rows on which it can be fitted in time."""
        needed = MARGIN * self.judge.refit_seconds(member)
        stopper = self.task.stopper(self._params(member, None))
        if stopper is not None and stopper.booster.HAS_TIMER:
            # Its last rounds matter less than rows do, and its timer ends it in time.
            needed *= min(LEAST_SHARE, ENOUGH_ROUNDS / (stopper.cap or ENOUGH_ROUNDS))
        if needed <= seconds or self.task.is_pairwise:
            return 1.0
        return (seconds / needed) ** (1 / self.judge.costs.power(member, least=1))

    def _params(self, member: Candidate, n_rows: int | None) -> dict[str, Any]:
        standings = self.judge.standings
        scored = member.on(standings.ladder[standings.deciding_level].splits)
        return self.task.refit_params(scored, n_rows)

    def _job(self, member: Candidate, share: float, seconds: float, *, is_only_hope: bool) -> Job:
        rows = None
        if share < 1:
            rows = Sampler(self.task, slice(None)).sample(share * self.judge.n_rows)
        params = self._params(member, None if rows is None else len(rows))
        haste = 1.0
        if is_only_hope:  # a further member is dropped instead
            params, haste = self._hurried(member, params, share, seconds)
        self._out[member] = (share, haste)
        return Job(member, RefitOrder(params=params, rows=rows, seconds=seconds), seconds)

    def _hurried(
        self, member: Candidate, params: dict[str, Any], share: float, seconds: float
    ) -> tuple[dict[str, Any], float]:
        """Return a booster's parameters for fewer, longer steps, and by what factor they are.

        A learning rate that the user has fixed is left alone.
        """
        stopper = self.task.stopper(params)
        if stopper is None or not stopper.booster.HAS_TIMER or not stopper.cap:
            return params, 1.0
        rate_name = stopper.prefix + "learning_rate"
        rate = params.get(rate_name)
        if not rate:
            return params, 1.0
        n_rows = round(share * self.judge.n_rows)
        if math.isnan(member.mean_rounds):
            needed = self.judge.costs.forecast(member, n_rows).seconds
        else:
            needed = stopper.cap * self._seconds_a_round(member, n_rows)
        haste = min(LEAST_SHARE * needed / seconds, HIGHEST_RATE / rate)
        if haste <= 1:
            return params, 1.0
        rounds_name = stopper.prefix + stopper.booster.rounds_name
        n_rounds = math.ceil(stopper.cap / haste)
        return params | {rate_name: rate * haste, rounds_name: n_rounds}, haste

    def _seconds_a_round(self, member: Candidate, n_rows: int) -> float:
        """Fits that stop early get more rounds with more rows, which a forecast of fits misses."""
        standings = self.judge.standings
        costs = Costs(self.judge.costs.space)
        for rung, ranked in zip(standings.ladder, standings.ranked, strict=True):
            for candidate in ranked:
                fit = candidate.fits[rung.splits[0]]
                if fit.n_rounds:
                    costs.note(candidate, rung.n_rows, fit.fit_time / fit.n_rounds)
        return costs.forecast(member, n_rows).seconds

    def finish(self, job: Job, outcome: Any) -> None:
        if job.key not in self._out:  # a fit of the search, which was given up
            return
        share, haste = self._out.pop(job.key)
        if isinstance(outcome, RefitFailure):
            self.errors.append(outcome.raised.error)
            if not (self.fitted or self._out or self.waiting) and self.runners_up:
                self.waiting.append(self.runners_up.popleft())
        if isinstance(outcome, Lost | RefitFailure):
            return
        model, rounds_share = outcome
        if rounds_share >= LEAST_SHARE or not self.fitted:
            self.fitted[job.key] = Refitted(model, share, rounds_share / haste, haste)

    def tick(self) -> None:
        self._tick()
