"""Named objectives and maximizing: the same run as minimizing the negative, with true signs."""

import io
import pickle
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.dummy import DummyRegressor
from support import BOX, Spy, extra, representative_optimizers, slow, small, sphere

import skde
from skde import GDE3, JADE, AutoDE, CheckpointError, Evaluation, maximize, minimize

BEAM = {"stiffness": "max", "mass": "min"}
YIELD = {"yield": "max"}


def hill(x):
    return 90 - sphere(x)


def valley(x):
    return -hill(x)


def beam(x):
    return {"mass": float(x @ x), "stiffness": hill(x)}


@representative_optimizers
def test_representative_optimizers_maximizes_as_it_minimizes_the_negative(cls):
    options = {"max_evals": 12 if cls is skde.ScreenedDE else 30}
    up = small(cls, objectives=YIELD, **options).fit(lambda x: {"yield": hill(x)})
    down = small(cls, **options).fit(valley)
    assert_array_equal(up.trials_["x0"], down.trials_["x0"])
    assert_array_equal(up.trials_["yield"], -down.trials_["value"])
    assert_array_equal(up.history_["best"], -down.history_["best"])
    assert up.best_value_ == hill(up.best_x_) == up.trials_["yield"].max()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "auto", "max_evals": 12, "noisy": True},
        {"constraints": lambda x: x[0], "max_evals": 100},
        {"polish": True, "max_evals": 100},
        {"on_error": "record"},
        {"workers": map},
        slow({"workers": 2, "batch_size": "workers"}),
    ],
)
def test_maximize_mirrors_minimize(options):
    options = {"method": "jade", "max_evals": 30, "rng": 0} | options
    up = maximize(hill, BOX, **options)
    down = minimize(valley, BOX, **options)
    assert_array_equal(up.x, down.x)
    assert_array_equal(up.population_energies, -down.population_energies)
    assert_array_equal(up.trials["value"], -down.trials["value"])
    assert up.fun == -down.fun > 0


def test_the_target_the_callback_and_the_printed_lines_have_the_true_sign(capsys):
    seen = []
    options = {"callback": seen.append, "verbose": 1, "disp": True, "objectives": YIELD}
    result = maximize(hill, BOX, method=JADE(pop_size=8), target=89, rng=0, **options)
    assert seen[-2].fun < 89 <= seen[-1].fun == result.fun
    printed = capsys.readouterr()
    assert f"f(x)= {result.fun}" in printed.out and f"best yield={result.fun:.6g}" in printed.err


def test_an_infinity_on_the_bad_side_is_a_failure():
    opt = JADE(BOX, objectives=YIELD)
    opt.tell(opt.ask(3), [-np.inf, np.nan, -5])
    assert list(opt.trials_["state"]) == ["failed", "failed", "complete"] and opt.best_value_ == -5
    opt = GDE3(BOX, objectives={"a": "max", "b": "max"})
    opt.tell(opt.ask(3), [np.inf, {"a": 1, "b": 2}, np.nan])
    opt.tell(opt.ask(2), [np.inf, np.inf])
    assert list(opt.front_["id"]) == [1]


FORMS = {
    "dicts": [{"mass": 1, "stiffness": 5}, {"stiffness": 6, "mass": 2}],
    "rows": [[5, 1], [6, 2]],
    "both": [{"mass": 1, "stiffness": 5}, (6, 2)],
    "columns": {"mass": [1, 2], "stiffness": [5, 6]},
    "frame": pd.DataFrame({"mass": [1, 2], "stiffness": [5, 6]}),
    "series": [pd.Series({"mass": 1, "stiffness": 5}), pd.Series({"mass": 2, "stiffness": 6})],
    "evaluations": [Evaluation({"mass": 1, "stiffness": 5}), {"mass": 2, "stiffness": 6}],
    "evaluation": Evaluation({"mass": [1, 2], "stiffness": [5, 6]}, violations=[0, -1]),
}


@pytest.mark.parametrize("results", FORMS.values(), ids=FORMS)
def test_each_form_of_results_is_read_by_name(results):
    told, added, fitted = (GDE3(BOX, objectives=BEAM, max_evals=2) for _ in range(3))
    told.tell(told.ask(2), results)
    added.add(np.eye(3)[:2], results)
    fitted.fit(lambda X: results, vectorized=True)
    for opt in (told, added, fitted):
        assert list(opt.front_["stiffness"]) == [6, 5] and list(opt.front_["mass"]) == [2, 1]


def test_a_front_has_true_signs_everywhere(tmp_path):
    path = tmp_path / "run.db"
    options = {"method": GDE3(pop_size=8), "max_evals": 40, "rng": 0}
    result = minimize(beam, BOX, objectives=BEAM, checkpoint=path, **options)
    plain = minimize(lambda x: [valley(x), x @ x], BOX, n_objectives=2, **options)
    assert_array_equal(result.fun, plain.fun * [-1, 1])
    assert_array_equal(result.history["reference_stiffness"], -plain.history["reference_0"])
    assert_array_equal(skde.read_checkpoint(path)["stiffness"], -plain.trials["value_0"])
    with closing(sqlite3.connect(path)) as connection:
        (stored,) = connection.execute("SELECT objectives FROM trials WHERE id = 0").fetchone()
    assert stored == str([float(result.trials[name][0]) for name in BEAM])
    both = maximize(lambda x: [hill(x), -x @ x], BOX, n_objectives=2, **options)
    assert_array_equal(both.fun, -plain.fun)


@pytest.mark.parametrize("shared", [False, True])
def test_a_checkpoint_resumes_and_knows_its_objectives(shared, tmp_path):
    options = {"checkpoint": tmp_path / "run.db", "shared": shared}
    small(GDE3, objectives=BEAM, max_evals=16, **options).fit(beam)
    spy = Spy(beam)
    opt = small(GDE3, objectives=BEAM, n_objectives=2, max_evals=24, **options).fit(spy)
    whole = small(GDE3, objectives=BEAM, max_evals=24).fit(beam, batch_size=1 if shared else None)
    assert len(spy.points) == 8
    assert_array_equal(pickle.loads(pickle.dumps(whole)).front_["mass"], opt.front_["mass"])
    for other in (None, dict(reversed(BEAM.items())), BEAM | {"mass": "max"}):
        with pytest.raises(CheckpointError, match=r"written with objectives=\{'stiffness': 'max'"):
            small(GDE3, objectives=other, n_objectives=2, **options).ask(1)


def test_added_results_keep_their_meaning_in_maximize():
    opt = JADE(BOX, pop_size=8)
    opt.add([[0, 0, 0], [1, 1, 1]], [-500, 500])
    assert maximize(hill, method=opt, max_evals=8).fun == 500


def test_a_table_remembers_the_directions_through_a_file():
    extra("matplotlib")
    opt = small(GDE3, objectives=BEAM, max_evals=24).fit(beam)
    table = pd.read_csv(io.StringIO(pd.DataFrame(opt.trials_).to_csv()))
    display = skde.plot.plot_front(table)
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("stiffness", "mass")
    drawn = sorted(display.artists_["front"].get_offsets()[:, 0])
    assert drawn == pytest.approx(opt.front_["stiffness"][::-1])
    best = skde.plot.plot_parameters(table, "x0", metric="stiffness").artists_["x0", "best"]
    assert best.get_offsets()[0, 1] == table["stiffness"].max()
    again = GDE3(BOX, objectives=BEAM)
    again.add(table.rename(columns={"mass": "Mass"}))
    assert again.front_["mass"] == pytest.approx(opt.front_["mass"])
    extra("matplotlib.pyplot").close("all")


def test_the_plot_of_convergence_rises():
    pyplot = extra("matplotlib.pyplot")
    result = maximize(hill, BOX, objectives=YIELD, method=small(JADE))
    ax = skde.plot.plot_convergence(result).ax_
    assert ax.get_ylabel() == "best yield" and ax.lines[0].get_ydata()[-1] == result.fun
    ax = skde.plot.plot_convergence(result, optimum=90).ax_
    assert ax.lines[0].get_ydata()[-1] == 90 - result.fun
    pyplot.close("all")


def test_objectives_may_be_called_error_and_duration():
    opt = GDE3(BOX, objectives={"error": "min", "duration": "min"})
    opt.tell(opt.ask(1), {"error": 0.1, "duration": 99})
    table = opt.trials_
    assert (table["error"][0], table["duration"][0], table["trial_error"][0]) == (0.1, 99, None)


@pytest.mark.parametrize(
    ("objectives", "message"),
    [
        (["mass", "sag"], "must be a dict"),
        ({"mass": "low"}, "Unknown direction"),
        ({"id": "min"}, "other columns"),
        ({"a": "min", "A": "max"}, "letter case"),
        ({"a": "min", "b": "min", "c": "min"}, "Leave n_objectives out"),
    ],
)
def test_bad_objectives_are_refused(objectives, message):
    with pytest.raises(ValueError, match=message):
        AutoDE(BOX, objectives=objectives, n_objectives=2).ask()


def test_what_does_not_fit_is_refused():
    opt = GDE3(BOX, objectives=BEAM)
    with pytest.raises(ValueError, match=r"exactly the objectives.*'stifness'"):
        opt.tell(opt.ask(1), {"mass": 1, "stifness": 2})
    with pytest.raises(ValueError, match="JADE takes one objective"):
        JADE(BOX, objectives=BEAM).ask()
    with pytest.raises(ValueError, match='no "max"'):
        maximize(hill, BOX, objectives={"cost": "min"})
    with pytest.raises(ValueError, match="this run maximizes"):
        maximize(lambda x: Evaluation(residuals=x), BOX)
    search = skde.DESearchCV(
        DummyRegressor(), {"quantile": [0.1]}, optimizer=JADE(objectives=YIELD)
    )
    with pytest.raises(ValueError, match="takes no objectives"):
        search.fit(np.eye(5), np.arange(5))


class Clock:
    """Time passes only in the function, where trial i takes i + 1 seconds."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        monkeypatch.setattr("skde._run.driver.perf_counter", lambda: self.now)
        monkeypatch.setattr("time.perf_counter", lambda: self.now)

    def simulate(self, x):
        ids = skde.current_trial_id()
        self.now += np.sum(ids + 1)
        return Evaluation(1.0) if np.size(ids) == 1 and ids == 2 else np.sum(x, axis=-1)


@pytest.mark.parametrize("how", ["plain", "checkpoint", "vectorized", "executor"])
def test_a_result_has_its_trials_with_their_durations(how, monkeypatch, tmp_path):
    with ThreadPoolExecutor(1) as executor:
        options = {"checkpoint": tmp_path / "run.db", "vectorized": True, "executor": executor}
        options = {name: value for name, value in options.items() if name == how}
        result = minimize(Clock(monkeypatch).simulate, BOX, method="de", max_evals=5, **options)
    expected = [3] * 5 if how == "vectorized" else [1, 2, 3, 4, 5]
    assert list(result.trials["duration"]) == expected
    assert skde.param_importances(result).keys() == {"x0", "x1", "x2"}


def test_with_ask_and_tell_the_duration_is_the_time_between_them(monkeypatch, tmp_path):
    opt = JADE(BOX, checkpoint=tmp_path / "run.db")
    monkeypatch.setattr("time.time", lambda: 1000.0)
    opt.add([0, 0, 0], 1)
    trials = opt.ask(3)
    monkeypatch.setattr("time.time", lambda: 1060.0)
    opt.tell(trials[:1], 1)
    opt.cancel(trials[1:2])
    assert_array_equal(opt.trials_["duration"], [np.nan, 60, np.nan, np.nan])
