"""One small fit, with SciPy's answer."""

import numpy as np
from scipy.optimize import curve_fit

TIMES = np.linspace(0, 5, 40)
ERRORS = np.random.default_rng(0).normal(0, 0.05, 40)
BOUNDS = [(0, 10), (0, 5), (-2, 2)]


def model(times, dose, rate, level):
    return dose * np.exp(-rate * times) + level


OBSERVED = model(TIMES, 3, 1.3, 0.5) + ERRORS
BEST, COV = curve_fit(model, TIMES, OBSERVED, [3, 1, 0.5], xtol=1e-14, ftol=1e-14)
STDERR = np.sqrt(COV.diagonal())


def residuals(x):
    return model(TIMES, *x) - OBSERVED


LEAST_COST = residuals(BEST) @ residuals(BEST) / 2


class Counted:
    def __init__(self, func=residuals, stop_at=None):
        self.func = func
        self.stop_at = stop_at
        self.points = []

    def __call__(self, x):
        if len(self.points) == self.stop_at:
            raise KeyboardInterrupt
        self.points.append(x.copy())
        return self.func(x)
