"""The 26 functions of Qin, Huang and Suganthan (2009), with seeded shifts and rotations."""

from functools import partial

import numpy as np

from skde._utils.typing import Floats
from skde.benchmarks._problems import composition, formulas, small
from skde.benchmarks._problems.classic import CLASSIC
from skde.benchmarks._problems.problem import Formula, Problem, cube

# formula, half width (None: unbounded), condition number of the matrix (None: not rotated)
_SHIFTED: dict[str, tuple[Formula, float | None, float | None]] = {
    "f1": (formulas.sphere, 100, None),
    "f2": (formulas.schwefel_1_2, 100, None),
    "f4": (formulas.schwefel_1_2, 100, None),
    "f5": (formulas.ackley, 32, None),
    "f6": (formulas.ackley, 32, 1),
    "f7": (formulas.griewank, None, None),
    "f8": (formulas.griewank, None, 3),
    "f9": (formulas.rastrigin, 5, None),
    "f10": (formulas.rastrigin, 5, 2),
    "f11": (formulas.noncontinuous_rastrigin, 5, None),
}

_UNSHIFTED: dict[str, tuple[Formula, float]] = {
    "f3": (formulas.rosenbrock, 100),
    "f12": CLASSIC["schwefel_2_26"],
    "f15": CLASSIC["schwefel_2_22"],
    "f16": CLASSIC["schwefel_2_21"],
    "f17": CLASSIC["penalized_1"],
    "f18": CLASSIC["penalized_2"],
}

# formula, box, optimum
FIXED_SIZE: dict[str, tuple[Formula, list[tuple[float, float]], float]] = {
    "f19": (small.kowalik, cube(5, 4), 3.0748598780560e-4),
    "f20": (small.six_hump_camel, cube(5, 2), -1.0316284534898774),
    "f21": (small.branin, [(-5, 10), (0, 15)], 5 / (4 * np.pi)),
    "f22": (small.hartman, [(0, 1)] * 3, -3.862782147820756),
    "f23": (small.hartman, [(0, 1)] * 6, -3.322368011415515),
    "f24": (partial(small.shekel, 5), [(0, 10)] * 4, -10.153199679058229),
    "f25": (partial(small.shekel, 7), [(0, 10)] * 4, -10.402940566818664),
    "f26": (partial(small.shekel, 10), [(0, 10)] * 4, -10.536409816692046),
}


def sade(key: str, dim: int, instance: int) -> Problem:
    """Return function `key`: "f1" to "f26", or "cf6"."""
    name = f"sade/{key}"
    if key in FIXED_SIZE:
        formula, box, optimum = FIXED_SIZE[key]
        return Problem(name, formula, box, optimum=optimum)
    if key in _UNSHIFTED:
        formula, half_width = _UNSHIFTED[key]
        return Problem(name, formula, cube(half_width, dim))
    # Unlike Generator's, this stream is frozen, so an instance survives NumPy's upgrades.
    rng = np.random.RandomState([instance, dim, *key.encode()])
    if instance:
        name = f"{name}@{instance}"
    if key in _SHIFTED:
        return _shifted(name, key, dim, rng)
    return Problem(name, _composed(key, dim, rng), cube(5, dim))


def _shifted(name: str, key: str, dim: int, rng: np.random.RandomState) -> Problem:
    formula, half_width, condition = _SHIFTED[key]
    if half_width is None:
        # As in the paper, Griewank's optimum lies outside the range that the search starts in.
        box = [(0.0, 600.0)] * dim
        shift = rng.uniform(-600, 0, dim)
    else:
        box = cube(half_width, dim)
        shift = rng.uniform(-0.8, 0.8, dim) * half_width
    matrix = None
    if condition is not None:
        matrix = _rotation(dim, rng) * np.geomspace(1, condition, dim) @ _rotation(dim, rng)
    return Problem(
        name,
        partial(formulas.moved, formula, shift, matrix),
        box,
        bounded=half_width is not None,
        noise=formulas.scale_by_normal_noise if key == "f4" else None,
    )


def _composed(key: str, dim: int, rng: np.random.RandomState) -> Formula:
    optima = rng.uniform(-4.5, 4.5, (composition.N_COMPONENTS, dim))
    optima[-1] = 0
    if key == "f13":
        return composition.cf1(optima)
    rotations = np.array([_rotation(dim, rng) for _ in optima])
    # The paper calls f14 "CF6", but its figures and its released code are those of CF5.
    return (composition.cf5 if key == "f14" else composition.cf6)(optima, rotations)


def _rotation(dim: int, rng: np.random.RandomState) -> Floats:
    q, r = np.linalg.qr(rng.standard_normal((dim, dim)))
    return q * np.sign(np.diag(r))
