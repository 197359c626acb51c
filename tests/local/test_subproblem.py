"""The step that local models propose."""

import numpy as np
import pytest

from skde._constraints.known import KnownConstraints
from skde._local.subproblem import Subproblem
from skde._results.population import Population
from skde.space._parse import make_space


@pytest.mark.parametrize("seed", range(5))
def test_a_step_moves_no_integer_to_where_a_known_constraint_cannot_hold(seed):
    """The value falls with the integer, but at 3 or more no real makes the point feasible."""
    space = make_space([(-10, 10), (-10, 10)], [True, False])
    feasible_set = KnownConstraints.of_optimizer(lambda x: x @ x - 5, space).feasible_set
    x = np.array([[2, 0], [1, 0], [0, 1], [2, -0.5], [1, 1.5], [-1, -1]])
    results = Population(x, -x[:, 0] - 0.1 * x[:, 1], np.zeros(len(x)))

    point = Subproblem(results, x[0], space, feasible_set).solve(0.1, np.random.default_rng(seed))

    assert space.decode(point[None])[0] == pytest.approx([2, 1], abs=1e-3)
