"""The search's loop: ask for candidates, cross-validate them, tell their scores."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._core.engine import Engine
from skde._core.trials import Results
from skde._run.progress import Progress
from skde.model_selection._candidates import Candidate
from skde.model_selection._fits import Fitter
from skde.model_selection._racing import Race
from skde.space._parameters import ParameterSpace

#: With racing, the share of its folds that a candidate is first expected to need.
EXPECTED_COST = 0.4


def trial_budget(n_iter: int, n_initial: int, racing: bool) -> int:
    """Return how many trials to plan for. Only a race revises it as it goes."""
    return max(1, round((n_iter - n_initial) / (EXPECTED_COST if racing else 1)))


class Loop:
    def __init__(
        self,
        engine: Engine,
        fitter: Fitter,
        *,
        racing: bool,
        batch_size: int | None,
        deadline: float,
        progress: Progress,
    ) -> None:
        self.engine, self.fitter = engine, fitter
        self.batch_size, self.deadline, self.progress = batch_size, deadline, progress
        self.n_splits = len(fitter.task.splits)
        self.race = Race(self.n_splits) if racing and self.n_splits > 1 else None
        self.max_fits = fitter.n_iter * self.n_splits
        self.n_fits, self.best_score = 0, -math.inf
        #: Every candidate begun, in order, and which of them have been judged.
        self._begun: list[Candidate] = []
        self._judged: set[Candidate] = set()
        fitter.on_fit = self._count_fit

    def finished(self) -> list[Candidate]:
        done = [c for c in self._begun if c in self._judged or len(c.fits) == self.n_splits]
        return sorted(done, key=lambda c: int(c.key) if c.key.isdigit() else -1)

    def _count_fit(self) -> None:
        self.n_fits += 1
        self.progress.show(self.n_fits, self.best_score)

    def _judge(self, candidate: Candidate) -> None:
        self._judged.add(candidate)
        if len(candidate.fits) == self.n_splits and candidate.mean() > self.best_score:
            self.best_score = candidate.mean()
            self.progress.show(self.n_fits, self.best_score)

    def _n_affordable(self) -> int:
        """A candidate is begun only if the budget would let it finish."""
        late = self._judged and time.monotonic() >= self.deadline
        return 0 if late else max(0, (self.max_fits - self.n_fits) // self.n_splits)

    def run(self, initial_params: Sequence[dict[str, Any]]) -> None:
        if initial_params:
            self._run_initial(initial_params)
        self._restore()
        engine = self.engine
        while self._n_affordable():
            if self.race and not engine.unclaimed:
                engine.set_budget(engine.run.n_evals + self._n_expected())
            trials = engine.ask(None if engine.unclaimed else self.batch_size)
            if not len(trials):
                break
            pairs = zip(trials.ids.tolist(), trials, strict=True)
            waiting = [Candidate(str(trial), params) for trial, params in pairs]
            while waiting and (n := self._n_affordable()):
                batch, waiting = waiting[:n], waiting[n:]
                self._evaluate(batch)

    def _n_expected(self) -> int:
        prior = 5  # candidates' worth of belief in EXPECTED_COST
        cost = (self.n_fits + prior * EXPECTED_COST * self.n_splits) / (len(self._judged) + prior)
        return math.ceil((self.max_fits - self.n_fits) / cost)

    def _evaluate(self, batch: list[Candidate]) -> None:
        self._begun += batch
        if self.race is None:
            for candidate in self.fitter(batch, self.n_splits, self.deadline):
                self._tell([candidate], [candidate.mean()])
        else:
            self._tell(batch, self.race.run(batch, self.fitter))

    def _tell(self, candidates: list[Candidate], scores: list[float]) -> None:
        for candidate in candidates:
            self._judge(candidate)
        self.engine.tell(
            np.array([int(c.key) for c in candidates], np.intp), Results(-np.array(scores))
        )

    def _run_initial(self, settings: Sequence[dict[str, Any]]) -> None:
        initial = [Candidate(f"initial {i}", dict(params)) for i, params in enumerate(settings)]
        self._begun += initial
        for candidate in self.fitter(initial, self.n_splits, self.deadline):
            self._judge(candidate)
        space, inside = self.engine.space, []
        assert isinstance(space, ParameterSpace)
        for candidate in self.finished():
            if self.race:
                self.race.note(candidate)
            # One outside the space can still win, but tells the optimizer nothing.
            x = space.complete(candidate.params, self.fitter.task.estimator.get_params())
            if x is not None:
                inside.append((x, -candidate.mean()))
        if inside:
            x, values = map(np.array, zip(*inside, strict=True))
            self.engine.add(x, Results(values))

    def _restore(self) -> None:
        """Take back the candidates that a checkpoint has already judged."""
        if self.fitter.journal is None:
            return
        for trial, coordinates, *_ in self.fitter.journal.trials():
            if trial >= 0 and trial not in self.engine.unclaimed:
                params = self.engine.space.decode(np.frombuffer(coordinates, "<f8")[None])[0]
                self._begun.append(self.fitter.restore(Candidate(str(trial), params)))
                self._judge(self._begun[-1])
                if self.race:
                    self.race.note(self._begun[-1])
