"""What every optimizer promises."""

import inspect
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint
from sklearn.base import clone
from support import (
    BOX,
    ROWS,
    Formula,
    Spy,
    drive,
    every_optimizer,
    representative_optimizers,
    small,
    sphere,
)

import skde
from skde import Integer, Real


@every_optimizer
def test_is_a_scikit_learn_estimator(cls):
    opt = small(cls)
    assert set(vars(opt)) == set(inspect.signature(cls).parameters) == set(opt.get_params(False))
    assert repr(cls(max_evals=7)) == f"{cls.__name__}(max_evals=7)"
    before = opt.get_params()
    assert opt.fit(sphere).get_params() == before
    assert clone(opt).n_evals_ == 0


@every_optimizer
def test_beats_random_search(cls):
    budget = 40 if cls is skde.ScreenedDE else 1000
    found = small(cls, max_evals=budget, pop_size=25).fit(sphere).best_value_
    uniform = np.random.default_rng(0).uniform(-5, 5, (20, budget, 3))
    assert found < np.median(((uniform - 1) ** 2).sum(axis=2).min(axis=1)) / 3


@every_optimizer
def test_fit_is_the_ask_tell_loop_and_starts_afresh(cls):
    opt, spy = small(cls), Spy()
    points = drive(opt)
    opt.fit(spy)
    assert_array_equal(spy.points, points)
    assert opt.n_evals_ == len(points) == opt.max_evals
    assert opt.best_value_ == min(spy.values) == sphere(opt.best_x_)
    assert np.all(np.abs(points) <= 5)


@every_optimizer
def test_batches_and_order_within_a_generation_change_nothing(cls):
    whole, pieces, rng = small(cls), small(cls), np.random.default_rng(0)
    while not whole.done:
        generation = whole.ask()
        whole.tell(generation, [sphere(x) for x in generation])
        asked = []
        while len(asked) < len(generation):
            batch = pieces.ask(min(int(rng.choice([1, 3])), len(generation) - len(asked)))
            asked += zip(batch.ids, batch, strict=True)
        assert_array_equal([x for _, x in asked], generation.x)
        for i in rng.permutation(len(asked)):
            pieces.tell(asked[i][0], sphere(asked[i][1]))
    assert_array_equal(pieces.population_, whole.population_)


@every_optimizer
def test_asking_far_ahead_and_telling_in_any_order(cls):
    opt, rng = small(cls), np.random.default_rng(1)
    first = opt.ask(24)
    assert len(set(first.ids)) == len(first) == 24
    pending, values = dict(zip(first.ids, first, strict=True)), []
    while not opt.done:
        for trial in rng.permutation(list(pending))[: rng.integers(1, 6)]:
            values.append(sphere(pending.pop(trial)))
            opt.tell(trial, values[-1])
        trials = opt.ask(int(rng.integers(4)))
        pending.update(zip(trials.ids, trials, strict=True))
    assert (opt.n_evals_, opt.best_value_, pending) == (opt.max_evals, min(values), {})


@representative_optimizers
def test_a_refused_tell_changes_nothing(cls):
    opt, twin = small(cls), small(cls)
    trials = opt.ask(4)
    twin.ask(4)
    for each in (opt, twin):
        each.tell(0, 3.0)
    for ids, values, message in [
        ([1, 0], [1, 1], "already told"),
        ([1, 1], [1, 1], "twice"),
        ([1, 999], [1, 1], "Unknown trial id 999"),
        ([1, -1], [1, 1], "Unknown trial id -1"),
        (trials[1:], [1, 1], "2 values.*for 3 trials"),
        ([1], ["1.5"], "real numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            opt.tell(ids, values)
    for each in (opt, twin):
        each.tell([1, 2, 3], [5, 6, 7])
    assert_array_equal(drive(opt), drive(twin))


@representative_optimizers
def test_a_lost_trial_does_not_stall_the_loop(cls):
    opt = small(cls)
    lost = opt.ask(1)
    assert len(drive(opt)) == opt.max_evals - 1
    opt.tell(lost, [-1.0])
    assert opt.done
    assert_array_equal(opt.best_x_, lost[0])


@representative_optimizers
def test_cancelling_returns_the_budget(cls):
    opt = small(cls, max_evals=12)
    trials = opt.ask(50)
    assert (len(trials), len(opt.ask(1)), opt.done) == (12, 0, False)
    opt.cancel(trials[:5])
    opt.tell(trials[5:], np.arange(7))
    assert len(drive(opt)) == 5


@every_optimizer
def test_added_points_count_and_attract(cls):
    near = 4 + 0.3 * np.random.default_rng(0).standard_normal((8, 3))

    def distance(x):
        return float(np.linalg.norm(x - 4))

    cold, warm = small(cls, max_evals=30), small(cls, max_evals=30)
    warm.add(near, [distance(x) for x in near])
    assert (warm.best_value_, warm.n_evals_) == (min(map(distance, near)), 0)
    early = [np.median(list(map(distance, drive(opt, distance, 1)[:4]))) for opt in (warm, cold)]
    assert early[0] < early[1] / 2


@pytest.mark.parametrize("space", [BOX, {"a": Real(1e-3, 9, log=True), "b": Real(-1, 2)}])
@representative_optimizers
def test_added_points_are_not_handed_out(cls, space):
    def func(point):
        return sphere(list(point.values()) if isinstance(point, dict) else point)

    old = drive(small(cls, space, max_evals=60), func)
    opt = small(cls, space, max_evals=60)
    opt.add(old, [func(point) for point in old])
    new = pd.DataFrame(drive(opt, func)).to_numpy()
    assert len(new) == 60
    gaps = np.abs(new[:, None] - pd.DataFrame(old).to_numpy()).max(axis=2)
    # A descent may end one rounding error from an added optimum, but no early point is repeated so.
    assert gaps.min() > 0 and gaps[:, :15].min() > 1e-15


@representative_optimizers
def test_added_results_carry_over_to_the_first_fit_and_to_minimize(cls):
    opt = small(cls, max_evals=10)
    opt.add([[1, 1, 1]], [-1.0])
    assert skde.minimize(sphere, method=opt).fun == -1
    assert skde.minimize(sphere, method=opt, constraints=LinearConstraint([1, 0, 0], ub=0)).fun > 0
    assert opt.fit(sphere).best_value_ == -1 < opt.fit(sphere).best_value_


@every_optimizer
def test_a_pickle_from_any_moment_goes_on_identically(cls):
    opt, copies = small(cls), []
    while not opt.done:
        trials = opt.ask(3)
        opt.tell(trials[:1], [sphere(trials[0])])
        copies.append(pickle.dumps(opt))
        opt.tell(trials[1:], [sphere(x) for x in trials[1:]])
    for copy in map(pickle.loads, copies[:: len(copies) // 3]):
        copy.tell(copy.pending_, [sphere(x) for x in copy.pending_])
        drive(copy, n=3)
        assert_array_equal(copy.population_, opt.population_)
        assert copy.best_value_ == opt.best_value_


@every_optimizer
def test_runs_share_no_random_state(cls):
    before = np.random.get_state()  # noqa: NPY002
    solo, pair = drive(small(cls), n=2), [small(cls), small(cls, random_state=None)]
    interleaved = []
    while not pair[0].done:
        for opt in pair:
            trials = opt.ask(2)
            opt.tell(trials, [sphere(x) for x in trials])
            interleaved += list(trials) if opt is pair[0] else []
    assert_array_equal(interleaved, solo)
    assert pickle.dumps(np.random.get_state()) == pickle.dumps(before)  # noqa: NPY002


@representative_optimizers
def test_arrays_are_not_shared_with_the_user(cls):
    bounds = np.array(BOX, float)
    opt, points = small(cls, bounds), []
    while not opt.done:
        trials = opt.ask()
        points += trials.x.tolist()
        values = np.array([sphere(x) for x in trials])
        values.flags.writeable = False
        trials.x[:] = 99
        opt.tell(trials, values)
        for returned in (opt.best_x_, opt.population_, opt.history_["best"]):
            returned[:] = 99
    assert_array_equal(points, drive(small(cls)))
    assert_array_equal(bounds, BOX)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@every_optimizer
def test_failures_spend_budget_and_never_win(cls, bad):
    spy = Spy(lambda x: bad if x[0] > 0 else sphere(x))
    opt = small(cls).fit(spy)
    assert opt.n_evals_ == len(spy.values) == opt.max_evals
    assert opt.best_value_ == np.nanmin(spy.values)
    assert np.isfinite(spy.points).all()


@pytest.mark.parametrize("scale", [0.0, 1e-320, 1e-18, 1e306, -1e306])
@every_optimizer
def test_the_best_is_exact_at_any_scale(cls, scale):
    spy = Spy(lambda x: scale * (sphere(x) - 54))
    assert small(cls).fit(spy).best_value_ == min(spy.values)
    assert np.all(np.abs(spy.points) <= 5)


@every_optimizer
def test_minus_infinity_is_a_value(cls):
    assert small(cls).fit(lambda x: -np.inf if x[0] > 1 else x[1]).best_value_ == -np.inf


@representative_optimizers
def test_a_finite_space_is_tried_once_and_ends(cls):
    opt = small(cls, {"n": Integer(1, 4), "kind": ["a", "b", None]}, max_evals=50)
    pending = opt.ask(7)
    opt.tell(pending, np.arange(7))
    points = [*pending, *drive(opt, lambda point: point["n"])]
    assert Counter(Counter(tuple(point.items()) for point in points).values()) == {1: 12}


@every_optimizer
def test_one_trial_in_one_dimension_is_a_matrix(cls):
    opt = small(cls, [(0, 2)])
    trials = opt.ask(1)
    assert trials.x.shape == np.asarray(trials).shape == (1, 1)
    assert opt.fit(lambda X: (X[:, 0] - 1) ** 2, vectorized=True).best_value_ < 0.01


@representative_optimizers
def test_history_is_a_table(cls):
    opt = small(cls).fit(sphere)
    history = pd.DataFrame(opt.history_)
    assert history["n_evals"].is_monotonic_increasing and history["best"].is_monotonic_decreasing
    assert list(history.iloc[-1][["n_evals", "best"]]) == [opt.max_evals, opt.best_value_]


@representative_optimizers
def test_feasible_beats_infeasible(cls):
    opt = small(cls)
    trials = opt.ask(4)
    opt.tell(trials[:2], [-9, np.nan], violations=[[2, -1], [0.5, 0.5]])
    assert opt.best_violation_ == 1
    opt.tell(trials[2:], [7, 8], violations=[0, -3])
    assert (opt.best_value_, opt.best_violation_) == (7, 0)


@representative_optimizers
def test_in_minimize_with_constraints_and_integers(cls):
    spy, method = Spy(), small(cls, None)
    at_most_one = LinearConstraint([1, 1, 1], ub=1)
    result = skde.minimize(
        spy,
        [(-5, 5), (-5, 5), (0.3, 0.3)],
        method=method,
        constraints=at_most_one,
        integrality=[1, 0, 0],
    )
    points = np.array(spy.points)
    assert result.success and result.nfev == len(points) <= method.max_evals
    assert np.all(points.sum(axis=1) <= 1 + 1e-12) and np.all(points[:, 2] == 0.3)
    assert_array_equal(points[:, 0], points[:, 0].round())


@representative_optimizers
def test_in_a_search(cls):
    estimator, space = Formula(lambda e, fold: -abs(e.a - 0.3)), {"a": Real(0, 1), "b": ["x", "y"]}
    search = skde.DESearchCV(estimator, space, n_iter=20, cv=2, optimizer=small(cls, None))
    assert len(search.fit(ROWS).cv_results_["params"]) == 20
    assert search.best_score_ == -search.optimizer_.best_value_
    assert isinstance(search.optimizer_, cls)


@representative_optimizers
def test_resumes_from_a_checkpoint(cls, tmp_path):
    options = {"checkpoint": tmp_path / "run.db", "max_evals": 40}
    first = small(cls, **options)
    before = []
    for _ in range(21):
        trials = first.ask(1)
        before.append(trials[0])
        first.tell(trials, [sphere(trials[0])])
    first.ask(1)
    first.close()
    after = drive(small(cls, **options), n=1)
    assert_array_equal(before + after, drive(small(cls, max_evals=40), n=1))
