"""Before the first fit: whether an ensemble is possible, and which predictions it will need."""

import warnings
from collections.abc import Callable
from typing import Any

from sklearn.base import is_classifier
from sklearn.utils import column_or_1d

from skde.model_selection._candidates import Scores
from skde.model_selection._checks import sample_of_settings, warn
from skde.model_selection._ensemble.averaging import obstacle
from skde.model_selection._ensemble.out_of_fold import KeptRows
from skde.model_selection._ensemble.predictions import Request, make_requests
from skde.model_selection._ensemble.voting import weighted_step
from skde.model_selection._fits import Task
from skde.model_selection._sklearn import is_own_score
from skde.space._parameters import ParameterSpace


class NoEnsemble(Exception):
    """Says why the best candidate is kept alone, and what to do about it."""

    def warn(self) -> None:
        warn(f"The best candidate is used in place of an ensemble, because {self}.")

    @classmethod
    def for_scoring(cls, error: Exception) -> "NoEnsemble":
        return cls(f"the scoring needs more than predictions ({error!s:.200}). Name a metric")


def requests_for(
    task: Task,
    space: ParameterSpace,
    initial: list[dict[str, Any]],
    pick: Callable[[Scores], float],
) -> dict[int, Request]:
    """Return what each fold's fits are to predict. `pick` takes the metric out of the scores."""
    model = _possible_member(task, space, initial)
    try:
        y = column_or_1d(task.y)  # which reads pandas' own types as the estimators do
    except (TypeError, ValueError):
        raise NoEnsemble("it needs one column of targets. Leave ensemble out") from None
    _check_weighted_step(task, space, initial)
    labels = None
    if is_classifier(model):
        labels, y = task.labels
    requests = make_requests(y, task.splits, labels)
    for split, rows in task.samples.items():
        requests |= make_requests(y, {split: rows}, labels)
    _check_scoring(KeptRows(task, 0, requests[0]), pick)
    return requests


def _possible_member(task: Task, space: ParameterSpace, initial: list[dict[str, Any]]) -> Any:
    obstacles = []
    for params in sample_of_settings(space, initial):
        model = task.unfitted(params)
        obstacles.append(obstacle(model, is_own_scorer=is_own_score(task.scorer)))
        if obstacles[-1] is None:
            return model
    raise NoEnsemble(obstacles[0])


def _check_weighted_step(task: Task, space: ParameterSpace, initial: list[dict[str, Any]]) -> None:
    step = weighted_step(task)
    if step is None:
        return
    for setting in [*space.one_point_per_dict(), *initial]:
        for name in setting:
            if name.partition("__")[0] != step:
                raise NoEnsemble(
                    f"a mean of pipelines that differ in {name} could not be given "
                    f"{step}__sample_weight again. Enable metadata routing, and pass sample_weight"
                )


def _check_scoring(rows: KeptRows, pick: Callable[[Scores], float]) -> None:
    """Try the scorer on made-up predictions: halfway between the truth and a blind guess."""
    try:
        with warnings.catch_warnings(action="ignore"):
            truth = rows.truth()
            predictions = (truth + truth.mean(axis=0)) / 2
            pick(rows.scores(predictions))
    except Exception as error:
        raise NoEnsemble.for_scoring(error) from error
