"""A setting of the parameters, and what its fits have shown."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skde._typing import Floats

#: One fit's result, as scikit-learn's `_fit_and_score` gives it; a failed score is None.
Fit = dict[str, Any]


@dataclass(eq=False)
class Candidate:
    #: Its name in a checkpoint: the id of its trial, or "initial <position>".
    key: str
    params: dict[str, Any]
    fits: dict[int, Fit] = field(default_factory=dict)
    #: By split, the score that steers the search; NaN for a failure.
    scores: dict[int, float] = field(default_factory=dict)
    #: How many folds it has been granted, and whether its race is over.
    n_folds: int = 0
    judged: bool = False

    def score_array(self) -> Floats:
        return np.array([self.scores[split] for split in sorted(self.scores)])

    def mean(self) -> float:
        with np.errstate(invalid="ignore"):  # scores of both inf and -inf
            return float(self.score_array().mean())
