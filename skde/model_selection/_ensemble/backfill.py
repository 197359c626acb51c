"""Repeating stored fits whose predictions an ensemble needs, as after a search without one."""

import time
from collections import deque
from dataclasses import replace

from skde._run.outcomes import Lost
from skde._run.pools import Job
from skde._run.scheduler import Agenda
from skde.model_selection._candidates import Fit
from skde.model_selection._ensemble.library import Library
from skde.model_selection._fits import Fitter
from skde.model_selection._schedule.resumer import Resumer


class Backfill(Agenda):
    def __init__(
        self, library: Library, fitter: Fitter, resumer: Resumer, closes_at: float
    ) -> None:
        self.closes_at = closes_at
        self.library = library
        self.fitter = fitter
        self.resumer = resumer
        self.missing = deque(library.missing())

    def next_job(self) -> Job | None:
        if not self.missing or time.monotonic() >= self.closes_at:
            return None
        return self.fitter.job_for_predictions(self.missing.popleft())

    def finish(self, job: Job, outcome: Fit | Lost) -> None:
        if isinstance(outcome, Lost) or outcome.fit_error:  # it is left out of the ensemble
            return
        candidate, split = job.key
        self.library.predictions[candidate][split] = outcome.predictions
        fit = replace(candidate.fits[split], predictions=outcome.predictions)  # its scores stand
        self.resumer.store_fit(candidate, split, fit)
