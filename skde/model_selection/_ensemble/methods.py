"""A search's methods, where a voting model lacks them or answers in another shape."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.model_selection import RandomizedSearchCV
from sklearn.utils.metaestimators import available_if

#: A probability of 0 counts as this in a decision function, which must be finite.
LEAST_PROBABILITY = 1e-15


def _offers(method: str) -> Callable[[Any], bool]:
    def check(search: Any) -> bool:
        if search._has_ensemble and hasattr(search.estimator, method):
            return True
        try:
            getattr(super(EnsembleMethods, search), method)
        except AttributeError as error:
            reason = error.__cause__ or error  # scikit-learn's own error only wraps the reason
            raise reason from None
        return True

    return check


class EnsembleMethods(RandomizedSearchCV):
    """Without an ensemble, each method is scikit-learn's."""

    #: Whether the members predict shape (n, 1).
    _predicts_column = False

    @property
    def _has_ensemble(self) -> bool:
        return hasattr(self, "best_estimator_") and len(getattr(self, "ensemble_weights_", ())) > 1

    @available_if(_offers("predict"))
    def predict(self, X: Any) -> Any:
        """Predict with `best_estimator_`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        y : ndarray
            The labels or values, in the shape that the estimator gives them.
        """
        predictions = super().predict(X)
        if self._has_ensemble and self._predicts_column:
            return predictions[:, None]
        return predictions

    @available_if(_offers("predict_log_proba"))
    def predict_log_proba(self, X: Any) -> Any:
        """Return the logarithms of `predict_proba`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        logarithms : ndarray of shape (n_samples, n_classes)
            The columns are in the order of `classes_`.
        """
        if not self._has_ensemble:
            return super().predict_log_proba(X)
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    @available_if(_offers("decision_function"))
    def decision_function(self, X: Any) -> Any:
        """Return how much the model favours each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        scores : ndarray of shape (n_samples,) or (n_samples, n_classes)
            Those of `best_estimator_`. An ensemble's are the log-odds of the second of two
            classes, or else the logarithms of its probabilities.
        """
        if not self._has_ensemble:
            return super().decision_function(X)
        logarithms = np.log(np.maximum(self.predict_proba(X), LEAST_PROBABILITY))
        if logarithms.shape[1] == 2:
            return logarithms[:, 1] - logarithms[:, 0]
        return logarithms

    @available_if(_offers("transform"))
    def transform(self, X: Any) -> Any:
        """Transform with `best_estimator_`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to transform.

        Returns
        -------
        Xt : array-like of shape (n_samples, n_columns)
            For an ensemble, its members' predictions or probabilities side by side.
        """
        transformed = super().transform(X)
        if self._has_ensemble and np.ndim(transformed) == 3:  # (n_members, n_samples, n_classes)
            return np.hstack(transformed)
        return transformed
