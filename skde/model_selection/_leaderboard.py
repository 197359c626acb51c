"""A short table of a search's best candidates and its ensemble."""

from typing import Any

import numpy as np

from skde._utils.errors import import_extra
from skde.model_selection._cv_results import scores_of, space_of
from skde.model_selection._kinds import Kinds


def leaderboard(search: Any, n: int) -> Any:
    pandas = import_extra("pandas", "sheets")
    results = search.cv_results_
    metric = search.refit if search.multimetric_ and isinstance(search.refit, str) else None
    scores = scores_of(search, metric)
    dropped = results.get("dropped", np.zeros(len(scores), bool))
    weights = getattr(search, "ensemble_weights_", {})
    if not weights and hasattr(search, "best_estimator_"):
        weights = {search.best_index_: 1.0}

    def place(row: int) -> tuple[bool, float, bool]:
        loss = np.inf if np.isnan(scores[row]) else -scores[row]
        return bool(dropped[row]), loss, row != getattr(search, "best_index_", None)

    kinds = Kinds(space_of(search), results["params"])
    kinds.shared.clear()  # a row has one kind, which it names
    rows: dict[int | str, dict[str, Any]] = {}
    if len(weights) > 1:
        rows["ensemble"] = {
            "rank": 1,
            "score": getattr(search, "ensemble_score_", np.nan),
            "seconds": sum(results["mean_fit_time"][row] for row in weights),
            "weight": np.nan,
        }
    n_above = len(rows)
    for position, row in enumerate(sorted(range(len(scores)), key=place)):
        if (position < n and not dropped[row]) or row in weights:
            columns = {
                "rank": n_above + position + 1,
                "score": scores[row],
                "seconds": results["mean_fit_time"][row],
                "weight": weights.get(row, 0.0),
            }
            params = kinds.labelled(results["params"][row])
            # A parameter such as "weight" takes the name that it has in `cv_results_`.
            rows[row] = columns | {
                f"param_{name}" if name in columns else name: value
                for name, value in params.items()
            }
    return pandas.DataFrame(list(rows.values()), pandas.Index(list(rows), name="candidate"))
