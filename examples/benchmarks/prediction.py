"""How often the intervals of `predict` hold.

python examples/benchmarks/prediction.py coverage
"""

from report import print_table, run_parts  # isort: skip

import numpy as np

from skde import AutoDE

N_SEEDS = 5
N_PROBES = 200


def reaction(u):
    """A yield: the product of one first-order reaction is the reactant of another."""
    heat = u[..., 0] - 0.5
    forming = np.exp(3 * heat) * (0.5 + 2 * u[..., 1])
    decaying = 0.05 * np.exp(4 * heat)
    hours = 0.2 + 4 * u[..., 2]
    kept = np.exp(-decaying * hours) - np.exp(-forming * hours)
    return -100 * forming / (forming - decaying) * kept


def branin(u):
    a = 15 * u[..., 0] - 5
    b = 15 * u[..., 1]
    return (b - 0.1292 * a**2 + 1.5915 * a - 6) ** 2 + 9.602 * np.cos(a) + 10


def beam(u):
    """The cost of a beam's mass and its sag, which spans two decades."""
    width, height, length, load = np.moveaxis(1 + 2 * u, -1, 0)
    return width * height * length + 20 * load * length**3 / (width * height**3)


def hills(u):
    centres = np.random.default_rng(0).random((4, 6))
    return -np.exp(-3 * ((u[..., None, :] - centres) ** 2).sum(axis=-1)) @ [1, 1.2, 3, 3.2]


def cliff(u):
    return ((u - 0.4) ** 2).sum(axis=-1) + (u[..., 0] + u[..., 1] > 1)


def ripples(u):
    z = 10 * u - 4
    return (z * z - 10 * np.cos(2 * np.pi * z)).sum(axis=-1)


FUNCTIONS = {branin: 2, reaction: 3, beam: 4, hills: 6, cliff: 3, ripples: 3}


def measure(function, budget, noisy, seed):
    """Return the shares of intervals that hold, anywhere and near the best, and the error."""
    rng = np.random.default_rng(seed)
    dim = FUNCTIONS[function]
    anywhere = rng.random((N_PROBES, dim))
    spread = function(anywhere).std()
    noise = 0.1 * spread if noisy else 0.0
    opt = AutoDE([(0, 1)] * dim, max_evals=budget, noisy=noisy, random_state=seed)
    opt.fit(lambda u: function(u) + noise * rng.normal(), batch_size=5)
    near = np.clip(opt.best_x_ + rng.uniform(-0.1, 0.1, (N_PROBES, dim)), 0, 1)
    points = np.concatenate([anywhere, near])
    mean, std = opt.predict(points, return_std=True)
    errors = abs(mean - function(points))
    holds = (errors <= 1.96 * std).reshape(2, -1).mean(axis=1)
    return [*holds, np.median(errors[:N_PROBES]) / spread]


def coverage():
    settings = [(15, False), (50, False), (50, True)]
    rows = []
    for function, dim in FUNCTIONS.items():
        rows.append([f"{function.__name__} ({dim})"])
        for budget, noisy in settings:
            runs = [measure(function, budget, noisy, seed) for seed in range(N_SEEDS)]
            anywhere, near, error = np.mean(runs, axis=0)
            rows[-1].append(f"{anywhere:.0%}, {near:.0%}, {error:.2f}")
    print_table(["Function (parameters)", "15 trials", "50 trials", "50 noisy trials"], rows)


if __name__ == "__main__":
    run_parts(__doc__, coverage)
