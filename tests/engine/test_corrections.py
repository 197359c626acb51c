"""`amend` and `discard`, in memory and in a checkpoint."""

import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy.optimize import rosen
from sklearn.dummy import DummyRegressor
from support import BOX, Disk, Spy, representative_optimizers, slow, small, sphere

import skde
from skde import GDE3, JADE, AutoDE, CheckpointError, Evaluation, Integer, Real, ScreenedDE


@pytest.fixture(params=["memory", "checkpoint", "shared"])
def storage(request, tmp_path):
    if request.param == "memory":
        return {}
    return {"checkpoint": tmp_path / "run.db", "shared": request.param == "shared"}


def reopened(opt):
    opt.close()
    if opt.checkpoint is None:
        return pickle.loads(pickle.dumps(opt))
    return type(opt)(**opt.get_params(deep=False))


def without_times(table):
    return {name: list(table[name]) for name in table if not name.endswith(("_at", "duration"))}


def test_the_best_the_history_and_the_table_follow(storage):
    opt = small(JADE, objectives={"yield": "max"}, **storage)
    trials = opt.ask(5)
    opt.tell(trials[:4], [61, 745, 12, np.nan])
    times = opt.trials_["finished_at"]
    opt.amend([1, 3], [74.5, 80])
    assert_array_equal(opt.best_x_, trials[3])
    opt.discard(3)
    assert list(opt.ask(1).ids) == [5]  # trial 4 is still someone's
    for seen in (opt, reopened(opt)):
        table = seen.trials_
        assert seen.best_value_ == seen.history_["best"][-1] == 74.5 and seen.n_evals_ == 3
        assert list(table["state"]) == ["complete"] * 3 + ["discarded", "pending", "pending"]
        assert_array_equal(table["yield"][:4], [61, 74.5, 12, np.nan])
        assert_array_equal(table["original_yield"][:4], [np.nan, 745, np.nan, np.nan])
        assert (abs(table["finished_at"] - times[0])[:3] < np.timedelta64(1, "s")).all()
        seen.close()
    seen.amend(3, 90)
    assert (seen.best_value_, seen.n_evals_) == (90, 4)


@representative_optimizers
def test_the_search_goes_on_as_if_it_had_been_told_right(cls):
    right, wrong = small(cls), small(cls)
    for opt in (right, wrong):
        trials = opt.ask()
        values = [sphere(x) for x in trials]
        opt.tell(trials, values if opt is right else [-1e3, *values[1:]])
    wrong.amend(0, values[0])
    assert_array_equal(wrong.ask(), right.ask())


@representative_optimizers
def test_a_late_correction_leaves_no_trace_among_the_members(cls):
    opt = small(cls, max_evals=14 if cls is ScreenedDE else 40)
    opt.fit(lambda x: {3: -1e3, 9: -2e3}.get(skde.current_trial_id(), sphere(x)))
    opt.amend(3, 1e3)
    opt.discard(9)
    members = opt._engine.outlook.population()
    assert members.values.min() >= opt.best_value_ == np.nanmin(opt.trials_["value"]) >= 0
    assert len(opt.ask(5)) == 1


@pytest.mark.parametrize(
    "options",
    [{}, {"noisy": True}, {"n_objectives": 2}, slow({"constraints": np.diff})],
    ids=["plain", "noisy", "front", "constraints"],
)
def test_memory_and_a_reopened_checkpoint_go_on_alike(options, tmp_path):
    def results(trials):
        return [[sphere(x), x @ x][: options.get("n_objectives", 1)] for x in trials]

    later = []
    for path in (None, tmp_path / "run.db"):
        opt = AutoDE(BOX, max_evals=30, random_state=0, checkpoint=path, **options)
        opt.add([[0, 1, 1], [2, 2, 2]], results(np.ones((2, 3))))
        for _ in range(4):
            trials = opt.ask(3)
            opt.tell(trials, results(trials))
        opt.amend([-1, 4], results(np.full((2, 3), 4)))
        opt.discard([-2, 7])
        opt.tell(trials := opt.ask(1), results(trials))
        opt = reopened(opt)
        opt.ask(2)
        later.append(without_times(opt.trials_))
    assert_equal(*later)


def test_the_surrogate_forgets_a_false_optimum():
    opt = ScreenedDE([(0, 10)], max_evals=40, random_state=0)
    x = np.array([0, 1, 2, 4, 6, 7.5, 9, 10])
    opt.add(x, np.where(x == 9, -50, (x - 3) ** 2))
    for _ in range(6):
        opt.tell(trials := opt.ask(1), (trials.x[0] - 3) ** 2)
    opt.amend(-7, 36)
    for _ in range(5):
        opt.tell(trials := opt.ask(1), (trials.x[0] - 3) ** 2)
    assert 0 <= opt.best_value_ < 1e-3


@pytest.mark.parametrize("stored", [False, slow(True)])
def test_a_descent_that_was_led_astray_begins_again(stored, tmp_path):
    opt = AutoDE(BOX, max_evals=600, random_state=0, checkpoint=tmp_path / "a" if stored else None)

    def run_until(n_evals):
        while opt.n_evals_ < n_evals:
            trials = opt.ask()
            opt.tell(trials, np.where(trials.ids == 43, -50, list(map(rosen, trials))))

    run_until(200)
    opt.discard(43)
    opt = reopened(opt)
    run_until(600)
    assert 0 <= opt.best_value_ < 1e-12


def test_a_trial_that_was_dominated_returns_to_the_front(storage):
    opt = small(GDE3, objectives={"mass": "min", "life": "max"}, **storage)
    opt.tell(opt.ask(3), [[2, 5], [3, 6], [1, 70]])
    assert list(opt.front_["id"]) == [2]
    opt.amend(2, {"mass": 1, "life": 0.7})
    assert list(opt.front_["id"]) == [2, 0, 1]
    opt.discard(0)
    assert list(reopened(opt).front_["life"]) == [0.7, 6]


def test_violations_and_outputs_stay_unless_they_are_given(storage):
    opt = small(JADE, **storage)
    opt.tell(opt.ask(2), [Evaluation(1, {"heat": 2, "sag": -1}, {"by": "A"}), 5])
    opt.amend(0, 0.5)
    assert opt.best_value_ == 5
    opt.amend(0, 0.5, {"sag": -3, "heat": -2})
    table = reopened(opt).trials_
    row = [table[name][0] for name in ("state", "violation_heat", "output_by", "original_value")]
    assert row == ["complete", -2, "A", 1]


def test_an_added_point_that_breaks_known_constraints_stays_infeasible():
    opt = small(JADE, constraints=lambda x: x[0])
    opt.add([1, 0, 0], 1)
    opt.amend(-1, 2, violations=-1)
    assert opt.best_violation_ == 1


@pytest.mark.parametrize("noisy", [False, True])
def test_a_script_with_the_mistake_can_be_run_again(noisy, tmp_path):
    for _ in range(2):
        opt = AutoDE(BOX, max_evals=2, noisy=noisy, checkpoint=tmp_path / "run.db")
        opt.add(np.eye(3), [-100, -200, 3])
        opt.amend(-1, 100)
        opt.discard(-2)
        opt.fit(lambda x: 7)
    assert_array_equal(opt.trials_["value"], [100, np.nan, 3, 7, 7])
    with closing(sqlite3.connect(tmp_path / "run.db")) as connection:
        first = connection.execute("SELECT value FROM trials WHERE id < 0 ORDER BY id").fetchall()
    assert first == [(3,), (-200,), (-100,)]


def test_corrected_results_carry_over(storage):
    opt = small(JADE, {"a": Real(0, 1), "n": Integer(0, 9)}, max_evals=1, **storage)
    points = [{"a": 0.5, "n": n} for n in range(3)]
    opt.add(points, [-100, -200, 3], {"heat": [-1, -1, -1]})
    opt.amend(-1, 100)
    opt.discard(-2)
    other = JADE(opt.space)
    other.add(opt.trials_)
    assert list(other.trials_["value"]) == [100, 3]
    result = skde.minimize(lambda p: 7, method=opt)
    assert (result.x, result.fun, result.trials["violation_heat"][0]) == (points[2], 3, -1)


def test_a_sheet_with_the_mistake_can_be_told_again(storage):
    opt = small(JADE, **storage)
    sheet = opt.ask(3).to_frame().assign(value=[-100, -200, 3])
    opt.tell(sheet)
    opt.amend(0, 100)
    opt.discard(1)
    opt.tell(sheet)
    opt.tell(sheet.replace(-100, 100))
    assert (opt.best_value_, opt.n_evals_) == (3, 2)


def test_a_discarded_point_of_a_finite_space_comes_again(storage):
    opt = JADE({"n": Integer(1, 4)}, random_state=0, **storage).fit(lambda p: p["n"])
    opt.discard(2)
    assert not opt.done and list(opt.ask(9)) == [{"n": opt.trials_["param_n"][2]}]


def test_a_result_amended_to_a_failure_can_be_tried_again(storage):
    opt = small(JADE, **storage)
    trials = opt.ask(2)
    opt.tell(trials, [1, 2])
    opt.amend(0, np.nan)
    opt.retry()
    opt.tell(opt.ask(1), 50)
    opt.amend(2, 0.5)
    opt = reopened(opt)
    assert_array_equal(opt.best_x_, trials[0])
    assert list(opt.trials_["state"]) == ["cancelled", "complete", "complete"]
    with pytest.raises(ValueError, match="Trial 0 has no result"):
        opt.discard(0)


def test_another_process_of_a_shared_study_follows(tmp_path):
    one, other = (small(JADE, checkpoint=tmp_path / "run.db", shared=True) for _ in range(2))
    one.tell(one.ask(2), [-100, 2])
    held = one.ask(1)
    other.amend(0, 100)
    assert one.best_value_ == 2 and list(other.ask(1).ids) == [3]
    one.tell(held, 1)
    assert other.best_value_ == 1


def test_minimize_resumes_a_corrected_checkpoint(tmp_path):
    options = {"method": JADE(pop_size=8), "rng": 0, "checkpoint": tmp_path / "run.db"}
    skde.minimize(lambda x: -9 if skde.current_trial_id() == 2 else 5, BOX, max_evals=9, **options)
    opt = small(JADE, checkpoint=options["checkpoint"])
    opt.discard(2)
    opt.close()
    spy = Spy(lambda x: 5)
    assert skde.minimize(spy, BOX, max_evals=9, **options).fun == 5 and len(spy.points) == 1


def test_residuals_need_a_checkpoint(tmp_path):
    in_memory, stored = small(AutoDE), small(AutoDE, checkpoint=tmp_path / "run.db")
    for opt in (in_memory, stored):
        opt.tell(opt.ask(2), Evaluation(residuals=[[0, 0], [3, 4]]))
    with pytest.raises(ValueError, match="Without a checkpoint"):
        in_memory.discard(0)
    stored.amend(0, Evaluation(residuals=[1, 2]))
    stored = reopened(stored)
    assert stored.best_value_ == 5 and list(stored._engine.outlook.best.residuals.vector) == [1, 2]


@pytest.mark.parametrize(("n", "works"), [(100, True), (101, False)])
def test_the_limit_of_memory(n, works, monkeypatch):
    monkeypatch.setattr("skde._results.trial_log.MOST_TRIALS", 100)
    opt = small(JADE, max_evals=n).fit(sphere)
    if works:
        opt.amend(0, -1)
    else:
        with pytest.raises(ValueError, match="up to 100 trials"):
            opt.amend(0, -1)
    assert (opt.best_value_ == -1) == works


def test_a_full_disk_changes_nothing(tmp_path, monkeypatch):
    disk = Disk()
    monkeypatch.setattr("sqlite3.connect", disk.connect)
    opt = small(JADE, checkpoint=tmp_path / "run.db")
    opt.tell(opt.ask(1), 1)
    disk.full = True
    with pytest.raises(CheckpointError):
        opt.amend(0, 2)
    disk.full = False
    assert opt.best_value_ == 1
    opt.amend(0, 2)
    assert opt.best_value_ == 2


@pytest.mark.parametrize("ids", [1, 2, 7, -1, [0, 1], [0, 0]])
def test_only_a_trial_with_a_result_can_be_corrected(ids, storage):
    opt = small(JADE, **storage)
    opt.tell(opt.ask(3)[:1], 1)
    opt.cancel(2)
    for correct in (opt.discard, lambda ids: opt.amend(ids, np.zeros(np.size(ids)))):
        with pytest.raises(ValueError, match=r"no result to correct|listed twice"):
            correct(ids)
    assert opt.best_value_ == 1 and "original_value" not in opt.trials_


@pytest.mark.parametrize("stored", [False, True])
def test_a_search_is_refused(stored, tmp_path):
    path = tmp_path / "run.db" if stored else None
    search = skde.DESearchCV(DummyRegressor(), {"quantile": [0.1]}, cv=2, checkpoint=path)
    with pytest.raises(ValueError, match="cannot be corrected"):
        search.fit(np.eye(6), np.arange(6)).optimizer_.amend(0, 1)


def test_a_noisy_script_whose_mistake_is_mended_too_adds_nothing_twice(tmp_path):
    def study():
        return AutoDE([(0, 1)], noisy=True, checkpoint=tmp_path / "run.db")

    opt = study()
    opt.add([[0.2], [0.4]], [745, 20])
    opt.amend(-1, 74.5)
    opt.close()
    opt = study()
    opt.add([[0.2], [0.4]], [74.5, 20])
    assert list(opt.trials_["value"]) == [74.5, 20]
