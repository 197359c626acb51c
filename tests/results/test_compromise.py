"""Choosing one trial of a front."""

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from support import extra

import skde
from skde import GDE3

#: The shortfalls in mass are 0, 0.3, 0.6, 0.8, 1, and those in life 1, 0.8, 0.6, 0.3, 0. Their sum
#: is least at the two ends.
FRONT = [(10, 0), (13, 2000), (16, 4000), (18, 7000), (20, 10_000)]


@pytest.fixture
def opt():
    opt = GDE3({"size": skde.Integer(0, 9)}, objectives={"mass": "min", "life": "max"})
    opt.add([{"size": size} for size in range(6)], [*FRONT, (500, -1e6)])
    opt.add({"size": 9}, (1, 1e6), violations=1)
    return opt


@pytest.mark.parametrize(
    ("weights", "size"),
    [(None, 2), ([1, 0], 0), ({"mass": 0}, 4), ({"mass": 2}, 1), (np.array([5, 10]), 3)],
)
def test_the_largest_weighted_shortfall_is_least(opt, weights, size):
    row = opt.compromise(weights)
    assert row.keys() == opt.front_.keys() and type(row["param_size"]) is int
    assert (row["param_size"], row["mass"], row["life"]) == (size, *FRONT[size])


def test_the_plot_marks_it(opt):
    pyplot = extra("matplotlib.pyplot")
    for weights, size in ((None, 2), ({"life": 2}, 3)):
        star = skde.plot.plot_front(opt, weights=weights).artists_["compromise"]
        assert star.get_offsets().tolist() == [list(FRONT[size])]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1], "for each of"), ({"mas": 1}, "'mass'"), ([1, -1], "A weight"), ([0, 0], "positive")],
)
def test_bad_weights_are_refused(opt, weights, message):
    with pytest.raises(ValueError, match=message):
        opt.compromise(weights)


def test_it_needs_a_front():
    with pytest.raises(ValueError, match="several objectives"):
        GDE3([(0, 1)]).compromise()
    opt = GDE3([(0, 1)], n_objectives=2)
    with pytest.raises(NotFittedError, match="no feasible result"):
        opt.compromise()
    opt.add([0.5], [1, 2])
    assert opt.compromise({"value_1": 3})["x0"] == 0.5
