"""Running fits in parallel, or finding them in a checkpoint."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from skde._checkpoint.journal import Journal
from skde._run.dask_pool import DaskPool, client_of
from skde.model_selection._candidates import Candidate, Fit
from skde.model_selection._sklearn import Callbacks, fit_and_score, unmasking


def streaming(parallel: type[Parallel], **options: Any) -> Parallel:
    """Return a `Parallel` that yields results as they finish, if its backend can."""
    try:
        return parallel(return_as="generator_unordered", **options)
    except ValueError:
        return parallel(**options)


class _ErrorScore(float):
    """Tells a failure from a true score that happens to equal `error_score`."""


@dataclass
class Task:
    """All that the fits of a search share."""

    estimator: Any
    X: Any
    y: Any
    splits: dict[int, tuple[Any, Any]]
    scorer: Any
    fit_params: dict[str, Any]
    score_params: dict[str, Any]
    return_train_score: bool


def _run_fit(task: Task, job: tuple[int, int, dict[str, Any]], options: Any) -> tuple[int, Fit]:
    position, split, params = job
    if not isinstance(task, Task):  # with a single Dask worker, joblib runs the job right here
        task = task.result()
    train, test = task.splits[split]
    fit = fit_and_score(
        clone(task.estimator),
        task.X,
        task.y,
        scorer=unmasking(task.scorer),
        train=train,
        test=test,
        parameters=params,
        fit_params=task.fit_params,
        score_params=task.score_params,
        return_train_score=task.return_train_score,
        return_times=True,
        **options,
    )
    for name in fit.keys() & {"test_scores", "train_scores"}:
        scores = fit[name]
        named = isinstance(scores, dict)
        fit[name] = {k: _plain(v) for k, v in scores.items()} if named else _plain(scores)
    return position, fit


def _plain(score: Any) -> float | None:
    return None if isinstance(score, _ErrorScore) else float(score)


@dataclass
class Fitter:
    task: Task
    parallel: Parallel
    callbacks: Callbacks
    #: Picks the score that steers the search out of a fit's test scores.
    steer: Callable[[Any], float]
    error_score: Any
    verbose: int
    n_iter: int
    journal: Journal | None
    on_fit: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        self._stored = self.journal.fits() if self.journal else {}
        client = client_of(get_active_backend()[0])
        parallel = effective_n_jobs(self.parallel.n_jobs) > 1
        # joblib would send the data to Dask's workers again for every batch.
        task: Any = self.task
        self._shipped = DaskPool(task, client, 1, None)._shipped if client and parallel else None
        self._numbers: dict[str, int] = {}

    def restore(self, candidate: Candidate) -> Candidate:
        """Give a candidate all its stored fits."""
        for split in self.task.splits:
            self._take_stored(candidate, split)
        return candidate

    def _take_stored(self, candidate: Candidate, split: int) -> bool:
        fit = self._stored.pop((candidate.key, split), None)
        if fit is not None:
            self._record(candidate, split, fit)
        return fit is not None

    def __call__(
        self, candidates: Sequence[Candidate], n_splits: int, deadline: float = math.inf
    ) -> Iterator[Candidate]:
        """Fit the candidates on their first `n_splits` splits, and yield each as it gets there.

        After the deadline no further candidate but the first is begun.
        """
        wanted = []
        for candidate in candidates:
            self._numbers.setdefault(candidate.key, len(self._numbers))
            for split in sorted(set(range(n_splits)) - candidate.fits.keys()):
                if not self._take_stored(candidate, split):
                    # Callbacks' tasks are made now: adding one while another is pickled fails.
                    wanted.append((candidate, split, self._options(candidate, split)))
            if len(candidate.fits) >= n_splits:
                yield candidate
        for position, fit in self.parallel(self._jobs(wanted, deadline)) if wanted else ():
            candidate, split, _ = wanted[position]
            self._record(candidate, split, fit)
            if self.journal:
                self.journal.add_fit(candidate.key, split, fit)
            if len(candidate.fits) == n_splits:
                yield candidate

    def _options(self, candidate: Candidate, split: int) -> dict[str, Any]:
        raises = self.error_score == "raise"
        return {
            "error_score": "raise" if raises else _ErrorScore(self.error_score),
            "verbose": self.verbose,
            "split_progress": (split, len(self.task.splits)),
            "candidate_progress": (self._numbers[candidate.key], self.n_iter),
            **self.callbacks.for_fit(),
        }

    def _jobs(self, wanted: list[tuple[Candidate, int, Any]], deadline: float) -> Iterator[Any]:
        for position, (candidate, split, options) in enumerate(wanted):
            begins = position and candidate is not wanted[position - 1][0]
            if begins and time.monotonic() >= deadline:
                return
            task = self._shipped or replace(self.task, splits={split: self.task.splits[split]})
            yield delayed(_run_fit)(task, (position, split, candidate.params), options)

    def _record(self, candidate: Candidate, split: int, fit: Fit) -> None:
        candidate.scores[split], candidate.fits[split] = self.steer(fit["test_scores"]), fit
        self.on_fit()
