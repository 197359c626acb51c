"""How the time is spent: on heats, a final, and the refit.

In the heats, new candidates are scored on a rung so cheap that many can be tried. In the final, the
best of them are scored again on the highest rung that several can afford. Every choice follows from
the scores, the forecasts and the clock, and so a checkpoint needs only the fits.
"""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median

from skde._run.pools import Pool
from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate
from skde.model_selection._timed.costs import Costs, Forecast
from skde.model_selection._timed.standings import N_LEADERS, Standings

#: The heats take the highest rung on which so many candidates would fill the time, and so many
#: one after another. More explore further, on scores that say less.
N_IN_HEATS = 25
N_IN_A_ROW = 12
#: On a sample, those numbers shrink by this power of its share of the rows. What wins on few rows
#: is often poor on many, so a handful of candidates on a large sample beat many on a tiny one.
FEWER_ON_SAMPLES = 0.5
#: Where overhead rules, fewer rows save little. A lower rung must be so many times quicker.
LEAST_SAVING = 1.9
#: That rung is fixed once so many candidates have reached it.
N_PILOTS = 3
#: A candidate may cost so many times the usual. A slower one is scored on a lower rung.
MOST_SLOTS = 4
#: The final may take this share of the time that the refit leaves, and must have room for so many.
FINAL_SHARE = 0.5
N_FINALISTS = 4
#: This share of the heats reaches it, and at least two. Time for a poor finalist is better spent
#: on more candidates, even if the ensemble then has fewer to choose from.
CONTENDERS_SHARE = 1 / 3
#: The most that is kept for the best model's refit, and for a whole ensemble's. Either may take
#: longer than foretold by this factor.
REFIT_SHARE = 0.55
MEMBERS_SHARE = 0.35
REFIT_MARGIN = 1.3
#: Kept for choosing the ensemble and ending the workers, and for each row of `cv_results_`.
CLOSING_SHARE = 0.03
SECONDS_A_ROW = 0.001
#: A fit is risked if it would stay within its allowance even when it is so many errors slower.
CAUTION = 1.0
#: Whatever one size foretells, a second is tried if it may need only this share of the time.
GUESS_SHARE = 0.25
#: A fit is ended when it has taken so many times its forecast, and this share of the time.
OVERRUN = 3.0
OVERRUN_SHARE = 0.2
#: Until a fit has ended, each may take this share of the time left. The rest is for if it hangs.
FIRST_FIT_SHARE = 2 / 3
#: The optimizer divides a trial's expected improvement by this power of its time.
THRIFT = 0.25


@dataclass(kw_only=True)
class ClockJudge:
    standings: Standings
    costs: Costs
    pool: Pool
    #: The user's limit on one fit.
    timeout: float
    #: `max_time`, and when it is over.
    seconds: float
    deadline: float
    #: How many models are refitted, and on how many rows.
    n_refits: int
    n_rows: int
    #: The seconds of the fits that a checkpoint held.
    seconds_stored: float = 0.0

    def __post_init__(self) -> None:
        self.ladder = self.standings.ladder
        #: Whether the level of the heats is fixed, and the usual seconds of a candidate on it.
        self.heat_is_fixed = False
        self.usual = 0.0
        self.final_has_begun = False
        #: The ensemble, once it has been chosen. Until then, the leaders stand in for it.
        self.members: list[Candidate] = []
        self.reserve = 0.0
        self.review([])

    @property
    def heat(self) -> int:
        return self.standings.heat

    def review(self, candidates: list[Candidate]) -> None:
        """Bring the plan up to date with the fits so far."""
        standings = self.standings
        if not self.heat_is_fixed and standings.leaders:
            standings.heat = self._level_for_heats()
            self.heat_is_fixed = len(standings.ranked[self.heat]) >= N_PILOTS
        scored = [one for one in candidates[-N_IN_HEATS:] if one in standings.scores[self.heat]]
        if scored:
            self.usual = median(self._cost(one, self.heat) for one in scored)
        elif standings.leaders:
            self.usual = min(self._cost(one, self.heat) for one in standings.leaders)
        members = self.members or standings.leaders[: self.n_refits]
        self.reserve = self._reserve_for(list(map(self.refit_seconds, members)))
        if members and self.costs.is_a_guess(members[0], self.n_rows):  # a second size will tell
            self.reserve = min(self.reserve, (self.deadline - time.monotonic()) / 2)
        #: When the last model must be fitted, and when the search for it must end.
        self.closes_at = self.deadline - SECONDS_A_ROW * len(candidates)
        self.closes_at -= CLOSING_SHARE * self.seconds
        self.ends_at = self.closes_at - self.reserve

    # Forecasts

    def _forecast(self, candidate: Candidate, level: int) -> Forecast:
        """Return that of one fit."""
        return self.costs.forecast(candidate, self.ladder[level].n_rows)

    def _cost(self, candidate: Candidate, level: int) -> float:
        return self._forecast(candidate, level).seconds * len(self.ladder[level].splits)

    def _wait(self, fits: Iterable[tuple[float, int]]) -> float:
        """Return the seconds that the workers need for these (seconds, number of such fits)."""
        fits = [(seconds, n) for seconds, n in fits if n]
        longest = max((seconds for seconds, _ in fits), default=0.0)
        return max(longest, sum(seconds * n for seconds, n in fits) / self.pool.size)

    def refit_seconds(self, candidate: Candidate) -> float:
        forecast = self.costs.forecast(candidate, self.n_rows)
        largest = candidate.fits.get(max(candidate.fits, default=0))
        if largest is None or largest.fit_time <= 0:
            return forecast.seconds
        return forecast.seconds * largest.fit_time / (largest.fit_time + largest.score_time)

    def _reserve_for(self, refits: list[float]) -> float:
        wait = self._wait((seconds, 1) for seconds in refits[: self.n_refits])
        first = min(REFIT_MARGIN * sum(refits[:1]), REFIT_SHARE * self.seconds)
        return max(first, min(REFIT_MARGIN * wait, MEMBERS_SHARE * self.seconds))

    @property
    def time_left(self) -> float:
        return self.ends_at - time.monotonic()

    def choice_ends_at(self) -> float:
        """Return until when the ensemble may be chosen."""
        return max(self.ends_at, time.monotonic()) + CLOSING_SHARE * self.seconds

    # The heats

    def _level_for_heats(self) -> int:
        """The pilots of the leading kind set the pace, unless they are too slow to refit."""
        seconds = self.seconds + self.seconds_stored / self.pool.size
        ranked = self.standings.ranked
        pilots = list(dict.fromkeys(one for best_first in ranked for one in best_first[:N_PILOTS]))
        pilots = list(filter(self._could_be_refitted, pilots)) or pilots
        kind = next(one for one in [*self.standings.leaders, *pilots] if one in pilots).kind
        pilots = [one for one in pilots if one.kind == kind]
        lowest = next(level for level in range(len(ranked)) if ranked[level])

        def pace(level: int) -> float:
            n_rows = self.ladder[level].n_rows
            return median(self.costs.hoped_for(one, n_rows) for one in pilots)

        for level in range(len(ranked) - 1, lowest, -1):
            n_splits = len(self.ladder[level].splits)
            needed = self._wait([(pace(level), N_IN_HEATS * n_splits)])
            needed = max(needed, N_IN_A_ROW * pace(level))
            needed *= (self.ladder[level].n_rows / self.ladder[-1].n_rows) ** FEWER_ON_SAMPLES
            if needed <= seconds or pace(level) * n_splits <= LEAST_SAVING * pace(lowest):
                return level
        return lowest

    @property
    def allowance(self) -> float:
        """The seconds that one candidate may take in the heats."""
        slot = self.seconds * min(self.pool.size / N_IN_HEATS, 1 / N_IN_A_ROW)
        return MOST_SLOTS * max(slot, self.usual)

    def n_more_candidates(self) -> int:
        """Return about how many the time allows."""
        if not self.heat_is_fixed:
            return N_IN_HEATS
        n_splits = len(self.ladder[self.heat].splits)
        if self._wait([(self.usual / n_splits, n_splits)]) >= self.time_left:
            return 0
        return math.ceil(self.time_left * self.pool.size / self.usual)

    def preference(self, x: Floats) -> Floats:
        """Return, for the optimizer, the logarithm of how much each point is worth for its time."""
        return -THRIFT * self.costs.log_seconds(x, self.ladder[self.heat].n_rows)

    def level_in_heats(self, candidate: Candidate, may_lead: bool) -> int | None:
        """Return the level on which it is to run next, if any. A likely leader gets more time."""
        if self.standings.level_of(candidate) is not None and not self._could_win(candidate):
            return None
        allowance = self.allowance
        if may_lead:
            allowance = max(allowance, self._final_seconds)
        return self.next_level(candidate, self.heat, allowance)

    def _could_be_refitted(self, candidate: Candidate) -> bool:
        hoped = self.costs.forecast(candidate, self.n_rows).shifted(-CAUTION / 2)
        return hoped <= REFIT_SHARE * self.seconds

    def _could_win(self, candidate: Candidate) -> bool:
        """Whether it might afford the final and the refit, or as much of them as the leader."""
        level = self._level_for_final()
        hoped = self._forecast(candidate, level).shifted(-CAUTION / 2)
        if self._wait([(hoped, len(self.ladder[level].splits))]) > self._final_seconds:
            return not self.heat_is_fixed and candidate in self.standings.leaders[:1]
        if self.n_refits and self._could_be_refitted(self.standings.leaders[0]):
            return self._could_be_refitted(candidate)
        return True

    def next_level(self, candidate: Candidate, goal: int, allowance: float) -> int | None:
        """Return the highest level up to `goal` that is safe to try; None if all are too slow."""
        if candidate in self.standings.failed or candidate in self.standings.scores[goal]:
            return None
        tried = [
            level
            for level in range(len(self.ladder))
            if not self.standings.missing(candidate, level)
        ]
        if self.standings.level_of(candidate) is None:  # it may only have needed more rows
            lowest = max(tried, default=-1) + 1
            goal = max(goal, lowest)
        elif goal in tried:
            return None
        else:
            lowest = max((level for level in tried if level < goal), default=-1) + 1
        # How a kind of model grows with the rows is found out one rung at a time.
        goal = min(goal, max(lowest, self.standings.reached.get(candidate.kind, -1) + 1))
        for level in range(goal, lowest - 1, -1):
            if self._can_afford(candidate, level, allowance, CAUTION if level > lowest else 0):
                return level
        return None

    def _can_afford(
        self, candidate: Candidate, level: int, allowance: float, n_errors: float
    ) -> bool:
        n_rows = self.ladder[level].n_rows
        if self.costs.is_ruled_out(candidate, n_rows):
            return False
        if self.costs.is_a_guess(candidate, n_rows):
            is_last_resort = allowance == math.inf
            if (
                is_last_resort
                or self.costs.hoped_for(candidate, n_rows) <= GUESS_SHARE * self.seconds
            ):
                return True
        forecast = self._forecast(candidate, level)
        n_fits = len(self.standings.missing(candidate, level))
        # Should it win, its own refit must be possible too.
        time_left = self.closes_at - time.monotonic()
        time_left -= max(self.reserve, self._reserve_for([self.refit_seconds(candidate)]))
        return (
            forecast.seconds * n_fits <= allowance
            and self._wait([(forecast.seconds, n_fits)]) < time_left
            and forecast.seconds <= self.timeout
            and forecast.shifted(n_errors) <= min(time_left, 2 * allowance)
        )

    def may_begin(self, candidate: Candidate, n_rows: int) -> bool:
        """Whether a fit that was granted is still of use, now that a worker is free."""
        if candidate in self.standings.failed or self.costs.is_ruled_out(candidate, n_rows):
            return False
        if self.costs.is_a_guess(candidate, n_rows):
            return True
        return self.costs.forecast(candidate, n_rows).seconds < self.time_left

    def time_limit(self, candidate: Candidate, n_rows: int) -> float:
        """Return after how many seconds a fit is ended."""
        if not self.usual:
            return FIRST_FIT_SHARE * self.time_left
        forecast = self.costs.forecast(candidate, n_rows)
        limit = max(OVERRUN * forecast.seconds, OVERRUN_SHARE * self.seconds, 2 * self.usual)
        return min(limit, self.time_left)

    # The final

    @property
    def _final_seconds(self) -> float:
        return FINAL_SHARE * (self.seconds - self.reserve)

    def _level_for_final(self) -> int:
        """A checkpoint may hold a higher final than the time allows now."""
        best = self.standings.leaders[:N_FINALISTS]
        lowest = max(self.heat, self.standings.deciding_level)
        seconds = min(self._final_seconds, self.time_left)
        for level in range(len(self.ladder) - 1, lowest, -1):
            if best and self._wait_for(best, level) <= seconds:
                return level
        return lowest

    def _wait_for(self, candidates: list[Candidate], level: int) -> float:
        """Return how long they would take to finish this level. One slow one can be left out."""
        fit = median(self._forecast(one, level).seconds for one in candidates)
        n_fits = sum(len(self.standings.missing(one, level)) for one in candidates)
        return self._wait([(fit, n_fits)])

    @property
    def contenders(self) -> list[Candidate]:
        ranked = self.standings.ranked[self.heat]
        n = max(2, round(CONTENDERS_SHARE * len(ranked)))
        return ranked[: min(n, N_LEADERS)]

    def level_of_final(self) -> int | None:
        """Return None until the time has come for it."""
        contenders = self.contenders
        level = self._level_for_final()
        if not self.final_has_begun and self.heat_is_fixed and level > self.heat and contenders:
            needed = min(REFIT_MARGIN * self._wait_for(contenders, level), self._final_seconds)
            self.final_has_begun = self.time_left <= needed + 2 * self.usual
        return level if self.final_has_begun else None
