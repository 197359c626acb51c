"""Whole generations, added points under noise, and a dict that says what a box says."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import Spy, rastrigin, sphere

from skde import AutoDE, Integer, Real, minimize


@pytest.mark.parametrize("budget", [None, 301, 5000])
@pytest.mark.parametrize("options", [{}, {"n_objectives": 2}])
@pytest.mark.parametrize("first", [(-5, 5), Integer(-5, 5)])
def test_without_local_search_generations_are_whole(first, options, budget):
    space = [first, (-5, 5), (-5, 5)]
    opt = AutoDE(space, max_evals=budget, local_search=False, random_state=0, **options)
    sizes = []
    for _ in range(6):
        trials = opt.ask()
        sizes.append(len(trials))
        values = np.array([[sphere(x), sphere(-x)] for x in trials])
        opt.tell(trials, values[:, : opt.n_objectives])
    assert min(sizes[2:]) >= 4


@pytest.mark.parametrize("budget", [None, 2000])
@pytest.mark.parametrize("space", [[(0, 6)] * 3, [Integer(0, 6)] * 3])
def test_a_noisy_first_batch_has_no_added_point(space, budget):
    rng = np.random.default_rng(0)
    added = np.vstack([np.zeros(3), rng.integers(0, 7, (11, 3))])
    opt = AutoDE(space, noisy=True, max_evals=budget, random_state=0)
    opt.add(added, added.sum(axis=1) + rng.normal(size=12))
    asked = set(map(tuple, opt.ask(10)))
    assert len(asked) > 1 and asked.isdisjoint(map(tuple, added))


def test_a_noisy_space_that_was_added_whole_is_measured_again():
    opt = AutoDE({"arm": list("abcd")}, noisy=True, max_evals=20, random_state=0)
    opt.add([{"arm": arm} for arm in "abcd"], [1.0, 2.0, 3.0, 4.0])
    assert len(opt.ask(4)) == 4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "lshade"},
        {"n_objectives": 2},
        {"polish": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("func", [rastrigin, np.sum], ids=["rugged", "least at a corner"])
def test_a_dict_of_reals_gets_the_run_of_a_box(func, options):
    def cost(x):
        if "n_objectives" in options:
            return [func(x), x[0]]
        return func(x)

    box = Spy(cost)
    named = Spy(lambda point: cost(np.array(list(point.values()))))
    minimize(box, [(-5, 5)] * 3, max_evals=1200, rng=0, **options)
    minimize(named, dict.fromkeys("abc", Real(-5, 5)), max_evals=1200, rng=0, **options)
    assert_array_equal([list(point.values()) for point in named.points], box.points)
