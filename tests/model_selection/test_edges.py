"""`params_at_edge_` names only ranges that could be wider."""

import pytest
from support import ROWS, Formula, extra

from skde import DESearchCV, Integer


@pytest.mark.parametrize(
    ("choices", "best", "edge"),
    [
        ([4, 8, 16, None], 4, {"a": "low"}),
        ([4, 8, 16, -1], 4, {"a": "low"}),
        ([4, 8, 16, "auto"], 16, {"a": "high"}),
        ([4, 8, 16, None], 16, {}),
        ([4, 8, 16, None], None, {}),
        ([4, 8, 16, -1], -1, {}),
        ([4, 8, 16, None], 8, {}),
    ],
)
def test_numbers_among_words(choices, best, edge):
    model = Formula(lambda model, fold: float(model.a == best))
    assert DESearchCV(model, {"a": choices}, n_iter=4).fit(ROWS).params_at_edge_ == edge


@pytest.mark.parametrize(
    ("name", "edge"), [("num_leaves", {}), ("max_bin", {}), ("max_depth", {"max_depth": "low"})]
)
def test_lightgbms_own_limits(name, edge):
    model = extra("lightgbm").LGBMRegressor(n_estimators=1, verbose=-1, n_jobs=1)
    search = DESearchCV(
        model, {name: Integer(2, 4)}, n_iter=3, cv=2, scoring=lambda m, X, y: -m.get_params()[name]
    )
    assert search.fit(ROWS, ROWS[:, 0]).params_at_edge_ == edge
