"""From candidates to `cv_results_`."""

import math
from contextlib import nullcontext
from typing import Any

import numpy as np

from skde._utils.errors import check_name
from skde._utils.threads import ignoring_warnings
from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate, Fit, Scores
from skde.model_selection._kinds import Kinds
from skde.model_selection._schedule.racing import estimate
from skde.model_selection._sklearn import SearchBase
from skde.space._parameters import ParameterSpace


def metric_names(candidates: list[Candidate]) -> list[str] | None:
    """Return the names of the scores, or None for a single one. A callable reveals them late."""
    for candidate in candidates:
        for fit in candidate.fits.values():
            if isinstance(fit.test_scores, dict):
                return list(fit.test_scores)
    return None


def in_grid_order(candidates: list[Candidate], space: ParameterSpace) -> list[Candidate]:
    """As scikit-learn lists a grid that it searches whole, so that a tie goes the same way."""
    places: dict[Any, int] = {}
    for place, key in enumerate(space.keys(np.array(list(space.enumerate())))):
        places.setdefault(key, place)

    def place_of(candidate: Candidate) -> int:
        if candidate.trial is None:  # initial_params stay first
            return -1
        return places[space.keys(space.encode(candidate.params))[0]]

    return sorted(candidates, key=place_of)


def make_table(
    search: SearchBase, candidates: list[Candidate], params: list[dict[str, Any]], may_drop: bool
) -> dict[str, Any]:
    """`params` are those with which each candidate would be refitted."""
    names = metric_names(candidates)
    error_score = math.nan if search.error_score == "raise" else search.error_score
    records = []
    for candidate in candidates:
        for split in range(search.n_splits_):
            if split in candidate.fits:
                records.append(_record(candidate.fits[split], names, error_score))
            else:
                records.append(_record(Fit(), names, math.nan))

    n_folds = np.array([len(candidate.fits) for candidate in candidates])
    dropped = n_folds < search.n_splits_
    nan_is_expected = ignoring_warnings("One or more of the .* scores are non-finite")
    is_explained = dropped.any() or any(candidate.lost_fit for candidate in candidates)
    with nan_is_expected if is_explained else nullcontext():
        table = search._table(params, records)
    if may_drop:
        for name in ("fit_time", "score_time"):
            times = np.reshape([record[name] for record in records], (len(candidates), -1))
            table[f"mean_{name}"] = np.nanmean(times, axis=1)
            table[f"std_{name}"] = np.nanstd(times, axis=1)
        table["dropped"] = dropped
        table["n_splits_evaluated"] = n_folds
    rounds = np.array([candidate.mean_rounds for candidate in candidates])
    if np.isfinite(rounds).any():
        table["n_rounds"] = rounds
    if kinds := Kinds(space_of(search), params):
        table["kind"] = np.array([kinds.of(setting) for setting in params], object)
    return table


def space_of(search: Any) -> Any:
    """Return what was searched. scikit-learn's searches, and older ones, hold only the user's."""
    return getattr(search, "_space", getattr(search, "param_distributions", {}))


def settings_of(search: Any) -> list[dict[str, Any]]:
    """Return the candidates as points of that space, without the rounds of early stopping."""
    return getattr(search, "_settings", search.cv_results_["params"])


def _record(fit: Fit, names: list[str] | None, missing: float) -> dict[str, Any]:
    """Return a fit as scikit-learn has it, with every score that it lacks as `missing`."""
    return {
        "fit_time": fit.fit_time,
        "score_time": fit.score_time,
        "test_scores": _filled(fit.test_scores, names, missing),
        "train_scores": _filled(fit.train_scores, names, missing),
    }


def _filled(scores: Scores, names: list[str] | None, missing: float) -> Any:
    if names is None:
        return missing if scores is None else scores
    known = scores if isinstance(scores, dict) else {}
    return {name: _filled(known.get(name), None, missing) for name in names}


def scores_of(search: Any, metric: str | None = None) -> Floats:
    """Return a score per candidate, by default the steering one. A dropped one's is estimated."""
    table = search.cv_results_
    known = [key.removeprefix("mean_test_") for key in table if key.startswith("mean_test_")]
    metric = check_name("metric", metric or _default_metric(search), known)
    if f"estimated_test_{metric}" in table:
        return np.array(table[f"estimated_test_{metric}"], float)
    scores = np.array(table[f"mean_test_{metric}"], float)
    if np.any(table.get("dropped")) and np.isfinite(scores).any():
        folds = np.array([table[f"split{i}_test_{metric}"] for i in range(search.n_splits_)]).T
        best = np.nanargmax(scores)
        for row in np.flatnonzero(table["dropped"]):
            scores[row] = estimate(folds[row, : table["n_splits_evaluated"][row]], folds[best])
    return scores


def _default_metric(search: Any) -> str:
    if hasattr(search, "_steered_by"):
        return search._steered_by
    # It is one of scikit-learn's own searches.
    if search.multimetric_ and isinstance(search.refit, str):
        return search.refit
    return "score"
