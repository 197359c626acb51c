"""How long a fit will take, as learned from the fits so far."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate
from skde.space._parameters import ParameterSpace

#: Time grows as a power of the rows, which is learned up to this. At best it is hoped to be that.
MOST_POWER = 2.5
HOPED_POWER = 0.3
#: The usual ratio of rows between two rungs, and the least share of a fit's time that is taken to
#: grow with the rows.
STEP = 3
LEAST_SHARE_BY_ROWS = 0.05
#: The power is the mean over so many steps to more rows, the highest ones.
N_STEPS = 2
#: A fit that was ended is taken to need so many times as long.
UNFINISHED = 1.5
#: The error of a forecast from a candidate's own fit, in the logarithm: for as many rows, and for
#: each further factor of e.
ERROR = 0.2
ERROR_BY_ROWS = 0.3
#: Prior deviations of the logarithm of the time: of its level, its change along a whole range or
#: between two choices, and what those leave unexplained.
LEVEL = 2.0
SLOPE = 1.2
NOISE = 0.35
#: The regression uses so many of the latest candidates.
N_RECENT = 100
#: A fit counts as at least so many seconds, since a coarse clock may show none.
SHORTEST = 1e-4


class Forecast(NamedTuple):
    seconds: float
    #: The standard error of its logarithm.
    error: float

    def shifted(self, n_errors: float) -> float:
        return self.seconds * math.exp(n_errors * self.error)


#: For a kind of model of which no fit has ended.
UNKNOWN = Forecast(0.0, 0.0)


class Costs:
    """A candidate's fits foretell its next. A regression over the space foretells its first."""

    def __init__(self, space: ParameterSpace) -> None:
        self.space = space
        #: By candidate and number of training rows, the seconds of its fits.
        self._seconds: dict[Candidate, dict[int, list[float]]] = {}
        #: By kind of model, the steps to more rows with which its growth was seen: (rows, power).
        self._steps: dict[Hashable, list[tuple[int, float]]] = {}
        #: The coordinates of the candidates that lie in the space.
        self.x: dict[Candidate, Floats] = {}
        self._too_many_rows: dict[Candidate, int] = {}
        self._recent: list[Candidate] = []
        self._regressions: dict[int, _Regression] = {}

    def note(self, candidate: Candidate, n_rows: int, seconds: float) -> None:
        seconds = max(seconds, SHORTEST)
        steps = self._steps.setdefault(candidate.kind, [])
        by_rows = self._seconds.get(candidate)
        if by_rows and n_rows >= 2 * max(by_rows):
            before = _mean(by_rows[max(by_rows)])
            steps.append((n_rows, math.log(seconds / before) / math.log(n_rows / max(by_rows))))
            steps.sort(key=lambda step: step[0])
            del steps[:-N_STEPS]
        self._store(candidate, n_rows, seconds)

    def note_overrun(self, candidate: Candidate, n_rows: int, seconds: float) -> None:
        """Take a fit that was ended after so many seconds."""
        self.rule_out(candidate, n_rows)
        if UNFINISHED * seconds > self.forecast(candidate, n_rows).seconds:
            self._store(candidate, n_rows, max(UNFINISHED * seconds, SHORTEST))

    def rule_out(self, candidate: Candidate, n_rows: int) -> None:
        self._too_many_rows[candidate] = min(n_rows, self._too_many_rows.get(candidate, n_rows))

    def is_ruled_out(self, candidate: Candidate, n_rows: int) -> bool:
        """Whether it has run out of time on as many rows. Folds may differ by a few."""
        return n_rows > self._too_many_rows.get(candidate, math.inf) / 2

    def _store(self, candidate: Candidate, n_rows: int, seconds: float) -> None:
        if candidate not in self._seconds and candidate in self.x:
            self._recent = [*self._recent, candidate][-N_RECENT:]
        self._seconds.setdefault(candidate, {}).setdefault(n_rows, []).append(seconds)
        self._regressions.clear()

    def forecast(self, candidate: Candidate, n_rows: int) -> Forecast:
        if candidate in self._seconds:
            return self._from_its_fits(candidate, n_rows)
        if candidate not in self.x or candidate.kind not in self._steps or not self._recent:
            return UNKNOWN
        logs, errors = self._regression(n_rows).predict(
            self.space.features(self.x[candidate][None])
        )
        return Forecast(math.exp(logs[0]), float(errors[0]))

    def hoped_for(self, candidate: Candidate, n_rows: int) -> float:
        """Return a low forecast for more rows than it has run, so that they are tried."""
        most_rows = min(n_rows, max(self._seconds[candidate]))
        power = self.power(candidate, least=HOPED_POWER)
        hoped = self.forecast(candidate, most_rows).seconds * (n_rows / most_rows) ** power
        return min(hoped, self.forecast(candidate, n_rows).seconds)

    def is_a_guess(self, candidate: Candidate, n_rows: int) -> bool:
        """Whether no model has run two sizes. The first may be all overhead, or a slow import."""
        sizes = self._seconds.get(candidate, [n_rows])
        return n_rows >= 2 * max(sizes) and not any(self._steps.values())

    def log_seconds(self, x: Floats, n_rows: int) -> Floats:
        """Return forecasts for points that are no candidates yet."""
        if not self._recent:
            return np.full(len(x), math.log(SHORTEST))
        return self._regression(n_rows).predict(self.space.features(x))[0]

    def _from_its_fits(self, candidate: Candidate, n_rows: int) -> Forecast:
        by_rows = self._seconds[candidate]
        nearest = min(by_rows, key=lambda rows: abs(math.log(n_rows / rows)))
        error = ERROR + ERROR_BY_ROWS * abs(math.log(n_rows / nearest))
        # Up to the most rows that its kind has run, the growth is known.
        most_rows = max([nearest, *(rows for rows, _ in self._steps.get(candidate.kind, []))])
        known = min(n_rows, most_rows)
        least = 0 if self.knows_growth(candidate) else 1
        growth = (known / nearest) ** self.power(candidate, least)
        growth *= self._growth_beyond(candidate, n_rows / known)
        return Forecast(_mean(by_rows[nearest]) * growth, error)

    def _growth_beyond(self, candidate: Candidate, ratio: float) -> float:
        """A power below 1 is that of a fixed part, and of a part in proportion to the rows."""
        if not self.knows_growth(candidate):
            return ratio
        power = self.power(candidate, least=0)
        if power >= 1:
            return ratio**power
        # A step to `STEP` times the rows shows how large the second part is.
        share = max((1 - STEP**-power) / (1 - 1 / STEP), LEAST_SHARE_BY_ROWS)
        return 1 - share + share * ratio

    def knows_growth(self, candidate: Candidate) -> bool:
        return bool(self._steps.get(candidate.kind))

    def power(self, candidate: Candidate, least: float) -> float:
        if not self.knows_growth(candidate):
            return least
        powers = [power for _, power in self._steps[candidate.kind]]
        return min(max(_mean(powers), least), MOST_POWER)

    def _regression(self, n_rows: int) -> "_Regression":
        if n_rows not in self._regressions:
            features = self.space.features(np.array([self.x[one] for one in self._recent]))
            seconds, errors = np.array([self._from_its_fits(one, n_rows) for one in self._recent]).T
            unordered = self.space.unordered_features()
            self._regressions[n_rows] = _Regression(features, np.log(seconds), errors, unordered)
        return self._regressions[n_rows]


def _mean(numbers: list[float]) -> float:
    return sum(numbers) / len(numbers)


class _Regression:
    """Bayesian linear regression in its kernel form, with an effect for each value of a choice."""

    def __init__(self, features: Floats, logs: Floats, errors: Floats, unordered: np.ndarray):
        self.features = features
        self.unordered = unordered
        self.mean = float(logs.mean())
        self.inverse = np.linalg.inv(self._kernel(features) + np.diag(NOISE**2 + errors**2))
        self.weights = self.inverse @ (logs - self.mean)
        #: Times that vary more than the prior allows widen every error.
        self.scale = max(1.0, float(self.weights @ (logs - self.mean)) / len(logs))

    def _kernel(self, features: Floats) -> Floats:
        """Return the prior covariance with the known candidates, (n_points, n_known)."""
        ranges = ~self.unordered
        products = (features[:, ranges] - 0.5) @ (self.features[:, ranges] - 0.5).T
        same = features[:, None, self.unordered] == self.features[:, self.unordered]
        return LEVEL**2 + SLOPE**2 * (products + same.sum(axis=2) / 2)

    def predict(self, features: Floats) -> tuple[Floats, Floats]:
        kernel = self._kernel(features)
        squares = ((features[:, ~self.unordered] - 0.5) ** 2).sum(axis=1)
        prior = LEVEL**2 + SLOPE**2 * (squares + self.unordered.sum() / 2) + NOISE**2
        variances = prior - ((kernel @ self.inverse) * kernel).sum(axis=1)
        return self.mean + kernel @ self.weights, np.sqrt(self.scale * variances)
