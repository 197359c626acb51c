"""Out-of-fold predictions: which rows they cover, and how a worker makes them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np

from skde._typing import Floats, Ints

#: The most numbers that are kept of one candidate, which is 2 MB. Larger data are sampled, since
#: a few weights are found as well from so many.
MOST_NUMBERS = 250_000
#: Its multiples spread evenly over [0, 1) and follow no period that the rows could have.
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
#: The predictions of a fit that has none which can be averaged.
NOTHING = np.empty((0, 0))


@dataclass(frozen=True)
class Request:
    """Which predictions are wanted of a fit."""

    #: Positions among the fold's test rows.
    positions: Ints
    #: The classes in its training rows; None for a regressor.
    classes: np.ndarray | None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.positions), 1 if self.classes is None else len(self.classes)


def make_requests(
    y: np.ndarray, splits: dict[int, tuple[Any, Any]], *, of_classes: bool
) -> dict[int, Request]:
    sizes = {split: len(y[test]) for split, (_, test) in splits.items()}
    n_columns = len(np.unique(y)) if of_classes else 1
    share = min(1.0, MOST_NUMBERS / max(1, n_columns * sum(sizes.values())))
    requests = {}
    for split, (train, _) in splits.items():
        scattered = np.argsort(np.arange(sizes[split]) * GOLDEN_RATIO % 1, kind="stable")
        positions = np.sort(scattered[: max(1, int(share * sizes[split]))])
        requests[split] = Request(positions, np.unique(y[train]) if of_classes else None)
    return requests


class Collector:
    """Stands around the scorer of one fit, where the fitted estimator and its test rows meet."""

    def __init__(self, request: Request, *, shares_calls: bool) -> None:
        """With `shares_calls`, the scorer's own prediction is used again."""
        self.request = request
        self.shares_calls = shares_calls
        self.predictions = NOTHING
        self._has_seen_test_rows = False

    def __call__(self, score: Callable[[], Any], estimator: Any, X: Any) -> Any:
        method = "predict" if self.request.classes is None else "predict_proba"
        if self._has_seen_test_rows or not hasattr(estimator, method):
            return score()  # a second call is for the training rows
        self._has_seen_test_rows = True

        if self.shares_calls and hasattr(estimator, "__dict__"):
            with _remembering(estimator, method, X) as answers:
                scores = score()
        else:
            answers = []
            scores = score()
        try:
            answer = answers[0] if answers else getattr(estimator, method)(X)
            self.predictions = self._as_requested(answer, estimator)
        except Exception:  # the candidate keeps its score, and only cannot be averaged
            self.predictions = NOTHING
        return scores

    def _as_requested(self, answer: Any, estimator: Any) -> Floats:
        request = self.request
        given = np.asarray(answer, float)[request.positions]
        if request.classes is None:
            predictions = given.reshape(request.shape)
        elif np.array_equal(estimator.classes_, request.classes):
            predictions = given
        else:  # scikit-learn's voting would mix up its columns
            return NOTHING
        if predictions.shape == request.shape and np.isfinite(predictions).all():
            return predictions
        return NOTHING


@contextmanager
def _remembering(estimator: Any, method: str, X: Any) -> Iterator[list[np.ndarray]]:
    """Collect what the method answers for `X`. For some models, asking again doubles the cost."""
    answers: list[np.ndarray] = []
    if method in vars(estimator):
        yield answers
        return
    original = getattr(estimator, method)

    @wraps(original)
    def remembering(*arguments: Any, **options: Any) -> Any:
        answer = original(*arguments, **options)
        if len(arguments) == 1 and arguments[0] is X and not any(options.values()):
            answers.append(np.array(answer))
        return answer

    vars(estimator)[method] = remembering
    try:
        yield answers
    finally:
        del vars(estimator)[method]
