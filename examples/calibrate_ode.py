"""
Calibrate a simulator
=====================

We recover the rates of an epidemic from noisy counts of the infected, and learn how well the counts
determine them. No starting guess is needed, only a range for each parameter.
"""

# %%
# The model is a pair of differential equations, for the shares of people who are susceptible and
# who are ill. The observations are its solution for known rates, plus noise.
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import odeint

from skde import Real, least_squares
from skde.plot import plot_correlations, plot_residuals

DAYS = np.arange(0, 80, 2)
TRUTH = {"infection": 0.45, "recovery": 0.12, "ill_at_first": 1e-3}


def share_ill(infection, recovery, ill_at_first):
    def change(state, day):
        susceptible, ill = state
        newly_ill = infection * susceptible * ill
        return [-newly_ill, newly_ill - recovery * ill]

    start = [1 - ill_at_first, ill_at_first]
    return odeint(change, start, DAYS, rtol=1e-8, atol=1e-12)[:, 1]


observed = share_ill(**TRUTH) + np.random.default_rng(0).normal(0, 0.01, len(DAYS))

# %%
# With a dict as the space, the function gets a dict, and ``fit.x`` is one too. We do not know
# even the order of magnitude of the last parameter, so it is searched on a log scale.
space = {
    "infection": Real(0.05, 2),
    "recovery": Real(0.01, 1),
    "ill_at_first": Real(1e-6, 0.1, log=True),
}


def residuals(params):
    return share_ill(**params) - observed


# %%
# The function returns every difference, and not their sum of squares. Each run then teaches the
# search about all 40 observations, so that a hundred runs are plenty.
fit = least_squares(residuals, space, max_evals=100, rng=0)
print(fit.message)
for name, truth in TRUTH.items():
    print(f"{name:13} {fit.x[name]:.4f} +- {fit.stderr[name]:.4f}, true {truth:.4f}")

# %%
# The residuals show no trend, so the model leaves only noise unexplained. The correlations show
# that a faster infection can make up for fewer people who are ill at first.
_, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
left.plot(DAYS, observed, ".", label="observed")
left.plot(DAYS, share_ill(**fit.x), label="fitted")
left.set(xlabel="day", ylabel="share of people who are ill")
left.legend()
plot_residuals(fit, DAYS, ax=middle)
middle.set_xlabel("day")
plot_correlations(fit, ax=right)
plt.show()

# %%
# Suppose that we know neither how often people meet, nor the chance that a meeting infects. Only
# their product matters, so no data can tell them apart. The fit says so, and still gives the other
# parameters their errors.


def split_residuals(params):
    infection = params["meetings"] * params["chance"]
    return share_ill(infection, params["recovery"], params["ill_at_first"]) - observed


del space["infection"]
space |= {"meetings": Real(1, 10), "chance": Real(0.01, 0.2)}
split = least_squares(split_residuals, space, max_evals=200, rng=0)
print(split.message)
print({name: round(error, 4) for name, error in split.stderr.items()})
