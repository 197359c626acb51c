"""From a search's arguments to what its fits need. Whatever is wrong is refused here."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import indexable

from skde._constraints.constraints import as_list
from skde._run.stopping import deadline_after
from skde._run.workers import check_batch_size
from skde._utils.errors import refuse_with_several_objectives
from skde.model_selection import _checks
from skde.model_selection._context import Context, QuickDescriber
from skde.model_selection._ensemble.preparation import NoEnsemble, requests_for
from skde.model_selection._fits import Task
from skde.model_selection._metrics import Metrics
from skde.model_selection._sklearn import n_rows_of
from skde.model_selection._spaces.default import ranges_for
from skde.model_selection._spaces.starts import is_default, starting_settings, within_rows
from skde.model_selection._timed.ladder import draw_samples
from skde.optimizers._base import Optimizer
from skde.optimizers._registry import resolve_optimizer, set_n_objectives
from skde.optimizers._start import added_before_running
from skde.space._parameters import ParameterSpace


@dataclass(kw_only=True)
class Setup:
    #: A copy of the user's, which has not started.
    optimizer: Optimizer
    space: ParameterSpace
    #: The first trials of a default space, and the user's `initial_params`.
    starts: list[dict[str, Any]]
    initial: list[dict[str, Any]]
    task: Task
    metrics: Metrics
    #: The scorers by name, if `scoring` names several.
    scorers: dict[str, Any] | None
    #: The parameters of `fit`, by who receives them.
    routed: Any
    n_splits: int
    #: None for a search against the clock.
    n_iter: int | None
    timeout: float | None
    #: When `max_time` is over, by `time.monotonic`.
    deadline: float
    #: What tells this search from others, and the digests of its parts if they could be made.
    context: Context
    parts: dict[str, str] | None

    def allows(self, params: dict[str, Any]) -> bool:
        return _checks.meets(self.optimizer.constraints, self.space, self.task.estimator, params)


def set_up(search: Any, X: Any, y: Any, params: dict[str, Any]) -> Setup:
    deadline = deadline_after(search.max_time)
    check_batch_size(search.batch_size)
    _checks.check_ensemble(search.ensemble, search.refit)
    timeout = _checks.check_timeout(search.timeout)
    n_iter = None
    if search.n_iter is None:
        _checks.check_timed(search)
    else:
        n_iter = int(search.n_iter)  # products of a narrow NumPy integer would overflow
    metrics = Metrics(search, search.optimize_metric)
    initial = _checks.check_initial_params(search.initial_params, n_iter)
    given = search.param_distributions
    if given is None:
        given = ranges_for(search.estimator, stops_early=search.early_stopping is not False)
    dicts = _checks.check_dicts(given)
    has_default_space = search.param_distributions is None or is_default(dicts)
    space = ParameterSpace(dicts)
    for setting in [*space.one_point_per_dict(), *initial]:
        _checks.check_parameter_names(search.estimator, setting)
    optimizer = _optimizer(search, metrics)
    _checks.check_constraints(optimizer.constraints, space, search.estimator, initial)
    scorer, scorers = search._scorers_and_metrics()
    if not callable(search.scoring):
        metrics.steering(list(scorers) if scorers else None)  # refuses a wrong name early

    X, y = indexable(X, y)
    routed = search._route(X, params)
    cv = check_cv(search.cv, y, classifier=is_classifier(search.estimator))
    task = Task(
        estimator=clone(search.estimator),
        X=X,
        y=y,
        splits=_checks.check_splits(cv, X, y, routed.splitter.split),
        scorer=scorer,
        fit_params=dict(routed.estimator.fit),
        score_params=dict(routed.scorer.score),
        return_train_score=search.return_train_score,
    )
    if n_iter is None:
        task.samples = draw_samples(task)
    starts = []
    if has_default_space:
        dicts = within_rows(dicts, min(map(task.n_train_rows, task.splits)))
        given = dicts[0] if isinstance(given, Mapping) else dicts
        space = ParameterSpace(dicts)
        starts = starting_settings(search.estimator, space, n_rows_of(X))
    optimizer.space = given
    if search.early_stopping or (search.early_stopping is None and has_default_space):
        task.stops_early = _can_stop(task, space, initial)
    if search.early_stopping and not task.stops_early:
        _checks.warn(
            "early_stopping=True has no effect here. It needs LightGBM, XGBoost, CatBoost or one "
            "of scikit-learn's gradient boosters, alone or as a pipeline's last step, with one "
            "target and no validation rows of its own. Leave it out, and search the rounds."
        )
    if search.ensemble is not None and search.ensemble > 1:
        try:
            task.requests = requests_for(task, space, initial, metrics.winning_score)
        except NoEnsemble as obstacle:
            obstacle.warn()
    elif n_iter is None and search.checkpoint is not None and search.refit:
        with suppress(NoEnsemble):  # a later search could not spare the time to repeat the fits
            task.requests = requests_for(task, space, initial, metrics.winning_score)
    if search.checkpoint is not None:
        _checks.warn_if_folds_vary(cv)
    if n_iter is not None and space.size < n_iter and not optimizer.constraints:
        _checks.warn(
            f"The total space of parameters {space.size} is smaller than n_iter={n_iter}. "
            f"Running {space.size} iterations."
        )
    steering: list[Any] = [metrics.in_checkpoint(), search.racing if n_iter else "timed", initial]
    if task.stops_early:
        steering.append("early_stopping")
    context = Context(task, search.scoring, steering, is_warm=search.warm_start)
    parts = None
    with suppress(Exception):  # only a later `warm_start` needs them
        _, parts = context.digests(QuickDescriber())
    return Setup(
        context=context,
        parts=parts,
        optimizer=optimizer,
        space=space,
        starts=starts,
        initial=initial,
        task=task,
        metrics=metrics,
        scorers=scorers,
        routed=routed,
        n_splits=len(task.splits),
        n_iter=n_iter,
        timeout=timeout,
        deadline=deadline,
    )


def _can_stop(task: Task, space: ParameterSpace, initial: list[dict[str, Any]]) -> bool:
    if task.y is None or np.shape(task.y)[1:] not in ((), (1,)):
        return False
    return any(map(task.stopper, _checks.sample_of_settings(space, initial)))


def _optimizer(search: Any, metrics: Metrics) -> Optimizer:
    optimizer = resolve_optimizer(search.optimizer)
    n_objectives = max(1, len(metrics.traded_off))
    set_n_objectives(optimizer, n_objectives)
    if n_objectives > 1:
        refuse_with_several_objectives(racing=search.racing or None)
    if added_before_running(search.optimizer):
        _checks.warn(
            "A search uses only scores of its own folds, so it ignores the results added to its "
            "optimizer. Pass those settings as initial_params."
        )
    if search.constraints is not None:
        optimizer.constraints = as_list(search.constraints) + as_list(optimizer.constraints)
    if search.random_state is not None:
        optimizer.random_state = search.random_state
    if search.checkpoint is not None:
        optimizer.checkpoint = search.checkpoint
    return optimizer
