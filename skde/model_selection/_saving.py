"""What a pickled search holds: public classes and plain data, so that every release can load it.

Format 1, of skde 0.1.0, has no number and holds the engine of `optimizer_`. Format 2 holds that
optimizer unstarted, with the candidates, their values and the history from which it is rebuilt.
"""

from typing import Any

import numpy as np

from skde.model_selection._cv_results import scores_of
from skde.optimizers._base import Optimizer

FORMAT = 2


def state_to_save(search: Any, state: dict[str, Any]) -> dict[str, Any]:
    state = state | {"_format": FORMAT}
    if isinstance(state.get("optimizer"), Optimizer):
        state["optimizer"] = _unstarted(state["optimizer"])
    if "optimizer_" in state:
        state["optimizer_"] = _plain(search)
    return state


def upgrade(search: Any) -> None:
    """Bring a search that was just unpickled to today's format."""
    version = vars(search).pop("_format", 1)
    if version > FORMAT:
        raise ValueError(
            f"This search was saved in format {version}, newer than the format {FORMAT} that this "
            "skde reads. Upgrade skde."
        )
    if version == 1:
        vars(search).update(state_to_save(search, vars(search)))
        del search._format


def _unstarted(optimizer: Optimizer) -> Optimizer:
    """Unlike a clone, it shares the choices in its space with the search's results."""
    params = {name: getattr(optimizer, name) for name in optimizer._get_param_names()}
    return type(optimizer)(
        **{k: _unstarted(v) if isinstance(v, Optimizer) else v for k, v in params.items()}
    )


def _plain(search: Any) -> Optimizer:
    optimizer = search.optimizer_
    if not hasattr(optimizer, "_engine"):
        return optimizer
    # No method of the engine is called: it may be one of format 1, without its class.
    columns = optimizer._engine.history._columns
    plain = _unstarted(optimizer)
    plain.checkpoint, plain.max_evals = None, optimizer._engine.run.budget
    plain.__dict__["_saved"] = {
        "points": search.cv_results_["params"],
        "values": -scores_of(search),
        "history": {name: np.array(column) for name, column in columns.items()},
    }
    return plain
