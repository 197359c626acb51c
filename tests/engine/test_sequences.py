"""Random sequences of calls, reopenings and failing commits, beside a plain model of the run.

Each call goes to an optimizer with a checkpoint and to its twin in memory, which must agree.
"""

import pickle
import shutil
import sqlite3
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sklearn.base import clone
from support import Disk, slow

import skde
from skde import CheckpointError, Evaluation, Integer, Real, read_checkpoint

SPACES = [
    [(-5, 5)] * 2,
    [Integer(0, 3), Integer(0, 2)],
    {"a": Real(1e-3, 1, log=True), "b": ["x", None, 3]},
    [{"a": [1, 2, 3]}, {"a": [3, 4], "b": ["x", "y"]}],
]
KINDS = [
    skde.AutoDE,
    skde.JADE,
    skde.LSHADE,
    partial(skde.AutoDE, noisy=True),
    partial(skde.AutoDE, n_objectives=2),
    partial(skde.GDE3, n_objectives=2),
]
VALUES = st.sampled_from([0.0, 1.0, -2.5, 7.0, 1e300, np.nan, np.inf])


def name_of(point):
    return repr(point if isinstance(point, dict) else point.tolist())


def by_id(trials):
    return dict(zip(trials.ids.tolist(), map(name_of, trials), strict=True))


def what_a_user_sees(opt):
    table = opt.trials_
    order = np.argsort(table["id"])
    seen = {
        name: list(table[name][order]) for name in table if not name.endswith(("_at", "duration"))
    }
    seen |= {"pending": by_id(opt.pending_), "n_evals": opt.n_evals_, "history": opt.history_}
    if "value_0" in table:
        seen["front"] = opt.front_["id"]
    elif opt.__sklearn_is_fitted__():
        seen["best"] = [opt.best_x_, opt.best_value_, opt.best_violation_, opt.best_stderr_]
    return seen


class Study(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.path = self.folder / "run.db"
        self.disk = Disk()
        self.patch = mock.patch.object(sqlite3, "connect", self.disk.connect)
        self.patch.start()
        self.writers = []
        #: The model. By id: every point, those that are out, and (violation, value) once told.
        self.points = {}
        self.pending = {}
        self.told = {}
        self.added = []
        #: Pending ids that the next `ask` must hand out again.
        self.returning = set()

    def teardown(self):
        for opt in self.writers:
            opt.close()
        self.patch.stop()
        shutil.rmtree(self.folder)

    @initialize(
        kind=st.sampled_from(KINDS),
        space=st.sampled_from(SPACES),
        budget=st.sampled_from([6, 15, 60]),
        shared=st.booleans(),
    )
    def start(self, kind, space, budget, shared):
        self.budget = budget
        self.shared = shared
        self.twin = kind(space, pop_size=4, max_evals=budget, random_state=0)
        self.noisy = getattr(self.twin, "noisy", False)
        self.n_objectives = getattr(self.twin, "n_objectives", 1)
        self.writers = [self.open() for _ in range(2 if shared else 1)]

    def open(self):
        opt = clone(self.twin).set_params(checkpoint=self.path, shared=self.shared)
        opt.ask(0)
        return opt

    @property
    def opt(self):
        return self.writers[0]

    def attempt(self, call, disk_is_full=False):
        """Call both, after an attempt that the disk refuses if it has anything to write."""
        self.disk.full = disk_is_full
        try:
            return call(self.opt), call(self.twin)
        except CheckpointError:
            assert disk_is_full
            self.note_reopening()
        finally:
            self.disk.full = False
        return call(self.opt), call(self.twin)

    def in_full(self, value):
        """The second objective makes -2.5, 0 and 1 a front, which dominates the larger values."""
        return value if self.n_objectives == 1 else [value, abs(value - 1)]

    def note_reopening(self):
        """A sole writer that reads its file anew takes the pending trials for abandoned."""
        if not self.shared:
            self.twin.reclaim(0)
            self.opt.reclaim(0)
            self.returning = set(self.pending)

    @rule(n=st.sampled_from([None, 1, 2, 5]), full=st.booleans())
    def ask(self, n, full):
        trials, twins = self.attempt(lambda opt: by_id(opt.ask(n)), full)
        assert trials == twins
        assert n is None or len(trials) <= n
        again = sorted(self.returning)[:n]
        assert list(trials)[: len(again)] == again
        for trial, point in trials.items():
            if trial in again:
                self.returning.remove(trial)
                assert self.pending[trial] == point
                continue
            assert trial not in self.points
            if not self.noisy and self.opt.space != SPACES[0]:  # reals may repeat
                assert point not in self.points_in_use()
            self.pending[trial] = self.points[trial] = point

    def points_in_use(self):
        asked = [self.points[trial] for trial in [*self.pending, *self.told]]
        return {*asked, *(point for point, _ in self.added)}

    def some(self, data, ids):
        return data.draw(st.lists(st.sampled_from(sorted(ids)), min_size=1, unique=True))

    def resolve(self, ids):
        self.returning -= set(ids)
        for trial in ids:
            del self.pending[trial]

    @precondition(lambda self: self.pending)
    @rule(data=st.data(), full=st.booleans())
    def tell(self, data, full):
        ids = self.some(data, self.pending)
        results = [(data.draw(st.sampled_from([0, 0, 0, 2])), data.draw(VALUES)) for _ in ids]
        violations, values = zip(*results, strict=True)
        values = list(map(self.in_full, values))
        self.attempt(lambda opt: opt.tell(ids, values, violations), full)
        self.told.update(zip(ids, results, strict=True))
        self.resolve(ids)

    @precondition(lambda self: self.told)
    @rule()
    def tell_again(self):
        for opt in (self.opt, self.twin):
            with pytest.raises(ValueError, match="already told"):
                ids = [*self.pending, max(self.told)]
                opt.tell(ids, [self.in_full(-99)] * len(ids))

    @precondition(lambda self: self.pending)
    @rule(data=st.data(), full=st.booleans())
    def cancel(self, data, full):
        ids = self.some(data, self.pending)
        self.attempt(lambda opt: opt.cancel(ids), full)
        self.resolve(ids)

    def failed(self):
        feasible = {
            trial: value for trial, (violation, value) in self.told.items() if not violation
        }
        return [trial for trial, value in feasible.items() if not value < np.inf]

    @precondition(lambda self: self.failed())
    @rule(data=st.data(), full=st.booleans())
    def retry(self, data, full):
        ids = self.some(data, self.failed())
        self.attempt(lambda opt: opt.retry(ids), full)
        for trial in ids:
            del self.told[trial]
            new = max(self.points) + 1
            self.pending[new] = self.points[new] = self.points[trial]
            self.returning.add(new)

    @rule(full=st.booleans())
    def reclaim(self, full):
        assert not len(self.opt.reclaim(3600))
        for ids in self.attempt(lambda opt: opt.reclaim(0), full):
            assert set(ids) == set(self.pending) - self.returning
        self.returning = set(self.pending)

    @rule(seed=st.integers(1, 9), value=VALUES, as_table=st.booleans(), full=st.booleans())
    def add(self, seed, value, as_table, full):
        other = skde.GDE3(self.opt.space, n_objectives=self.n_objectives, random_state=seed)
        trials = other.ask(1)
        # An output tells apart the equal results of a noisy function.
        outputs = {"sample": len(self.added)} if self.noisy else None
        result = Evaluation(self.in_full(value), outputs=outputs)
        other.tell(trials, result)
        arguments = [other.trials_] if as_table else [list(trials), [result]]
        self.attempt(lambda opt: opt.add(*arguments), full)
        entry = (name_of(trials[0]), value)
        if self.noisy or repr(entry) not in map(repr, self.added):
            self.added.append(entry)

    @precondition(lambda self: self.shared)
    @rule()
    def let_the_other_process_go_on(self):
        self.writers.reverse()

    @rule()
    def pickle(self):
        self.opt.close()
        self.writers[0] = pickle.loads(pickle.dumps(self.opt))
        self.twin = pickle.loads(pickle.dumps(self.twin))

    @rule()
    def reopen(self):
        self.opt.close()
        self.writers[0] = self.open()
        self.note_reopening()

    @invariant()
    def agrees_with_the_model(self):
        opt = self.opt
        assert by_id(opt.pending_) == self.pending
        assert opt.n_evals_ == len(self.told) <= self.budget - len(self.pending)
        results = [*self.told.values(), *((0, value) for _, value in self.added)]
        if feasible := [value for violation, value in results if not violation and value < np.inf]:
            assert opt.best_violation_ == 0
            if self.n_objectives == 1:
                assert self.noisy or opt.best_value_ == min(feasible)
            else:
                front = [value for value in feasible if value <= 1 or value == min(feasible)]
                assert opt.front_["value_0"].tolist() == sorted(front)
        table = read_checkpoint(self.path)
        results = zip(table["violation"], table.get("value", table.get("value_0")), strict=True)
        stored = dict(zip(table["id"], results, strict=True))
        np.testing.assert_equal({trial: stored[trial] for trial in self.told}, self.told)
        assert np.sum(table["id"] < 0) == len(self.added)

    @invariant()
    def memory_and_file_agree(self):
        np.testing.assert_equal(what_a_user_sees(self.opt), what_a_user_sees(self.twin))


@pytest.mark.parametrize("n_sequences", [10, slow(40)])
def test_a_study_agrees_with_its_twin_and_the_model(n_sequences):
    options = settings(
        max_examples=n_sequences,
        stateful_step_count=30,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Study, settings=options)
