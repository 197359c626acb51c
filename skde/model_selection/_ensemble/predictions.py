"""Out-of-fold predictions: which rows they cover, and how a worker makes them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any

import numpy as np
from sklearn.metrics import accuracy_score, r2_score

from skde._utils.typing import Floats, Ints
from skde.model_selection._ensemble.averaging import obstacle
from skde.model_selection._sklearn import is_builtin, is_own_score, rows_of

#: The most numbers that are kept of one candidate, which is 2 MB. Larger data are sampled, since
#: a few weights are found as well from so many.
MOST_NUMBERS = 250_000
#: Its multiples spread evenly over [0, 1) and follow no period that the rows could have.
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
#: The predictions of a fit that has none which can be averaged.
NOTHING = np.empty((0, 0))
#: A classifier's decision rule is checked on so many rows for each class: the closest calls,
#: where another rule shows first. Checking all rows would double the cost of scoring.
N_CLOSE_CALLS = 3
#: Probabilities in single precision tie within this.
TIE = 1e-6


@dataclass(frozen=True)
class Request:
    """Which predictions are wanted of a fit."""

    #: Positions among the fold's test rows.
    positions: Ints
    #: The classes in its training rows; None for a regressor.
    classes: np.ndarray | None

    @property
    def shape(self) -> tuple[int, int]:
        if self.classes is None:
            return len(self.positions), 1
        return len(self.positions), len(self.classes)


def make_requests(
    y: np.ndarray, splits: dict[int, tuple[Any, Any]], labels: np.ndarray | None
) -> dict[int, Request]:
    """For a classifier, `y` holds positions among the `labels`."""
    n_columns = 1 if labels is None else len(labels)
    n_rows = sum(len(y[test]) for _, test in splits.values())
    share = min(1.0, MOST_NUMBERS / max(1, n_columns * n_rows))
    requests = {}
    for split, (train, test) in splits.items():
        targets = y[test]
        scattered = np.argsort(np.arange(len(targets)) * GOLDEN_RATIO % 1, kind="stable")
        positions = np.sort(scattered[: max(1, int(share * len(targets)))])
        classes = None
        if labels is not None:
            classes = labels[np.flatnonzero(np.bincount(y[train]))]
            # Metrics such as the log loss need a row of every class.
            _, first_of_class = np.unique(targets[scattered], return_index=True)
            positions = np.union1d(positions, scattered[first_of_class])
        requests[split] = Request(positions, classes)
    return requests


class Collector:
    """Stands around the scorer of one fit, where the fitted estimator and its test rows meet."""

    def __init__(self, request: Request, scorer: Any) -> None:
        self.request = request
        self.scorer = scorer
        self.predictions = NOTHING
        self._has_seen_test_rows = False

    def __call__(self, scorer: Any, model: Any, X: Any, y: Any, **params: Any) -> Any:
        score = partial(scorer, model, X, y, **params)
        if self._has_seen_test_rows:  # a second call is for the training rows
            return score()
        self._has_seen_test_rows = True
        if obstacle(model, is_own_scorer=is_own_score(self.scorer)) is not None:
            return score()

        method = "predict" if self.request.classes is None else "predict_proba"
        answers: list[np.ndarray] = []
        if is_builtin(self.scorer) and hasattr(model, "__dict__"):
            with _remembering(model, method, X) as answers:
                scores = score()
        else:
            scores = score()
        with suppress(Exception):  # the candidate keeps its score, and only cannot be averaged
            if not answers:
                answers.append(getattr(model, method)(X))
            predictions = np.asarray(answers[0], float).reshape(len(y), self.request.shape[1])
            is_usual_score = self._gives_score(predictions, scores, y, params.get("sample_weight"))
            if is_usual_score and self._gives_predictions(predictions, model, X):
                self.predictions = predictions[self.request.positions]
        return scores

    def _gives_predictions(self, predictions: Floats, model: Any, X: Any) -> bool:
        """Whether a voting model of this one member would predict what the model does."""
        classes = self.request.classes
        if not np.isfinite(predictions).all():
            return False
        if classes is None:
            return True
        if not np.array_equal(model.classes_, classes):  # the columns would be mixed up
            return False
        rows = _close_calls(predictions)
        is_predicted = np.reshape(model.predict(rows_of(X, rows)), (-1, 1)) == classes
        highest = predictions[rows].max(axis=1)
        return bool(np.all(predictions[rows][is_predicted] >= highest - TIE))

    def _gives_score(self, predictions: Floats, scores: Any, y: Any, weights: Any) -> bool:
        """Whether a voting model's `score` is this model's, if that is what the search uses."""
        if not is_own_score(self.scorer):
            return True
        classes = self.request.classes
        if classes is None:
            usual = r2_score(y, predictions[:, 0], sample_weight=weights)
            return math.isclose(scores, usual, rel_tol=1e-4, abs_tol=1e-5)
        # Ties between classes may go either way.
        is_most_probable = predictions >= predictions.max(axis=1, keepdims=True) - TIE
        tied = np.average(is_most_probable.sum(axis=1) > 1, weights=weights)
        usual = accuracy_score(y, classes[predictions.argmax(axis=1)], sample_weight=weights)
        return abs(scores - usual) <= tied + TIE


def _close_calls(probabilities: Floats) -> Ints:
    """Return, for each class, the rows that it wins most narrowly."""
    ascending = np.sort(probabilities, axis=1)
    margins = ascending[:, -1] - ascending[:, -2:][:, 0]
    order = np.argsort(margins, kind="stable")
    order = order[margins[order] > TIE]  # a tie shows nothing
    winners = probabilities.argmax(axis=1)[order]
    rows = [order[winners == winner][:N_CLOSE_CALLS] for winner in np.unique(winners)]
    return np.unique(np.concatenate([[0], *rows]))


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
