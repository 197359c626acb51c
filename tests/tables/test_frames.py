"""The tables of polars and pyarrow work where those of pandas do."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.dummy import DummyRegressor
from support import extra

from skde import GDE3, JADE, DESearchCV, Evaluation, Real, param_importances, read_checkpoint
from skde._checkpoint.describe import digest


@pytest.fixture(params=["polars", "pyarrow"])
def frame(request):
    library = extra(request.param)
    return library.DataFrame if request.param == "polars" else library.table


SPACE = [{"a": Real(0, 1), "depth": [None, 2, 4]}, {"a": Real(0, 1), "kind": ["x", "y"]}]
TABLE = {
    "param_a": [0.1, 0.2, 0.3, 0.4, 0.5],
    "param_depth": [2, None, None, 4, None],
    "param_kind": [None, "x", None, None, "y"],
    "value": [3.0, 2.0, 1.0, None, 5.0],
    "state": ["complete", "complete", "complete", "failed", "complete"],
    "output_mass": [1.5, None, 2.5, None, 3.5],
}


def test_a_table_with_gaps_is_added_and_weighed_as_pandas_one(frame):
    ours, theirs = JADE(SPACE), JADE(SPACE)
    ours.add(frame(TABLE))
    theirs.add(pd.DataFrame(TABLE))
    assert ours.best_x_ == {"a": 0.3, "depth": None}
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(opt.trials_).drop(columns="finished_at") for opt in (ours, theirs))
    )
    assert param_importances(frame(TABLE)) == param_importances(pd.DataFrame(TABLE))


def test_a_checkpoints_columns_make_such_a_table(frame, tmp_path):
    opt = JADE([(0, 1)] * 2, max_evals=6, checkpoint=tmp_path / "run.db").fit(sum)
    other = JADE([(0, 1)] * 2)
    other.add(frame(read_checkpoint(opt.checkpoint)))
    assert_array_equal(other.trials_["x1"], opt.trials_["x1"])


def test_points_and_values_may_be_given_apart(frame):
    points = frame({"a": [0.5, 0.25], "b": [None, 2]})
    named = JADE({"a": Real(0, 1), "b": [None, 2]})
    named.add(points, frame({"v": [1.0, 2.0]})["v"])
    assert named.best_x_ == {"a": 0.5, "b": None}
    box = JADE([(0, 1)] * 2)
    box.add(frame({"a": [0.5, 0.25], "b": [0.0, 1.0]}), [2, 1])
    assert list(box.best_x_) == [0.25, 1]


def test_a_batchs_results_may_be_tables(frame):
    opt = GDE3([(0, 1)], n_objectives=2)
    values = frame({"f": [1.0, 2.0], "g": [4.0, 3.0]})
    limits = frame({"stress": [-1.0, 2.0], "sag": [-3.0, -4.0]})
    opt.tell(opt.ask(2), Evaluation(values, limits, frame({"name": ["p", "q"]})))
    columns = [list(opt.trials_[name]) for name in ("value_1", "violation_0", "output_name")]
    assert columns == [[4, 3], [-1, 2], ["p", "q"]]


def test_plots_take_them(frame):
    pyplot = extra("matplotlib.pyplot")
    from skde.plot import plot_front, plot_parameters

    marks = plot_parameters(frame(TABLE), "depth").artists_["depth", "evaluated"].get_offsets()
    assert marks.compressed().tolist()[:2] == [2, 3]
    table = frame({"x0": [0.0, 1, 2], "value_0": [1.0, 2, 3], "value_1": [2.0, 1, 3]})
    assert plot_front(table).artists_["dominated"].get_offsets().tolist() == [[3, 3]]
    pyplot.close("all")


def test_a_lazy_frame_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match="collect"):
        JADE(SPACE).add(extra("polars").LazyFrame(TABLE))


@pytest.mark.parametrize(
    "moment",
    [lambda n: datetime.date(2020, 1, n), lambda n: datetime.datetime(2020, 1, 1, n)],
)
def test_a_digest_sees_each_cell_of_mixed_columns(frame, moment):
    def data(last=2, price=2.0, shop="b"):
        return frame({"at": [moment(1), moment(last)], "price": [1.0, price], "shop": ["a", shop]})

    assert digest(data()) == digest(data())
    assert len(set(map(digest, [data(), data(last=3), data(price=3.0), data(shop="c")]))) == 4


def test_a_digest_of_pyarrows_text():
    array = extra("pyarrow").array
    assert digest(array(["a", None])) == digest(array(["a", None])) != digest(array(["a", "b"]))


def test_a_search_on_dates_resumes(tmp_path):
    days = [datetime.date(2020, 1, day) for day in range(1, 9)]
    X = extra("polars").DataFrame({"day": days, "price": np.arange(8.0), "shop": ["a", "b"] * 4})
    path = tmp_path / "run.db"
    for _ in range(2):
        space = {"strategy": ["mean", "median"]}
        DESearchCV(DummyRegressor(), space, n_iter=2, cv=2, checkpoint=path).fit(X, X["price"])
    assert len(read_checkpoint(path)["id"]) == 2
