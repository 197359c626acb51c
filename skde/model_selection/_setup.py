"""From a search's arguments to what its fits need. Whatever is wrong is refused here."""

from dataclasses import dataclass
from typing import Any

from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import indexable

from skde._constraints.constraints import as_list
from skde._run.workers import check_batch_size
from skde._utils.errors import refuse_with_several_objectives
from skde.model_selection import _checks
from skde.model_selection._ensemble.preparation import NoEnsemble, requests_for
from skde.model_selection._fits import Task
from skde.model_selection._metrics import Metrics
from skde.optimizers._base import Optimizer
from skde.optimizers._registry import resolve_optimizer, set_n_objectives
from skde.optimizers._start import added_before_running
from skde.space._parameters import ParameterSpace


@dataclass(kw_only=True)
class Setup:
    #: A copy of the user's, which has not started.
    optimizer: Optimizer
    space: ParameterSpace
    #: The user's `initial_params`.
    initial: list[dict[str, Any]]
    task: Task
    metrics: Metrics
    #: The scorers by name, if `scoring` names several.
    scorers: dict[str, Any] | None
    #: The parameters of `fit`, by who receives them.
    routed: Any
    n_splits: int
    n_iter: int
    timeout: float | None


def set_up(search: Any, X: Any, y: Any, params: dict[str, Any]) -> Setup:
    check_batch_size(search.batch_size)
    _checks.check_ensemble(search.ensemble, search.refit)
    timeout = _checks.check_timeout(search.timeout)
    n_iter = int(search.n_iter)  # products of a narrow NumPy integer would overflow
    metrics = Metrics(search, search.optimize_metric)
    initial = _checks.check_initial_params(search.initial_params, n_iter)
    space = _checks.make_parameter_space(search.param_distributions)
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
    if search.ensemble is not None and search.ensemble > 1:
        try:
            task.requests = requests_for(task, space, initial, metrics.winning_score)
        except NoEnsemble as obstacle:
            obstacle.warn()
    if search.checkpoint is not None:
        _checks.warn_if_folds_vary(cv)
    if space.size < n_iter and not optimizer.constraints:
        _checks.warn(
            f"The total space of parameters {space.size} is smaller than n_iter={n_iter}. "
            f"Running {space.size} iterations."
        )
    return Setup(
        optimizer=optimizer,
        space=space,
        initial=initial,
        task=task,
        metrics=metrics,
        scorers=scorers,
        routed=routed,
        n_splits=len(task.splits),
        n_iter=n_iter,
        timeout=timeout,
    )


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
    optimizer.space = search.param_distributions
    if search.constraints is not None:
        optimizer.constraints = as_list(search.constraints) + as_list(optimizer.constraints)
    if search.random_state is not None:
        optimizer.random_state = search.random_state
    if search.checkpoint is not None:
        optimizer.checkpoint = search.checkpoint
    return optimizer
