"""Recover the rates of an epidemic model from noisy counts of the infected."""

import numpy as np
from scipy.integrate import odeint

from skde import minimize

DAYS = np.arange(0, 80, 2)
TRUTH = [0.45, 0.12, -3.0]  # infection rate, recovery rate, log10 of the share infected at first


def infected(rates):
    infection, recovery, log_start = rates

    def change(state, _):
        susceptible, ill = state
        return [-infection * susceptible * ill, (infection * susceptible - recovery) * ill]

    return odeint(change, [1 - 10**log_start, 10**log_start], DAYS, rtol=1e-8, atol=1e-12)[:, 1]


observed = infected(TRUTH) + np.random.default_rng(0).normal(0, 0.005, len(DAYS))
result = minimize(
    lambda rates: np.sum((infected(rates) - observed) ** 2),
    [(0.05, 2), (0.01, 1), (-6, -1)],
    max_evals=600,
    rng=0,
)
print(f"Found {result.x.round(3)} in {result.nfev} solves; the truth is {TRUTH}")
