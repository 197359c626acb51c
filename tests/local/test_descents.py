import numpy as np
import pytest
from scipy.optimize import Bounds, rosen

from skde._local.whole_descents import descend_with


# With x <= 0.5, the best y is x ** 2, which leaves (1 - x) ** 2.
@pytest.mark.parametrize(("highest_x", "minimum"), [(2, [1, 1]), (0.5, [0.5, 0.25])])
def test_a_descent_finds_rosenbrocks_minimum_within_its_bounds(highest_x, minimum):
    visited = []

    def func(x):
        visited.append(x.copy())
        return rosen(x)

    descend_with(func, np.array([-1.2, 1.0]), Bounds([-2.0, -2.0], [highest_x, 2.0]))
    assert min(visited, key=rosen) == pytest.approx(minimum, abs=1e-4)
    assert max(x for x, _ in visited) <= highest_x
