"""A result may be a vector of residuals, whose value is the sum of their squares."""

import copy
import gc
import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import ROOT, Disk

from skde import GDE3, JADE, AutoDE, CheckpointError, Evaluation, minimize, read_checkpoint
from skde._engine.algorithm import Algorithm
from skde._engine.ledger import Generation
from skde._legacy.migrations import migrate
from skde.optimizers import Optimizer, Population

BOX = [(0, 1)] * 2


class Collecting(Algorithm):
    """Random search that keeps every result."""

    takes_residuals = True

    def __init__(self, run):
        self.run = run
        self.population = Population.empty(run.space.dim)

    def propose(self):
        return Generation(self.run.rng.random((4, self.run.space.dim)), owner=self)

    def receive(self, generation, rows):
        self.adopt(generation.results(rows))

    def adopt(self, added):
        self.population += added

    def converged(self):
        return False


class Collector(Optimizer):
    def _make_algorithm(self, run):
        return Collecting(run)


def misfit(x):
    return np.array([x[0] - 0.3, x[1] - 0.6, x[0] * x[1]])


def simulate(x):
    return Evaluation(residuals=misfit(x))


def seen(opt):
    """Return the residuals that the algorithm has, as lists."""
    members = opt._current().outlook.population()
    return [residuals and residuals.vector.tolist() for residuals in members.residuals]


def assert_sees_all(opt, n):
    assert len(opt.population_) == n
    assert seen(opt) == [misfit(x).tolist() for x in opt.population_]


def test_the_value_is_the_sum_of_squares_and_a_nan_is_a_failure():
    opt = Collector(BOX, random_state=0)
    given = [[3, 4], [1, np.nan], np.nan, [1e200, 0], [[1], [2]]]
    opt.tell(opt.ask(6), [*(Evaluation(residuals=r) for r in given), 7.0])
    assert_array_equal(opt.trials_["value"], [25, np.nan, np.nan, np.inf, 5, 7])
    assert opt.trials_["state"].tolist() == ["complete", *["failed"] * 3, "complete", "complete"]
    assert seen(opt) == [[3, 4], None, None, None, [1, 2], None]
    assert opt._engine.outlook.best.residuals.vector.tolist() == [1, 2]


def test_they_come_by_row_with_violations_and_outputs_and_are_copied():
    opt = Collector(BOX, random_state=0)
    buffer = np.array([[1.0, 2.0], [3.0, 4.0]])
    opt.add([[0.1, 0.1], [0.2, 0.2]], Evaluation(residuals=buffer), {"sag": [1, -1]})
    buffer += 4
    opt.tell(opt.ask(2), Evaluation(residuals=buffer, violations=[0, 2], outputs={"a": [5, 6]}))
    buffer[:] = 0
    assert seen(opt) == [[1, 2], [3, 4], [5, 6], [7, 8]]
    assert opt.trials_["violation"].tolist() == [1, 0, 0, 2]
    assert opt.best_value_ == 25


@pytest.mark.parametrize("cls", [JADE, partial(AutoDE, local_search=False)])
def test_other_optimizers_see_only_the_sum(cls):
    options = {"max_evals": 120, "random_state": 0}
    with_vectors = cls(BOX, **options).fit(simulate)
    with_sums = cls(BOX, **options).fit(lambda x: (misfit(x) ** 2).sum())
    assert_array_equal(with_vectors.trials_["x0"], with_sums.trials_["x0"])
    assert with_vectors._engine.outlook.population().residuals is None


def test_probes_keep_theirs():
    engine = Collector(BOX, max_evals=4).fit(simulate)._engine
    x = np.array([[0.5, 0.5]])
    opt = Collector(BOX)
    opt._attach(engine)
    opt.tell(engine.probe(x), simulate(x[0]))
    assert_array_equal(engine.probes.residuals[x.tobytes()].vector, misfit(x[0]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "empty"),
        ([1j], "real numbers"),
        (np.broadcast_to(0.0, 10**12), "at most 1,000,000"),
        (np.zeros(10**6 + 1), "at most 1,000,000"),
    ],
)
def test_bad_residuals_are_refused(given, message):
    opt = JADE(BOX)
    trial = opt.ask(1)
    with pytest.raises(ValueError, match=message):
        opt.tell(trial, Evaluation(residuals=given))
    opt.tell(trial, Evaluation(residuals=np.ones(10**6)))
    assert opt.best_value_ == 10**6


def test_what_cannot_go_with_residuals_is_refused():
    for parts in ({}, {"residuals": None}, {"value": 1.0, "residuals": [1.0]}):
        with pytest.raises(TypeError, match="a value or residuals"):
            Evaluation(**parts)
    opt = GDE3(BOX, n_objectives=2)
    with pytest.raises(ValueError, match="n_objectives is 2"):
        opt.tell(opt.ask(1), Evaluation(residuals=[1, 2]))
    opt = JADE(BOX)
    with pytest.raises(ValueError, match="single vector"):
        opt.tell(opt.ask(2), Evaluation(residuals=[1, 2]))


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_a_change_of_length_is_refused_and_nothing_is_lost(tmp_path, has_checkpoint):
    opt = Collector(BOX, random_state=0, checkpoint=tmp_path / "a.db" if has_checkpoint else None)
    trials = opt.ask(3)
    with pytest.raises(ValueError, match="Got 2 residuals"):  # which must not fix the length at 1
        opt.tell(trials[:2], [Evaluation(residuals=[1]), Evaluation(residuals=[1, 2])])
    opt.tell(trials[:1], simulate(trials[0]))
    if has_checkpoint:
        opt.close()
        opt = Collector(**opt.get_params())
    with pytest.raises(ValueError, match="Got 2 residuals for a trial, and 3"):
        opt.tell(trials[1:], [simulate(trials[1]), Evaluation(residuals=[1, 2])])
    with pytest.raises(ValueError, match="Got 2 residuals"):
        opt.add([0.5, 0.5], Evaluation(residuals=[1, 2]))
    opt.tell(trials[1:], [simulate(x) for x in trials[1:]])
    assert_sees_all(opt, 3)


def shorter_on_the_right(x):
    return Evaluation(residuals=misfit(x)[: 2 if x[0] > 0.9 else 3])


WORKERS = [
    pytest.param({}),
    pytest.param({"n_jobs": 2}, marks=pytest.mark.slow),
    pytest.param({"n_jobs": 2, "batch_size": "workers"}, marks=pytest.mark.slow),
]


@pytest.mark.parametrize("workers", WORKERS)
def test_a_run_goes_on_once_its_function_is_mended(tmp_path, workers):
    opt = Collector(BOX, max_evals=24, random_state=0, checkpoint=tmp_path / "a.db")
    opt.add([0.5, 0.5], simulate([0.5, 0.5]))
    with pytest.raises(ValueError, match="Got 2 residuals"):
        opt.fit(shorter_on_the_right, **workers)
    assert 0 < opt.n_evals_ < 24
    assert_sees_all(opt.fit(simulate, **workers), 25)


def test_a_checkpoint_holds_them_as_numbers(tmp_path):
    path = tmp_path / "a.db"
    best = minimize(simulate, BOX, method="jade", max_evals=5, rng=0, checkpoint=path)
    table = read_checkpoint(path)
    with closing(sqlite3.connect(path)) as connection:
        blobs = connection.execute("SELECT numbers FROM residuals ORDER BY id").fetchall()
    stored = [np.frombuffer(blob, "<f8") for (blob,) in blobs]
    assert_array_equal(stored, [misfit(x) for x in zip(table["x0"], table["x1"], strict=True)])
    reopened = JADE(BOX, random_state=0, checkpoint=path)._started()
    assert_array_equal(reopened.outlook.best.residuals.vector, misfit(best.x))


def test_jobs_that_share_a_study_see_each_others(tmp_path):
    jobs = [Collector(BOX, checkpoint=tmp_path / "a.db", shared=True) for _ in range(2)]
    jobs[0].add([0.5, 0.5], simulate([0.5, 0.5]))
    for job in jobs * 2:
        trial = job.ask(1)
        job.tell(trial, simulate(trial[0]))
    for job in jobs:
        assert_sees_all(job, 5)


def test_those_that_a_full_disk_held_back_are_stored_later(tmp_path, monkeypatch):
    disk = Disk()
    monkeypatch.setattr("sqlite3.connect", disk.connect)

    def fill_the_disk(x):
        disk.full = True
        return simulate(x)

    opt = Collector(BOX, max_evals=2, random_state=0, checkpoint=tmp_path / "a.db")
    with pytest.raises(CheckpointError):
        opt.fit(fill_the_disk, batch_size=1)
    disk.full = False
    assert_sees_all(opt.fit(simulate), 2)


@pytest.mark.parametrize(("cls", "n_kept"), [(Collector, 42), (JADE, 1)])
def test_no_vector_is_held_twice(tmp_path, cls, n_kept):
    n_residuals = 50_000
    options = {"max_evals": 42, "random_state": 0, "checkpoint": tmp_path / "a.db"}
    for _ in ("run", "replay"):
        gc.collect()
        tracemalloc.start()
        opt = cls(BOX, **options).fit(lambda x: Evaluation(residuals=np.full(n_residuals, x[0])))
        twin = copy.deepcopy(opt._engine.outlook.population())
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert len(twin) and peak < (n_kept + 6) * 8 * n_residuals


def tables_of(connection):
    names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
    return {name: connection.execute(f"PRAGMA table_info({name})").fetchall() for (name,) in names}


def test_a_file_of_format_3_gets_the_tables_of_a_new_one(tmp_path):
    old = shutil.copy(ROOT / "tests/data/0.3.0/jade.db", tmp_path)
    before = read_checkpoint(old)
    JADE(BOX, checkpoint=tmp_path / "new.db").ask(1)
    with closing(sqlite3.connect(old)) as one, closing(sqlite3.connect(tmp_path / "new.db")) as new:
        assert one.execute("PRAGMA user_version").fetchone() == (3,)
        assert migrate(one)
        assert one.execute("PRAGMA user_version").fetchone() == (4,)
        assert tables_of(one) == tables_of(new)
    np.testing.assert_equal(read_checkpoint(old), before)
