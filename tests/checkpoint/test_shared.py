"""Many processes, one study."""

import json
import os
import time
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import BOX, drive, representative_optimizers, run_python, small, sphere

from skde import JADE, AutoDE, current_trial_id, read_checkpoint


@representative_optimizers
def test_jobs_in_turn_make_the_run_that_one_process_makes(cls, tmp_path):
    expected = drive(small(cls, max_evals=24), n=1)
    stays = small(cls, max_evals=24, checkpoint=tmp_path / "run.db", shared=True)
    for i, x in enumerate(expected):
        job = stays if i % 5 else small(cls, **stays.get_params())
        trials = job.ask(1)
        assert_array_equal(trials[0], x)
        job.tell(trials, [sphere(x)])
    assert stays.done


def test_a_trial_is_anothers_until_it_is_reclaimed(tmp_path, monkeypatch):
    first, second = (small(JADE, checkpoint=tmp_path / "run.db", shared=True) for _ in "ab")
    lost = first.ask(1)
    assert second.ask(1).ids.tolist() == [1] and not len(second.reclaim(timedelta(hours=1)))
    second.tell(1, 5.0)
    later = time.time() + 4000
    monkeypatch.setattr(time, "time", lambda: later)
    assert second.reclaim(3600).tolist() == [0]
    assert_array_equal(small(JADE, **first.get_params()).ask(1).x, lost.x)
    assert second.ask(1).ids.tolist() == [2] and not len(second.reclaim(3600))
    first.tell(lost, [1.0])
    assert second.best_value_ == 1


def test_sharing_needs_a_checkpoint():
    with pytest.raises(ValueError, match="needs a checkpoint"):
        JADE(BOX, shared=True).ask()


SCRIPT = """
import json, os, signal, sys, time
import numpy as np
import skde, support

os.chdir(sys.argv[1])
study = lambda: skde.AutoDE(support.BOX, max_evals=400, checkpoint="run.db", shared=True)

def note(*words):
    with open("log", "a") as log:
        print(json.dumps(words), file=log)

def start():
    if child := os.fork():
        return child
    try:
        opt = study()
        while len(trials := opt.ask(1)):
            note("asked", trials.ids.item())
            time.sleep(0.005)
            opt.tell(trials, [support.rastrigin(trials[0])])
            note("told", trials.ids.item())
    except Exception as error:
        note("error", repr(error))
    os._exit(0)

rng, jobs = np.random.default_rng(0), [start() for _ in range(4)]
for _ in range(15):
    time.sleep(rng.uniform(0.02, 0.1))
    os.kill(victim := jobs.pop(rng.integers(4)), signal.SIGKILL)
    os.waitpid(victim, 0)
    jobs.append(start())
for job in jobs:
    os.waitpid(job, 0)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks and kills")
def test_killed_jobs_block_no_one_and_lose_only_their_own_trial(tmp_path):
    run_python(SCRIPT, tmp_path)
    log = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    asked, told, errors = ([i for k, i in log if k == kind] for kind in ("asked", "told", "error"))
    states = read_checkpoint(tmp_path / "run.db")["state"]
    assert not errors and len(asked) == len(set(asked)) and len(states) == 400
    assert set(states[told]) == {"complete"} and 0 < np.sum(states == "pending") <= 15
    opt = AutoDE(BOX, max_evals=400, checkpoint=tmp_path / "run.db", shared=True)
    opt.reclaim(0)
    assert len(drive(opt)) == np.sum(states == "pending") and opt.n_evals_ == 400


def test_a_fit_claims_only_the_trials_that_start(tmp_path):
    path, n_pending = tmp_path / "run.db", []

    def func(x):
        n_pending.append(np.sum(read_checkpoint(path)["state"] == "pending"))
        return sphere(x)

    options = {"max_evals": 20, "checkpoint": path, "shared": True}
    shared = small(JADE, **options).fit(func, batch_size=5)
    assert n_pending == [1] * 20
    assert_array_equal(
        shared.trials_["value"], small(JADE, max_evals=20).fit(sphere).trials_["value"]
    )


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("meanwhile", ["told", "cancelled"])
def test_a_fit_goes_on_if_another_job_ends_its_trial_first(meanwhile, vectorized, tmp_path):
    options = {"max_evals": 12, "checkpoint": tmp_path / "run.db", "shared": True}

    def slow(x):
        if 0 in np.atleast_1d(current_trial_id()):
            other = small(JADE, **options)
            other.tell(0, -7.0) if meanwhile == "told" else other.cancel(0)
        return (x * x).sum(axis=-1)

    opt = small(JADE, **options).fit(slow, vectorized=vectorized)
    assert opt.n_evals_ == 12 and (opt.best_value_ == -7) == (meanwhile == "told")


def test_a_fit_that_ends_does_not_give_away_a_trial_that_another_has_reclaimed(tmp_path):
    options = {"checkpoint": tmp_path / "run.db", "shared": True}
    other = small(JADE, **options)

    def crashes_late(x):
        other.reclaim(0)
        assert other.ask(1).ids.tolist() == [0]
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        small(JADE, **options).fit(crashes_late)
    assert small(JADE, **options).ask(1).ids.tolist() == [1]
