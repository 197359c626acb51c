"""What each release offered and stored. `data/write.py` wrote the files, with that release."""

import inspect
import io
import json
import os
import pickle
import shutil
import sqlite3
import sys
from contextlib import closing

import joblib
import numpy as np
import pytest
from data import write
from data.write import RUNS, SEARCHES, SPACE, cost, run, script_scorer, search, signatures
from numpy.testing import assert_array_equal, assert_equal
from scipy.optimize import least_squares
from support import (
    BOX,
    OPTIMIZERS,
    ROOT,
    ROWS,
    Ramp,
    Spy,
    Threshold,
    representative_optimizers,
    run_python,
    slow,
    sphere,
)

import skde
from skde.optimizers._auto import plan

RELEASES = sorted(path.parent for path in (ROOT / "tests/data").glob("*/signatures.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / request.param.name)


def test_every_released_call_is_still_valid(release):
    today = signatures()
    for name, released in json.loads((release / "signatures.json").read_text()).items():
        positional = [p[:2] for p in released if p[1].startswith("POSITIONAL")]
        assert [p[:2] for p in today[name][: len(positional)]] == positional, name
        defaults = {p[0]: p[2] for p in today[name] if not p[1].startswith("VAR")}
        for parameter, kind, default in released:
            if not kind.startswith("VAR"):
                assert default in (defaults.pop(parameter), None), (name, parameter)
        assert None not in defaults.values(), name


def finished(path):
    table = skde.read_checkpoint(path)
    return {name: column[table["state"] != "pending"] for name, column in table.items()}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole_and_goes_on(release, name):
    path, spy = release / f"{name}.db", Spy(cost)
    content, before = path.read_bytes(), finished(path)
    assert path.read_bytes() == content
    n_evals = np.sum(before["state"] == "complete")
    result = run(name, path, spy, max_evals=n_evals + 15, target=None)
    assert 0 < len(spy.points) == result.nfev - n_evals <= 15
    assert result.fun == np.nanmin([*before["value"], *spy.values])
    assert cost(result.x) == pytest.approx(result.fun)
    for column, values in before.items():
        assert_equal(finished(path)[column][: len(values)], values)


def test_an_old_run_takes_residuals_and_named_violations(release):
    def reopened():
        return skde.AutoDE(SPACE, random_state=0, checkpoint=release / "named.db")

    opt = reopened()
    opt.tell(opt.ask(1), skde.Evaluation(residuals=[3, 4], violations={"sag": -1}))
    opt.close()
    opt = reopened()
    assert opt.n_evals_ == 13 and 25 in opt.trials_["value"]
    with pytest.raises(ValueError, match="and 2 for an earlier one"):
        opt.tell(opt.ask(1), skde.Evaluation(residuals=[5]))


def test_reading_a_run_changes_nothing(release):
    path = release / "named.db"
    content = path.read_bytes()
    opt = skde.AutoDE(SPACE, random_state=0, checkpoint=path)
    assert opt.best_value_ == opt.trials_["value"].min() and opt.n_evals_ == 12
    assert path.read_bytes() == content


KILLED_MIGRATION = """
import os, shutil, signal, sqlite3, sys
from data.write import run
source, folder = sys.argv[1:]
real, seen = sqlite3.connect, []

def resume(last):
    def trace(statement):
        seen.append(statement.split()[0])
        if len(seen) == last:
            os.kill(os.getpid(), signal.SIGKILL)

    def connect(*arguments, **options):
        connection = real(*arguments, **options)
        connection.execute("PRAGMA cache_size = 1")  # so that changes reach the file at once
        connection.set_trace_callback(trace)
        return connection

    sqlite3.connect = connect
    seen.clear()
    run("named", shutil.copy(source, f"{folder}/{last}.db"), max_evals=20)

resume(0)
commit = seen.index("COMMIT", seen.index("INSERT"))
for last in range(commit - 22, commit + 3, 3):
    if not (child := os.fork()):
        resume(last)
    os.waitpid(child, 0)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks and kills")
def test_a_migration_survives_a_kill_on_the_way(tmp_path):
    source, versions = ROOT / "tests/data/0.1.0/named.db", set()
    run_python(KILLED_MIGRATION, source, tmp_path)
    for path in tmp_path.glob("*.db"):
        assert_equal(finished(path)["value"][:12], finished(source)["value"])
        versions.add(path.read_bytes()[63])  # SQLite's user_version
        assert run("named", path, max_evals=20).nfev == 20
        assert_equal(finished(path)["param_power"][:12], finished(source)["param_power"])
    assert versions == {1, 4}


def test_the_memos_of_format_2_are_recalled(tmp_path, monkeypatch):
    # The method that wrote them, which a box no longer gets by default.
    monkeypatch.setattr(plan, "_choose_method", lambda *_: plan.Method.SCREENING)
    path = shutil.copy(ROOT / "tests/data/0.2.0/screened.db", tmp_path)

    def memos():
        with closing(sqlite3.connect(path)) as connection:
            query = "SELECT memo FROM events WHERE memo IS NOT NULL ORDER BY step"
            return [json.loads(text) for (text,) in connection.execute(query)]

    _, (n_steps, *_), theta, *_ = memos()[-1]
    n_memos = len(memos())
    run("screened", path, max_evals=40)
    assert memos()[n_memos - 1]["surrogates"][0]["theta"] == theta
    assert memos()[n_memos]["n_steps"] == n_steps + 1 > 2


@pytest.mark.filterwarnings("ignore:Resuming run")
@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_resumes_without_a_fit_too_many(release, name, monkeypatch):
    path, fits = release / f"{name}.db", []
    before = skde.read_checkpoint(path)
    fit = Threshold.fit
    monkeypatch.setattr(Threshold, "fit", lambda *call: fits.append(1) or fit(*call))
    results = search(checkpoint=path, n_iter=9, refit=False, **SEARCHES[name]).cv_results_
    told = before["state"] == "complete"
    assert list(results["param_cut"][: told.sum()]) == pytest.approx(before["param_cut"][told])
    assert list(results["param_power"][: told.sum()]) == list(before["param_power"][told])
    # The files are of Python 3.11. On another, two fits are repeated to recognize an old scorer.
    n_repeated = 2 if sys.version_info >= (3, 12) and release.name < "0.3" else 0
    assert 0 < len(fits) - n_repeated <= 2 * 3 + 2
    assert set(skde.read_checkpoint(path)["run"]) == {1}


def test_a_run_whose_scorer_was_known_by_name_is_kept_and_an_edit_is_then_noticed(tmp_path):
    path = shutil.copy(ROOT / "tests/data/0.1.0/worker.db", tmp_path)
    with pytest.warns(UserWarning, match="Resuming run 1"):
        search(checkpoint=path, scoring=script_scorer())
    assert len(skde.read_checkpoint(path)["run"]) == 7
    edited = script_scorer()
    edited.__code__ = (lambda model, X, y: 9).__code__
    with pytest.warns(UserWarning, match="new run begins"):
        assert search(checkpoint=path, scoring=edited).best_score_ == 9


def test_a_front_of_format_3_opens_whole_and_goes_on(tmp_path):
    path = shutil.copy(ROOT / "tests/data/0.3.0/front.db", tmp_path)
    before = skde.read_checkpoint(path)
    points = np.column_stack([before[f"x{i}"] for i in range(3)])
    assert_array_equal(before["value_1"], [sphere(-x) for x in points])
    result = write.run_for_a_front(path, max_evals=18)
    assert result.nfev == 18
    assert_array_equal(result.trials["value_0"][:14], before["value_0"])

    saved = joblib.load(ROOT / "tests/data/0.3.0/front.joblib")
    on_front = saved.cv_results_["param_cut"][saved.cv_results_["on_front"]]
    assert sorted(saved.optimizer_.front_["value_1"]) == pytest.approx(sorted(on_front))


def test_an_ensemble_of_format_3_is_chosen_from_the_stored_predictions(tmp_path, monkeypatch):
    path, fits = shutil.copy(ROOT / "tests/data/0.3.0/ensemble.db", tmp_path), []
    fit = Ramp.fit
    monkeypatch.setattr(Ramp, "fit", lambda model, X, y: fits.append(1) or fit(model, X, y))
    weights = write.search_for_an_ensemble(path).ensemble_weights_
    assert len(fits) == len(weights) > 1


def test_a_calibration_of_format_4_goes_on_from_its_residuals(tmp_path):
    path = shutil.copy(ROOT / "tests/data/0.4.0/calibration.db", tmp_path)
    before, spy = finished(path), Spy(write.decay_residuals)
    fit = write.calibrate(path, max_evals=60, func=spy)
    assert len(spy.points) == fit.nfev - 8
    assert_array_equal(fit.trials["value"][:8], before["value"])
    assert fit.x == pytest.approx(least_squares(write.decay_residuals, [3, 1]).x, rel=1e-3)


def test_a_laboratory_of_format_4_keeps_its_names_signs_and_corrections(tmp_path):
    study = write.laboratory(shutil.copy(ROOT / "tests/data/0.4.0/laboratory.db", tmp_path))
    table = study.trials_
    assert list(table["state"]) == ["complete", "complete", "discarded", "infeasible", "pending"]
    assert (table["yield"][1], table["original_yield"][1]) == (74.5, 745)
    assert table["violation_fumes"][3] == 0.5
    assert sorted(study.front_["yield"]) == [61, 74.5]
    assert study.pending_.ids.tolist() == [4]


def test_a_search_by_a_deadline_of_format_4_loads_and_repeats_no_fit(tmp_path, monkeypatch):
    saved = joblib.load(ROOT / "tests/data/0.4.0/timed.joblib")
    assert_array_equal(saved.predict(ROWS), ROWS[:, 0] > saved.best_params_["cut"])
    assert saved.best_score_ == np.nanmax(saved.cv_results_["mean_test_score"])

    path, fits = shutil.copy(ROOT / "tests/data/0.4.0/timed.db", tmp_path), []
    fit = Threshold.fit
    monkeypatch.setattr(Threshold, "fit", lambda *call: fits.append(1) or fit(*call))
    assert write.search_by_a_deadline(path).best_params_ == saved.best_params_ == {"cut": 2}
    assert len(fits) == 1  # the refit


def check_loaded(saved, n_evals, history):
    assert_array_equal(saved.predict(ROWS), ROWS[:, 0] > saved.best_params_["cut"])
    assert saved.best_score_ == np.nanmax(saved.cv_results_["mean_test_score"])
    assert "DESearchCV(" in repr(saved) and saved._repr_html_()
    optimizer = saved.optimizer_
    assert optimizer.best_value_ == pytest.approx(-saved.best_score_)
    assert (optimizer.best_x_, optimizer.n_evals_) == (saved.best_params_, n_evals)
    assert_equal(optimizer.history_, history)
    assert optimizer.set_params(max_evals=n_evals + 1).ask(5).ids.tolist() == [n_evals]


@pytest.mark.parametrize("saved_again", [False, slow(True)])
def test_a_saved_search_loads_predicts_and_shows_its_results(release, saved_again):
    searches = joblib.load(release / "searches.joblib")
    first = searches[0][0]
    for saved, facts in searches:
        if saved_again:
            check_loaded(pickle.loads(pickle.dumps(saved)), *facts)
        check_loaded(saved, *facts)
    assert set(first.param_importances()) == {"cut", "power"}


#: A pickle names each class by the module that defines it. If one moves, its old place must go
#: into `skde._legacy.pickles`, and stay here.
HOMES = {
    "DESearchCV": "model_selection._search",
    "Real": "space._ranges",
    "Integer": "space._ranges",
    "AutoDE": "optimizers._auto.auto_de",
    "ScreenedDE": "optimizers._screened.screened_de",
    "JADEEP": "optimizers._published.deep",
}


def home_of(name):
    return "skde." + HOMES.get(name, f"optimizers._published.{name.lower()}")


@pytest.mark.parametrize("name", [*HOMES, *(cls.__name__ for cls in OPTIMIZERS)])
def test_a_public_class_stays_where_pickles_look_for_it_and_shows_its_source(name):
    assert pickle.loads(f"c{home_of(name)}\n{name}\n.".encode()) is getattr(skde, name)
    assert f"class {name}(" in inspect.getsource(getattr(skde, name))


@pytest.mark.parametrize(
    ("former", "names"),
    [
        ("_core.evaluation", "Evaluation"),
        ("_core.mutations", "Classic CurrentToPBest"),
        ("_core.population", "Population"),
        ("_core.recipe", "Control Mutation Outcome Parents Recipe Selection Step"),
        ("_core.trials", "Trials"),
        ("_errors", "CheckpointError"),
    ],
)
def test_a_public_class_that_has_moved_is_found_in_its_former_place(former, names):
    public = vars(skde) | vars(skde.optimizers)
    for name in names.split():
        assert pickle.loads(f"cskde.{former}\n{name}\n.".encode()) is public[name]


@representative_optimizers
def test_a_saved_search_names_no_private_class(cls, tmp_path):
    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("skde"):
                assert name in skde.__all__ and module == home_of(name)
            return super().find_class(module, name)

    used = cls(BOX, pop_size=8, max_evals=2).fit(sphere)
    fitted = search(optimizer=used, checkpoint=tmp_path / "s.db", racing=True)
    loaded = Watcher(io.BytesIO(pickle.dumps(fitted))).load()
    check_loaded(loaded, fitted.optimizer_.n_evals_, fitted.optimizer_.history_)


def test_a_search_of_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("skde.model_selection._saving.FORMAT", 99)
        saved = pickle.dumps(search(n_iter=1))
    with pytest.raises(ValueError, match="Upgrade skde"):
        pickle.loads(saved)
