"""Curve fits of the kinds that people meet: made-up data, and bounds set without much thought."""

from functools import cache

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from scipy.optimize import least_squares


def bump(t, height, place, width):
    return height * exp(-(((t - place) / width) ** 2))


def rational(p, t):
    n = len(p) // 2 + 1
    return np.polyval(p[:n][::-1], t) / np.polyval([*p[n:][::-1], 1], t)


def decays(p, t):
    return exp(-np.outer(t, p[1::2])) @ p[::2]


def seasons(p, t):
    waves = [a * cos(2 * pi * t / w) + b * sin(2 * pi * t / w) for w, a, b in p[1:].reshape(-1, 3)]
    return p[0] + sum(waves)


#: name -> (model, true parameters, range of t, noise as a share of the data's spread)
MODELS = {
    "saturation": (lambda p, t: p[0] * (1 - exp(-p[1] * t)), [310, 4e-4], (50, 900), 2e-3),
    "fast saturation": (lambda p, t: p[0] * (1 - exp(-p[1] * t)), [180, 0.7], (1, 12), 0.2),
    "damped": (lambda p, t: exp(-p[0] * t) / (p[1] + p[2] * t), [0.2, 4e-3, 0.02], (0.5, 7), 0.1),
    "power law": (lambda p, t: p[0] * t ** p[1], [0.6, 3.3], (1.2, 1.9), 0.02),
    "two decays": (decays, [2, 0.011, -1.6, 0.026], (0, 300), 5e-3),
    "three decays": (decays, [0.15, 0.9, 0.7, 2.7, 1.8, 5.6], (0, 1.3), 4e-5),
    "decays on a level": (
        lambda p, t: p[0] + decays(p[1:], t),
        [0.4, 1.7, 0.014, -1.2, 0.025],
        (0, 340),
        8e-3,
    ),
    "two peaks": (
        lambda p, t: p[0] * exp(-p[1] * t) + bump(t, *p[2:5]) + bump(t, *p[5:]),
        [90, 0.012, 110, 100, 21, 65, 160, 17],
        (1, 240),
        0.06,
    ),
    "narrow peak": (lambda p, t: bump(t, p[0] / p[1], p[2], p[1]), [2, 5, 520], (470, 570), 0.05),
    "quadratic ratio": (rational, [2, -0.16, 3e-3, -2e-3, 3e-5], (10, 350), 5e-3),
    "cubic ratio": (rational, [1, -0.1, 5e-3, -1e-6, -4e-3, 3e-4, -1e-7], (15, 800), 0.015),
    "mobility": (rational, [1100, 1400, 620, 85, 0.9, 0.42, 0.055], (-3, 2), 0.03),
    "enzyme": (
        lambda p, t: p[0] * (t * t + p[1] * t) / (t * t + p[2] * t + p[3]),
        [0.25, 0.3, 0.15, 0.17],
        (0.05, 4),
        0.05,
    ),
    "thermistor": (lambda p, t: p[0] * exp(p[1] / (t + p[2])), [8e-3, 5500, 320], (40, 130), 3e-4),
    "magnetism": (lambda p, t: p[0] * (p[1] + t) ** (-1 / p[2]), [-1900, 40, 0.9], (7, 13), 2e-3),
    "logistic": (lambda p, t: p[0] / (1 + exp(p[1] - p[2] * t)), [80, 3, 0.08], (5, 85), 0.04),
    "growth": (
        lambda p, t: p[0] / (1 + exp(p[1] - p[2] * t)) ** (1 / p[3]),
        [640, 6, 0.8, 1.4],
        (1, 16),
        0.08,
    ),
    "ageing": (lambda p, t: p[0] - p[1] * exp(p[2] * t), [2.8, 2e-8, 0.065], (170, 280), 0.1),
    "arctangent": (
        lambda p, t: p[0] - p[1] * t - arctan(p[2] / (t - p[3])) / pi,
        [0.25, -8e-6, 1000, -200],
        (-5000, -450),
        0.03,
    ),
    "seasons": (seasons, [9, 11, 2.5, 0.8, 37, -1.4, 0.7], (1, 130), 0.6),
}


@cache
def curve_fit(name, seed):
    """Return the sum of squares, the bounds and the least sum.

    Bounds are 2 to 10 times the parameters' sizes, or with an odd seed, 2 to 200 times.
    """
    model, truth, span, noise = MODELS[name]
    rng, truth, t = np.random.default_rng(seed), np.array(truth, float), np.linspace(*span, 40)
    y = model(truth, t) + noise * model(truth, t).std() * rng.normal(size=len(t))
    reach = abs(truth) * 2 * (100 if seed % 2 else 5) ** rng.random(len(truth))
    low = np.where(np.any(truth < 0), -reach, 0)
    tolerances = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None, "x_scale": abs(truth)}
    fit = least_squares(lambda p: model(p, t) - y, truth, bounds=(low, reach), **tolerances)

    def squares(p):
        with np.errstate(all="ignore"):
            residuals = model(p, t) - y
            return total if (total := residuals @ residuals) < 1e300 else 1e300

    return squares, np.column_stack([low, reach]), 2 * fit.cost
