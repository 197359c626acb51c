"""The fitted ensemble. It is made of scikit-learn's own classes, so that it loads without skde."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import LabelEncoder
from sklearn.utils import Bunch
from sklearn.utils.parallel import Parallel, delayed

from skde.model_selection._fits import Task
from skde.model_selection._sklearn import rows_of

#: Parameters whose dicts have labels as keys: of scikit-learn, CatBoost and imbalanced-learn.
BY_LABEL = ("class_weight", "class_weights", "sampling_strategy")


def weighted_step(task: Task) -> str | None:
    """Return the name of a pipeline's last step, if its only fit parameter is `sample_weight`.

    A voting model takes no `step__sample_weight`, so it must then be that step itself.
    """
    if not isinstance(task.estimator, Pipeline):
        return None
    step, _ = task.estimator.steps[-1]
    names = [name for name in task.fit_params if name.startswith(f"{step}__")]
    if names == [f"{step}__sample_weight"]:
        return step
    return None


def unfitted_ensemble(task: Task, members: dict[str, Any], weights: list[float]) -> Any:
    """Return what `clone` will make of the fitted ensemble. The `members` are by name."""
    step = weighted_step(task)
    if step is None:
        return unfitted_voting(task, members, weights)
    last_steps = {name: pipeline[-1] for name, pipeline in members.items()}
    return clone(task.estimator).set_params(**{step: unfitted_voting(task, last_steps, weights)})


def unfitted_voting(task: Task, members: dict[str, Any], weights: list[float]) -> Any:
    # skl2onnx needs an array of weights, and no flattening.
    if not all(map(is_classifier, members.values())):
        return VotingRegressor(list(members.items()), weights=np.array(weights))
    classes, _ = task.labels
    named = [(name, _for_codes(member, classes)) for name, member in members.items()]
    return VotingClassifier(
        named, voting="soft", weights=np.array(weights), flatten_transform=False
    )


def _for_codes(model: Any, classes: np.ndarray) -> Any:
    """Return a copy for the labels 0, 1, ..., which a `VotingClassifier` gives its members."""
    code_of = {label: code for code, label in enumerate(classes.tolist())}
    model = clone(model)
    for name, value in model.get_params().items():
        if name.rpartition("__")[2] in BY_LABEL and isinstance(value, Mapping):
            by_code = {code_of[label]: value[label] for label in value if label in code_of}
            model.set_params(**{name: by_code})
    return model


def fit_ensemble(
    ensemble: Any, task: Task, members: dict[str, Any], n_jobs: int | None
) -> tuple[bool, dict[str, Any]]:
    """Return what `install` does, and by name those fitted members that work on their own."""
    if isinstance(ensemble, Pipeline):
        task.fit(ensemble)
        return False, {}
    # Its own `fit` would pass on no `eval_set`. So fit the members just as the search did.
    fitted = Parallel(n_jobs)(delayed(task.fit)(member) for member in members.values())
    by_name = dict(zip(members, fitted, strict=True))
    return install(ensemble, task, by_name), by_name


def install(ensemble: Any, task: Task, members: dict[str, Any]) -> bool:
    """Give a voting model these fitted members.

    Return whether they predict a column, shape (n, 1), which the voting model does not.
    """
    predict_columns = False
    fitted = list(members.values())
    if is_classifier(ensemble):
        ensemble.le_ = LabelEncoder().fit(fitted[0].classes_)
        ensemble.classes_ = ensemble.le_.classes_
    elif any(np.ndim(member.predict(rows_of(task.X, [0]))) == 2 for member in fitted):
        predict_columns = True
        fitted = list(map(_with_flat_predictions, fitted))
        ensemble.estimators = list(zip(members, map(clone, fitted), strict=True))
    ensemble.estimators_ = fitted
    ensemble.named_estimators_ = Bunch(**dict(zip(members, fitted, strict=True)))
    if hasattr(fitted[0], "feature_names_in_"):
        ensemble.feature_names_in_ = fitted[0].feature_names_in_
    return predict_columns


def _with_flat_predictions(fitted: Any) -> Any:
    """A `VotingRegressor` cannot average columns, and this wrapper returns shape (n,)."""
    wrapper = TransformedTargetRegressor(DummyRegressor()).fit([[0.0]], [0.0])
    wrapper.regressor = clone(fitted)
    wrapper.regressor_ = fitted
    if hasattr(fitted, "feature_names_in_"):
        wrapper.feature_names_in_ = fitted.feature_names_in_
    return wrapper
