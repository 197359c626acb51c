"""Tuning scikit-learn estimators."""

from skde.model_selection._search import DESearchCV

__all__ = ["DESearchCV"]
