"""Reading the values of several objectives: a row of numbers for each trial."""

from typing import Any

import numpy as np

from skde._utils.numbers import as_floats
from skde._utils.typing import Floats


def as_row(given: Any, n_objectives: int) -> Floats:
    """Read one trial's values. A lone NaN or +inf stands for them all."""
    row = as_floats("The values", given)
    if row.size == 1 and not row.item() < np.inf and given is not None:
        return np.full(n_objectives, row.item())
    if row.size != n_objectives or n_objectives not in row.shape:
        raise ValueError(
            f"With n_objectives={n_objectives}, each trial needs {n_objectives} values, or NaN "
            f"for a failure; got {given!r:.100}."
        )
    return row.reshape(n_objectives)


def as_rows(given: Any, n: int, n_objectives: int) -> Floats:
    """Read the values of `n` trials. Those of a lone trial need not be in a list of rows."""
    try:
        array = as_floats("The values", given)
    except ValueError:
        if not isinstance(given, list | tuple) or len(given) != n:
            raise
        # The rows differ in length, as when a failure is a lone NaN.
        return np.array([as_row(row, n_objectives) for row in given])

    if array.shape == (n, n_objectives) or (n == 0 and array.size == 0):
        return array.reshape(n, n_objectives)
    if n == 1:
        return as_row(given, n_objectives)[None]
    if array.shape == (n,) and not (array < np.inf).any():
        return np.repeat(array[:, None], n_objectives, axis=1)
    raise ValueError(
        f"With n_objectives={n_objectives}, {n} trials need values of shape ({n}, {n_objectives}); "
        f"got {array.shape}. Give a row for each trial."
    )
