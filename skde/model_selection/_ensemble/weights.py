"""After the search: from the library's predictions to the members and their weights."""

import math
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate, Scores
from skde.model_selection._ensemble.averaging import lacks_probabilities
from skde.model_selection._ensemble.library import Library
from skde.model_selection._ensemble.out_of_fold import KeptRows
from skde.model_selection._ensemble.preparation import NoEnsemble
from skde.model_selection._ensemble.selection import select
from skde.model_selection._fits import Task

#: The metric is taken for a squared error if it ranks so many of the best candidates as that does.
N_COMPARED = 5


class Blend(NamedTuple):
    weights: dict[Candidate, float]
    #: Gives the mean score over the folds of these members, with any weights. None for a lone one.
    score: Callable[[dict[Candidate, float]], float] | None = None


def choose_weights(
    task: Task,
    library: Library,
    best: Candidate,
    pick: Callable[[Scores], float],
    most_members: int,
    deadline: float = math.inf,
) -> Blend:
    """Return the members, heaviest first. Out of fold, they are no worse than `best` alone.

    `pick` takes the user's metric out of a scorer's answer. No more ensembles are scored once
    `time.monotonic` has reached the `deadline`.
    """
    assert task.requests is not None
    if best not in library.members:  # a number as `error_score` can make a failure the best
        return Blend({best: 1.0})
    _check_best(task, library, best)
    members = [member for member in library.members if library.has_predictions(member)]
    members.sort(key=lambda member: member is not best)  # which wins a tie
    if len(members) < 2:
        return Blend({best: 1.0})
    folds = [
        (KeptRows(task, split, task.requests[split]), library.take(members, split))
        for split in sorted(best.fits)
    ]

    def metric(weights: Floats) -> float:
        used = np.flatnonzero(weights)
        scores = []
        with warnings.catch_warnings(action="ignore"):  # they would be of no candidate
            for rows, predictions in folds:
                mean = np.average(predictions[used], axis=0, weights=weights[used])
                scores.append(pick(rows.scores(mean)))
            score = float(np.mean(scores))
        if math.isnan(score):
            return -math.inf
        return score

    def metric_in_time(weights: Floats) -> float:
        return metric(weights) if time.monotonic() < deadline else -math.inf

    def score(chosen: dict[Candidate, float]) -> float:
        """The rows may be a sample, so only its lead over the best is taken from them."""
        weights = np.array([chosen.get(member, 0.0) for member in members])
        return metric(weights) + library.merit(best) - to_match

    products = np.mean([rows.error_products(predictions) for rows, predictions in folds], axis=0)
    ranks_alike = np.all(np.diff(products.diagonal()[:N_COMPARED]) >= 0)
    follows_metric = task.requests[0].classes is None and not ranks_alike
    try:
        to_match = library.merit(best)
        if members[0] is best:  # on the same rows, which may be a sample
            to_match = metric(np.eye(len(members))[0])
        weights = select(
            products, metric_in_time, to_match, most_members, follows_metric=follows_metric
        )
    except Exception as error:
        raise NoEnsemble.for_scoring(error) from error
    if weights is None:
        return Blend({best: 1.0})
    order = np.argsort(-weights, kind="stable")
    return Blend({members[i]: float(weights[i]) for i in order if weights[i] > 0}, score)


def _check_best(task: Task, library: Library, best: Candidate) -> None:
    """Other kinds of model may replace one that has no probabilities, but not one with a rule."""
    if library.has_predictions(best) or lacks_probabilities(task.unfitted(best.params)):
        return
    if any(fold.candidate is best for fold in library.missing()):
        raise NoEnsemble("its stored fits were not repeated for their predictions. Raise max_time")
    raise NoEnsemble(
        "a mean cannot stand in for it: it has a decision rule, classes, a score or methods of its "
        "own. Pass scoring, and set any threshold around the search with FixedThresholdClassifier"
    )
