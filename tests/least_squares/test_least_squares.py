"""The search from residuals, with each of `minimize`'s options and through ask and tell."""

import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from decay import BEST, BOUNDS, LEAST_COST, OBSERVED, STDERR, TIMES, Counted, residuals
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from support import slow

from skde import AutoDE, Evaluation, Integer, Real, least_squares, minimize, read_checkpoint


def evaluations(trials):
    return [Evaluation(residuals=residuals(x)) for x in trials]


def test_it_has_the_options_of_minimize():
    theirs = dict(inspect.signature(minimize).parameters)
    del theirs["n_objectives"], theirs["objectives"]
    assert dict(inspect.signature(least_squares).parameters) == theirs


@pytest.mark.parametrize(
    "options",
    [
        {"x0": [9, 4, -1]},
        {"batch_size": 8},
        {"polish": True},
        {"polish": False, "max_evals": 1500},
        {"method": "jade", "max_evals": 9000},
        {"method": AutoDE(pop_size=6, init=[[1, 1, 1], [2, 2, 0]])},
        {"tol": 1e-4, "max_evals": None},
        {"target": 2.0001 * LEAST_COST},
        {"max_time": 100, "on_error": "record", "verbose": 1, "disp": True},
        {"workers": map, "batch_size": 4},
        {"func": lambda x, sign: sign * residuals(x), "args": (-1,)},
        {"func": lambda x: residuals(x).reshape(4, 10).tolist()},
        {"func": lambda points: [residuals(x) for x in points], "vectorized": True},
        {"func": lambda x: Evaluation(residuals=residuals(x), outputs={"dose": x[0]})},
        slow({"workers": 2, "batch_size": "workers"}),
        slow({"timeout": 60}),
    ],
    ids=lambda options: "-".join(options),
)
def test_each_option_finds_the_fit_and_its_errors(options):
    fit = least_squares(**{"func": residuals, "max_evals": 90, **options}, bounds=BOUNDS, rng=0)
    assert fit.success and fit.nfev <= 9000 and fit.cost == pytest.approx(LEAST_COST, rel=1e-4)
    assert_allclose(fit.stderr, STDERR, rtol=0.01)


def test_an_executor_may_return_results_in_any_order():
    with ThreadPoolExecutor(4) as executor:
        fit = least_squares(residuals, BOUNDS, max_evals=120, rng=0, executor=executor, workers=4)
    assert fit.cost == pytest.approx(LEAST_COST, rel=1e-4)


def test_a_callback_stops_all_evaluations_and_the_errors_come_from_the_model():
    func = Counted()
    fit = least_squares(func, BOUNDS, rng=0, callback=lambda result: result.nfev >= 20)
    assert len(func.points) == 20 and "callback" in fit.message
    assert_allclose(fit.stderr, STDERR, rtol=0.05)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_scale_of_the_residuals_does_not_matter(scale):
    fit = least_squares(lambda x: scale * residuals(x), BOUNDS, max_evals=30, rng=0)
    assert_allclose(fit.stderr, STDERR, rtol=0.01)


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_it_leaves_the_basin_of_a_wrong_period_and_stops_by_itself(seed):
    def func(x):
        return x[0] * np.sin(x[1] * TIMES) - 2 * np.sin(11 * TIMES)

    assert optimize.least_squares(func, [2, 3], bounds=([0, 0], [5, 15])).cost > 10
    fit = least_squares(func, [(0, 5), (0, 15)], x0=[2, 3], rng=seed)
    assert_allclose(fit.x, [2, 11])
    assert fit.nfev < 1000


@pytest.mark.parametrize("kind", ["known", "equality", "run", "clipped", "minimize"])
def test_it_ends_on_a_curved_constraint_where_slsqp_does(kind):
    def excess(x):
        return x[0] ** 2 + x[1] ** 2 - 8

    def with_violation(x):
        violation = {"run": excess(x), "clipped": max(0, excess(x))}.get(kind)
        assert violation is not None or excess(x) <= 1e-6
        return Evaluation(residuals=residuals(x), violations=violation)

    circle = optimize.NonlinearConstraint(excess, 0, 0)
    theirs = optimize.minimize(lambda x: np.sum(residuals(x) ** 2), BEST, constraints=circle)
    known = {"known": excess, "minimize": excess, "equality": circle}.get(kind, ())
    solve = minimize if kind == "minimize" else least_squares
    fit = solve(with_violation, BOUNDS, constraints=known, max_evals=100, rng=0)
    assert_allclose(fit.x, theirs.x, rtol=3e-3)


@pytest.mark.parametrize("where", ["at random", "around the centre"])
def test_failed_runs_are_passed_by(where):
    rng = np.random.default_rng(0)

    def func(x):
        fails = rng.random() < 0.2 if where == "at random" else x[0] > 4 or x[1] > 2
        return np.append(residuals(x)[1:], np.nan) if fails else residuals(x)

    fit = least_squares(func, BOUNDS, max_evals=100, rng=0)
    assert_allclose(fit.x, BEST, rtol=1e-3)
    assert_allclose(fit.stderr, STDERR, rtol=0.01)


def test_if_every_run_fails_it_says_so():
    fit = least_squares(lambda x: np.nan, BOUNDS, max_evals=20)
    assert not fit.success and "No evaluation gave a value" in fit.message and fit.cost == np.inf


def test_integers_and_choices_are_found_with_the_rest():
    shapes = {"hyperbola": lambda z: 1 / (1 + z), "decay": lambda z: np.exp(-z), "cosine": np.cos}

    def func(p):
        return p["dose"] * shapes[p["shape"]](p["rate"] * TIMES ** (p["n"] / 7)) + 0.5 - OBSERVED

    space = {"dose": Real(0, 10), "rate": Real(0, 5), "n": Integer(1, 20), "shape": list(shapes)}
    fit = least_squares(func, space, max_evals=200, rng=0)
    assert (fit.x["shape"], fit.x["n"]) == ("decay", 7) and fit.cost < 1.01 * LEAST_COST


def test_a_space_of_integers_has_no_repeats():
    func = Counted(lambda x: np.array([x[0] - 31, x[1] + x[0] - 40]))
    fit = least_squares(func, [(0, 50)] * 2, integrality=True, max_evals=40, rng=0)
    assert fit.x.tolist() == [31, 9] and len(np.unique(func.points, axis=0)) == 40


def test_a_parameter_with_a_step_stays_on_its_grid():
    bounds = [*BOUNDS[:2], Real(-2, 2, step=0.25)]
    fit = least_squares(residuals, bounds, max_evals=80, rng=0)
    assert fit.x[2] == 0.5 and np.isnan(fit.stderr[2]) and fit.cost < 1.01 * LEAST_COST


def test_a_list_of_dicts_reports_the_parameters_of_the_best():
    def func(p):
        return residuals([p["dose"], p["rate"], p.get("level", 0)])

    plain = {"dose": Real(0, 10), "rate": Real(0, 5)}
    fit = least_squares(func, [plain, plain | {"level": Real(-2, 2)}], max_evals=120, rng=0)
    assert_allclose([fit.stderr[name] for name in ("dose", "rate", "level")], STDERR, rtol=0.01)


@pytest.mark.parametrize("budget", [200, slow(None)])
def test_noise_is_averaged_out(budget):
    rng = np.random.default_rng(0)

    def func(x):
        return residuals(x) + rng.normal(0, 0.05, len(TIMES))

    fits = [least_squares(func, BOUNDS, noisy=True, max_evals=budget, rng=s) for s in range(3)]
    for fit in fits:
        assert (abs(fit.x - BEST) < STDERR).all()
        assert fit.cost < 1.3 * LEAST_COST  # a single run has twice as much
    # The slopes come from noisy results, so now and then one error is a third off.
    assert_allclose(np.median([fit.stderr for fit in fits], axis=0), STDERR, rtol=0.3)


@pytest.mark.slow
def test_a_hundred_parameters_take_a_few_runs_each():
    rng = np.random.default_rng(0)
    weights = rng.normal(0, 0.1, (100, 300))
    truth = rng.uniform(-1, 1, 100)
    observed = np.tanh(truth @ weights)
    fit = least_squares(lambda x: np.tanh(x @ weights) - observed, [(-2, 2)] * 100, max_evals=500)
    assert_allclose(fit.x, truth, atol=1e-3)


# Ask and tell


def test_autode_takes_to_residuals_and_the_order_of_telling_changes_nothing():
    asked = []
    for order in ([0, 1, 2, 3], [2, 0, 3, 1]):
        opt = AutoDE(BOUNDS, max_evals=48, random_state=0)
        while not opt.done:
            trials = opt.ask(4)
            for row in order:
                opt.tell(trials.ids[[row]], evaluations([trials[row]]))
                assert len(opt.population_)
            opt = pickle.loads(pickle.dumps(opt))
        asked.append(opt.trials_["x0"])
        assert opt.best_value_ == pytest.approx(2 * LEAST_COST, rel=1e-6)
    assert_array_equal(*asked)


def test_all_starts_are_tried_although_the_method_changes_after_the_first():
    starts = [[1, 1, 1], [2, 2, 0], [7, 3, -1]]
    opt = AutoDE(BOUNDS, init=starts, random_state=0)
    for start in starts:
        trials = opt.ask(1)
        assert trials[0].tolist() == start
        opt.tell(trials, evaluations(trials))


@pytest.mark.parametrize("seed", range(3))
def test_trials_may_be_late_or_cancelled(seed):
    rng = np.random.default_rng(seed)
    opt = AutoDE(BOUNDS, max_evals=100, random_state=seed)
    out = []
    while not opt.done:
        out += [trials for _ in range(5 - len(out)) if len(trials := opt.ask(1))]
        trials = out.pop(rng.integers(len(out)))
        if rng.random() < 0.3:
            opt.cancel(trials)
        else:
            opt.tell(trials, evaluations(trials))
    assert opt.best_value_ == pytest.approx(2 * LEAST_COST, rel=1e-4)


def test_added_residuals_save_the_first_runs():
    points = BEST + np.random.default_rng(0).normal(0, 0.05, (8, 3))
    opt = AutoDE(BOUNDS, random_state=0)
    opt.add(points, evaluations(points))
    assert least_squares(residuals, method=opt, max_evals=2).cost < 1.001 * LEAST_COST


def test_the_best_added_value_is_taken_as_a_guess():
    opt = AutoDE(BOUNDS, random_state=0)
    opt.add([BEST], [2 * LEAST_COST])
    func = Counted()
    least_squares(func, method=opt, max_evals=10)
    assert_allclose(func.points[0], BEST, atol=0.3)


def test_a_wrong_result_can_be_discarded(tmp_path):
    opt = AutoDE(BOUNDS, max_evals=30, random_state=0, checkpoint=tmp_path / "a.db")
    wrong = opt.ask(1)
    opt.tell(wrong, [Evaluation(residuals=np.zeros(40))])
    while not opt.done:
        trials = opt.ask(1)
        opt.tell(trials, evaluations(trials))
        if trials.ids[0] == 5:
            opt.discard(wrong.ids)
    assert opt.best_value_ == pytest.approx(2 * LEAST_COST, rel=1e-3)
    opt.close()


def test_two_processes_share_a_calibration(tmp_path):
    settings = {"max_evals": 40, "random_state": 0, "checkpoint": tmp_path / "a.db", "shared": True}
    first, second = AutoDE(BOUNDS, **settings), AutoDE(BOUNDS, **settings)
    for _ in range(10):
        batches = [(opt, opt.ask(2)) for opt in (first, second)]
        for opt, trials in reversed(batches):
            opt.tell(trials, evaluations(trials))
    assert first.best_value_ == pytest.approx(2 * LEAST_COST, rel=1e-6)
    first.close()
    second.close()


# Checkpoints and bad input


@pytest.mark.parametrize("stop_at", [2, slow(30), slow(60)])  # the last is within the measurement
def test_a_resumed_fit_is_the_same_and_repeats_no_run(tmp_path, stop_at):
    options = {"bounds": BOUNDS, "max_evals": 64, "rng": 0}
    whole = Counted()
    expected = least_squares(whole, **options)
    first, second, third = Counted(stop_at=stop_at), Counted(), Counted()
    with pytest.warns(UserWarning, match="Interrupted") as caught:
        assert least_squares(first, checkpoint=tmp_path / "a.db", **options).interrupted
    assert caught[0].filename == __file__
    for func in (second, third):
        fit = least_squares(func, checkpoint=tmp_path / "a.db", **options)
        assert_array_equal(fit.cov, expected.cov)
    assert_array_equal(first.points + second.points + third.points, whole.points)


def test_a_change_of_length_is_refused_and_nothing_is_lost(tmp_path):
    func = Counted(lambda x: residuals(x)[len(func.points) > 9 :])
    with pytest.raises(ValueError, match="39 residuals"):
        least_squares(func, BOUNDS, max_evals=30, rng=0, checkpoint=tmp_path / "a.db")
    assert np.count_nonzero(read_checkpoint(tmp_path / "a.db")["value"] > 0) == 9
    func = Counted()
    fit = least_squares(func, BOUNDS, max_evals=30, rng=0, checkpoint=tmp_path / "a.db")
    assert fit.converged and len(func.points) == 21


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"func": None}, TypeError, "must be a function"),
        ({"func": lambda x: None}, TypeError, "return statement"),
        ({"func": lambda x: Evaluation(1.0)}, TypeError, "residuals="),
        ({"func": lambda x: []}, ValueError, "empty"),
        ({"bounds": [(0, 1)] * 501}, ValueError, "at most 500"),
        ({"method": AutoDE(n_objectives=2)}, ValueError, "n_objectives"),
        ({"method": AutoDE(objectives={"gain": "max"})}, ValueError, "minimized"),
        ({"max_eval": 5}, TypeError, "max_evals"),
    ],
)
def test_bad_input_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        least_squares(**{"func": residuals, "bounds": BOUNDS, **options})


def test_the_most_parameters_are_taken():
    assert least_squares(lambda x: x, [(0, 1)] * 500, max_evals=3).nfev == 3


@pytest.mark.parametrize("vectorized", [False, True])
def test_minimize_points_a_vector_to_least_squares(vectorized):
    with pytest.raises(ValueError, match="least_squares"):
        minimize(lambda x: x - 1, BOUNDS, vectorized=vectorized)
