"""Four evaluations that tell whether a function is a sum of one term for each variable."""

import numpy as np

from skde._typing import Floats

#: The largest interaction that counts as none, as a share of the spread of the values.
NEGLIGIBLE = 1e-3


def crossed(pair: Floats, rng: np.random.Generator) -> Floats:
    """Return two more pairs, in each of which the two points have swapped half their variables."""
    dim = pair.shape[1]
    return np.concatenate([np.where(rng.permutation(dim) % 2, pair, pair[::-1]) for _ in range(2)])


def is_separable(values: Floats) -> bool:
    """Judge by the values of a pair and of its `crossed` pairs, whose sums would all be equal."""
    if not np.isfinite(values).all():
        return False
    halves = values / 4  # whose sums and differences cannot overflow
    return bool(np.ptp(halves.reshape(3, 2).sum(axis=1)) <= NEGLIGIBLE * np.ptp(halves))
