"""The constraints that come with results, as columns that a model can learn from."""

import numpy as np

from skde._results.population import Population
from skde._utils.typing import Floats


def informative_constraints(results: Population) -> Floats:
    """Return a column for each constraint that has been violated, with NaN where it says nothing.

    Of a constraint that is clipped at 0, only the violations show a slope. One that is only
    yes or no is made to change its sign halfway.
    """
    signed = results.signed_violations
    columns = np.where(np.isfinite(signed), signed, np.nan)
    columns = columns[:, (columns > 0).any(axis=0)]
    for column in columns.T:
        if (column < 0).any():
            continue
        is_yes_or_no = np.ptp(column[column > 0]) == 0
        if is_yes_or_no:
            column[column == 0] = -np.nanmax(column)
        else:
            column[column == 0] = np.nan
    return columns


def constraint_sizes(constraints: Floats) -> Floats:
    """Return each column's typical size, which is never 0."""
    sizes = abs(constraints)
    return np.nanmedian(sizes, axis=0) + 1e-12 * np.nanmax(sizes, axis=0, initial=1e-288)
