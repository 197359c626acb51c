"""A sheet's round trip: out to a spreadsheet, and back by its ids."""

import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import BOX, extra, representative_optimizers, small

from skde import GDE3, JADE, Evaluation, Integer, Real

SPACE = {"temp": Real(40, 140), "n": Integer(1, 9), "solvent": ["water", "THF", None]}
YIELDS = [61.5, np.nan, 7.125, 80.0]


def asked(**options):
    opt = JADE(SPACE, objectives={"yield": "max"}, random_state=0, **options)
    return opt, opt.ask(4).to_frame().assign(**{"yield": YIELDS})


def test_the_columns_of_a_sheet_and_of_a_plain_frame():
    trials = JADE(SPACE, random_state=0).ask(5)
    assert pd.DataFrame(trials)["temp"].tolist() == [point["temp"] for point in trials]
    sheet = pickle.loads(pickle.dumps(trials))[2:].to_frame()
    assert sheet.drop(columns=["id", "value"]).to_dict("records") == list(trials[2:])
    assert list(sheet["id"]) == [2, 3, 4] and sheet["value"].isna().all()
    trials = GDE3(BOX, n_objectives=2).ask(2)
    assert list(trials.to_frame()) == ["id", "x0", "x1", "x2", "value_0", "value_1"]
    assert_array_equal(pd.DataFrame(trials), trials.x)


def through_csv(sheet, edit=str, **options):
    return pd.read_csv(
        io.StringIO(edit(sheet.to_csv(index=False, **options))), sep=options.get("sep", ",")
    )


SAVED = {
    "as it is": lambda sheet: sheet,
    "reversed": lambda sheet: sheet[::-1],
    "only ids and values": lambda sheet: sheet[["yield", "id"]],
    "ids as the index": lambda sheet: sheet.set_index("id"),
    "rounded": lambda sheet: sheet.round({"temp": 0}),
    "notes": lambda sheet: sheet.assign(note="1,5 h late", state="done"),
    "empty rows": lambda sheet: through_csv(sheet, lambda text: text + ",,,,\n,,,,\n"),
    "upper case": lambda sheet: through_csv(sheet, str.upper),
    "decimal commas": lambda sheet: through_csv(sheet.astype({"id": float}), sep=";", decimal=","),
    "texts": lambda sheet: list(csv.DictReader(io.StringIO(sheet.to_csv()))),
    "a reader": lambda sheet: csv.DictReader(io.StringIO(sheet.to_csv())),
    "polars": lambda sheet: extra("polars").read_csv(io.StringIO(sheet.to_csv(index=False))),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_sheet_as_people_save_it(save):
    opt, sheet = asked()
    opt.tell(save(sheet))
    assert_array_equal(opt.trials_["yield"], YIELDS)
    assert list(opt.pending_.ids) == [1] and opt.best_value_ == 80


@representative_optimizers
def test_the_run_is_that_of_telling_numbers(cls):
    by_sheet, by_numbers = small(cls), small(cls)
    sheet = by_sheet.ask(8).to_frame()
    by_sheet.tell(sheet.assign(value=sheet["x0"] ** 2)[::-1])
    trials = by_numbers.ask(8)
    by_numbers.tell(trials, trials.x[:, 0] ** 2)
    assert_array_equal(by_sheet.ask(2), by_numbers.ask(2))


@pytest.mark.parametrize("shared", [False, True])
def test_a_sheet_is_told_again_as_it_fills_up(shared, tmp_path):
    options = {"checkpoint": tmp_path / "run.db", "shared": shared}
    opt, sheet = asked(**options)
    opt.tell(sheet)
    opt.close()
    opt = JADE(SPACE, objectives={"yield": "max"}, **options)
    sheet["yield"] = [61.5, " Failed", 7.125, 80]
    for _ in range(2):
        opt.tell(sheet)
    assert list(opt.trials_["state"]) == ["complete", "failed", "complete", "complete"]
    with pytest.raises(ValueError, match=r"3 was told as \{'yield': 80.0\}.*amend\(sheet"):
        opt.tell(sheet.replace(80, 8))


def test_violations_outputs_and_rows_that_are_half_done():
    opt = GDE3(BOX, objectives={"mass": "min", "life": "max"})
    sheet = opt.ask(4).to_frame()
    sheet = sheet.assign(mass=[1, 2, 3, 4], life=[5, 6, None, 8], output_by=list("abcd"))
    with pytest.warns(UserWarning, match=r"\[2, 3\] stay pending"):
        opt.tell(sheet.assign(violation_heat=[-1, 2, 0, None]))
    table = opt.trials_
    assert list(table["state"]) == ["complete", "infeasible", "pending", "pending"]
    assert (table["violation_heat"][1], table["output_by"][1]) == (2, "b")


def test_parameters_with_the_names_of_other_columns():
    space = {name: Real(0, 1) for name in ("id", "value", "state", "x1")}
    opt = JADE([space, {"kind": ["plain"]}], random_state=0)
    sheet = opt.ask(9).to_frame()
    assert set(sheet) == {"id", "param_id", "param_value", "param_state", "x1", "kind", "value"}
    opt.tell(through_csv(sheet.assign(value=range(9))))
    assert list(opt.trials_["value"]) == list(range(9))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda sheet: sheet.assign(id=[3, 2, 1, 0]), "mixed up"),
        (lambda sheet: sheet.assign(temp=sheet["temp"] + 2), "for 'temp'"),
        (lambda sheet: sheet.assign(solvent="oil"), "'oil' for 'solvent'"),
        (lambda sheet: sheet.assign(id=[0, 1, 2, None]), "Row 3 has a result"),
        (lambda sheet: sheet.assign(id=[0, 1, 2, 30]), "Unknown trial id 30"),
        (lambda sheet: pd.concat([sheet, sheet]), "listed twice"),
        (lambda sheet: sheet.drop(columns="id"), 'needs the column "id"'),
        (lambda sheet: sheet.assign(**{"yield": [1, 2, 3, "4 %"]}), "'4 %' under 'yield'"),
        (lambda sheet: sheet.assign(**{"yield": [1, 2, 3, "1,234"]}), "decimals or thousands"),
        (lambda sheet: sheet.assign(**{"yield": [1, 2, "0,5", "1.234"]}), "decimals or thousands"),
        (lambda sheet: pd.read_csv(io.StringIO(sheet.to_csv(sep=";"))), "separator"),
        (lambda sheet: "week1.csv", "pandas.read_csv"),
        (lambda sheet: csv.DictReader(io.StringIO("id,yield\n0,61,5")), "more cells"),
        (lambda sheet: {"id": [0], "yield": ["1.250"], "output_ph": ["7,5"]}, "or thousands"),
        (lambda sheet: sheet.assign(direction_yield="min"), "seeks the min of 'yield'"),
        (lambda sheet: 0, "without values"),
    ],
)
def test_an_error_names_its_cause_and_nothing_is_told(spoil, message):
    opt, sheet = asked()
    with pytest.raises((ValueError, TypeError), match=message):
        opt.tell(spoil(sheet))
    assert opt.n_evals_ == 0


def test_add_takes_another_case_of_letters_where_it_leaves_no_doubt():
    opt = JADE({"solvent": ["\xe9ther", "Co", "CO"]})
    with pytest.warns(UserWarning, match="1 with solvent outside"):
        opt.add({"solvent": ["E\u0301ther", "CO", "co"], "value": ["1,5", "2", "3"]})
    assert list(opt.trials_["param_solvent"]) == ["\xe9ther", "CO"] and opt.best_value_ == 1.5


@pytest.fixture(params=["in memory", "checkpoint"])
def told(request, tmp_path):
    opt, sheet = asked(checkpoint=tmp_path / "run.db" if request.param == "checkpoint" else None)
    sheet = sheet.assign(violation_tox=-1.0, violation_heat=-2.0, output_ph=[7, None, None, 8])
    sheet.loc[1, "yield"] = 5
    opt.tell(sheet)
    return opt, sheet


@pytest.mark.parametrize(
    ("column", "row", "cell", "best"),
    [
        ("yield", 3, 8, 61.5),
        ("violation_tox", 3, 5, 61.5),
        ("violation_tox", 3, -9, 80),
        ("output_ph", 2, 6.5, 80),
    ],
)
def test_a_changed_cell_is_refused_until_the_sheet_is_amended(told, column, row, cell, best):
    opt, sheet = told
    first = sheet.copy()
    sheet.loc[row, column] = cell
    opt.amend(row, first["yield"][row])  # which changes nothing, and must excuse nothing
    with pytest.raises(ValueError, match=f"Trial {row} was told as .*{column}"):
        opt.tell(sheet)
    opt.amend(sheet)
    opt.tell(sheet)
    opt.tell(first)
    for name in ("yield", "violation_tox", "violation_heat", "output_ph"):
        assert_array_equal(opt.trials_[name], sheet[name])
    assert opt.best_value_ == best


def test_a_new_measurement_of_a_discarded_trial_is_not_lost(told):
    opt, sheet = told
    opt.discard(3)
    opt.tell(sheet)
    with pytest.raises(ValueError, match="amend"):
        opt.tell(sheet.replace(80, 70))
    opt.amend(sheet.replace(80, 70))
    assert opt.best_value_ == 70 and opt.trials_["output_ph"][3] == 8


def test_amending_one_violation_or_output_keeps_the_others(told):
    opt, _ = told
    opt.amend(3, 80, {"tox": 5})
    opt.amend([0, 3], [61.5, Evaluation(80, {"heat": -7}, {"by": "B"})])
    table = pd.DataFrame(opt.trials_)[["violation_tox", "violation_heat", "output_ph"]]
    assert table.loc[[0, 3]].to_numpy().tolist() == [[-1, -2, 7], [5, -7, 8]]


def test_a_known_constraint_is_asked_for_and_needed(told):
    opt, _ = told
    sheet = opt.ask(1).to_frame().assign(**{"yield": 99})
    assert list(sheet)[-2:] == ["violation_tox", "violation_heat"]
    sheet = sheet.drop(columns=["violation_tox", "violation_heat"])
    with pytest.warns(UserWarning, match="stay pending.*violation_tox"):
        opt.tell(sheet)
    opt.tell(sheet.assign(**{"Violation Tox": 3, "VIOLATION_HEAT": 0}))
    assert opt.trials_["violation_tox"][4] == 3 and "violation_HEAT" not in opt.trials_


def test_a_row_that_was_run_with_other_settings_may_stay_in_the_sheet():
    opt, sheet = asked()
    sheet.loc[0, "temp"] = 41
    opt.cancel(0)
    with pytest.raises(ValueError, match="cancelled"):
        opt.tell(sheet)
    opt.add(sheet[:1])
    opt.tell(sheet)
    assert_array_equal(opt.trials_["yield"], [61.5, np.nan, *YIELDS[1:]])


def test_a_sheet_without_any_result_gets_a_warning():
    opt, sheet = asked()
    with pytest.warns(UserWarning, match="no result under"):
        opt.tell(sheet.assign(**{"yield": None, "yield (%)": YIELDS}))


def test_choices_that_look_like_numbers_come_back():
    opt = JADE({"lot": ["001", "020"], "t": Real(0, 1)}, random_state=0)
    opt.tell(through_csv(opt.ask(4).to_frame().assign(value=range(4))))
    assert opt.n_evals_ == 4


def test_add_takes_the_word_failed_and_warns_of_empty_violations():
    opt = JADE({"t": Real(0, 1)})
    with pytest.warns(UserWarning, match="1 rows have empty violations"):
        opt.add({"t": [0, 0.5, 1], "value": [1, "failed", 3], "violation_a": [2, None, None]})
    assert list(opt.trials_["state"]) == ["infeasible", "failed", "complete"]
