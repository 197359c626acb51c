"""Random sequences of calls, reopenings and failing commits, beside a plain model of the run."""

import pickle
import shutil
import sqlite3
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from support import Disk

import skde
from skde import CheckpointError, Integer, Real, read_checkpoint

SPACES = [
    [(-5, 5)] * 2,
    [Integer(0, 3), Integer(0, 2)],
    {"a": Real(1e-3, 1, log=True), "b": ["x", None, 3]},
    [{"a": [1, 2, 3]}, {"a": [3, 4], "b": ["x", "y"]}],
]
VALUES = st.sampled_from([0.0, 1.0, -2.5, 7.0, 1e300, np.nan, np.inf])


def name_of(point):
    return repr(point if isinstance(point, dict) else point.tolist())


class Study(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.disk = Path(tempfile.mkdtemp()), Disk()
        self.patch = mock.patch.object(sqlite3, "connect", self.disk.connect)
        self.patch.start()
        #: The model: points by id, (violation, value) by id, and the added results.
        self.pending, self.told, self.added = {}, {}, {}
        #: Pending ids that may be handed out again, every id so far, and the points in use.
        self.may_return, self.handed_out, self.taken = set(), set(), set()

    def teardown(self):
        if hasattr(self, "opt"):
            self.opt.close()
        self.patch.stop()
        shutil.rmtree(self.folder)

    @initialize(
        cls=st.sampled_from([skde.AutoDE, skde.JADE, skde.LSHADE]),
        space=st.sampled_from(SPACES),
        budget=st.sampled_from([6, 15, 60]),
        durable=st.sampled_from([True, True, False]),
    )
    def start(self, cls, space, budget, durable):
        self.path, self.budget = self.folder / "run.db" if durable else None, budget
        self.make = lambda: cls(
            space, pop_size=4, max_evals=budget, random_state=0, checkpoint=self.path
        )
        self.opt = self.make()
        self.opt.ask(0)

    def attempt(self, call, disk_is_full):
        """Make the call, after one that the disk refuses if it has anything to write."""
        if disk_is_full and self.path:
            self.disk.full = True
            try:
                return call()
            except CheckpointError:
                self.may_return |= set(self.pending)
            finally:
                self.disk.full = False
        return call()

    @rule(n=st.sampled_from([None, 1, 2, 5]), full=st.booleans())
    def ask(self, n, full):
        trials = self.attempt(lambda: self.opt.ask(n), full)
        assert n is None or len(trials) <= n
        for trial, point in zip(trials.ids.tolist(), map(name_of, trials), strict=True):
            if trial in self.handed_out:
                self.may_return.remove(trial)
                assert self.pending[trial] == point
            else:
                assert point not in self.taken or self.opt.space == SPACES[0]  # reals may repeat
                self.pending[trial] = point
                self.handed_out.add(trial)
                self.taken.add(point)

    def some_pending(self, data):
        return data.draw(st.lists(st.sampled_from(sorted(self.pending)), min_size=1, unique=True))

    @precondition(lambda self: self.pending)
    @rule(data=st.data(), full=st.booleans())
    def tell(self, data, full):
        ids = self.some_pending(data)
        results = [(data.draw(st.sampled_from([0, 0, 0, 2])), data.draw(VALUES)) for _ in ids]
        violations, values = zip(*results, strict=True)
        self.attempt(lambda: self.opt.tell(ids, values, violations), full)
        self.told.update(zip(ids, results, strict=True))
        for trial in ids:
            del self.pending[trial]

    @precondition(lambda self: self.told)
    @rule()
    def tell_again(self):
        with pytest.raises(ValueError, match="already told"):
            self.opt.tell([*self.pending, max(self.told)], [-99] * (len(self.pending) + 1))

    @precondition(lambda self: self.pending)
    @rule(data=st.data(), full=st.booleans())
    def cancel(self, data, full):
        ids = self.some_pending(data)
        self.attempt(lambda: self.opt.cancel(ids), full)
        for trial in ids:
            self.taken.discard(self.pending.pop(trial))
        self.taken |= {point for point, _ in self.added}

    @rule(seed=st.integers(1, 9), value=VALUES, full=st.booleans())
    def add(self, seed, value, full):
        (point,) = skde.JADE(self.opt.space, random_state=seed).ask(1)
        self.attempt(lambda: self.opt.add([point], [value]), full)
        self.added[name_of(point), repr(value)] = (0, value)
        self.taken.add(name_of(point))

    @rule()
    def pickle(self):
        self.opt.close()
        self.opt = pickle.loads(pickle.dumps(self.opt))

    @precondition(lambda self: self.path)
    @rule()
    def reopen(self):
        self.opt.close()
        self.opt = self.make()
        self.may_return |= set(self.pending)

    @invariant()
    def agrees_with_the_model(self):
        opt, pending = self.opt, self.opt.pending_
        assert dict(zip(pending.ids.tolist(), map(name_of, pending), strict=True)) == self.pending
        assert opt.n_evals_ == len(self.told) <= self.budget - len(self.pending)
        results = [*self.told.values(), *self.added.values()]
        if feasible := [value for violation, value in results if not violation and value < np.inf]:
            assert (opt.best_violation_, opt.best_value_) == (0, min(feasible))
        if self.path:
            table = read_checkpoint(self.path)
            stored = dict(
                zip(table["id"], zip(table["violation"], table["value"], strict=True), strict=True)
            )
            np.testing.assert_equal({trial: stored[trial] for trial in self.told}, self.told)
            assert np.sum(table["id"] < 0) == len(self.added)


TestStudy = Study.TestCase
TestStudy.settings = settings(
    max_examples=60,
    stateful_step_count=30,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
