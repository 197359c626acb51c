"""Setting a search's fitted attributes from its candidates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone

from skde.model_selection import _insight, _trade_offs
from skde.model_selection._candidates import Candidate
from skde.model_selection._cv_results import metric_names
from skde.model_selection._ensemble.averaging import lacks_probabilities
from skde.model_selection._ensemble.library import Library
from skde.model_selection._ensemble.preparation import NoEnsemble
from skde.model_selection._ensemble.weights import Blend, choose_weights
from skde.model_selection._setup import Setup

#: Makes `cv_results_` from the search, its rows, and the parameters of their refits.
MakeTable = Callable[[Any, list[Candidate], list[dict[str, Any]]], dict[str, Any]]


def store_candidates(
    search: Any, setup: Setup, rows: list[Candidate], make_table: MakeTable
) -> None:
    names = metric_names(rows)
    search.multimetric_ = names is not None
    # What `space_of` and `settings_of` return.
    search._space = setup.optimizer.space
    search._settings = [candidate.params for candidate in rows]
    search.cv_results_ = make_table(search, rows, list(map(setup.task.refit_params, rows)))
    search._steered_by = setup.metrics.steering(names)
    # As it was fitted, since `set_params` may change `optimize_metric` later.
    search._traded_off = setup.metrics.traded_off
    if search._traded_off:
        values = _trade_offs.values_of(search.cv_results_, rows, search._traded_off)
        # A saved search needs them, since a number as `error_score` hides the failures.
        search._traded_off_values = values
        search.cv_results_["on_front"] = _trade_offs.on_front(values)
    search.params_at_edge_ = {}
    if search.refit or not search.multimetric_:
        _store_best(search, setup)


def _store_best(search: Any, setup: Setup) -> None:
    results = search.cv_results_
    metric = search.refit if search.multimetric_ else "score"
    best = search._best_index(metric)
    if callable(search.refit):
        _check_not_dropped(results, best)
    elif search._traded_off:
        best = _trade_offs.undominated_among_ties(results, metric, best)
    elif setup.n_iter is None:  # of those that tie, the quickest
        ranks = results[f"rank_test_{metric}"]
        best = np.argmin(np.where(ranks == ranks.min(), results["mean_fit_time"], np.inf))
    search.best_index_ = best
    search.best_params_ = results["params"][best]
    if not callable(search.refit):
        search.best_score_ = results[f"mean_test_{metric}"][best]
    setting = search._settings[best]
    search.params_at_edge_ = _insight.edges(setup.space, best_unfitted(search), setting)
    if search.verbose:
        for name, side in search.params_at_edge_.items():
            print(
                f"The best {name}, {setting[name]:g}, is at the {side} end of its range. "
                "Try a wider one."
            )


def _check_not_dropped(results: dict[str, Any], best: int) -> None:
    if "dropped" in results and results["dropped"][best] and not results["dropped"].all():
        raise ValueError(
            f"refit chose candidate {best}, which was dropped from the race and has no mean score. "
            'Choose among those where cv_results_["dropped"] is False, as numpy.nanargmax does.'
        )


def best_unfitted(search: Any) -> Any:
    return clone(search.estimator).set_params(**clone(search.best_params_, safe=False))


def choose_members(
    search: Any,
    setup: Setup,
    rows: list[Candidate],
    library: Library | None,
    deadline: float = math.inf,
) -> Blend:
    """Return the rows to refit and their weights, heaviest first."""
    best = rows[search.best_index_]
    if library is not None and search.ensemble is not None:
        score = setup.metrics.winning_score
        try:
            blend = choose_weights(setup.task, library, best, score, search.ensemble, deadline)
            if best in blend.weights and lacks_probabilities(setup.task.unfitted(best.params)):
                raise NoEnsemble(
                    "it beats every mean of the others, and has no probabilities to be averaged "
                    "with theirs. Wrap it in CalibratedClassifierCV"
                )
            return blend
        except NoEnsemble as obstacle:
            obstacle.warn()
    return Blend({best: 1.0})


def store_members(search: Any, rows: list[Candidate], blend: Blend) -> dict[int, float]:
    """Return the weights by row."""
    weights = {rows.index(member): weight for member, weight in blend.weights.items()}
    if search.ensemble is not None:
        search.ensemble_weights_ = weights
        search.ensemble_score_ = search.best_score_
        if blend.score is not None and weights:
            search.ensemble_score_ = blend.score(blend.weights)
    return weights
