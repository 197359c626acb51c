"""One fit: what a worker needs for it, and what it sends back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import LokyBackend, get_active_backend
from sklearn.base import clone
from sklearn.utils import column_or_1d

from skde._run.dask_pool import DaskPool, client_of
from skde._run.outcomes import Lost, Raised
from skde._run.pools import Job, Pool, Work
from skde._run.process_pool import ProcessPool
from skde._run.thread_pool import ThreadPool
from skde._run.workers import backend_pool, dispatch_limit
from skde._utils.typing import Ints
from skde.model_selection._candidates import Candidate, Fit, Scores
from skde.model_selection._ensemble.predictions import Collector, Request
from skde.model_selection._schedule.queue import Fold
from skde.model_selection._sklearn import (
    Callbacks,
    fit_and_score,
    in_this_context,
    is_pairwise,
    n_rows_of,
    params_of_rows,
    rows_of,
    wrap_scorer,
)
from skde.model_selection._stopping.booster import HeldOut, Timer
from skde.model_selection._stopping.stopper import Stopper

#: The rows to train on, and those to test on.
Split = tuple[Any, Any]
#: A booster stops itself at this share of its time limit, before its worker would be ended.
TIMER_SHARE = 0.93


class _ErrorScore(float):
    """Tells a failure from a true score that happens to equal `error_score`."""


@dataclass(kw_only=True)
class Task:
    """All that the fits of a search share."""

    estimator: Any
    X: Any
    y: Any
    splits: dict[int, Split]
    scorer: Any
    fit_params: dict[str, Any]
    score_params: dict[str, Any]
    return_train_score: bool
    #: Whether boosters stop by their folds' test rows.
    stops_early: bool = False
    #: By split, the predictions that an ensemble needs.
    requests: dict[int, Request] | None = None
    #: For a search against the clock, parts of the first fold, under negative numbers.
    samples: dict[int, Split] = field(default_factory=dict)

    def rows(self, split: int) -> Split:
        return self.samples[split] if split < 0 else self.splits[split]

    @cached_property
    def folds_in_turn(self) -> list[int]:
        """Those with the most training rows come first. In a time series, they are the latest."""
        return sorted(self.splits, key=lambda split: -self.n_train_rows(split))

    @property
    def first_fold(self) -> int:
        return self.folds_in_turn[0]

    def fold_of(self, split: int) -> int:
        return self.first_fold if split < 0 else split

    @cached_property
    def labels(self) -> tuple[np.ndarray, Ints]:
        """The classes in a column of targets, and each row's as its position among them."""
        y = column_or_1d(self.y)
        if y.dtype != object:
            return np.unique(y, return_inverse=True)
        classes = sorted(set(y))  # NumPy would sort all the rows, for seconds
        code_of = {label: code for code, label in enumerate(classes)}
        return np.array(classes, object), np.fromiter(map(code_of.get, y), np.intp, len(y))

    @property
    def is_pairwise(self) -> bool:
        """Whether X is a kernel, which a model fitted on only some rows could not be given."""
        return is_pairwise(self.estimator)

    def unfitted(self, params: dict[str, Any]) -> Any:
        return clone(self.estimator).set_params(**clone(params, safe=False))

    def stopper(self, params: dict[str, Any]) -> Stopper | None:
        return Stopper.of(self.unfitted(params), params, self.fit_params)

    def n_train_rows(self, split: int) -> int:
        train, _ = self.rows(split)
        if isinstance(train, np.ndarray) and train.dtype != bool:
            return len(train)
        return len(np.arange(n_rows_of(self.X))[train])

    def refit_params(self, candidate: Candidate, n_rows: int | None = None) -> dict[str, Any]:
        """Return its parameters and, if it stopped early, its rounds for so many rows or all."""
        if math.isnan(candidate.mean_rounds):
            return candidate.params
        stopper = self.stopper(candidate.params)
        assert stopper is not None
        growth = (n_rows or n_rows_of(self.X)) / np.mean(
            list(map(self.n_train_rows, candidate.fits))
        )
        return candidate.params | stopper.refit_params(candidate.mean_rounds, float(growth))

    def held_out(self, test: Any, prefix: str) -> HeldOut:
        """`prefix` is that of the booster's parameters. With routing, its weights have none."""
        weights = self.fit_params.get(
            f"{prefix}sample_weight", self.fit_params.get("sample_weight")
        )
        if weights is not None:
            weights = np.asarray(weights, float)[test]
        return HeldOut(rows_of(self.X, test), column_or_1d(rows_of(self.y, test)), weights)

    def fit(self, model: Any, rows: Ints | None = None) -> Any:
        """Fit it on these rows or on all, and return it."""
        X, y, params = self.X, self.y, self.fit_params
        if rows is not None:
            params = params_of_rows(X, params, indices=rows)
            X = rows_of(X, rows)
            y = None if y is None else rows_of(y, rows)
        if y is None:
            model.fit(X, **params)
        else:
            model.fit(X, y, **params)
        return model

    def targets_and_score_params(self, rows: Ints) -> tuple[Any, dict[str, Any]]:
        return rows_of(self.y, rows), params_of_rows(self.X, self.score_params, indices=rows)

    def pool(self, n_jobs: int | None, pre_dispatch: int | str, timeout: float | None) -> Pool:
        if timeout is not None:
            return self.isolated_pool(effective_n_jobs(n_jobs), timeout)
        pool = backend_pool(self._work(), n_jobs)
        if not keeps_the_task(pool):  # and each fit needs only its own split
            pool.work = replace(self, splits={})._work()
        pool.capacity = cache(partial(dispatch_limit, pre_dispatch))
        return pool

    def pool_against_the_clock(
        self, n_jobs: int | None, timeout: float | None, max_time: float
    ) -> Pool:
        """Its jobs can be given up, if the backend is one of joblib's own or Dask's."""
        backend, _ = get_active_backend()
        size = effective_n_jobs(n_jobs)
        if client_of(backend) and n_jobs != 1:
            return DaskPool(self._work(), backend, None, max_time)
        if timeout is not None or (size > 1 and isinstance(backend, LokyBackend)):
            return self.isolated_pool(size, timeout)
        if size == 1 or getattr(backend, "uses_threads", False):
            return self.thread_pool(size)
        return backend_pool(self._work(), n_jobs)

    def thread_pool(self, size: int) -> Pool:
        return ThreadPool(self._work(), size)

    def isolated_pool(self, size: int, timeout: float | None) -> Pool:
        """It takes no more fits than it has workers, so those after a lost one are not begun."""
        return ProcessPool(self._work(), get_active_backend()[0], size, timeout)

    def _work(self) -> Work:
        return in_this_context(partial(_carry_out, replace(self, requests=None)))


def keeps_the_task(pool: Pool) -> bool:
    """Whether its workers are sent the task once, and not with every fit."""
    return isinstance(pool, DaskPool | ProcessPool)


@dataclass(kw_only=True)
class Order:
    """What differs between the fits of a search."""

    params: dict[str, Any]
    split: int
    #: None if the worker's task has the splits.
    rows: Split | None = None
    request: Request | None = None
    #: Further arguments of scikit-learn's `fit_and_score`.
    options: dict[str, Any]
    #: The time limit.
    seconds: float = math.inf
    #: The model is sent back if it beats any of these scores.
    to_beat: Scores = None


@dataclass(kw_only=True)
class RefitOrder:
    params: dict[str, Any]
    #: None for all.
    rows: Ints | None
    seconds: float


@dataclass
class RefitFailure:
    """A scheduler would raise the error, were it not wrapped."""

    raised: Raised


def _carry_out(task: Task, order: Order | RefitOrder) -> Any:
    if isinstance(order, RefitOrder):
        try:
            return _run_refit(task, order)
        except Exception as error:
            return RefitFailure(Raised(error))
    fit = run_fit(task, order)
    if fit.timed_out:  # so the score is that of a smaller model
        return Lost.timed_out(order.seconds)
    return fit


def _run_refit(task: Task, order: RefitOrder) -> tuple[Any, float]:
    """Return the model, and the share of its rounds that a booster had time for."""
    stopper = task.stopper(order.params)
    if stopper is None:
        return task.fit(task.unfitted(order.params), order.rows), 1.0
    rounds: list[int] = []
    timer = Timer(TIMER_SHARE * order.seconds)
    stopper.arm(timer, None, rounds.append)
    model = task.fit(stopper.model, order.rows)
    if timer.has_rung and stopper.cap:
        return model, rounds[0] / stopper.cap
    return model, 1.0


def run_fit(task: Task, order: Order) -> Fit:
    timer = Timer(TIMER_SHARE * order.seconds)
    train, test = order.rows or task.rows(order.split)
    collector = None
    if order.request is not None:
        collector = Collector(order.request, task.scorer)
    model = clone(task.estimator)
    params = order.params
    rounds: list[int] = []
    if (task.stops_early or order.seconds < math.inf) and (stopper := task.stopper(params)):
        held_out = task.held_out(test, stopper.prefix) if task.stops_early else None
        stopper.arm(timer, held_out, rounds.append)
        model = stopper.model
        # Setting a step again would replace the booster.
        params = {name: value for name, value in params.items() if not hasattr(value, "fit")}
    record = fit_and_score(
        model,
        task.X,
        task.y,
        scorer=wrap_scorer(task.scorer, collector),
        train=train,
        test=test,
        parameters=params,
        fit_params=task.fit_params,
        score_params=task.score_params,
        return_train_score=task.return_train_score,
        return_times=True,
        return_estimator=order.to_beat is not None,
        **order.options,
    )
    scores = _plain_scores(record["test_scores"])
    return Fit(
        test_scores=scores,
        train_scores=_plain_scores(record.get("train_scores")),
        fit_time=record["fit_time"],
        score_time=record["score_time"],
        fit_error=record["fit_error"],
        timed_out=timer.has_rung,
        n_rounds=rounds[0] if rounds and task.stops_early else None,
        predictions=None if collector is None else collector.predictions,
        model=record["estimator"] if _beats(scores, order.to_beat) else None,
    )


def _beats(scores: Scores, rival: Scores) -> bool:
    if isinstance(scores, dict):
        rivals = rival if isinstance(rival, dict) else dict.fromkeys(scores, rival)
        return any(_beats(score, rivals.get(name)) for name, score in scores.items())
    return scores is not None and isinstance(rival, float) and scores > rival


def _plain_scores(scores: Any) -> Scores:
    if isinstance(scores, dict):
        return {name: _plain(score) for name, score in scores.items()}
    return _plain(scores)


def _plain(score: Any) -> float | None:
    if score is None or isinstance(score, _ErrorScore):
        return None
    return float(score)


@dataclass(kw_only=True)
class Fitter:
    """Makes the job for a fit."""

    task: Task
    pool: Pool
    callbacks: Callbacks
    #: Picks the score that steers the search out of a fit's test scores.
    steer: Callable[[Scores], float]
    error_score: float | str
    verbose: int
    n_iter: int | None
    timeout: float | None
    #: Whether it has made a job.
    has_begun: bool = False

    def job(self, fold: Fold, seconds: float = math.inf, to_beat: Scores = None) -> Job:
        self.has_begun = True
        error_score = self.error_score
        if error_score == "raise" and fold.split < 0:  # a sample may just have too few rows
            error_score = math.nan
        if error_score != "raise":
            error_score = _ErrorScore(error_score)
        number = fold.candidate.number
        options = {
            "error_score": error_score,
            "verbose": self.verbose,
            "split_progress": (self.task.fold_of(fold.split), len(self.task.splits)),
            "candidate_progress": (number, self.n_iter or number + 1),
            **self.callbacks.for_fit(fold),
        }
        order = replace(self._order(fold, options), seconds=seconds, to_beat=to_beat)
        return Job(fold, order, seconds)

    def job_for_predictions(self, fold: Fold) -> Job:
        """It repeats a fit of a resumed search, and so is neither shown nor counted."""
        return Job(fold, self._order(fold, {"error_score": _ErrorScore(0), "verbose": 0}))

    def _order(self, fold: Fold, options: dict[str, Any]) -> Order:
        order = Order(params=fold.candidate.params, split=fold.split, options=options)
        if not keeps_the_task(self.pool):
            order.rows = self.task.rows(fold.split)
        if self.task.requests is not None:
            order.request = self.task.requests[fold.split]
        return order

    def lost(self, fold: Fold, outcome: Lost) -> Fit:
        """Return the record of a fit that timed out or killed its worker."""
        if isinstance(outcome.error, SystemExit):
            raise outcome.error
        the_fit = f"The fit of {fold.candidate.params!r:.300}"
        if outcome.is_timeout:
            assert self.timeout is not None
            reason = f"{the_fit} took over timeout={self.timeout:g} s."
            if self.error_score == "raise":
                raise TimeoutError(f"{reason} Raise timeout, or set error_score=np.nan to go on.")
            return Fit(fit_time=self.timeout, score_time=0.0, fit_error=reason, timed_out=True)
        reason = f"{the_fit} killed its worker, as when memory runs out."
        if self.error_score == "raise":
            raise RuntimeError(f"{reason} Set error_score=np.nan to go on.") from outcome.error
        return Fit(fit_time=0.0, score_time=0.0, fit_error=reason, crashed=True)

    def isolate_workers(self) -> None:
        """joblib's pool breaks as a whole, so only a pool of our own can tell whose fit died."""
        self.pool.close()
        self.pool = self.task.isolated_pool(self.pool.size, self.timeout)

    def prepare_for_refits(self, max_time: float) -> None:
        self.pool.timeout = max_time  # the user's `timeout` is for the fits of the search
        if not (self.pool.running or self.pool.has_room()):  # fits that hang hold a whole cluster
            self.pool.close()
            self.pool = self.task.thread_pool(1)

    def close(self) -> None:
        self.pool.close()
