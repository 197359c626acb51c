"""Both sides of the constants at which spaces, descriptions and tables change their way."""

import pytest
from scipy import stats
from support import drive

from skde import JADE, CheckpointError, Integer, Real
from skde._checkpoint import describe
from skde._tables import cells
from skde.space import _dimensions, _parameters


@pytest.mark.parametrize("largest", [100, 3])
def test_overlapping_dicts_are_used_up_without_a_repeat(largest, monkeypatch):
    monkeypatch.setattr(_parameters, "LARGEST_COUNTED", largest)
    opt = JADE([{"a": Integer(1, 6)}, {"a": Integer(4, 9)}], max_evals=50, random_state=0)
    assert sorted(point["a"] for point in drive(opt, len)) == list(range(1, 10))


@pytest.mark.parametrize("largest", [100, 3])
class TestLargestTable:
    @pytest.fixture(autouse=True)
    def limit(self, largest, monkeypatch):
        monkeypatch.setattr(_dimensions, "LARGEST_TABLE", largest)

    def test_a_discrete_distribution_is_used_up_without_a_repeat(self):
        opt = JADE({"a": stats.binom(8, 0.5)}, max_evals=30, random_state=0)
        assert sorted(point["a"] for point in drive(opt, len)) == list(range(9))

    def test_an_added_value_keeps_its_place(self):
        opt = JADE({"a": stats.binom(40, 0.5), "b": Real(0, 1)})
        for rank, value in enumerate(range(12, 29)):
            opt.add({"a": value, "b": 0.5}, -rank)
            assert opt.best_x_ == {"a": value, "b": 0.5}
        with pytest.raises(ValueError, match="outside the space"):
            opt.add({"a": 20.5, "b": 0.5}, 0)


@pytest.mark.parametrize("choices", [[None, 2, 4], [None, 2, 4, 8], [-1, 2, 4], [-1, 2, 4, 8]])
def test_numbers_among_words_are_all_tried_with_and_without_an_order(choices):
    points = drive(JADE({"a": choices}, max_evals=20, random_state=0), len)
    assert len(points) == len(choices) and {point["a"] for point in points} == set(choices)


@pytest.mark.parametrize("longest", [10_000, 10])
def test_a_long_description_still_tells_runs_apart(longest, monkeypatch, tmp_path):
    def study(last):
        return JADE({"a": [*"bcdefg", last]}, max_evals=2, checkpoint=tmp_path / "run.db")

    monkeypatch.setattr(describe, "LONGEST_DESCRIPTION", longest)
    study("y").fit(len)
    assert study("y").fit(pytest.fail).n_evals_ == 2
    with pytest.raises(CheckpointError, match=r"a \(dict 0\)"):
        study("z").ask(1)


@pytest.mark.parametrize("longest", [10_000, 10])
def test_a_long_description_still_keeps_1_and_1_point_0_apart(longest, monkeypatch):
    monkeypatch.setattr(describe, "LONGEST_DESCRIPTION", longest)
    opt = JADE({"a": [1, 1.0, 2, 3, 4, 5]}, max_evals=6).fit(len)
    assert sorted(map(str, opt.trials_["param_a"])) == ["1", "1.0", "2", "3", "4", "5"]


@pytest.mark.parametrize(("rounding", "n_added"), [(6e-3, 2), (4e-3, 1)])
def test_a_rounded_bound_is_read_or_else_counted(rounding, n_added, monkeypatch, recwarn):
    monkeypatch.setattr(cells, "ROUNDING", rounding)
    opt = JADE([(0, 2 / 3)])
    opt.add({"x0": [0.5, 0.67], "value": [1, 0]})
    assert len(opt.trials_["id"]) == n_added and len(recwarn) == 2 - n_added
