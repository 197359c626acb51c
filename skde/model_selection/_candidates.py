"""A setting of the parameters, and what its fits have shown."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skde._utils.typing import Floats

#: One score, or several by name. A score that failed is None.
Scores = float | dict[str, float | None] | None


@dataclass(kw_only=True)
class Fit:
    """One candidate on one fold. The names are those of scikit-learn's own record."""

    test_scores: Scores = None
    train_scores: Scores = None
    fit_time: float = math.nan
    score_time: float = math.nan
    #: The traceback, if the estimator's `fit` raised.
    fit_error: str | None = None
    #: Whether it was ended by `timeout`, or not begun since another fold was.
    timed_out: bool = False
    #: The same, where its worker died.
    crashed: bool = False
    #: The best number of a booster's rounds, if it stopped early.
    n_rounds: int | None = None
    #: Out of fold, on their way from a worker or a checkpoint to the library.
    predictions: Floats | None = None
    #: The fitted model, on its way from a worker, if it was asked for.
    model: Any = None

    @property
    def was_lost(self) -> bool:
        return self.timed_out or self.crashed

    def as_record(self) -> dict[str, Any]:
        """Return JSON's values, from which the constructor makes it again, less its predictions."""
        return {
            "test_scores": self.test_scores,
            "train_scores": self.train_scores,
            "fit_time": self.fit_time,
            "score_time": self.score_time,
            "fit_error": self.fit_error,
            "timed_out": self.timed_out,
            "crashed": self.crashed,
            "n_rounds": self.n_rounds,
        }


@dataclass(eq=False)
class Candidate:
    #: Its name in a checkpoint.
    key: str
    params: dict[str, Any]
    #: The id of its trial; None for one of `initial_params`.
    trial: int | None = None
    #: By split: its fits, and the score that steers the search, which is NaN for a failure.
    fits: dict[int, Fit] = field(default_factory=dict)
    scores: dict[int, float] = field(default_factory=dict)
    #: It may be fitted on the first so many folds.
    n_granted: int = 0
    #: Whether it will get no more folds.
    is_concluded: bool = False
    #: Its place in the order of beginning.
    number: int = 0

    @classmethod
    def of_trial(cls, trial: int, params: dict[str, Any]) -> "Candidate":
        return cls(str(trial), params, trial)

    @classmethod
    def initial(cls, position: int, params: dict[str, Any]) -> "Candidate":
        return cls(f"initial {position}", dict(params))

    def on(self, splits: Sequence[int]) -> "Candidate":
        """Return a copy that has only these of its fits."""
        fits = {split: self.fits[split] for split in splits}
        return replace(self, fits=fits, scores={split: self.scores[split] for split in splits})

    @property
    def kind(self) -> Hashable:
        """What tells the models among its parameters from other candidates'."""
        return tuple(id(value) for value in self.params.values() if hasattr(value, "fit"))

    @property
    def lost_fit(self) -> Fit | None:
        """Its first fit that timed out or crashed, after which no other is begun."""
        return next((fit for fit in self.fits.values() if fit.was_lost), None)

    @property
    def mean_rounds(self) -> float:
        rounds = [fit.n_rounds for fit in self.fits.values() if fit.n_rounds is not None]
        if not rounds:
            return math.nan
        return float(np.mean(rounds))

    def score_array(self) -> Floats:
        return np.array([self.scores[split] for split in sorted(self.scores)])

    def mean(self) -> float:
        with np.errstate(invalid="ignore"):  # scores of both inf and -inf
            return float(self.score_array().mean())

    def mean_or_worst(self) -> float:
        """Return a key to sort by, which NaN is not."""
        mean = self.mean()
        return -math.inf if math.isnan(mean) else mean
