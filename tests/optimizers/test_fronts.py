"""What every optimizer of several objectives promises."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.optimize import LinearConstraint
from support import BOX, OPTIMIZERS, Spy, drive, slow

import skde
from skde import GDE3, AutoDE, CheckpointError, Evaluation, Integer, Real, ScreenedDE, minimize
from skde.optimizers._auto import plan

KINDS = {
    "screened": (ScreenedDE, {"max_evals": 24}),
    "auto, costly": (AutoDE, {"max_evals": 24}),
    "auto, cheap": (AutoDE, {"max_evals": 320, "local_search": False}),
    "gde3": (GDE3, {"max_evals": 200, "pop_size": 10}),
}


# With a small budget, `AutoDE` takes `ScreenedDE`'s steps.
@pytest.fixture(params=[slow(kind) if kind == "screened" else kind for kind in KINDS])
def make(request):
    cls, settings = KINDS[request.param]

    def make(space=BOX, **options):
        return cls(space, **{"n_objectives": 2, "random_state": 0, **settings, **options})

    return make


def two(x):
    """The front is the line from (0, 0, 0) to (2, 2, 2)."""
    return [float(np.sum(x**2)), float(np.sum((x - 2) ** 2))]


def constrained(x):
    if x[2] > 3.5:
        return Evaluation(np.nan)
    return Evaluation(two(x), violations=[1 - x[0], x[1] - 4], outputs={"sum": x.sum()})


def values_of(table):
    return np.column_stack([table[name] for name in table if name.startswith("value_")])


def timeless(table):
    return {
        name: column for name, column in table.items() if not name.endswith(("_at", "duration"))
    }


def true_front(table):
    rows = np.flatnonzero(table["state"] == "complete")
    points = [table[name] for name in table if name.startswith("x")]
    if points:  # a point that gave the same values again is listed once
        results = np.column_stack([*points, values_of(table)])[rows]
        rows = rows[np.unique(results, axis=0, return_index=True)[1]]
    return set(table["id"][rows[moocore.is_nondominated(values_of(table)[rows], keep_weakly=True)]])


def test_the_front_is_the_feasible_undominated_trials_with_their_columns(make):
    opt = make().fit(constrained)
    front, trials = opt.front_, opt.trials_
    assert {"failed", "infeasible"} & set(trials["state"])
    assert set(front["id"]) == true_front(trials) and len(front["id"]) > 3
    assert_equal(front, {name: column[front["id"]] for name, column in trials.items()})
    assert "value" not in front and (np.diff(front["value_0"]) >= 0).all()
    assert_allclose(front["output_sum"], front["x0"] + front["x1"] + front["x2"])
    for name in ("best_x_", "best_value_", "best_stderr_"):
        with pytest.raises(ValueError, match="front_"):
            getattr(opt, name)


@pytest.mark.parametrize("m", [2, 3, 5])
def test_it_beats_random_search(make, m):
    corners = np.random.default_rng(m).uniform(-2, 2, (m, 3))

    def distances(x):
        return ((np.atleast_2d(x)[:, None] - corners) ** 2).sum(axis=2)

    opt = make(n_objectives=m).fit(distances, vectorized=True)
    reference = distances(corners).max(axis=0)
    samples = np.random.default_rng(0).uniform(-5, 5, (9, opt.max_evals, 3))
    random = [moocore.hypervolume(distances(x), ref=reference) for x in samples]
    assert moocore.hypervolume(values_of(opt.front_), ref=reference) > np.median(random)


def test_the_history_has_each_generations_front(make):
    opt = make().fit(constrained)
    history, trials = pd.DataFrame(opt.history_), opt.trials_
    assert history["hypervolume"].is_monotonic_increasing and "best" not in history
    for row in history.itertuples():
        so_far = {name: column[: row.n_evals] for name, column in trials.items()}
        front = values_of(so_far)[sorted(true_front(so_far))]
        assert row.front_size == len(front)
        if len(front):
            reference = [row.reference_0, row.reference_1]
            assert row.hypervolume == pytest.approx(moocore.hypervolume(front, ref=reference))


def test_units_do_not_change_the_run(make):
    def in_other_units(x):
        found = constrained(x)
        return Evaluation(np.add(found.value, [0, 3]) * [1e-7, 3e11], found.violations)

    assert_array_equal(drive(make(), in_other_units), drive(make(), constrained))


def test_any_order_and_asking_far_ahead(make):
    opt, rng = make(), np.random.default_rng(1)
    first = opt.ask(12)
    pending = dict(zip(first.ids, first, strict=True))
    while not opt.done:
        for trial in rng.permutation(list(pending))[: rng.integers(1, 6)]:
            opt.tell(trial, two(pending.pop(trial)))
        trials = opt.ask(int(rng.integers(5)))
        pending.update(zip(trials.ids, trials, strict=True))
        assert opt.population_.shape[1] == 3
    assert set(opt.front_["id"]) == true_front(opt.trials_)


def test_a_batch_spreads_along_the_front():
    opt = ScreenedDE(BOX, n_objectives=2, max_evals=60, random_state=0)
    for _ in range(25):
        trials = opt.ask(1)
        opt.tell(trials, two(trials[0]))
    places = opt.ask(6).x.mean(axis=1)
    assert np.ptp(places) > 0.7 and abs(places - 1).max() < 1.5


@pytest.mark.parametrize(
    "values",
    [
        [1.0, 2.0, 3.0],
        [[1, 2, 3]] * 3,
        [[1, 2, 3]] * 2,
        [[1, 2], [1, 2], [1]],
        [[1, 2], [1, 2], 3.0],
        [Evaluation([1, 2]), Evaluation([1, 2]), Evaluation(1)],
        Evaluation([1, 2, 3]),
    ],
)
def test_a_wrong_number_of_values_changes_nothing(make, values):
    opt = make()
    trials = opt.ask(3)
    with pytest.raises(ValueError, match="n_objectives=2"):
        opt.tell(trials, values)
    with pytest.raises(ValueError, match="n_objectives=2"):
        opt.add(trials.x, values)
    assert len(opt.pending_) == len(opt.trials_["id"]) == 3 and not len(opt.front_["id"])


def test_the_forms_of_a_failure(make):
    opt = make()
    opt.tell(opt.ask(4), [[1, np.nan], np.nan, [np.inf, 0], (5, 5)])
    opt.tell(opt.ask(2), [np.nan, np.nan])
    opt.tell(opt.ask(1), Evaluation(np.nan, violations=2))
    opt.tell(opt.ask(1), [-np.inf, 9])
    states = ["failed"] * 3 + ["complete"] + ["failed"] * 2 + ["infeasible", "complete"]
    assert opt.trials_["state"].tolist() == states
    assert opt.front_["id"].tolist() == [7, 3]
    assert opt.retry().tolist() == [0, 1, 2, 4, 5]
    drive(opt, two)
    assert "failed" not in opt.trials_["state"] and opt.n_evals_ == opt.max_evals


@pytest.mark.parametrize(
    "func",
    [
        lambda x: [0.0, 0.0],
        lambda x: [1.0, x[0]],
        lambda x: np.nan,
        lambda x: np.multiply(two(x), 1e306) - 8e307,
        lambda x: np.multiply(two(x), 1e-320),
        lambda x: [-np.inf if x[0] > 2 else x[0], x[1]],
        lambda x: Evaluation(np.nan, violations=[1 + x[0] ** 2]),
        lambda x: Evaluation(two(x), violations=np.sin(np.arange(9) + x[0]) - 0.99),
    ],
)
def test_odd_functions(make, func):
    opt = make().fit(func)
    assert set(opt.front_["id"]) == true_front(opt.trials_)
    assert opt.n_evals_ == opt.max_evals and abs(opt.population_).max() <= 5


@pytest.mark.parametrize("failure", [np.nan, [1e12, 1e12]])
def test_scattered_failures_cost_the_surrogate_little(failure):
    rng = np.random.default_rng(0)
    opt = AutoDE(BOX, n_objectives=2, max_evals=45, random_state=0)
    opt.fit(lambda x: failure if rng.random() < 0.15 else two(x))
    # The whole front dominates 5/6 of the square.
    assert moocore.hypervolume(values_of(opt.front_), ref=[12, 12]) > 0.92 * 120


def test_a_dict_with_integers_choices_and_known_constraints(make):
    space = {"n": Integer(1, 30), "rate": Real(1e-3, 1, log=True), "kind": ["a", "b", None]}

    def func(p):
        assert p["n"] * p["rate"] <= 5
        return p["n"] + 9 * (p["kind"] != "b"), 1 / p["n"] + abs(np.log10(p["rate"]) + 1)

    opt = make(space, constraints=lambda p: p["n"] * p["rate"] - 5).fit(func)
    assert set(opt.front_["id"]) == true_front(opt.trials_)
    assert np.mean(opt.front_["param_kind"] == "b") > 0.6


def test_a_table_can_be_added_through_a_csv_file(make, tmp_path):
    old = make().fit(constrained)
    pd.DataFrame(old.trials_).to_csv(tmp_path / "t.csv", index=False)
    opt = make(random_state=1)
    opt.add(pd.read_csv(tmp_path / "t.csv"))
    assert_allclose(values_of(opt.front_), values_of(old.front_))
    assert opt.fit(constrained).front_["id"].min() < 0
    assert set(opt.front_["id"]) == true_front(opt.trials_)
    for n_objectives in (1, 3):
        with pytest.raises(ValueError, match="value_1"):
            make(n_objectives=n_objectives).add(old.trials_)


def test_a_checkpoint_and_a_pickle_go_on_identically(make, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "N_SCREENED_FRONT", 18)
    path = tmp_path / "run.db"
    whole, first = make(), make(checkpoint=path)
    drive(whole, constrained, 2)
    for _ in range(7):
        trials = first.ask(2)
        first.tell(trials, [constrained(x) for x in trials])
    first.close()
    with pytest.raises(CheckpointError, match="n_objectives=2"):
        make(checkpoint=path, n_objectives=3).ask()
    second = make(checkpoint=path)
    drive(second, constrained, 2)
    second.close()
    for opt in (second, make(checkpoint=path), pickle.loads(pickle.dumps(whole))):
        assert_equal(timeless(opt.front_), timeless(whole.front_))
        assert_equal(opt.history_, whole.history_)
        opt.close()
    assert_equal(timeless(skde.read_checkpoint(path)), timeless(whole.trials_))


def raises_at_times(x):
    if x[2] > 3.5:
        raise ArithmeticError
    return constrained(x)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*recorded as failed")
def test_every_kind_of_worker_gives_the_same_front():
    def run(**options):
        method = GDE3(pop_size=8, n_objectives=2)
        options |= {"method": method, "max_evals": 40, "rng": 0, "on_error": "record"}
        return minimize(raises_at_times, BOX, **options)

    expected = run()
    assert "failed" in expected.trials["state"]
    for workers in (2, map):
        assert_array_equal(run(workers=workers).fun, expected.fun)
    with ThreadPoolExecutor(2) as executor:
        found = run(executor=executor)
    assert_array_equal(found.fun, [two(x) for x in found.x])
    assert len(found.x) == len(true_front(found.trials))


def test_minimize_returns_the_front_and_keeps_to_an_equality(capsys):
    spy, sizes = Spy(two), []
    result = minimize(
        spy,
        BOX,
        n_objectives=2,
        max_evals=30,
        rng=0,
        x0=[1, 1, 1],
        constraints=LinearConstraint([1, -1, 0], 0, 0),
        integrality=[0, 0, 1],
        callback=lambda so_far: sizes.append(len(so_far.fun)),
        verbose=1,
        disp=True,
    )
    points = np.array(spy.points)
    assert result.success and result.nfev == 30 and sizes[-1] == len(result.x)
    assert abs(points[:, 0] - points[:, 1]).max() <= 1e-6 and points[0].tolist() == [1, 1, 1]
    assert_array_equal(result.fun, [two(x) for x in result.x])
    assert len(result.x) == moocore.is_nondominated(spy.values, keep_weakly=True).sum()
    for printed in capsys.readouterr():
        assert f"front={len(result.x)}, hypervolume=" in printed


@pytest.mark.parametrize("method", ["auto", "gde3"])
def test_without_a_budget_it_ends_at_the_front(method):
    def columns(X):
        return (X**2).sum(axis=1), ((X - 2) ** 2).sum(axis=1)

    result = minimize(columns, BOX, method=method, n_objectives=2, vectorized=True, rng=0)
    assert result.success and result.nfev < 20_000
    assert moocore.hypervolume(result.fun, ref=[12, 12]) > 0.995 * 120


def test_minimize_says_so_if_nothing_is_feasible():
    result = minimize(lambda x: Evaluation(two(x), 1), BOX, n_objectives=2, max_evals=8)
    assert not result.success and result.x.shape == (0, 3) and result.maxcv == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 0}, "target=0 needs a single objective"),
        ({"tol": 0.1}, "tol="),
        ({"polish": True}, "polish="),
        ({"noisy": True}, "noisy="),
        ({"method": AutoDE(noisy=True)}, "noisy="),
        ({"method": "jade"}, "AutoDE"),
        ({"n_objectives": 11}, "at most 10"),
        ({"n_objectives": 0}, "at least 1"),
    ],
)
def test_what_has_no_meaning_is_refused_before_the_first_evaluation(options, message):
    spy = Spy(two)
    with pytest.raises(ValueError, match=message):
        minimize(spy, BOX, **{"n_objectives": 2, "max_evals": 9, **options})
    assert not spy.points


def test_other_optimizers_name_one_that_takes_several():
    for cls in set(OPTIMIZERS) - {AutoDE, ScreenedDE, GDE3}:
        with pytest.raises(TypeError, match="use AutoDE"):
            cls(BOX, n_objectives=2)
    with pytest.raises(ValueError, match="n_objectives"):
        minimize(two, BOX)
    with pytest.raises(ValueError, match="target"):
        AutoDE(BOX, n_objectives=2).fit(two, target=0)
    assert not hasattr(AutoDE(BOX), "front_")


def test_a_step_of_gde3_by_hand():
    opt = GDE3([(0, 1)], n_objectives=2, pop_size=5, random_state=0)
    parents = opt.ask()
    held = [-1, -1]
    opt.tell(parents, [[0, 10], [4, 6], [6, 6], [10, 0], [0, 0]], [held] * 4 + [[2, 2]])
    trials = opt.ask()
    # Trial 0 is dominated by its parent. Trial 1 and its parent do not dominate each other, so
    # both go on. Trial 2 dominates its parent. Trial 3 is infeasible, unlike its parent. Trial 4
    # has a smaller total violation, but breaks the second constraint further, and so loses.
    opt.tell(trials, [[1, 11], [3, 7], [5, 5], [0, 0], [0, 0]], [held] * 3 + [[1, 0], [0, 3]])
    # Six points are left for five places, and the infeasible one goes.
    expected = [parents[0], parents[1], trials[2], parents[3], trials[1]]
    assert_array_equal(opt.population_, expected)

    trials = opt.ask()
    opt.tell(trials, [[20, 20]] * 3 + [[8, 1], [20, 20]])
    # Now all six are on the front. The crowding distances of (3, 7), (4, 6), (5, 5) and (8, 1)
    # are 0.8, 0.4, 0.9 and 1, so (4, 6) goes.
    expected[1] = trials[3]
    assert_array_equal(opt.population_, expected)


def test_with_one_objective_gde3_is_classic_de():
    options = {"pop_size": 8, "max_evals": 80, "recombination": 0.5, "random_state": 0}
    assert_array_equal(drive(GDE3(BOX, **options)), drive(skde.DE(BOX, **options)))


def test_a_raised_budget_gets_larger_generations():
    opt = AutoDE(BOX, n_objectives=2, max_evals=400, local_search=False, random_state=0)
    assert len(drive(opt, two)) == 400
    assert len(opt.set_params(max_evals=10_000).ask()) == 100
