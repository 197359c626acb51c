import numpy as np
import pandas as pd
import pytest
from support import ROWS, Formula

from skde import DESearchCV, Real
from skde.model_selection._candidates import Candidate
from skde.model_selection._schedule.racing import Race

SPACE = {"a": Real(0, 1), "b": Real(0, 1)}


def rugged(e, fold):
    return 0.05 * fold - (e.a - 0.3) ** 2 - (e.b - 0.8) ** 2 + 0.002 * np.sin(97 * e.a + 5 * fold)


def race(rule=rugged, fails=None, **options):
    options = {"n_iter": 12, "racing": True, "random_state": 0, **options}
    return DESearchCV(Formula(rule, fails=fails), SPACE, **options).fit(ROWS)


def candidate(*scores):
    return Candidate("0", {}, scores=dict(enumerate(scores)))


def test_the_comparison_is_paired():
    rule = Race(5)
    for scores in ([9, 1, 5, 5, 5], [8.9, 1, 4.9, 5, 5], [9, 0.9, 5, 4.9, 4.9]):
        rule.note(candidate(*scores))
    assert rule.is_behind(candidate(5)) and rule.is_behind(candidate(np.nan))
    assert not rule.is_behind(candidate(8.999)) and not rule.is_behind(candidate(9.2, 0.9))
    assert rule.score(candidate(8, 0.5)) == pytest.approx(5 - 0.75)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("batch_size", [None, 4])
def test_the_same_fits_buy_more_candidates_and_only_finishers_win(batch_size):
    calls = []
    search = race(lambda e, fold: calls.append(0) or rugged(e, fold), batch_size=batch_size)
    table = pd.DataFrame(search.cv_results_)
    assert 55 < len(calls) == table["n_splits_evaluated"].sum() <= 60
    assert len(table) > 15
    folds = table.filter(regex="split._test_score").notna().sum(axis=1)
    assert list(folds) == list(table["n_splits_evaluated"])
    assert list(table["dropped"]) == list(folds < 5) == list(table["mean_test_score"].isna())
    assert table["mean_fit_time"].notna().all()
    assert search.best_score_ == table["mean_test_score"].max()
    assert table[table["dropped"]]["rank_test_score"].min() > (~table["dropped"]).sum()
    assert search.optimizer_.n_evals_ == len(table)


def test_results_do_not_depend_on_n_jobs():
    tables = [pd.DataFrame(race(n_jobs=n, batch_size=3).cv_results_) for n in (1, 2)]
    pd.testing.assert_frame_equal(*(table.filter(regex="^(?!.*time)") for table in tables))


def test_refit_cannot_choose_a_dropped_candidate():
    with pytest.raises(ValueError, match="dropped from the race"):
        race(refit=lambda results: int(results["dropped"].argmax()))


@pytest.mark.filterwarnings("ignore")
def test_a_failing_candidate_costs_one_fit():
    table = pd.DataFrame(race(fails=lambda e: e.a > 0.45).cv_results_)
    assert set(table[table["param_a"] > 0.45]["n_splits_evaluated"]) == {1}


def test_one_split_cannot_race():
    assert list(race(cv=[([0], [1])]).cv_results_["dropped"]) == [False] * 12
