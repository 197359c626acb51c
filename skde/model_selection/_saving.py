"""What a pickled search holds: public classes and plain data, so that every release can load it.

Its `optimizer_` is saved unstarted, with the candidates, their values and the history from which
it is rebuilt.
"""

from typing import Any

import numpy as np

from skde._legacy.searches import budget_and_history
from skde._utils.typing import Floats
from skde.model_selection._cv_results import scores_of, settings_of
from skde.model_selection._warm_start import Earlier
from skde.optimizers._base import Optimizer

FORMAT = 4


def state_to_save(search: Any, state: dict[str, Any]) -> dict[str, Any]:
    state = state | {"_format": FORMAT}
    if isinstance(state.get("optimizer"), Optimizer):
        state["optimizer"] = _unstarted(state["optimizer"])
    if hasattr(state.get("optimizer_"), "_engine"):
        engine = search.optimizer_._engine
        state["optimizer_"] = _as_data(search, engine.run.budget, engine.history_columns())
    if "_earlier" in state:
        state["_earlier"] = state["_earlier"].as_data()
    return state


def upgrade(search: Any) -> None:
    """Bring a search that was just unpickled to today's format."""
    version = vars(search).pop("_format", 1)
    if version > FORMAT:
        raise ValueError(
            f"This search was saved in format {version}, newer than the format {FORMAT} that this "
            "skde reads. Upgrade skde."
        )
    if "_earlier" in vars(search):
        search._earlier = Earlier.from_data(search._earlier)
    if version < 4 and hasattr(search, "best_estimator_"):
        members = getattr(search.best_estimator_, "named_estimators_", {})
        if not search._has_ensemble:
            search.best_single_estimator_ = search.best_estimator_
        elif f"candidate_{search.best_index_}" in members:
            search.best_single_estimator_ = members[f"candidate_{search.best_index_}"]
    if version == 1:
        if isinstance(search.optimizer, Optimizer):
            search.optimizer = _unstarted(search.optimizer)
        if hasattr(search, "optimizer_"):
            search.optimizer_ = _as_data(search, *budget_and_history(search.optimizer_))


def _unstarted(optimizer: Optimizer) -> Optimizer:
    """Unlike a clone, it shares the choices in its space with the search's results."""
    params = optimizer.get_params(deep=False)
    for name, value in params.items():
        if isinstance(value, Optimizer):
            params[name] = _unstarted(value)
    return type(optimizer)(**params)


def _as_data(search: Any, budget: int | None, history: dict[str, np.ndarray]) -> Optimizer:
    optimizer = _unstarted(search.optimizer_)
    optimizer.checkpoint = None
    optimizer.max_evals = budget
    optimizer.__dict__["_saved"] = {
        "points": settings_of(search),
        "values": _values(search, getattr(optimizer, "n_objectives", 1)),
        "history": history,
    }
    return optimizer


def _values(search: Any, n_objectives: int) -> Floats:
    if n_objectives == 1:
        return -scores_of(search)
    return search._traded_off_values
