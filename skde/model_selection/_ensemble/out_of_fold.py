"""Scoring a mean of out-of-fold predictions with the user's scorer, which expects a model."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import column_or_1d

from skde._utils.typing import Floats
from skde.model_selection._ensemble.predictions import Request
from skde.model_selection._fits import Task
from skde.model_selection._sklearn import is_builtin, rows_of, tolerant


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


class KeptRows:
    """The test rows of one fold whose predictions are kept."""

    def __init__(self, task: Task, split: int, request: Request) -> None:
        self.classes = request.classes
        self.scorer = tolerant(task.scorer)
        _, test = task.rows(split)
        rows = np.arange(len(task.y))[test][request.positions]
        self.y, self.score_params = task.targets_and_score_params(rows)
        # scikit-learn's own scorers only hand X on to the model, so it need not be copied.
        self.X = rows if is_builtin(task.scorer) else rows_of(task.X, rows)

    def truth(self) -> Floats:
        """Return the perfect predictions, (n_rows, n_columns)."""
        y = column_or_1d(self.y)[:, None]
        if self.classes is None:
            return y.astype(float)
        return (y == self.classes).astype(float)  # a probability of 1 for each row's own class

    def error_products(self, predictions: Floats) -> Floats:
        """Return the mean products of the errors of (n_members, n_rows, n_columns), by pair."""
        weights = np.ones(predictions.shape[1])
        if self.score_params.get("sample_weight") is not None:
            weights = np.asarray(self.score_params["sample_weight"], float).clip(0)
        errors = (predictions - self.truth()) * np.sqrt(weights / (weights.sum() or 1))[:, None]
        errors = errors.reshape(len(errors), -1)
        return errors @ errors.T

    def scores(self, predictions: Floats) -> Any:
        model: Any = _Regressor(self.X, predictions)
        if self.classes is not None:
            model = _Classifier(self.X, predictions, self.classes)
        return self.scorer(model, self.X, self.y, **self.score_params)
