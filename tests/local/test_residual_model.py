"""What residuals say about other basins, on vectors that can be worked by hand."""

import numpy as np
import pytest

from skde._local.residual_model import ResidualModel
from skde._local.samples import Sample


def result(*residuals):
    r = np.array(residuals, float)
    return Sample(np.zeros(1), np.zeros(1), r @ r, 0.0, np.empty(0), r)


def test_a_start_that_explains_the_misfit_is_preferred_to_a_lower_one_in_the_same_basin():
    best = result(4, 0, 0)
    same_basin = result(4, 1, 0)
    elsewhere = result(1, 0, 4)  # the change is (-3, 0, 4)
    assert same_basin.value <= elsewhere.value
    assert ResidualModel.promise(same_basin, best) == 0
    assert ResidualModel.promise(elsewhere, best) == pytest.approx(-3 / 5)
    assert ResidualModel.promise(best, best) == 0


def test_equal_sums_of_squares_are_not_yet_the_same_fit():
    best = result(4, 0, 0)
    assert ResidualModel.fits_alike(result(4, 0.6, 0), best)
    assert not ResidualModel.fits_alike(result(4, 0.8, 0), best)
    assert not ResidualModel.fits_alike(result(0, 4, 0), best)
