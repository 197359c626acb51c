"""Choosing one point of a front."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skde._utils.errors import check_name, check_number
from skde._utils.numbers import HUGE
from skde._utils.typing import Floats


def read_weights(weights: Any, names: Sequence[str]) -> Floats:
    """Return one for each objective. One that a dict leaves out has the weight 1."""
    if weights is None:
        weights = {}
    if hasattr(weights, "to_dict"):  # pandas' Series
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        for name in weights:
            check_name("objective", name, names)
        weights = [weights.get(name, 1) for name in names]
    if np.shape(weights) != (len(names),):
        raise ValueError(f"weights needs a number for each of {list(names)}; got {weights!r:.100}.")
    numbers = np.array([check_number("A weight", weight, 0, HUGE) for weight in weights])
    if not numbers.any():
        raise ValueError("All the weights are 0. Make at least one positive.")
    return numbers / numbers.max()


def compromise_row(front: Floats, weights: Floats) -> int:
    """Return the row of these minimized values whose largest weighted shortfall is least.

    A shortfall is 0 at the front's best value of an objective, and 1 at its worst. Unlike their
    sum, the largest can also choose the middle of a front that bends away from the ideal.
    """
    front = front.clip(-HUGE, HUGE)
    spans = np.ptp(front, axis=0)
    shortfalls = weights * (front - front.min(axis=0)) / np.where(spans > 0, spans, 1.0)
    # Ties go to the least sum, and then to the best values in the objectives' order.
    keys = np.column_stack([shortfalls.max(axis=1), shortfalls.sum(axis=1), front]).tolist()
    return keys.index(min(keys))
