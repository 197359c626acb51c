"""Which models a mean can stand in for, as far as that is known before they are fitted."""

from typing import Any

from sklearn.base import is_classifier, is_regressor
from sklearn.feature_selection import RFE
from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC, NuSVC
from sklearn.utils import get_tags

#: A search offers these if its estimator does, and no mean of several models has a meaning.
OTHER_METHODS = ("transform", "inverse_transform", "score_samples")


def predictor_of(model: Any) -> Any:
    """Return the model whose predictions this one hands on unchanged."""
    if isinstance(model, Pipeline):
        return predictor_of(model.steps[-1][1])
    if isinstance(model, RFE | GridSearchCV | RandomizedSearchCV):
        return predictor_of(model.estimator)
    return model


def lacks_probabilities(model: Any) -> bool:
    return is_classifier(model) and not hasattr(model, "predict_proba")


def obstacle(model: Any, *, is_own_scorer: bool) -> str | None:
    """Return why the model cannot be a member and what to do, or None if nothing is known."""
    if not (is_classifier(model) or is_regressor(model)):
        return "it needs a classifier or a regressor. Leave ensemble out"
    predictor = predictor_of(model)
    name = type(predictor).__name__
    if lacks_probabilities(model):
        return (
            f"{name} has no predict_proba. Wrap it in CalibratedClassifierCV, or choose a loss "
            "that gives probabilities"
        )
    if isinstance(predictor, FixedThresholdClassifier | TunedThresholdClassifierCV):
        return f"a mean would lose the threshold of {name}. Put the search inside {name} instead"
    if isinstance(predictor, SVC | NuSVC):
        return (
            f"{name} does not predict by its probabilities, as a mean does. Wrap it in "
            "CalibratedClassifierCV"
        )
    for method in OTHER_METHODS:
        if hasattr(model, method):
            return f"the {method} of {name} cannot be averaged. Leave ensemble out"
    if not get_tags(predictor).target_tags.single_output:
        return f"{name} is made for several targets. Tune the model inside it on a flat target"
    if is_own_scorer and isinstance(
        predictor, GammaRegressor | PoissonRegressor | TweedieRegressor
    ):
        return f"the score of {name} cannot be computed for a mean. Pass scoring"
    return None
