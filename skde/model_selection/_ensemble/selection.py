"""Choosing an ensemble's members and weights: greedy selection with replacement.

Caruana, Niculescu-Mizil, Crew and Ksikes, "Ensemble Selection from Libraries of Models", 2004.
Candidates are numbered from the best. An ensemble is a count of votes for each.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np

from skde._utils.typing import Floats, Ints

#: Rounds on the squared error. More would only refine the weights.
N_ROUNDS = 20
#: The user's metric is slow to compute, so it gets fewer rounds, among the best few candidates.
N_METRIC_ROUNDS = 8
N_SHORTLISTED = 8


def select(
    products: Floats,
    metric: Callable[[Floats], float],
    to_match: float,
    most_members: int,
    *,
    follows_metric: bool,
) -> Floats | None:
    """Return weights whose `metric` is at least `to_match`, or None if none were found.

    `products[i, j]` is the mean product of the errors of candidates i and j, so that the squared
    error of an ensemble is `weights @ products @ weights`. Selecting by that generalizes better
    than by a coarse metric such as accuracy. But where the metric asks for something else, as a
    quantile loss does, pass `follows_metric`.
    """

    def squared_error(votes: Ints) -> float:
        weights = votes / votes.sum()
        return float(weights @ products @ weights)

    @cache
    def score_of(*weights: float) -> float:
        return metric(np.array(weights))

    def score(votes: Ints) -> float:
        return score_of(*(votes / votes.sum()).tolist())

    def matches(votes: Ints) -> bool:
        return bool(np.count_nonzero(votes) > 1) and score(votes) >= to_match

    n = len(products)
    rounds = _greedy(squared_error, n, range(n), N_ROUNDS, most_members)
    chosen = next(filter(matches, sorted(rounds, key=squared_error)), None)

    if chosen is None or follows_metric:
        shortlist = range(min(n, N_SHORTLISTED))
        rounds = _greedy(lambda votes: -score(votes), n, shortlist, N_METRIC_ROUNDS, most_members)
        options = list(filter(matches, rounds))
        if chosen is not None:
            options.insert(0, chosen)
        chosen = max(options, key=score, default=None)

    if chosen is None:
        return None
    return chosen / chosen.sum()


def _greedy(
    loss: Callable[[Ints], float],
    n: int,
    eligible: Iterable[int],
    n_rounds: int,
    most_members: int,
) -> Iterator[Ints]:
    """Start from the best candidate, and yield the votes after each further one is cast."""
    one_vote = np.eye(n, dtype=np.intp)
    votes = one_vote[0]
    for _ in range(n_rounds):
        if np.count_nonzero(votes) == most_members:
            eligible = np.flatnonzero(votes).tolist()
        votes = min((votes + one_vote[candidate] for candidate in eligible), key=loss)
        yield votes
