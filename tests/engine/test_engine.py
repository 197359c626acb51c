import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError
from support import BOX, OPTIMIZERS, drive, run_python, small, sphere

import skde
from skde import DE, JADE


def test_a_late_trial_meets_the_present_occupant_of_its_parents_slot():
    opt = small(DE, pop_size=4)
    first = opt.ask()
    opt.tell(first, [10, 10, 10, 10])
    second, third = opt.ask(), opt.ask()
    opt.tell(third[:2], [5, 5])
    opt.ask()
    opt.tell(second, [7, 3, 7, 11])
    assert_array_equal(opt.population_, [third[0], second[1], second[2], first[3]])


def test_failures_do_not_feed_adaptation():
    opt = small(JADE)
    opt.tell(opt.ask(), [np.nan] * 8)
    opt.tell(opt.ask(), np.arange(8))  # wins over failed parents say nothing of F and CR
    opt.tell(opt.ask(), [np.nan] * 8)
    opt.tell(opt.ask(), [-1] * 8)
    opt.tell(opt.ask(), [-2] * 8)
    assert list(opt.history_["mean_f"] == 0.5) == [True, True, True, True, False]


@pytest.mark.slow
def test_pickles_resume_in_a_new_process(tmp_path):
    optimizers = [small(cls) for cls in OPTIMIZERS]
    for opt in optimizers:
        opt.tell(trials := opt.ask(11), [sphere(x) for x in trials])
        opt.ask(2)
    (tmp_path / "all").write_bytes(pickle.dumps(optimizers))
    script = """import pickle, sys, support
for opt in pickle.load(open(sys.argv[1], "rb")):
    print(support.drive(opt)[-1].tolist())"""
    expected = [str(drive(opt)[-1].tolist()) for opt in optimizers]
    assert run_python(script, tmp_path / "all").splitlines() == expected


@pytest.mark.parametrize("init", ["latinhypercube", "sobol"])
def test_stratified_starts(init):
    x = JADE([(0, 16)] * 3, pop_size=16, init=init, random_state=0).ask().x
    assert_array_equal(np.sort(np.floor(x), axis=0).T, [np.arange(16)] * 3)


def test_uniform_and_given_starts():
    x = JADE([(2, 4)], pop_size=2000, init=[[2.0], [3.5]], random_state=0).ask().x[:, 0]
    assert list(x[:2]) == [2, 3.5] and stats.kstest(x, stats.uniform(2, 2).cdf).pvalue > 0.01


def test_a_start_range_without_bounds():
    opt = JADE([(2, 9)] * 2, pop_size=30, repair="none", max_evals=3000, random_state=0)
    assert opt.fit(sphere).best_x_ == pytest.approx([1, 1], abs=1e-3)


def test_a_box_resolves_far_below_machine_epsilon():
    opt = JADE([(-100, 100)] * 2, pop_size=20, max_evals=5000, random_state=0)
    assert opt.fit(lambda X: (X * X).sum(axis=1), vectorized=True).best_value_ < 1e-35


def test_the_budget_can_grow_during_a_run():
    opt = small(JADE, max_evals=20)
    points = drive(opt) + drive(opt.set_params(max_evals=50))
    assert_array_equal(points, drive(small(JADE, max_evals=50)))


def test_trials():
    trials = small(JADE).ask(5)
    assert list(trials[1::2].ids) == list(trials[[1, 3]].ids) == [1, 3]
    assert_array_equal(trials[np.int64(-1)], trials.x[4])
    named = small(JADE, {"a": [1, 2, 3]}).ask(3)
    assert sorted(point["a"] for point in named[:]) == [1, 2, 3] and not hasattr(named, "x")


def test_there_is_no_best_before_a_result():
    opt = small(JADE)
    with pytest.raises(NotFittedError):
        opt.best_x_  # noqa: B018
    opt.tell(opt.ask(1), [np.nan])
    assert (opt.best_x_, opt.best_value_) == (None, np.inf)


def test_memory_does_not_grow_with_evaluations():
    peaks = []
    for budget in (12_000, 80_000):  # the latest 10,000 trials are kept
        tracemalloc.start()
        JADE([(-5, 5)] * 20, pop_size=200, max_evals=budget).fit(lambda X: X[:, 0], vectorized=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_an_impossible_size_is_refused_at_once():
    with pytest.raises(MemoryError, match="Lower pop_size"):
        JADE([(0, 1)] * 1000, pop_size=10**9).ask()
    with pytest.raises(MemoryError, match="Lower n"):
        JADE(BOX).ask(10**13)


@pytest.mark.parametrize(
    ("opt", "message"),
    [
        (DE(BOX, strategy="rand/1/bim"), "Did you mean 'rand/1/bin'"),
        (DE(BOX, strategy="rand/2/exp", pop_size=5), "pop_size=5 is too small.*6"),
        (DE(BOX, recombination=1.5), r"recombination must be a number in \[0, 1\]"),
        (DE(BOX, control="jaed"), "Did you mean 'jade'"),
        (JADE(BOX, repair="midpiont"), "Did you mean 'midpoint'"),
        (JADE(BOX, init="sobel"), "Did you mean 'sobol'"),
        (JADE(BOX, init=np.zeros((9, 3)), pop_size=8), "Raise pop_size"),
        (JADE(BOX, init=[[0, 0, 9]]), "Coordinate 2 of point 0"),
        (JADE(BOX, max_evals=0), "max_evals must be an integer of at least 1"),
        (JADE(BOX, pop_size=7.5), "pop_size must be an integer"),
        (JADE(BOX, random_state="seed"), "random state"),
        (JADE(), "no space"),
        (skde.DADE(BOX), "Set max_evals"),
        (skde.LSHADE(BOX, max_evals=99, final_size=2), "final_size=2 is too small"),
    ],
)
def test_bad_settings_are_named_before_any_evaluation(opt, message):
    with pytest.raises(ValueError, match=message):
        opt.fit(pytest.fail)


def test_a_misspelt_parameter_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'pop_size'"):
        JADE().set_params(popsize=5)
    with pytest.raises(TypeError, match="Did you mean 'pop_size'"):
        JADE(popsize=5)


def test_points_are_not_ids():
    opt = small(JADE)
    with pytest.raises(TypeError, match="integer ids"):
        opt.tell(opt.ask(1)[0], 1.0)


@pytest.mark.parametrize("strategy", ["best/1/exp", "current-to-rand/1", "current-to-pbest/1/bin"])
def test_strategies_optimize(strategy):
    opt = DE(
        BOX, strategy=strategy, pop_size=30, mutation=(0.6, 0.9), max_evals=2500, random_state=0
    )
    assert opt.fit(sphere).best_value_ < 1e-4
