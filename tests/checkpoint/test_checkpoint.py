import pickle
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.optimize import rosen
from sklearn.model_selection import KFold, cross_val_score
from support import BOX, ROOT, ROWS, Formula, Spy, drive, run_python, small, sphere

from skde import (
    DE,
    JADE,
    AutoDE,
    CheckpointError,
    DESearchCV,
    Evaluation,
    Integer,
    Real,
    minimize,
    read_checkpoint,
)
from skde._checkpoint.database import as_uri
from skde._de import recipe


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my run?#%.db"


def test_a_finished_run_is_not_repeated_and_can_be_continued(path):
    spy = Spy()
    for budget in (20, 20, 50):
        opt = small(JADE, checkpoint=path, max_evals=budget).fit(spy)
    assert_array_equal(spy.points, drive(small(JADE, max_evals=50)))
    assert opt.best_value_ == min(spy.values) and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "jade", "max_evals": 150, "polish": True},
        {"max_evals": 150, "constraints": {"type": "ineq", "fun": lambda x: 1 - x.sum()}},
        {"target": 1e-3},
        {"method": JADE(pop_size=6), "max_evals": 40, "batch_size": 4},
    ],
    ids=["polish", "constraints", "target", "batches"],
)
def test_a_run_that_keeps_crashing_makes_the_same_evaluations(options, path):
    whole, spy, calls = Spy(rosen), Spy(rosen), []
    expected = minimize(whole, BOX[:2], rng=0, **options)

    def crashing(x):
        calls.append(x)
        return 1 / 0 if len(calls) % 7 == 0 else spy(x)

    while True:
        try:
            result = minimize(crashing, BOX[:2], rng=0, checkpoint=path, **options)
            break
        except ZeroDivisionError:
            continue
    assert_array_equal(spy.points, whole.points)
    assert (result.fun, result.nfev) == (expected.fun, expected.nfev)
    assert minimize(pytest.fail, BOX[:2], rng=0, checkpoint=path, **options).fun == expected.fun


def test_ask_today_and_tell_tomorrow_from_another_process(path):
    opt = JADE(BOX, checkpoint=path)
    trials = opt.ask(5)
    opt.close()
    script = (
        "import skde, sys; skde.JADE([(-5, 5)] * 3, checkpoint=sys.argv[1]).tell([3, 1], [7, 8])"
    )
    run_python(script, path)
    again = opt.ask(4)
    assert list(again.ids) == [0, 2, 4, 5]
    assert_array_equal(again.x[:3], trials.x[::2])
    assert_array_equal(opt.best_x_, trials[3])


def test_stored_results_are_used_if_breeding_changes(path, monkeypatch):
    before, after = Spy(), Spy()
    population = small(JADE, checkpoint=path, max_evals=40).fit(before).population_
    monkeypatch.setitem(recipe.CROSSOVERS, "bin", recipe.CROSSOVERS["exp"])
    opt = small(JADE, checkpoint=path, max_evals=50)
    assert_array_equal(opt.population_, population)
    assert opt.fit(after).best_value_ == min(before.values + after.values)
    assert len(after.values) == 10


@pytest.mark.parametrize("space", [BOX, {"a": Real(1e-3, 9, log=True), "b": ["x", None]}])
def test_a_script_that_is_run_again_adds_nothing_twice(space, path):
    old = list(JADE(space, random_state=5).ask(4))

    def script(checkpoint, stop):
        opt = small(JADE, space, max_evals=20, checkpoint=checkpoint)
        opt.add(old[:3], [1, np.nan, 3], violations=[0, 0, 2])
        opt.add(old[3:], [4])
        while opt.n_evals_ < stop:
            opt.tell(opt.ask(1), [opt.n_evals_ % 7])
        opt.close()
        return opt

    resumed = [script(path, stop) for stop in (5, 10, 20)][-1]
    assert_array_equal(resumed.population_, script(None, 20).population_)
    resumed.add(old[3:], [4.5])  # another measurement of the same point
    assert np.sum(read_checkpoint(path)["id"] < 0) == 5


def test_results_added_with_a_checkpoint_carry_over_once(path):
    opt = small(JADE, checkpoint=path, max_evals=9)
    opt.add([[1, 1, 1]], [-1.0])
    assert minimize(sphere, method=opt).fun == -1 and len(read_checkpoint(path)["id"]) == 10


def test_a_pickle_catches_up_with_its_file(path):
    opt = small(JADE, checkpoint=path, max_evals=30)
    opt.tell(opt.ask(2), [1, 2])
    stale = pickle.dumps(opt)
    drive(opt)
    opt.close()
    assert len(pickle.loads(stale).ask()) == 0


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (
            small(JADE, [(-5, 5), (-5, 6), (-5, 5)]),
            r"another space: x1 was .*5.0\] and is now .*6.0\]",
        ),
        (small(JADE, BOX[:2]), "another space: x2"),
        (small(JADE, {"a": [1]}), "another space: kind"),
        (small(DE), 'another optimizer: algorithm was "JADE" and is now "DE"'),
        (small(JADE, p=0.2), "p was 0.05 and is now 0.2"),
        (small(JADE, random_state=1), "random_state was 0"),
    ],
)
def test_another_run_is_refused(other, message, path):
    small(JADE, checkpoint=path, max_evals=9).fit(sphere)
    content = path.read_bytes()
    with pytest.raises(CheckpointError, match=message):
        other.set_params(checkpoint=path).fit(pytest.fail)
    assert path.read_bytes() == content


def test_bad_settings_create_no_file(path):
    with pytest.raises(ValueError, match="too small"):
        JADE(BOX, pop_size=1, checkpoint=path).ask()
    assert not path.exists()


def test_a_second_writer_is_refused_and_a_reader_is_not(path):
    first = small(JADE, checkpoint=path)
    trials = first.ask(2)
    with pytest.raises(CheckpointError, match="in use by another writer"):
        small(JADE, checkpoint=path).ask()
    first.tell(trials[:1], [4.0])
    assert list(read_checkpoint(path)["state"]) == ["complete", "pending"]
    del first
    assert small(JADE, checkpoint=path).best_value_ == 4


def test_a_full_disk_loses_nothing(path):
    opt = JADE(BOX, pop_size=500, checkpoint=path)
    trials = opt.ask()
    for call in (lambda: opt.tell(trials, np.arange(500) / 7), lambda: opt.ask(500)):
        opt._engine.journal()._connection.execute("PRAGMA max_page_count = 1")
        content = path.read_bytes()
        with pytest.raises(CheckpointError, match="disk may be full"):
            call()
        assert path.read_bytes() == content
        call()
    assert opt.n_evals_ == 500 and list(read_checkpoint(path)["id"]) == list(range(1000))


@pytest.mark.parametrize("where", ["serial", "executor", "threads", "map", "search"])
@pytest.mark.parametrize("n_calls", [3, 9])
def test_what_finishes_while_the_disk_is_full_is_not_evaluated_again(where, n_calls, path, disk):
    calls = []

    def func(x):
        calls.append(x)
        if len(calls) == n_calls:
            disk.full = True
        return sphere(x)

    class Counting(Formula):
        def score(self, X, y=None):
            return func([self.a])

    def run():
        if where == "search":
            return DESearchCV(Counting(), {"a": Real(0, 1)}, n_iter=10, cv=2, checkpoint=path).fit(
                ROWS
            )
        return minimize(
            func, BOX, method=JADE(pop_size=6), max_evals=20, checkpoint=path, **options
        )

    with ThreadPoolExecutor(4) as pool, parallel_config("threading"):
        options = {
            "executor": {"executor": pool},
            "threads": {"workers": 4},
            "map": {"workers": lambda f, xs: [f(x) for x in xs]},
        }.get(where, {})
        for _ in range(2):
            with pytest.raises(CheckpointError, match="disk may be full"):
                run()
        disk.full = False
        run()
    assert len(calls) == 20 and set(read_checkpoint(path)["state"]) == {"complete"}


@pytest.mark.parametrize("kind", ["text", "one byte", "database", "newer"])
def test_a_file_that_cannot_be_used_is_left_whole(kind, path):
    if kind == "newer":
        small(JADE, checkpoint=path, max_evals=1).fit(sphere)
    if kind in ("text", "one byte"):
        path.write_text("x" if kind == "one byte" else "my thesis\n" * 200)
    else:
        with closing(sqlite3.connect(path)) as connection:
            connection.execute(
                "PRAGMA user_version = 99" if kind == "newer" else "CREATE TABLE t(a)"
            )
    content = path.read_bytes()
    for use in (small(JADE, checkpoint=path).ask, lambda: read_checkpoint(path)):
        with pytest.raises(
            CheckpointError, match="Upgrade skde" if kind == "newer" else "not an skde"
        ):
            use()
    assert path.read_bytes() == content and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("damage", ["cut", "zeros", "record"])
def test_a_damaged_file_is_refused(damage, path):
    small(JADE, checkpoint=path).fit(sphere)
    content = path.read_bytes()
    for n in (1, 13, 900, 4095, 4096, 9000):
        path.write_bytes(content[:-n] + bytes(n) * (damage == "zeros"))
        if damage == "zeros" and n < 4096:
            continue  # SQLite has no checksums
        if damage == "record":
            path.write_bytes(content)
            with closing(sqlite3.connect(path)) as connection, connection:
                connection.execute("UPDATE trials SET coordinates = ? WHERE id = 3", [bytes(n)])
        damaged = path.read_bytes()
        for use in (small(JADE, checkpoint=path).ask, lambda: read_checkpoint(path)):
            with pytest.raises(CheckpointError, match="is damaged"):
                use()
        assert path.read_bytes() == damaged


def test_a_writer_that_waited_for_the_lock_holds_it_alone(path):
    first, second, third = (small(JADE, checkpoint=path) for _ in range(3))
    first.ask(1)
    closing_soon = threading.Timer(0.05, first.close)
    closing_soon.start()
    with suppress(CheckpointError):  # a busy machine may be late to close
        second.ask(1)
    closing_soon.join()
    second.ask(1)
    with pytest.raises(CheckpointError, match="in use by another writer"):
        third.ask(1)


def test_a_windows_network_path_has_no_host_in_its_uri():
    assert as_uri(PureWindowsPath(r"\\server\share\a b.db")) == "file:////server/share/a%20b.db"
    assert as_uri(PureWindowsPath("C:/run.db")) == "file:///C:/run.db"


def test_missing_paths(path):
    with pytest.raises(FileNotFoundError):
        read_checkpoint(path)
    with pytest.raises(CheckpointError, match="folder that exists"):
        JADE(BOX, checkpoint=path / "run.db").ask()


def test_reading_keeps_every_state_and_users_text(path):
    name, text = "a'); DROP TABLE trials; --", '"; =1+1 \u00e9'
    opt = JADE({name: [text], "n": Integer(1, 99), "f": [len]}, checkpoint=path)
    opt.add({name: text, "n": 7, "f": len}, 0.5)
    trials = opt.ask(5)
    opt.tell([0, 1, 2], [-np.inf, np.nan, 3], violations=[0, 0, 2])
    opt.cancel(3)
    table = pd.DataFrame(read_checkpoint(path))
    assert list(table["state"]) == [
        "complete",
        "complete",
        "failed",
        "infeasible",
        "cancelled",
        "pending",
    ]
    assert_array_equal(table["value"], [0.5, -np.inf, np.nan, 3, np.nan, np.nan])
    assert list(table["param_n"]) == [7] + [point["n"] for point in trials]
    assert set(table[f"param_{name}"]) == {text}
    assert list(table["finished_at"] >= table["asked_at"]) == [False] + [True] * 4 + [False]


V1_SPACE = {"a": stats.loguniform(1e-3, 1), "b": Integer(1, 9), "c": ["x", None, (1, 2)]}


def test_version_1_files_open_whole(path):
    shutil.copy(ROOT / "tests/data/optimizer_v1.db", path)
    trials = read_checkpoint(path)
    assert list(trials["id"]) == [-1, *range(12)]
    assert list(trials["state"][-3:]) == ["failed", "cancelled", "pending"]
    opt = JADE(V1_SPACE, pop_size=5, max_evals=20, checkpoint=path)
    assert (opt.n_evals_, opt.best_value_) == (10, np.nanmin(trials["value"]))
    assert opt.ask(1)[0]["a"] == pytest.approx(trials["param_a"][-1], rel=1e-12)
    assert opt.fit(lambda p: p["a"]).n_evals_ == 20


def test_a_version_1_search_resumes(path):
    shutil.copy(ROOT / "tests/data/search_v1.db", path)
    search = DESearchCV(Formula(), {"a": Real(0, 1)}, n_iter=5, cv=2, checkpoint=path).fit(ROWS)
    # The file was written with scores that this estimator does not give.
    assert_array_equal(search.cv_results_["mean_test_score"], search.cv_results_["param_a"])


FITS = []


def counted(e, fold):
    FITS.append((e.a, fold))
    if len(FITS) in INTERRUPTS:
        raise KeyboardInterrupt
    return -abs(e.a - 0.3) + 0.01 * np.sin(50 * e.a + fold)


INTERRUPTS = set()


@pytest.fixture
def search(path):
    FITS.clear()
    INTERRUPTS.clear()
    return DESearchCV(
        Formula(counted), {"a": Real(0, 1)}, n_iter=7, random_state=0, checkpoint=path
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"racing": True},
        {"racing": True, "batch_size": 3, "initial_params": [{"a": 1}, {"a": 9}]},
    ],
)
def test_an_interrupted_search_ends_as_a_whole_one(search, options, path):
    expected = search.set_params(**options, checkpoint=None).fit(ROWS).cv_results_
    n_fits = len(FITS)
    FITS.clear()
    INTERRUPTS.update(range(3, n_fits, 4))
    for _ in INTERRUPTS:
        with pytest.raises(KeyboardInterrupt):
            search.set_params(checkpoint=path).fit(ROWS)
    for _ in range(2):
        assert search.fit(ROWS).cv_results_["params"] == expected["params"]
        assert_array_equal(search.cv_results_["mean_test_score"], expected["mean_test_score"])
    assert len(FITS) == n_fits + len(INTERRUPTS)


def test_a_search_continues_with_more_candidates(search):
    first = search.fit(ROWS).cv_results_["params"]
    assert search.set_params(n_iter=9).fit(ROWS).cv_results_["params"][:7] == first
    assert len(FITS) == 45


@pytest.mark.filterwarnings("ignore:A new run begins")
def test_scores_of_other_data_folds_estimator_or_scoring_are_never_reused(search):
    search.set_params(n_iter=1).fit(ROWS)
    changes = [
        {"cv": KFold(5, shuffle=True, random_state=1)},
        {"estimator__b": 1},
        {"scoring": lambda e, X: e.score(X)},
        {"scoring": lambda e, X: -e.score(X)},
    ]
    for change in changes:
        search.set_params(**change).fit(ROWS)
    search.fit(ROWS + 1)
    assert len(FITS) == 30
    search.fit(ROWS.copy())
    assert len(FITS) == 30
    with pytest.raises(CheckpointError, match="another space: a"):
        search.set_params(param_distributions={"a": Real(0, 2)}).fit(ROWS)
    with pytest.raises(CheckpointError, match="of a DESearchCV"):
        JADE(BOX, checkpoint=search.checkpoint).ask()


def test_nested_cross_validation_shares_one_file(path):
    rows = np.arange(12.0)[:, None]
    estimator = Formula(lambda e, fold: -abs(e.a - fold / 12))
    search = DESearchCV(estimator, {"a": Real(0, 1)}, n_iter=6, cv=2, random_state=0)
    expected = cross_val_score(search, rows, cv=3)
    assert_array_equal(
        cross_val_score(search.set_params(checkpoint=path), rows, cv=3, n_jobs=2), expected
    )
    assert list(np.bincount(read_checkpoint(path)["run"])) == [0, 6, 6, 6]


def test_unseeded_folds_warn(search):
    with pytest.warns(UserWarning, match="shuffles without a random_state"):
        search.set_params(cv=KFold(shuffle=True), n_iter=1).fit(ROWS)


def test_version_2_files_open_whole(path):
    shutil.copy(ROOT / "tests/data/simulator_v2.db", path)
    trials = read_checkpoint(path)
    a, n = trials["param_a"][:12].astype(float), trials["param_n"][:12].astype(int)
    assert list(trials["state"]) == [*np.where(a * n >= 2, "complete", "infeasible"), "pending"]
    assert_array_equal(trials["output_folder"][:12], [f"runs/{i}" for i in range(12)])
    assert trials["violation_0"][:12] == pytest.approx(2 - a * n)
    space = {"a": Real(0, 1), "n": Integer(1, 5)}
    opt = AutoDE(space, max_evals=20, random_state=0, checkpoint=path)
    assert opt.best_value_ == pytest.approx((a + n)[a * n >= 2].min())
    assert opt.fit(lambda p: Evaluation(9, [0])).n_evals_ == 20
