"""Seeds and starting samples."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy.stats import qmc

from skde._utils.typing import Floats, Ints, Mask
from skde.space._base import Space

SAMPLERS = ("uniform", "latinhypercube", "sobol", "halton")


def make_seed(random_state: Any) -> int:
    """Return one integer that fixes a run. A generator is advanced; NumPy's global one is not."""
    if random_state is None or isinstance(random_state, np.random.SeedSequence):
        random_state = np.random.default_rng(random_state)
    if isinstance(random_state, np.random.BitGenerator):
        random_state = np.random.Generator(random_state)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(16), "little")
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    raise ValueError(
        "The random state must be None, an integer of at least 0, a numpy Generator or a "
        f"RandomState; got {random_state!r}."
    )


def sample_unit(sampler: str, n: int, dim: int, rng: np.random.Generator) -> Floats:
    if sampler == "uniform" or n == 0:
        return rng.random((n, dim))
    if sampler == "latinhypercube":
        return qmc.LatinHypercube(dim, rng=rng).random(n)
    if sampler == "halton":
        return qmc.Halton(dim, rng=rng).random(n)
    return qmc.Sobol(dim, rng=rng).random_base2((n - 1).bit_length())[:n]


def starting_sample(
    space: Space, sampler: str, n: int, starts: Floats, rng: np.random.Generator
) -> Floats:
    """Return `starts`, filled up to `n` rows."""
    drawn = sample_unit(sampler, max(0, n - len(starts)), space.dim, rng)
    return np.concatenate([starts, space.from_unit(drawn)])


def is_among(x: Floats, others: Floats) -> Mask:
    """Return which rows of `x` equal a row of `others`."""
    return np.array([(others == point).all(axis=1).any() for point in x], bool)


def distinct_rows(rows: Floats) -> Ints:
    """Return, in ascending order, the numbers of the rows that repeat no earlier one."""
    firsts: dict[bytes, int] = {}
    for number, row in enumerate(rows + 0.0):  # adding 0 clears the sign of -0
        firsts.setdefault(row.tobytes(), number)
    return np.fromiter(firsts.values(), np.intp, len(firsts))


def with_point(starts: Floats, point: Floats) -> Floats:
    if is_among(point[None], starts)[0]:
        return starts
    return np.concatenate([starts, point[None]])
