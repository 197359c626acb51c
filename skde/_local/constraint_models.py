"""The constraints that come with results, near a centre."""

import numpy as np

from skde._local.constraint_columns import informative_constraints
from skde._local.regression import Regression
from skde._local.samples import Neighbours
from skde._results.population import Population
from skde._utils.typing import Floats


class ConstraintModels:
    """One regression for each constraint that a neighbour breaks. It must be at most 0."""

    def __init__(self, neighbours: Neighbours, shared: Regression) -> None:
        """`shared` serves for each constraint that is known at all the neighbours."""
        #: For each: its regression and the origin of that, its value there, and its coefficients.
        self._parts: list[tuple[Regression, Floats, float, Floats]] = []
        samples = [neighbours.centre, *neighbours.samples]
        if all(sample.is_feasible for sample in samples):
            return
        width = max(len(sample.constraints) for sample in samples)
        signed = np.full((len(samples), width), np.nan)
        for row, sample in zip(signed, samples, strict=True):
            if len(sample.constraints) == width:
                row[:] = sample.constraints
        offsets = np.pad(neighbours.offsets, [(1, 0), (0, 0)])

        for column in informative_constraints(Population(offsets, constraints=signed)).T:
            first, *others = np.flatnonzero(~np.isnan(column))
            regression = shared
            if len(others) < len(neighbours.samples):
                regression = Regression(offsets[others] - offsets[first], shared.scales)
            column = column / np.nanmax(abs(column))
            coefficients = regression.whitener @ (column[others] - column[first])
            self._parts.append((regression, offsets[first], column[first], coefficients))

    def __bool__(self) -> bool:
        return bool(self._parts)

    def __call__(self, offset: Floats) -> tuple[Floats, Floats]:
        """Return the constraints' values there, (k,), and their slopes, (k, n_features)."""
        values = np.empty(len(self._parts))
        slopes = np.empty((len(self._parts), len(offset)))
        latest = None
        for i, (regression, origin, level, coefficients) in enumerate(self._parts):
            if regression is not latest:  # most share one, and its origin
                latest = regression
                basis = regression.basis(offset - origin)
                basis_slopes = regression.basis_slopes(offset - origin)
            values[i] = level + coefficients @ basis
            slopes[i] = coefficients @ basis_slopes
        return values, slopes
