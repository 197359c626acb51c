"""Simulators' results, the table of trials, and carrying them over."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal
from support import BOX, Spy, drive, representative_optimizers, small, sphere

from skde import (
    JADE,
    AutoDE,
    Evaluation,
    Integer,
    Real,
    current_trial_id,
    minimize,
    read_checkpoint,
)

SPACE = {"t": Real(1 / 3, 2), "n": Integer(1, 9), "alloy": ["steel", None, True, 2.5]}


def design(p):
    outputs = {"name": "=cmd()", "file": Path("a.csv"), "modes": np.arange(2), "n": np.int8(3)}
    return Evaluation(p["t"] * p["n"], [1 - p["t"], p["n"] - 7], outputs)


def without_times(table):
    return {
        name: list(column)
        for name, column in table.items()
        if not name.endswith(("_at", "duration"))
    }


def test_one_simulation_gives_everything_and_counts_once(tmp_path):
    spy = Spy(design)
    result = minimize(spy, SPACE, max_evals=12, rng=0, checkpoint=tmp_path / "run.db")
    table = read_checkpoint(tmp_path / "run.db")
    assert len(spy.points) == result.nfev == 12 and result.x["t"] >= 1 and result.maxcv == 0
    assert_array_equal(table["violation_1"], [p["n"] - 7 for p in spy.points])
    feasible = [p["t"] >= 1 and p["n"] <= 7 for p in spy.points]
    assert_array_equal(table["state"], np.where(feasible, "complete", "infeasible"))
    outputs = [table[f"output_{name}"][0] for name in ("name", "file", "modes", "n")]
    assert outputs == ["=cmd()", "a.csv", [0, 1], 3]


def test_a_vectorized_function_returns_one_or_many():
    def one(X):
        return Evaluation(X[:, 0], X[:, 1:], {"id": current_trial_id()})

    def many(X):
        ids = current_trial_id()
        return [Evaluation(x[0], x[1:], {"id": i}) for x, i in zip(X, ids, strict=True)]

    tables = [small(JADE).fit(func, vectorized=True).trials_ for func in (one, many)]
    assert_equal(*map(without_times, tables))
    assert_array_equal(tables[0]["output_id"], np.arange(120))
    assert_array_equal(tables[0]["violation_1"], tables[0]["x2"])


@pytest.mark.parametrize("index", [[2, 0, 1], list("abc"), [5, 5, 5]])
@pytest.mark.parametrize("form", ["frames", "dicts of series"])
def test_pandas_parts_of_an_evaluation_are_read_by_position(index, form):
    values = pd.Series([10.0, 20.0, 30.0], index)
    violations = pd.DataFrame([[1, -1, -4], [2, -2, -5], [3, -3, -6]], index, columns=[2, 1, 0])
    outputs = pd.DataFrame({"seed": pd.array([2**60 + 1, None, 7]), "tag": list("uvw")}, index)
    if form == "dicts of series":
        violations, outputs = dict(violations.items()), dict(outputs.items())
    opt = small(JADE)
    opt.tell(opt.ask(3), Evaluation(values, violations, outputs))
    table = opt.trials_
    assert list(table["value"]) == [10, 20, 30]
    assert [list(table[f"violation_{i}"]) for i in (0, 2)] == [[1, 2, 3], [-4, -5, -6]]
    assert list(table["output_tag"]) == list("uvw")
    assert_equal(list(table["output_seed"]), [2**60 + 1, np.nan, 7])


@pytest.mark.parametrize("column", ["abc", {0: 1, 1: 2, 2: 3}, 5, [1, 2]])
def test_an_output_without_a_row_for_each_point_is_refused(column):
    opt = small(JADE)
    with pytest.raises(ValueError, match="needs 3 rows"):
        opt.tell(opt.ask(3), Evaluation([1, 2, 3], outputs={"tag": column}))


@pytest.mark.parametrize(
    ("outputs", "message"),
    [({"model": object()}, "'model' holds a object"), ({"u": np.ones(10**6)}, "to a file")],
)
def test_outputs_that_are_no_data_are_refused_and_the_value_is_kept(outputs, message):
    opt = small(JADE)
    with pytest.raises((TypeError, ValueError), match=message):
        opt.fit(lambda x: Evaluation(7.0, outputs=outputs))
    assert (opt.n_evals_, opt.best_value_) == (1, 7.0)
    with pytest.raises((TypeError, ValueError), match=message):
        opt.tell(opt.ask(1), Evaluation(1.0, outputs=outputs))
    assert opt.n_evals_ == 1


def test_memory_and_the_checkpoint_give_the_same_table(tmp_path):
    tables = []
    for path in (None, tmp_path / "run.db"):
        opt = JADE(SPACE, pop_size=5, random_state=0, checkpoint=path)
        opt.add({"t": 1.5, "n": 2, "alloy": None}, 3.0)
        trials = opt.ask(6)
        opt.tell(trials.ids[[4, 1]], [design(trials[4]), np.nan])
        opt.tell(trials.ids[0], 2.0, [[-1, 3]])
        opt.cancel(trials.ids[2])
        opt.retry()
        tables.append(without_times(opt.trials_))
    states = ["complete", "infeasible", "cancelled", "cancelled", "pending"]
    assert list(tables[0]["state"][:5]) == states
    assert_equal(tables[0], tables[1])
    assert_equal(tables[0], without_times(read_checkpoint(path)))


def test_a_long_run_keeps_its_best_and_latest_trials():
    opt = JADE(BOX, max_evals=30_000, random_state=0)
    table = opt.fit(lambda X: abs(current_trial_id() - 150), vectorized=True).trials_
    assert_array_equal(table["id"], np.r_[100:200, 20_000:30_000])


@representative_optimizers
def test_failed_trials_can_be_tried_again(cls, tmp_path):
    opt = small(cls, max_evals=20, checkpoint=tmp_path / "run.db")
    outage = Spy(lambda x: np.nan if 5 < len(outage.points) < 12 else sphere(x))
    drive(opt, outage, 1)
    assert opt.retry().tolist() == list(range(5, 11)) and not opt.done
    opt.close()
    spy = Spy()
    opt = small(cls, max_evals=20, checkpoint=tmp_path / "run.db").fit(spy)
    assert_array_equal(spy.points, outage.points[5:11])
    assert np.sum(opt.trials_["state"] == "complete") == opt.n_evals_ == 20
    assert opt.best_value_ == np.nanmin(outage.values + spy.values)
    with pytest.raises(ValueError, match="Only failed"):
        opt.retry(5)


@pytest.fixture(scope="module")
def table():
    opt = JADE(SPACE, pop_size=20, max_evals=20, random_state=0)
    opt.add({"t": 1 / 3, "n": 1, "alloy": None}, design({"t": 1 / 3, "n": 1}))
    trials = opt.ask()
    opt.tell(trials.ids[:19], [*map(design, list(trials)[:18]), np.nan])
    return opt.trials_


def added(space, table):
    opt = AutoDE(space)
    opt.add(table)
    return opt.trials_


def test_a_table_carries_over_whole(table):
    new, finished = added(SPACE, table), table["state"] != "pending"
    for name in table.keys() - {"id", "asked_at", "finished_at", "duration"}:
        assert_equal(list(new[name]), list(table[name][finished]), name)


def test_rows_outside_a_narrower_space_are_counted_once(table):
    fits = (table["param_n"] <= 4) & (table["state"] != "pending")
    with pytest.warns(UserWarning, match=f"{20 - fits.sum()} with n outside") as caught:
        new = added(SPACE | {"n": Integer(1, 4), "t": Real(0, 9)}, table)
    assert len(caught) == 1
    assert_array_equal(new["value"], table["value"][fits])


def test_a_new_parameter_needs_its_value_and_a_dropped_one_must_not_vary(table):
    wider = SPACE | {"angle": Real(0, 90)}
    with pytest.raises(ValueError, match=r"table\['param_angle'\] = "):
        added(wider, table)
    assert set(added(wider, table | {"param_angle": 45})["param_angle"]) == {45}
    with pytest.raises(ValueError, match="varies 'param_n'"):
        added({name: SPACE[name] for name in ("t", "alloy")}, table)


def test_a_table_that_went_through_a_spreadsheet(table):
    frame = pd.DataFrame(table).astype({"param_n": float}).round({"param_t": 3})
    lines = frame.to_csv().replace("True", "TRUE").replace(",value,", ", Value ,").splitlines()
    empty = "," * len(table)
    text = "\n".join([*lines[:5], empty, *lines[5:], empty])
    new = added(SPACE, pd.read_csv(io.StringIO(text)))
    assert new["param_t"][0] == 1 / 3
    assert new["value"] == pytest.approx(table["value"][:20], nan_ok=True)
    for name in ("param_n", "param_alloy", "state"):
        assert list(map(repr, new[name])) == list(map(repr, table[name][:20]))


@pytest.mark.parametrize(
    "form",
    [
        {"x0": {7: 20, 3: 10}, "value": {3: 1, 7: 2}},
        [{"x0": 10, "value": 1}, {"value": "2", "x0": "20", "note": "from csv.DictReader"}],
        np.array([(10, 1), (20, 2)], [("x0", float), ("value", float)]),
    ],
)
def test_other_forms_of_a_table(form):
    new = added([(0, 30)], form)
    assert (list(new["x0"]), list(new["value"])) == ([10, 20], [1, 2])


def test_a_column_that_stands_twice_is_refused():
    with pytest.raises(ValueError, match="several columns named 'value'"):
        AutoDE([(0, 1)]).add({"x0": [0.1], "value": [1], "Value ": [2]})


def test_text_in_a_column_of_numbers_is_refused():
    opt = AutoDE([(0, 1)])
    with pytest.raises(ValueError, match=r"Row 1 has '0.5 g' under 'x0'"):
        opt.add({"x0": [0.1, "0.5 g"], "value": [1, 2]})
    assert not len(opt.trials_["id"])


@pytest.mark.parametrize("name", ["r", "run", "id", "error", "state", "Value", "param_R"])
def test_a_new_parameter_never_reads_the_column_of_something_else(name):
    old = AutoDE({"R": Real(1, 2)}, max_evals=3).fit(lambda p: p["R"]).trials_
    space = {"R": Real(1, 2), name: Real(0, 9)}
    with pytest.raises(ValueError, match=f"no column 'param_{name}'"):
        added(space, old)
    assert set(added(space, old | {f"param_{name}": 7})[f"param_{name}"]) == {7}


def test_a_table_of_ones_own_may_name_a_parameter_like_a_column_of_ours():
    space = {"state": ["pending", "solid"], "violation": Real(0, 9), "width": Real(0, 1)}
    new = added(space, {"state": ["pending"], "violation": [3], "Width": [0.5], "value": [1]})
    assert [new[name][0] for name in ("state", "param_state", "param_violation")] == [
        "complete",
        "pending",
        3,
    ]


SEEDS = [1234567890123456789, 1234567890123456790]


@pytest.mark.parametrize("form", [dict, pd.DataFrame])
@pytest.mark.parametrize(
    "choices",
    [
        ["None", None, "NA", ""],
        [1, "1", True, "True"],
        [", ", ",", " "],
        [1, 1.0, 0.5],
        SEEDS,
        [None, *SEEDS],
        [-5, 2**63 + 1],
    ],
    ids=repr,
)
def test_choices_and_outputs_carry_over_exactly(choices, form):
    space = [{"a": [0]}, {"a": [0], "c": choices}]
    old = JADE(space, random_state=0)
    trials = old.ask(len(choices) + 1)
    old.tell(trials, [Evaluation(np.nan, outputs=dict(point)) for point in trials])
    table = old.trials_
    for row, point in enumerate(trials):
        new = JADE(space)
        new.add(form({name: column[[row]] for name, column in table.items()} | {"value": [1]}))
        assert repr(new.best_x_) == repr(point)
        if "c" in point:
            assert new.trials_["output_c"].tolist() == [point["c"]]
    assert len(added(space, table)["id"]) == len(trials)
