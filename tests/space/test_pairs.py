"""A named pair is two choices, which users of other libraries take for a range."""

import warnings

import numpy as np
import pytest
from support import ROWS, Formula

from skde import JADE, DESearchCV, Real, minimize


@pytest.mark.parametrize(
    ("space", "advice"),
    [
        ({"x": (-5.0, 5.0), "y": Real(0, 1)}, r"'x': skde.Real\(-5.0, 5.0\)"),
        ({"x": (1, 9)}, r"Real\(1, 9\), or skde.Integer"),
        ({"x": [-5.0, 5], "y": [0, 1]}, "values of 'x', 'y' are"),
        ({"x": np.array([0.5, 2])}, r"Real\(0.5, 2.0\)"),
        ([{"y": ["a"]}, {"x": (0.01, 1, "log-uniform")}], r"Real\(0.01, 1, log=True\)"),
    ],
)
def test_every_entry_point_warns_once_at_the_users_line(space, advice):
    for call in (
        lambda: minimize(len, space, max_evals=2),
        lambda: JADE(space, max_evals=2).fit(len),
        lambda: JADE(space).ask(1),
    ):
        with pytest.warns(UserWarning, match=advice) as caught:
            call()
        assert [warning.filename for warning in caught] == [__file__]


def test_the_pair_still_means_two_choices():
    with pytest.warns(UserWarning, match="read as choices"):
        assert minimize(lambda p: abs(p["x"]), {"x": (-4.0, 5.0)}).x == {"x": -4.0}


@pytest.mark.parametrize(
    "space",
    [
        {"x": (5.0, -5.0)},
        {"x": [0.1, 0.5], "y": Real(0, 1)},
        {"x": [0, 1], "y": [0, 1]},
        {"x": (False, True), "y": ("a", "b"), "z": (1, 2, 3), "w": [(1, 2), (3, 4)]},
    ],
)
@pytest.mark.filterwarnings("error")
def test_plain_choices_get_no_warning(space):
    assert len(JADE(space).ask(2)) == 2


def test_a_search_reads_pairs_as_scikit_learn_does_in_silence():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*read as choices")
        search = DESearchCV(Formula(), {"a": (0.0, 1.0)}, n_iter=2, cv=2).fit(ROWS)
    assert sorted(search.cv_results_["param_a"]) == [0, 1]
