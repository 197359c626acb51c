"""What the user is told of failed and of slow evaluations."""

import subprocess
import sys
import threading
import warnings

import pytest
from joblib import parallel_config

from skde import JADE, current_trial_id
from skde._run import failures, scheduler


def record(func, n):
    """Return the column of errors, and the one warning."""
    with pytest.warns(UserWarning) as caught:
        opt = JADE([(0, 1)], max_evals=n, random_state=0).fit(func, on_error="record")
    (warning,) = caught
    return list(opt.trials_["error"]), str(warning.message)


def raising(error):
    def func(x):
        raise error

    return func


@pytest.mark.parametrize(
    "options",
    [
        {"capture_output": True},
        {"capture_output": True, "text": True},
        {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT},
    ],
)
def test_a_failed_programs_last_words_are_recorded(options):
    command = [sys.executable, "-S", "-c", "raise SystemExit('mesh too coarse'.upper())", "x" * 300]
    (error,), warning = record(lambda x: subprocess.run(command, check=True, **options), 1)
    assert error.startswith("CalledProcessError") and error.endswith("printed: MESH TOO COARSE")
    assert warning.endswith("MESH TOO COARSE")


def test_also_those_of_a_program_that_timed_out_and_whose_error_was_replaced():
    error = RuntimeError("hung.")
    error.__cause__ = subprocess.TimeoutExpired("solver", 1, b"step 1", b"no licence \xff")
    assert record(raising(error), 1)[0] == ["RuntimeError: hung. It printed: no licence \ufffd"]


def test_output_that_the_message_quotes_is_not_repeated():
    error = RuntimeError("diverged")
    error.__context__ = subprocess.CalledProcessError(1, "solver", stderr="diverged\n")
    assert record(raising(error), 1)[0] == ["RuntimeError: diverged"]


@pytest.mark.parametrize(("longest", "kept"), [(12, "log diverged"), (8, "...diverged")])
def test_of_long_output_the_end_is_kept(longest, kept, monkeypatch):
    monkeypatch.setattr(failures, "LONGEST_OUTPUT", longest)
    error = subprocess.CalledProcessError(1, "solver", stderr="log diverged")
    assert record(raising(error), 1)[0][0].endswith(f"printed: {kept}")


@pytest.mark.parametrize("most_messages", [3, 100])
@pytest.mark.parametrize(("last", "ending"), [("c", "5 x KeyError: 'c'"), ("d", "other errors")])
def test_the_warnings_counts_add_up(most_messages, last, ending, monkeypatch):
    def fail(x):
        raise KeyError(("a" * 9 + "b" * 6 + "c" * 3 + last * 2)[current_trial_id()])

    monkeypatch.setattr(failures, "MOST_MESSAGES", most_messages)
    head, _, parts = record(fail, 20)[1].partition(": ")
    counts = [int(word) for word in parts.split() if word.isdigit()]
    assert head.startswith("20 evaluations") and sum(counts) == 20 and parts.endswith(ending)


@pytest.mark.parametrize(("budget", "n_warnings"), [(9, 1), (8, 0)])
def test_an_evaluation_that_holds_up_the_others_is_pointed_out(budget, n_warnings, monkeypatch):
    def first_one_hangs(x):
        if current_trial_id() == 0:
            threading.Event().wait(0.6)
        return x[0]

    monkeypatch.setattr(scheduler, "IDLE_SECONDS", 0.2)
    with parallel_config("threading"), warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        JADE([(0, 1)], max_evals=budget).fit(first_one_hangs, n_jobs=4, batch_size="workers")
    assert ["pass an executor" in str(warning.message) for warning in seen] == [True] * n_warnings
