"""`ensemble=k`: from a search's out-of-fold predictions to a fitted voting model."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    RegressorMixin,
    clone,
    is_classifier,
    is_regressor,
)
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.preprocessing import LabelEncoder
from sklearn.utils import Bunch
from sklearn.utils.parallel import Parallel, delayed

from skde._typing import Floats
from skde.model_selection._candidates import Candidate, Scores
from skde.model_selection._ensemble.library import Library
from skde.model_selection._ensemble.predictions import Request, make_requests
from skde.model_selection._ensemble.selection import select
from skde.model_selection._fits import Task
from skde.model_selection._sklearn import is_builtin, rows_of, tolerant
from skde.space._parameters import ParameterSpace

#: So many settings are looked at for one whose predictions can be averaged.
N_SAMPLED = 64
#: The metric is taken for a squared error if it ranks so many of the best candidates as that does.
N_COMPARED = 5


def requests_for(
    task: Task, space: ParameterSpace, initial: list[dict[str, Any]]
) -> dict[int, Request] | None:
    """Return what each fold's fits are to predict. If nothing can be averaged, warn."""
    y = _flat(task.y)
    if y is None:
        problem = "it needs one column of targets. Leave ensemble out"
    else:
        problem = "it needs a classifier or a regressor. Leave ensemble out"
        for model in _sample_of_models(task, space, initial):
            if is_regressor(model):
                return make_requests(y, task.splits, of_classes=False)
            if is_classifier(model):
                if hasattr(model, "predict_proba"):
                    return make_requests(y, task.splits, of_classes=True)
                problem = (
                    f"{type(model).__name__} has no predict_proba. Wrap it in "
                    "CalibratedClassifierCV, or choose a loss that gives probabilities"
                )
    _warn(problem, stacklevel=5)
    return None


def _warn(problem: str, stacklevel: int) -> None:
    message = f"The best candidate is used in place of an ensemble, because {problem}."
    warnings.warn(message, UserWarning, stacklevel=stacklevel)


def _flat(y: Any) -> np.ndarray | None:
    """Return the targets with shape (n,), or None if they have several columns or none."""
    y = np.asarray(y)
    if y.ndim == 1 or (y.ndim == 2 and y.shape[1] == 1):
        return y.ravel()
    return None


def _sample_of_models(
    task: Task, space: ParameterSpace, initial: list[dict[str, Any]]
) -> Iterator[Any]:
    for params in [*space.one_point_per_dict(), *initial]:
        yield task.unfitted(params)
    unit = np.random.default_rng(0).random((N_SAMPLED, space.dim))
    for params in space.decode(space.from_unit(unit)):
        yield task.unfitted(params)


class _Regressor(RegressorMixin, BaseEstimator):
    """Gives a scorer the predictions that were made for its `X`."""

    def __init__(self, X: Any, predictions: Floats) -> None:
        self.X = X
        self.predictions = predictions

    def predict(self, X: Any) -> np.ndarray:
        return _checked(self, X)[:, 0]


class _Classifier(ClassifierMixin, BaseEstimator):
    def __init__(self, X: Any, predictions: Floats, classes_: np.ndarray) -> None:
        self.X = X
        self.predictions = predictions
        self.classes_ = classes_

    def predict_proba(self, X: Any) -> Floats:
        return _checked(self, X)

    def predict(self, X: Any) -> np.ndarray:
        return self.classes_[_checked(self, X).argmax(axis=1)]


def _checked(model: _Regressor | _Classifier, X: Any) -> Floats:
    if X is not model.X:
        raise ValueError("It asks for predictions of other rows than it was given.")
    return model.predictions.copy()


class _Fold:
    """The kept rows of one fold, and what the library's members predict for them."""

    def __init__(self, task: Task, split: int, request: Request, predictions: Floats) -> None:
        self.request = request
        self.predictions = predictions  # (n_members, n_rows, n_columns)
        _, test = task.splits[split]
        test = np.arange(len(task.y))[test]
        rows = test[request.positions]
        self.is_whole = len(rows) == len(test)
        self.y, self.score_params = task.targets_and_score_params(rows)
        # scikit-learn's own scorers only hand X on to the model, so it need not be copied.
        self.X = rows if is_builtin(task.scorer) else rows_of(task.X, rows)

    def error_products(self) -> Floats:
        y = np.ravel(self.y)[:, None]
        classes = self.request.classes
        if classes is None:
            truth = y.astype(float)
        else:
            truth = (y == classes).astype(float)  # a probability of 1 for each row's own class
        weights = np.ones(len(y))
        if self.score_params.get("sample_weight") is not None:
            weights = np.asarray(self.score_params["sample_weight"], float).clip(0)
        errors = (self.predictions - truth) * np.sqrt(weights / (weights.sum() or 1))[:, None]
        errors = errors.reshape(len(errors), -1)
        return errors @ errors.T

    def scores(self, scorer: Any, weights: Floats) -> Any:
        members = np.flatnonzero(weights)
        mean = np.average(self.predictions[members], axis=0, weights=weights[members])
        model: Any = _Regressor(self.X, mean)
        if self.request.classes is not None:
            model = _Classifier(self.X, mean, self.request.classes)
        return scorer(model, self.X, self.y, **self.score_params)


def choose_weights(
    task: Task,
    library: Library,
    best: Candidate,
    pick: Callable[[Scores], float],
    most_members: int,
) -> dict[Candidate, float]:
    """Return the members, heaviest first. Out of fold, they are no worse than `best` alone.

    `pick` takes the user's metric out of a scorer's answer.
    """
    assert task.requests is not None
    members = [member for member in library.members if library.has_predictions(member)]
    members.sort(key=lambda member: member is not best)  # which wins a tie
    if len(members) < 2:
        return {best: 1.0}
    folds = [
        _Fold(task, split, request, library.take(members, split))
        for split, request in task.requests.items()
    ]
    scorer = tolerant(task.scorer)

    def metric(weights: Floats) -> float:
        with warnings.catch_warnings(action="ignore"):  # they would be of no candidate
            score = float(np.mean([pick(fold.scores(scorer, weights)) for fold in folds]))
        return -math.inf if math.isnan(score) else score

    try:
        of_first = metric(np.eye(len(members))[0])
    except Exception as error:
        problem = f"the scoring needs more than predictions ({error!s:.200}). Name a metric"
        _warn(problem, stacklevel=6)
        return {best: 1.0}

    to_match = library.merit(best)
    is_regression = folds[0].request.classes is None
    if not all(fold.is_whole for fold in folds):
        if members[0] is best:
            to_match = of_first  # on the same sample of the rows
    elif is_regression and not math.isclose(of_first, library.merit(members[0]), rel_tol=1e-4):
        _warn("the estimator's own score cannot be computed for a mean. Pass scoring", stacklevel=6)
        return {best: 1.0}

    products = np.mean([fold.error_products() for fold in folds], axis=0)
    ranks_alike = np.all(np.diff(products.diagonal()[:N_COMPARED]) >= 0)
    follows_metric = is_regression and not ranks_alike
    weights = select(products, metric, to_match, most_members, follows_metric=follows_metric)
    if weights is None:
        return {best: 1.0}
    order = np.argsort(-weights, kind="stable")
    return {members[i]: float(weights[i]) for i in order if weights[i] > 0}


def unfitted_voting(task: Task, params: dict[int, dict[str, Any]], weights: list[float]) -> Any:
    """`params` are by row of `cv_results_`."""
    named = [(f"candidate_{row}", task.unfitted(setting)) for row, setting in params.items()]
    if is_regressor(named[0][1]):
        return VotingRegressor(named, weights=weights)
    return VotingClassifier(named, voting="soft", weights=weights)


def fit_voting(voting: Any, task: Task, n_jobs: int | None) -> None:
    """Its own `fit` would recode the labels, and pass on no `eval_set`. So set its attributes."""
    y = task.y if np.ndim(task.y) == 1 else np.ravel(task.y)  # it cannot average columns
    voting.estimators_ = Parallel(n_jobs)(
        delayed(_fitted)(clone(model), task.X, y, task.fit_params) for _, model in voting.estimators
    )
    names = [name for name, _ in voting.estimators]
    voting.named_estimators_ = Bunch(**dict(zip(names, voting.estimators_, strict=True)))
    if is_classifier(voting):
        voting.le_ = LabelEncoder().fit(voting.estimators_[0].classes_)
        voting.classes_ = voting.le_.classes_
    if hasattr(voting.estimators_[0], "feature_names_in_"):
        voting.feature_names_in_ = voting.estimators_[0].feature_names_in_


def _fitted(model: Any, X: Any, y: Any, fit_params: dict[str, Any]) -> Any:
    model.fit(X, y, **fit_params)
    return model
