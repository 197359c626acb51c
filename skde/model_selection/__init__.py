"""Tuning scikit-learn estimators."""

from skde.model_selection._search import DESearchCV
from skde.model_selection._spaces.default import default_space

__all__ = ["DESearchCV", "default_space"]
