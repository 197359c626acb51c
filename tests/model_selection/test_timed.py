"""`n_iter=None, max_time=T`, on a clock that only the models' fits move."""

import math
import pickle
import time
from collections import Counter
from concurrent.futures import Future

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, make_friedman1
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from support import extra, slow

import skde
from skde import DESearchCV, Real
from skde._run.outcomes import Lost, attempt
from skde._run.pools import Pool
from skde.model_selection._fits import Task
from skde.model_selection._stopping.booster import Timer

SPACE = {"a": Real(0, 1)}
N = 6000
#: The first column numbers the rows.
X = np.column_stack([np.arange(N), np.random.default_rng(0).normal(size=N)])
Y = X[:, 1] + np.random.default_rng(1).normal(0, 0.1, N)


class World:
    """The clock, what the fits cost, and all fits that began as (model, training rows)."""

    def __init__(self):
        self.now = 0.0
        self.busy = 0.0
        self.cost = lambda model, n_rows: n_rows / 4800
        self.fits = []
        self.tests = []


WORLD = World()


class Simulated(Pool):
    """Does a job's work at once, and hands over the outcome when its time has come."""

    def __init__(self, work, size, timeout):
        super().__init__(work, size)
        self.timeout = timeout
        self.ends = {}

    def _submit(self, job):
        start = WORLD.now
        outcome = attempt(self.work, job.payload)
        seconds, WORLD.now = WORLD.now - start, start
        if seconds > self.time_limit(job):
            seconds = self.time_limit(job)
            outcome = Lost.timed_out(seconds)
        WORLD.busy += seconds
        future = Future()
        self.ends[future] = (start + seconds, outcome)
        return future

    def collect(self, seconds):
        future = min(self.ends, key=lambda future: self.ends[future][0])
        end, outcome = self.ends.pop(future)
        WORLD.now = max(WORLD.now, end)
        return self.running.pop(future), outcome


@pytest.fixture(autouse=True)
def world(monkeypatch):
    WORLD.__init__()
    for name in ("monotonic", "time", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: WORLD.now)
    monkeypatch.setattr(
        Task,
        "pool_against_the_clock",
        lambda task, n_jobs, timeout, max_time: Simulated(task._work(), n_jobs or 1, timeout),
    )
    return WORLD


class Model(RegressorMixin, BaseEstimator):
    """Its slope is right at a = 0.7, and its error falls with the rows. `b` changes only time."""

    def __init__(self, a=0.5, b=0.5, fewest_rows=0):
        self.a, self.b, self.fewest_rows = a, b, fewest_rows

    def fit(self, X, y, sample_weight=None):
        X = np.asarray(X)
        WORLD.fits.append((clone(self), X[:, 0].astype(int)))
        if len(X) < self.fewest_rows:
            raise ValueError("too few rows")
        WORLD.now += WORLD.cost(self, len(X))
        assert sample_weight is None or np.array_equal(sample_weight, X[:, 0])
        self.n_rows_ = len(X)
        return self

    def predict(self, X):
        X = np.asarray(X)
        WORLD.tests.append((WORLD.fits[-1][1], X[:, 0].astype(int)))
        return X[:, 1] * self.a / 0.7 + 1 / math.sqrt(self.n_rows_)


class Classifier(ClassifierMixin, Model):
    def predict(self, X):
        return (super().predict(X) > 0).astype(int)


def search(seconds, model=None, space=SPACE, **options):
    model = Model() if model is None else model
    return DESearchCV(model, space, n_iter=None, max_time=seconds, random_state=0, **options)


def repeats():
    fits = Counter((model.a, rows.tobytes()) for model, rows in WORLD.fits if len(rows) < N)
    return sum(fits.values()) - len(fits)


@pytest.mark.parametrize("seconds", [4, slow(10), 40, slow(150)])
@pytest.mark.parametrize("power", [1, slow(2)])
def test_the_time_is_used_and_kept(world, seconds, power):
    world.cost = lambda model, n_rows: (n_rows / 4800) ** power
    found = search(seconds).fit(X, Y)
    assert 0.8 * seconds <= world.now <= seconds
    assert found.best_estimator_.n_rows_ == N
    assert found.best_estimator_.a == found.best_params_["a"] == pytest.approx(0.7, abs=0.05)
    assert repeats() == 0


def test_more_time_buys_more_rows_and_folds(world):
    work = []
    for seconds in (3, 16, 70):
        found = search(seconds).fit(X, Y)
        row = pd.DataFrame(found.cv_results_).iloc[found.best_index_]
        work.append((row.n_train_rows, row.n_splits_evaluated))
    assert work[0][0] < 4800
    assert work[1:] == [(4800, 2), (4800, 5)]


def test_a_handful_of_candidates_get_a_large_sample(world):
    # 25 fits of 1,600 rows would take over 8 s, and 25 of 533 rows would fit into the time.
    table = pd.DataFrame(search(6).fit(X, Y).cv_results_)
    assert table.n_train_rows.median() >= 1600
    assert len(table) < 25


def test_the_table_compares_only_like_with_like():
    found = search(45, scoring={"r2": "r2", "max": "neg_max_error"}, refit="r2").fit(X, Y)
    table = pd.DataFrame(found.cv_results_)
    finalists, dropped = table[~table.dropped], table[table.dropped]
    assert len(finalists) >= 4 and len(dropped) >= 4
    assert set(finalists.n_splits_evaluated) == {5}
    assert dropped.n_splits_evaluated.max() < 5
    assert dropped.mean_test_r2.isna().all()
    assert dropped.rank_test_r2.min() > finalists.rank_test_r2.max()
    assert dropped.estimated_test_r2.max() <= found.best_score_ == finalists.mean_test_r2.max()
    for _, row in table.iloc[::5].iterrows():
        truth = cross_val_score(Model(**row.params), X, Y)
        assert row.estimated_test_r2 == pytest.approx(truth.mean(), abs=0.03)
        if row.n_train_rows == 4800:
            assert row.split0_test_r2 == pytest.approx(truth[0])
    assert max(found.param_importances().values()) == 1
    assert pickle.loads(pickle.dumps(found)).optimizer_.best_x_ == found.best_params_


@pytest.mark.parametrize(
    "cv", [KFold(4, shuffle=True, random_state=0), GroupKFold(), TimeSeriesSplit()]
)
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_samples_respect_the_folds_the_order_and_rare_classes(world, cv):
    y = (Y > 0).astype(int)
    y[::1000] = 2
    groups = np.arange(N) % 50
    search(3, Classifier(), cv=cv).fit(X, y, groups=groups, sample_weight=X[:, 0])
    folds = list(cv.split(X, y, groups))
    assert min(len(train) for train, _ in world.tests) < 300
    for train, test in world.tests:
        ((whole, _),) = [fold for fold in folds if set(test) <= set(fold[1])]
        assert set(train) <= set(whole)
        assert np.all(np.diff(train) > 0)
        assert np.sum(y[train] == 2) == np.sum(y[whole] == 2)
        assert len(whole) == max(len(rows) for rows, _ in folds)


def test_the_cheaper_of_two_equals_is_preferred(world):
    world.cost = lambda model, n_rows: 10**model.b
    space = SPACE | {"b": Real(0, 1)}
    found = search(70, space=space, scoring=lambda *_: 1.0, cv=2).fit(X[:50], Y[:50])
    # Blind to the time, half would lie on either side.
    assert np.mean(found.cv_results_["param_b"].data[4:] < 0.5) > 0.7
    assert found.best_params_["b"] < 0.1


def test_rows_that_save_little_time_are_not_left_out(world):
    world.cost = lambda model, n_rows: 1 + n_rows / 10_000
    found = search(16).fit(X, Y)
    assert np.median(found.cv_results_["n_train_rows"]) == 4800


def test_a_fixed_cost_is_not_taken_for_one_by_the_row(world):
    world.cost = lambda model, n_rows: 1
    assert search(6).fit(X, Y).best_estimator_.n_rows_ == N
    assert 4 <= world.now <= 6


def test_a_slow_first_fit_does_not_end_the_search(world):
    world.cost = lambda model, n_rows: 1.5 if len(world.fits) == 1 else 0.03
    found = search(4).fit(X, Y)
    assert found.best_estimator_.n_rows_ == N
    assert found.best_params_["a"] == pytest.approx(0.7, abs=0.05)


def test_a_runner_up_stands_in_for_a_winner_whose_refit_raises(world):
    def cost(model, n_rows):
        if n_rows == N and model.a == 0.7:
            raise MemoryError("too large")
        return 0.1

    world.cost = cost
    grid = {"a": [0.1, 0.6, 0.7]}
    with pytest.warns(FitFailedWarning, match="too large"):
        assert search(50, space=grid).fit(X, Y).best_estimator_.a == 0.6
    with pytest.raises(MemoryError):
        search(50, space=grid, error_score="raise").fit(X, Y)


def test_a_scoring_that_gives_no_number_is_named_early(world):
    with pytest.raises(ValueError, match="none has a finite score"):
        search(1000, scoring=lambda *_: np.nan).fit(X, Y)
    assert world.now < 30


def test_a_costly_corner_is_approached_by_steps(world):
    world.cost = lambda model, n_rows: n_rows / 4800 * 10 ** (5 * model.a - 2)
    found = search(30).fit(X, Y)
    costs = [world.cost(model, len(rows)) for model, rows in world.fits]
    assert world.now <= 30
    assert max(costs) < 30
    assert found.best_params_["a"] > 0.4


def test_a_fit_that_hangs_is_ended_and_is_no_failure(world):
    world.cost = lambda model, n_rows: 1e6 if model.a < 0.2 else n_rows / 4800
    found = search(40, initial_params=[{"a": 0.5}, {"a": 0.1}], error_score="raise")
    with pytest.warns(UserWarning, match=r"were ended .* The first was \{'a': 0.1\}"):
        found.fit(X, Y)
    assert any(model.a == 0.1 for model, _ in world.fits)
    assert world.now <= 40
    assert found.best_params_["a"] == pytest.approx(0.7, abs=0.05)


@pytest.mark.filterwarnings("ignore:.* candidates were ended")
def test_a_first_fit_that_hangs_leaves_time_for_others(world):
    world.cost = lambda model, n_rows: 1e6 if model.a < 0.2 else n_rows / 4800
    found = search(40, initial_params={"a": 0.1}).fit(X, Y)
    assert world.now <= 40
    assert found.best_params_["a"] == pytest.approx(0.7, abs=0.05)


def test_timeout_fails_a_candidate_and_spares_the_refit(world):
    world.cost = lambda model, n_rows: 3 if model.a < 0.2 or n_rows == N else n_rows / 4800
    with pytest.warns(FitFailedWarning, match="timed out"):
        found = search(100, timeout=2, initial_params={"a": 0.1}).fit(X, Y)
    assert np.isnan(found.cv_results_["estimated_test_score"][0])
    assert found.best_estimator_.n_rows_ == N


def test_with_no_time_for_one_fit_it_says_so(world):
    world.cost = lambda model, n_rows: 50
    with pytest.warns(UserWarning, match="No candidate could be scored within max_time=5"):
        found = search(5, ensemble=3).fit(X, Y)
    assert world.now <= 5
    assert isinstance(found.best_estimator_, DummyRegressor)
    assert_allclose(found.predict(X[:2]), Y.mean())
    assert np.isnan(found.best_score_)


@pytest.mark.filterwarnings("ignore:Scoring failed")
def test_with_no_time_and_no_targets_it_raises(world, monkeypatch):
    monkeypatch.setattr(KMeans, "fit", lambda self, X: setattr(world, "now", world.now + 50))
    with pytest.raises(TimeoutError, match="No candidate"):
        search(5, KMeans(), {"n_clusters": [2, 3]}).fit(X)


def test_a_refit_that_is_too_slow_gets_fewer_rows(world):
    world.cost = lambda model, n_rows: (n_rows / 1000) ** 2
    with pytest.warns(UserWarning, match=r"refit the model on \d+% of the rows"):
        found = search(20).fit(X, Y)
    assert world.now <= 20
    assert found.cv_results_["n_train_rows"].max() < found.best_estimator_.n_rows_ < N


def test_a_refit_that_hangs_leaves_a_model_of_the_search(world):
    world.cost = lambda model, n_rows: 1e6 if n_rows == N else n_rows / 4800
    with pytest.warns(UserWarning, match="a model from the search, fitted on 4800 rows"):
        found = search(30).fit(X, Y)
    assert world.now <= 30
    assert found.score(X, Y) > 0.98


def test_a_model_that_needs_many_rows_gets_them():
    found = search(8, Model(fewest_rows=1000), error_score="raise").fit(X, Y)
    assert found.cv_results_["n_train_rows"].min() >= 1000
    assert found.best_params_["a"] == pytest.approx(0.7, abs=0.1)


def test_a_model_that_always_fails_ends_the_search():
    with pytest.raises(ValueError, match=r"(?s)All the \d+ fits failed.*too few rows"):
        search(1000, Model(fewest_rows=N), optimizer="jade", cv=2).fit(X[:100], Y[:100])


@pytest.mark.parametrize("n_jobs", [4, slow(16)])
def test_workers_stay_busy(world, n_jobs):
    world.cost = lambda model, n_rows: n_rows / 4800 * (1 + model.a)
    found = search(25, n_jobs=n_jobs, ensemble=4).fit(X, Y)
    assert world.now <= 25
    assert world.busy > 0.75 * n_jobs * world.now
    assert found.refit_time_ < 1.01 * world.cost(Model(1), N)


def test_a_small_grid_gets_every_fold_and_ends(world):
    found = search(1000, space={"a": [0.2, 0.6, 0.9]}).fit(X, Y)
    assert world.now < 30
    for params, score in zip(
        *map(found.cv_results_.get, ["params", "mean_test_score"]), strict=True
    ):
        assert score == pytest.approx(cross_val_score(Model(**params), X, Y).mean())


def test_an_ensemble_is_refitted_in_the_time(world):
    found = search(30, space={"a": [0.2, 0.5, 0.9, 1.0]}, ensemble=3).fit(X, Y)
    assert world.now <= 30
    assert isinstance(found.best_estimator_, VotingRegressor)
    assert {member.n_rows_ for member in found.best_estimator_.estimators_} == {N}
    assert sum(found.ensemble_weights_.values()) == pytest.approx(1)
    assert found.score(X, Y) > found.best_score_ + 0.05


@pytest.mark.parametrize("later", [4, 60])
def test_a_checkpoint_goes_on_with_another_time(world, tmp_path, later):
    options = {"checkpoint": tmp_path / "run.db", "initial_params": {"a": 0.3}}
    first = search(12, **options).fit(X, Y)
    start = world.now
    second = search(later, ensemble=2, **options).fit(X, Y)
    assert world.now - start <= later
    assert repeats() == 0
    n_before = len(first.cv_results_["params"])
    assert second.cv_results_["params"][:n_before] == first.cv_results_["params"]
    assert len(second.cv_results_["params"]) > n_before
    n_folds = second.cv_results_["n_splits_evaluated"][second.best_index_]
    assert n_folds >= (5 if later == 60 else 1)


def test_after_ctrl_c_the_results_so_far_are_there(world):
    def cost(model, n_rows):
        if world.now > 10:
            raise KeyboardInterrupt
        return n_rows / 4800

    world.cost = cost
    found = search(40)
    with pytest.raises(KeyboardInterrupt):
        found.fit(X, Y)
    assert found.best_params_["a"] == pytest.approx(0.7, abs=0.1)


def test_constraints_hold(world):
    found = search(10, constraints=lambda params: params["a"] - 0.4).fit(X, Y)
    assert max(model.a for model, _ in world.fits) <= 0.4
    assert found.best_params_["a"] > 0.35


def test_a_slow_kind_of_model_is_only_tried(world):
    world.cost = lambda model, n_rows: n_rows / 4800 * (200 if model.b == 1 else 1)
    space = [{"model": [Model(b=b)], "model__a": Real(0, 1)} for b in (0, 1)]
    found = search(30, Pipeline([("model", Model())]), space).fit(X, Y)
    assert world.now <= 30
    assert found.best_params_["model"].b == 0
    assert max(len(rows) for model, rows in world.fits if model.b == 1) < 600


@pytest.mark.parametrize(
    "options",
    [
        {"optimizer": "jade"},
        {"refit": False},
        {"refit": lambda results: int(np.nanargmax(results["mean_test_score"]))},
        {"racing": True, "batch_size": "workers", "return_train_score": True},
        {"cv": [(np.arange(N) < 4000, np.arange(N) >= 4000)]},
        {"cv": 20},
        {"verbose": 2},
    ],
    ids=lambda options: "-".join(options),
)
def test_other_options_work(world, options):
    found = search(6, **options).fit(pd.DataFrame(X), pd.Series(Y))
    assert 4 < world.now <= 6
    assert found.best_params_["a"] == pytest.approx(0.7, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_time": None}, "max_time=600"),
        ({"max_time": np.inf}, "max_time=600"),
        ({"batch_size": 4}, "Leave batch_size out"),
        ({"scoring": ["r2", "neg_max_error"], "optimize_metric": ["r2", "neg_max_error"]}, "front"),
    ],
)
def test_other_options_are_refused(world, options, message):
    with pytest.raises(ValueError, match=message):
        search(5).set_params(**options).fit(X, Y)
    assert not world.fits


def test_the_progress_bar_counts_seconds(capsys):
    search(10, verbose=1).fit(X, Y)
    assert "9/10" in capsys.readouterr().err


def test_a_precomputed_kernel_is_sampled_both_ways(world, monkeypatch):
    fit = SVC.fit
    shapes = []

    def slow_fit(self, X, y):
        world.now += len(y) / 500
        shapes.append(X.shape)
        return fit(self, X, y)

    monkeypatch.setattr(SVC, "fit", slow_fit)
    features, y = (np.tile(part.T, 5).T for part in load_iris(return_X_y=True))
    kernel = features @ features.T
    found = search(5, SVC(kernel="precomputed"), {"C": Real(0.1, 10)}).fit(kernel, y)
    assert min(shapes) == pytest.approx((200, 200), abs=3)
    assert found.score(kernel, y) > 0.9


@pytest.mark.parametrize("library", ["lightgbm", slow("xgboost"), slow("catboost")])
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.filterwarnings("ignore:.* candidates were ended")
def test_a_booster_is_stopped_by_the_clock(world, monkeypatch, library):
    rings = Timer.rings

    def each_round_takes_time(timer):
        world.now += 1
        return rings(timer)

    monkeypatch.setattr(Timer, "rings", each_round_takes_time)
    name, quiet = {
        "lightgbm": ("LGBMRegressor", {"verbose": -1, "n_jobs": 1}),
        "xgboost": ("XGBRegressor", {"n_jobs": 1}),
        "catboost": ("CatBoostRegressor", {"verbose": 0, "allow_writing_files": False}),
    }[library]
    model = getattr(extra(library), name)(**quiet)
    features, y = make_friedman1(100, 5, random_state=0)
    found = search(300, model, {"n_estimators": [5, 20, 10**7]}, cv=2).fit(features, y)
    assert world.now <= 300
    assert found.best_params_ == {"n_estimators": 20}
    assert b"skde" not in pickle.dumps(found.best_estimator_)


@pytest.mark.parametrize(
    ("rate_is_searched", "early_stopping"), [(True, False), (False, False), slow(True, True)]
)
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_a_booster_without_time_for_its_rounds_takes_longer_steps(
    world, monkeypatch, rate_is_searched, early_stopping
):
    lightgbm = extra("lightgbm")
    update = lightgbm.Booster.update

    def each_row_takes_time(booster, *args, **kwargs):
        world.now += booster.train_set.num_data() / 60_000
        return update(booster, *args, **kwargs)

    monkeypatch.setattr(lightgbm.Booster, "update", each_row_takes_time)
    model = lightgbm.LGBMRegressor(learning_rate=0.002, num_leaves=4, verbose=-1, n_jobs=1)
    space = {"n_estimators": [1000]}
    if rate_is_searched:
        space["learning_rate"] = [0.002]
    # All the rounds on all the rows would take 100 s.
    with pytest.warns(UserWarning, match="There was time") as caught:
        best = search(40, model, space, early_stopping=early_stopping).fit(X, Y).best_estimator_
    assert world.now <= 40
    assert (best.learning_rate > 0.002) == rate_is_searched
    assert ("learning_rate" in str(caught[-1].message)) == rate_is_searched
    if rate_is_searched:
        assert best.learning_rate * best.n_estimators == pytest.approx(2, rel=0.01)
        assert best.learning_rate * best.booster_.current_iteration() > 0.9


def test_plots_take_a_timed_search():
    plt = extra("matplotlib.pyplot")
    found = search(10).fit(X, Y)
    line = skde.plot.plot_convergence(found).ax_.lines[0]
    assert line.get_ydata()[-1] == found.best_score_
    plt.close("all")


@pytest.mark.parametrize("n_iter", [1000, 100_000])
def test_a_generous_n_iter_does_not_make_a_search_random(world, n_iter):
    world.cost = lambda model, n_rows: 1
    options = {"n_iter": n_iter, "max_time": 25, "cv": [(np.arange(50), np.arange(50, 500))]}
    found = DESearchCV(Model(), {"a": Real(0, 1000)}, random_state=0, **options).fit(X, Y)
    assert found.best_params_["a"] < 3  # the best of 25 random ones is near 30
