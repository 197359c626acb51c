import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import RandomizedSearchCV
from support import BOX, ROOT, ROWS, Formula, extra, small, sphere

import skde
from skde import DESearchCV, Real, plot

SPACE = {"a": Real(1e-4, 10, log=True), "b": Real(0, 1), "c": ["$x^$", None, (1, 2)]}


@pytest.fixture(autouse=True)
def pyplot():
    pyplot = extra("matplotlib.pyplot")
    yield pyplot
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()  # bad text fails only when it is drawn
    pyplot.close("all")


@pytest.fixture(scope="module")
def search():
    model = Formula(lambda e, fold: e.b - np.log10(e.a) ** 2, fails=lambda e: e.a < 1e-3)
    search = DESearchCV(model, SPACE, n_iter=12, racing=True, random_state=0)
    with pytest.warns(match="fits failed"):
        return search.fit(ROWS)


def test_convergence_of_runs(pyplot):
    opt, result = small(skde.JADE).fit(sphere), skde.minimize(sphere, BOX, max_evals=60, rng=0)
    ax = pyplot.subplots()[1]
    display = plot.plot_convergence({"_$^$": opt, "auto": result}, ax=ax)
    assert display.ax_ is ax and ax.get_yscale() == "log" and len(ax.get_legend().get_texts()) == 2
    assert tuple(display.artists_["_$^$"].get_xydata()[-1]) == (120, opt.best_value_)
    assert list(plot.plot_convergence(result).artists_) == ["minimize"]


def test_convergence_of_searches_counts_fits(search):
    random = RandomizedSearchCV(Formula(lambda e, fold: e.b), SPACE, n_iter=4).fit(ROWS)
    lines = plot.plot_convergence([search, random]).artists_
    n_fits = search.cv_results_["n_splits_evaluated"].sum()
    assert tuple(lines["DESearchCV"].get_xydata()[-1]) == (n_fits, search.best_score_)
    assert tuple(lines["RandomizedSearchCV"].get_xydata()[-1]) == (20, random.best_score_)


def test_adaptation():
    opt = small(skde.SaDE, learning_period=2).fit(sphere)
    lines = plot.plot_adaptation(opt).artists_
    assert_array_equal(lines["mean_cr"].get_ydata(), opt.history_["mean_cr"])
    assert_allclose(sum(line.get_ydata() for name, line in lines.items() if "prob" in name), 1)
    with pytest.raises(ValueError, match="Did you mean 'mean_cr'"):
        plot.plot_adaptation(opt, "meancr")


def test_parameters(search):
    display, table = plot.plot_parameters(search), search.cv_results_
    assert [ax.get_xscale() for ax in display.ax_] == ["log", "linear", "linear"]
    assert len(display.ax_[2].get_xticklabels()) == 3
    counts = {
        kind: len(artist.get_offsets())
        for (name, kind), artist in display.artists_.items()
        if name == "a"
    }
    assert counts["failed"] == np.sum(table["param_a"] < 1e-3)
    assert counts["dropped"] + counts["failed"] == table["dropped"].sum()
    assert_allclose(
        display.artists_["a", "best"].get_offsets()[0],
        [search.best_params_["a"], search.best_score_],
    )


@pytest.mark.parametrize("form", ["optimizer", "table", "frame"])
def test_a_study_shows_its_infeasible_and_failed_trials(form):
    def simulate(x):
        return np.nan if x[1] > 4 else skde.Evaluation(x[0], [x[2]], {"sag": x[1]})

    opt = small(skde.JADE, pop_size=100).fit(simulate)
    opt.set_params(max_evals=121).ask(1)
    table = opt.trials_
    study = {"optimizer": opt, "table": table}.get(form) or extra("pandas").DataFrame(table)
    panels, contour = plot.plot_parameters(study), plot.plot_contour(study, "x0", "x2")
    for kind, state in [("evaluated", "complete"), ("infeasible",) * 2, ("failed",) * 2]:
        rows = table["state"] == state
        assert_array_equal(panels.artists_["x1", kind].get_offsets()[:, 0], table["x1"][rows])
        assert_array_equal(contour.artists_[kind].get_offsets()[:, 1], table["x2"][rows])
    assert_array_equal(panels.artists_["x0", "best"].get_offsets(), [[opt.best_value_] * 2])
    sag = plot.plot_parameters(study, "x1", metric="output_sag").artists_["x1", "evaluated"]
    assert_array_equal(*sag.get_offsets().T)


def test_a_result_without_trials_is_refused():
    with pytest.raises(TypeError, match="A result of minimize"):
        skde.plot.plot_parameters(skde.differential_evolution(sum, [(0, 1)], maxiter=1))


def test_contour(search):
    display = plot.plot_contour(search, "a", "b")
    best = [search.best_params_[name] for name in "ab"]
    assert_allclose(display.artists_["best"].get_offsets()[0], best)
    assert (
        display.artists_["colorbar"].ax.get_yticklabels()[-1].get_text()
        == f"{search.best_score_:.4g}"
    )
    with pytest.raises(ValueError, match="two numeric parameters"):
        plot.plot_contour(search, "a", "c")


def test_benchmark_plots():
    results = skde.benchmarks.Results.read_csv(ROOT / "tests/benchmarks/runs_v1.csv")
    columns = {name: np.array(column) for name, column in results.columns.items()}
    label, problem = results.optimizers[0], columns["problem"][0]
    errors = columns["error"][columns["optimizer"] == label]
    shares = plot.plot_targets_reached(results, [np.median(errors)]).artists_[label].get_ydata()
    assert shares[-1] == np.mean(errors <= np.median(errors))
    assert plot.plot_error_curves(results, problem).artists_[label].get_ydata()[-1] in errors


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        plot.plot_convergence(small(skde.JADE).fit(sphere))


def test_a_front_is_drawn_with_its_dominated_and_infeasible_trials():
    opt = skde.GDE3([(0, 1)], n_objectives=2, pop_size=6)
    values = [[0, 3], [1, 1], [2, 2], [0, 0], [np.nan, 0], [1e9, 1e9]]
    opt.tell(opt.ask(), values, [0, 0, 0, 1, 0, 0])
    opt.ask(1)
    for source in (opt, opt.trials_):
        display = plot.plot_front(source)
        drawn = {kind: artist.get_offsets().tolist() for kind, artist in display.artists_.items()}
        assert drawn == {
            "front": [[0, 3], [1, 1]],
            "dominated": [[2, 2], [1e9, 1e9]],
            "infeasible": [[0, 0]],
            "compromise": [[0, 3]],
        }
        assert display.ax_.get_xlim()[1] < 3
    drawn = plot.plot_parameters(opt, metric="value_1").artists_["x0", "best"].get_offsets()
    assert drawn[0, 1] == 1
    with pytest.raises(ValueError, match="value_0"):
        plot.plot_parameters(opt)
    assert plot.plot_convergence(opt).ax_.get_ylabel() == "hypervolume"


def test_three_objectives_are_drawn_in_pairs():
    result = skde.minimize(lambda x: x, [(0, 1)] * 3, n_objectives=3, method="gde3", max_evals=50)
    display = plot.plot_front(result)
    assert len(display.ax_) == 3
    drawn = display.artists_["value_0", "value_2", "front"].get_offsets()
    assert sorted(drawn.tolist()) == result.fun[:, [0, 2]].tolist()
    with pytest.raises(ValueError, match="at least two"):
        plot.plot_front(skde.DE([(0, 1)], max_evals=9).fit(sum))


def test_the_front_of_a_search_is_drawn_by_its_scores():
    scoring = {"$a": lambda model, X, y=None: model.a, "b": lambda model, X, y=None: -model.b}
    space = {"a": [0, 1], "b": [0, 1]}
    search = skde.DESearchCV(Formula(), space, n_iter=4, cv=2, scoring=scoring, refit=False)
    for optimize_metric in (None, ["$a", "b"]):
        display = plot.plot_front(search.set_params(optimize_metric=optimize_metric).fit(ROWS))
        assert display.artists_["front"].get_offsets().tolist() == [[1, 0]]
        assert display.ax_.get_xlabel() == r"\$a"


def test_failed_trials_beyond_all_the_others_are_in_view():
    table = {"x0": [1, 2, 3, 9], "value": [3, 2, 1, np.nan]}
    assert plot.plot_parameters(table).ax_[0].get_xlim()[1] > 9
