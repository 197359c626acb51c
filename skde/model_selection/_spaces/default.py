"""`default_space`: the table's ranges, for the models inside an estimator."""

import itertools
from collections.abc import Iterator
from copy import copy
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skde._utils.errors import unknown_name
from skde.model_selection._models import class_names, has_parameter, is_set
from skde.model_selection._spaces.table import EXCLUDED, FAMILIES, ROUNDS, Family
from skde.model_selection._stopping.stopper import Stopper, booster_of
from skde.space._ranges import Range

#: The parameters in which scikit-learn's wrappers, and those like them, hold their model.
WRAPPED = ("estimator", "regressor", "classifier", "base_estimator")
BY_CLASS = {name: family for family in FAMILIES for name in family.classes}


def default_space(estimator: Any, /, **steps: Any) -> Any:
    """Return the space that `DESearchCV` searches if it is given none.

    It is a plain dict, to print and to edit. While it holds any of the ranges that it came with,
    a search of it begins with the default starting settings, and stops boosters early.

    Parameters
    ----------
    estimator : estimator object
        A model that the manual's table of default spaces lists, or a subclass of one. It may be
        the last step of a pipeline, or lie inside a wrapper. A parameter that has another value
        than its default is left out of the space.
    **steps : list of estimators
        Several kinds of model for one step, as in ``model=[LGBMClassifier(), SVC()]``.

    Returns
    -------
    space : dict or list of dicts
        Parameter name -> a range or a list of choices. With `steps`, one dict for each kind.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.pipeline import Pipeline
    >>> from sklearn.svm import LinearSVR
    >>> from skde import default_space
    >>> default_space(Ridge())
    {'alpha': Real(low=0.0001, high=10000.0, log=True)}
    >>> spaces = default_space(Pipeline([("model", Ridge())]), model=[Ridge(), LinearSVR()])
    >>> spaces[1]
    {'model': [LinearSVR()], 'model__C': Real(low=0.0001, high=100, log=True)}
    """
    if not hasattr(estimator, "get_params") or isinstance(estimator, type):
        raise TypeError(f"default_space needs an estimator, such as SVC(); got {estimator!r}.")
    if not steps:
        return ranges_for(estimator)
    for name, kinds in steps.items():
        if name not in estimator.get_params():
            raise unknown_name("step", name, _steps_of(estimator))
        if not isinstance(kinds, list | tuple) or not kinds:
            raise TypeError(f"{name} must be a list of at least one model; got {kinds!r}.")
    spaces = []
    for chosen in itertools.product(*steps.values()):
        setting = dict(zip(steps, chosen, strict=True))
        model = clone(estimator).set_params(**clone(setting, safe=False))
        spaces.append({name: [kind] for name, kind in setting.items()} | ranges_for(model))
    return spaces


def _steps_of(estimator: Any) -> list[str]:
    return [name for name, value in estimator.get_params().items() if hasattr(value, "fit")]


def ranges_for(estimator: Any, *, stops_early: bool = True) -> dict[str, Any]:
    found = list(known_models(estimator))
    if not found:
        raise ValueError(
            f"There is no default space for {estimator!r:.200}. Pass param_distributions, such as "
            '{"alpha": skde.Real(1e-4, 1, log=True)}. These have one: '
            f"{', '.join(family.name for family in FAMILIES)}."
        )
    stops_early = stops_early and Stopper.of(estimator, {}, {}) is not None
    space = {}
    for prefix, model, family in found:
        ranges = {
            name: values for name, values in family.ranges.items() if _is_open(name, model, family)
        }
        booster = booster_of(model)
        if booster is not None and not stops_early and not is_set(model, booster.ROUNDS):
            ranges[booster.ROUNDS[0]] = ROUNDS
        for name, values in ranges.items():
            space[prefix + name] = (
                values._as_default() if isinstance(values, Range) else copy(values)
            )
    return space


def _is_open(name: str, model: Any, family: Family) -> bool:
    if not (family.takes_kwargs or has_parameter(model, name)):
        return False
    if is_set(model, [name, *family.aliases.get(name, ())]):
        return False
    return name not in family.applies or family.applies[name](model.get_params(deep=False))


def known_models(estimator: Any, prefix: str = "") -> Iterator[tuple[str, Any, Family]]:
    """Yield each model that has a default space, after the prefix of its parameters."""
    for name in class_names(estimator):
        if name in EXCLUDED:
            return
        if name in BY_CLASS:
            yield prefix, estimator, BY_CLASS[name]
            return
    for name, inner in _inner_models(estimator):
        yield from known_models(inner, f"{prefix}{name}__")


def _inner_models(estimator: Any) -> list[tuple[str, Any]]:
    if isinstance(estimator, Pipeline):
        return estimator.steps[-1:]
    if not hasattr(estimator, "get_params"):  # such as "passthrough"
        return []
    params = estimator.get_params(deep=False)
    if isinstance(params.get("estimators"), list):  # voting and stacking
        return params["estimators"]
    reachable = estimator.get_params()  # which hides the parameters of a frozen model
    return [
        (name, params[name])
        for name in WRAPPED
        if any(other.startswith(f"{name}__") for other in reachable) or booster_of(params.get(name))
    ]
