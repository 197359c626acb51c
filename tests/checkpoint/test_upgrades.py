"""A run outlasts an upgrade of Python, and changes in how skde describes things."""

import datetime
import json
import shutil
import sqlite3
import sys
from contextlib import closing
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from data import write
from numpy.testing import assert_equal
from support import ROOT, ROWS, Formula, Spy, rastrigin, sphere

from skde import JADE, AutoDE, CheckpointError, DESearchCV, Real, read_checkpoint
from skde._checkpoint.describe import Describer, digest
from skde._checkpoint.describe_portably import describe_portably

DATA = ROOT / "tests/data"


def function(source):
    script = {"__name__": "__main__"}
    exec(source, script)
    return script["f"]


SOURCE = """
def f(model, X):
    '''Much of this compiles differently on each Python from 3.11 to 3.14.'''
    def inner(v: float) -> float:
        return -v
    if any(row[0] < 0 for row in X[1:3]):
        return None
    return round(sum([inner(row[0]) * 7 for row in X]), ndigits=2)
"""


def test_the_portable_description_is_the_same_on_every_python():
    names = ["any", "round", "sum"]
    constants = [0, 1, 2, 3, 7, "'ndigits'", False, True]
    expected = ["UNARY_NEGATIVE", "operator *", "operator <"]
    expected += [f"name {name}" for name in names] + [f"constant {c}" for c in constants]
    assert describe_portably(function(SOURCE).__code__) == {"builtins.code": sorted(expected)}


@pytest.fixture
def upgrade_python(monkeypatch):
    """Stand in for another Python: the same source gives other bytecode."""

    def upgrade():
        contents = Describer.code_contents
        monkeypatch.setattr(Describer, "code_contents", lambda *call: [*contents(*call), "other"])
        monkeypatch.setattr("skde._checkpoint.identity.python_version", lambda: "cpython-399")
        monkeypatch.setattr("skde._legacy.checkpoints.PYTHON_MAY_HAVE_CHANGED", True)

    return upgrade


def search(path, source, n_iter):
    options = {"n_iter": n_iter, "cv": 2, "scoring": function(source), "checkpoint": path}
    DESearchCV(Formula(), {"a": Real(0, 1)}, **options).fit(ROWS)
    return np.bincount(read_checkpoint(path)["run"])[1:].tolist()


@pytest.mark.filterwarnings("ignore:A new run begins")
def test_a_search_resumes_on_another_python_and_edits_are_still_noticed(tmp_path, upgrade_python):
    path = tmp_path / "s.db"
    source = "f = lambda model, X: model.a - 2"
    assert search(path, source, 2) == [2]
    upgrade_python()
    assert search(path, source.replace("2", "3"), 1) == [2, 1]
    assert search(path, source, 3) == [3, 1]
    assert search(path, "f = lambda model, X: 2 - model.a", 1) == [3, 1, 1]


def test_a_space_with_a_function_resumes_on_another_python(tmp_path, upgrade_python):
    def study(source):
        return JADE({"loss": [function(source), None], "a": Real(0, 1)}, checkpoint=tmp_path / "r")

    study("f = lambda x: x + 1").ask(2)
    upgrade_python()
    with pytest.raises(CheckpointError, match="another space: loss"):
        study("f = lambda x: x * 1").ask(0)
    assert study("f = lambda x: x + 1").ask(3).ids.tolist() == [0, 1, 2]


def test_a_parameter_that_a_newer_library_adds_does_not_count_across_pythons():
    class Newer(Formula):
        __qualname__, __module__ = "Formula", Formula.__module__

        def __init__(self, rule=None, a=0, b=0, c=0, fails=None, added="auto"):
            super().__init__(rule, a, b, c, fails)
            self.added = added

    assert describe_portably(Newer(a=1)) == describe_portably(Formula(a=1))
    assert describe_portably(Newer(a=1, added=0)) != describe_portably(Formula(a=1))


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_earlier_releases_search_is_recognized_by_its_scores(release, tmp_path, upgrade_python):
    path = shutil.copy(DATA / release / "search.db", tmp_path)
    upgrade_python()
    with pytest.warns(UserWarning, match="Resuming run 1.*upgrade of Python"):
        write.search(checkpoint=path, n_iter=8)
    assert read_checkpoint(path)["run"].tolist() == [1] * 8


@pytest.mark.filterwarnings("ignore:A new run begins")
@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_earlier_releases_search_with_other_scores_is_not(release, tmp_path, upgrade_python):
    path = shutil.copy(DATA / release / "search.db", tmp_path)
    upgrade_python()
    write.search(checkpoint=path, n_iter=1, scoring=lambda model, X, y: model.cut)
    assert read_checkpoint(path)["run"].tolist() == [1] * 7 + [2]


@pytest.mark.filterwarnings("ignore:Resuming run")
@pytest.mark.parametrize("upgraded", [False, True])
def test_a_space_with_functions_and_dates_of_0_2_0_resumes(upgraded, tmp_path, upgrade_python):
    path = shutil.copy(DATA / "functions_v2.db", tmp_path)
    if upgraded:
        upgrade_python()
    space = {"loss": [sphere, rastrigin], "day": [datetime.date(2020, 1, 1), None], "a": Real(0, 1)}
    spy = Spy(lambda point: point["a"])
    JADE(space, max_evals=7, random_state=0, checkpoint=path).fit(spy)
    assert len(spy.points) == 2


def test_a_search_on_dates_of_0_2_0_resumes(tmp_path):
    path = shutil.copy(DATA / "dates_v2.db", tmp_path)
    dates = np.datetime64("2020-01-01", "us") + np.arange(5)
    DESearchCV(Formula(), {"a": [1, 2]}, n_iter=2, cv=2, checkpoint=path).fit(ROWS, dates)
    assert read_checkpoint(path)["run"].tolist() == [1, 1]


def test_a_space_with_minus_one_of_0_2_0_keeps_its_points(tmp_path):
    path = shutil.copy(DATA / "no_limit_v2.db", tmp_path)
    before = read_checkpoint(path)
    space = {"depth": [5, -1, 2, 3], "few": [5, -1], "mixed": [8, None, -1, 2, 4], "a": Real(0, 1)}
    for budget in (14, 15):
        opt = AutoDE(space, max_evals=budget, random_state=0, checkpoint=path).fit(lambda p: 99)
        best_first = np.argsort(before["value"], kind="stable")[:8]
        for name in space:
            assert_equal(
                [p[name] for p in opt.population_], list(before[f"param_{name}"][best_first])
            )
        opt.close()


def test_resuming_an_earlier_releases_run_records_the_python(tmp_path):
    path = shutil.copy(DATA / "0.2.0/named.db", tmp_path)
    write.run("named", path, max_evals=13)
    with closing(sqlite3.connect(path)) as connection:
        (settings,) = connection.execute("SELECT optimizer FROM runs").fetchone()
    assert json.loads(settings)["on any Python"]["python"] == sys.implementation.cache_tag


DAYS = pd.date_range("2020", periods=50, unit="us")


@pytest.mark.parametrize(
    "column",
    [
        DAYS,
        DAYS.tz_localize("UTC"),
        DAYS - DAYS[0],
        DAYS.date,
        DAYS.to_period("D"),
        pd.interval_range(0, 50),
        [Decimal(i) for i in range(50)],
        np.arange(50) * 1j,
    ],
    ids=lambda column: type(column[0]).__name__,
)
def test_a_column_of_dates_and_the_like_is_digested_without_a_pickle_a_row(column, monkeypatch):
    monkeypatch.setattr(
        "skde._checkpoint.describe._pickle_hash", lambda thing: pytest.fail(repr(thing))
    )
    frame = pd.DataFrame({"c": column})
    assert digest(frame) == digest(frame.copy()) != digest(frame.iloc[[1, 0, *range(2, 50)]])
