"""SciPy's random variables, such as `stats.Normal()`, behind the methods of its distributions."""

from typing import Any

import numpy as np

#: Where the quantiles that describe a variable are taken. None is at 0.5: a median of 0 that is
#: found numerically has no stable digits.
LANDMARKS = np.linspace(0.0013, 0.9971, 24)
#: Their digits: enough to tell variables apart, but not so many that another SciPy's differ.
LANDMARK_DIGITS = 9


def is_random_variable(source: Any) -> bool:
    return all(hasattr(source, method) for method in ("icdf", "cdf", "sample", "support"))


class RandomVariable:
    def __init__(self, variable: Any) -> None:
        self.variable = variable

    def ppf(self, probabilities: Any) -> Any:
        try:
            return self.variable.icdf(probabilities)
        except ValueError:  # SciPy 1.15.0 can invert a bounded mixture only one value at a time
            return np.vectorize(self.variable.icdf, otypes=[float])(probabilities)

    def cdf(self, values: Any) -> Any:
        return self.variable.cdf(values)

    def pmf(self, values: Any) -> Any:
        return self.variable.pmf(values)

    def support(self) -> Any:
        return self.variable.support()

    def rvs(self, random_state: Any) -> Any:
        if isinstance(random_state, np.random.RandomState):
            random_state = random_state.randint(2**31 - 1)
        return self.variable.sample(rng=np.random.default_rng(random_state))

    def is_discrete(self) -> bool:
        # SciPy does not export its base classes, and only later versions have `pmf`.
        return any(base.__name__ == "DiscreteDistribution" for base in type(self.variable).__mro__)

    def is_logarithmic(self) -> bool:
        """Whether its quantiles are symmetric on a log scale, as those of `exp(Uniform)` are."""
        low, median, high = self.ppf(np.array([0.1, 0.5, 0.9]))
        return bool(low > 0 and high > 2 * low and np.isclose(median / low, high / median))

    def landmarks(self) -> str:
        """Return what tells it from others. Its attributes will not do, since they hold caches."""
        return " ".join(f"{value:.{LANDMARK_DIGITS}g}" for value in self.ppf(LANDMARKS))
