"""Violations that come with names are matched by name."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import Disk, extra

from skde import JADE, AutoDE, CheckpointError, Evaluation, minimize, read_checkpoint

BOX = [(0, 1)] * 2
ONE_WAY = {"stress": 5.0, "sag": -1.0}
OTHER_WAY = {"sag": -2.0, "stress": 6.0}


def signed(table):
    names = [name for name in table if name.removeprefix("violation_").isdigit()]
    return np.column_stack([table[name] for name in names]).tolist()


SPELLINGS = {
    "evaluation": lambda named: [Evaluation(1.0, named)],
    "dict": lambda named: [1.0, named],
    "list of dicts": lambda named: [[1.0], [named]],
    "series": lambda named: [Evaluation(1.0, extra("pandas").Series(named))],
    "series apart": lambda named: [1.0, extra("pandas").Series(named)],
    "frame": lambda named: [1.0, extra("pandas").DataFrame([named])],
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_add_and_tell_agree(spell):
    opt = JADE(BOX, random_state=0)
    opt.add([0.5, 0.5], *spell(ONE_WAY))
    opt.tell(opt.ask(1), *spell(OTHER_WAY))
    assert signed(opt.trials_) == [[5, -1], [6, -2]]


def test_batches_by_row_and_by_column():
    opt = JADE(BOX, random_state=0)
    opt.tell(opt.ask(2), [Evaluation(1.0, ONE_WAY), Evaluation(1.0, OTHER_WAY)])
    opt.tell(opt.ask(2), Evaluation([1.0, 1.0], {"sag": [-3, -4], "stress": [7, 8]}))
    assert signed(opt.trials_) == [[5, -1], [6, -2], [7, -3], [8, -4]]


def test_a_name_may_hold_several_numbers_or_be_left_out():
    opt = JADE(BOX, random_state=0)
    opt.tell(opt.ask(1), Evaluation(1.0, {"stress": [1, 2], "sag": 3}))
    opt.tell(opt.ask(1), Evaluation(1.0, {"sag": -1}))
    assert signed(opt.trials_) == [[1, 2, 3], [-np.inf, -np.inf, -1]]
    again = JADE(BOX)
    again.add(opt.trials_)
    assert again.trials_["state"].tolist() == ["infeasible", "complete"]


@pytest.mark.parametrize("shared", [False, True])
def test_the_order_survives_in_a_checkpoint(tmp_path, shared):
    options = {"random_state": 0, "checkpoint": tmp_path / "run.db", "shared": shared}
    first = JADE(BOX, **options)
    first.add([0.5, 0.5], Evaluation(1.0, ONE_WAY))
    first.close()
    second = JADE(BOX, **options)
    second.tell(second.ask(1), Evaluation(1.0, OTHER_WAY))
    second.close()
    assert signed(read_checkpoint(tmp_path / "run.db")) == [[5, -1], [6, -2]]


def test_a_result_that_a_full_disk_held_back_keeps_its_names(tmp_path, monkeypatch):
    disk = Disk()
    monkeypatch.setattr("sqlite3.connect", disk.connect)

    def fill_the_disk(x):
        disk.full = True
        return Evaluation(1.0, ONE_WAY)

    opt = JADE(BOX, max_evals=2, random_state=0, checkpoint=tmp_path / "run.db")
    with pytest.raises(CheckpointError):
        opt.fit(fill_the_disk, batch_size=1)
    disk.full = False
    opt.fit(lambda x: Evaluation(1.0, OTHER_WAY))
    assert signed(opt.trials_) == [[5, -1], [6, -2]]


def by_size(x):
    named = {"left": 0.3 - x[0], "low": 0.4 - x[1]}
    return Evaluation(x.sum(), dict(sorted(named.items(), key=lambda item: -item[1])))


def test_the_models_see_what_a_list_gives_them():
    def listed(x):
        return Evaluation(x.sum(), [0.3 - x[0], 0.4 - x[1]])

    options = {"max_evals": 20, "init": [[0.1, 0.9]], "random_state": 0}
    named = AutoDE(BOX, **options).fit(by_size).trials_
    assert_array_equal(named["x0"], AutoDE(BOX, **options).fit(listed).trials_["x0"])


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [None, "workers"])
def test_workers(tmp_path, batch_size):
    options = {"workers": 2, "batch_size": batch_size, "checkpoint": tmp_path / "run.db"}
    table = minimize(by_size, BOX, method="jade", max_evals=12, rng=0, **options).trials
    expected = [(0.3 - table["x0"]).tolist(), (0.4 - table["x1"]).tolist()]
    assert sorted(np.transpose(signed(table)).tolist()) == sorted(expected)


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_a_name_that_first_comes_late_holds_in_the_earlier_rows(tmp_path, has_checkpoint):
    opt = JADE(BOX, random_state=0, checkpoint=tmp_path / "run.db" if has_checkpoint else None)
    for named in ({}, {"sag": -1}, {"sag": 2}, {"sag": -3, "stress": 4}):
        opt.tell(opt.ask(1), Evaluation(1.0, named))
    opt.tell(opt.ask(1), np.nan)
    expected = [[-np.inf, -np.inf], [-1, -np.inf], [2, -np.inf], [-3, 4], [np.nan, np.nan]]
    assert_array_equal(signed(opt.trials_), expected)
    again = JADE(BOX)
    again.add(opt.trials_)
    assert_array_equal(again.trials_["state"], opt.trials_["state"])


def test_a_table_tells_a_constraint_that_is_absent_from_one_that_failed():
    opt = JADE(BOX, random_state=0)
    for violations in ([-1], [2], [-1, np.nan], [-1, -1]):
        opt.tell(opt.ask(1), Evaluation(1.0, violations))
    again = JADE(BOX)
    again.add(opt.trials_)
    assert again.trials_["state"].tolist() == ["complete", "infeasible", "failed", "complete"]


@pytest.mark.parametrize("stored", [False, True])
def test_names_get_columns_and_carry_over_to_another_run(stored, tmp_path):
    opt = JADE(BOX, random_state=0, checkpoint=tmp_path / "run.db" if stored else None)
    opt.tell(opt.ask(2), [Evaluation(1.0, ONE_WAY), Evaluation(1.0, OTHER_WAY)])
    table = opt.trials_
    assert list(table["violation_stress"]) == [5, 6] and list(table["violation_sag"]) == [-1, -2]
    again = JADE(BOX)
    again.add(table)
    again.tell(again.ask(1), Evaluation(1.0, {"sag": -3, "stress": 7}))
    assert signed(again.trials_) == [[5, -1], [6, -2], [7, -3]]
