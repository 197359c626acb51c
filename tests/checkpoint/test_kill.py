"""Real processes, killed with SIGKILL at seeded moments."""

import json
import os

import pytest
from support import run_python, slow

# Each attempt is forked from one interpreter, which saves importing scikit-learn 25 times.
SCRIPT = """
import json, os, shutil, signal, sys, threading
import numpy as np
import skde, support

kind, folder = sys.argv[1:]
os.chdir(folder)
rng = np.random.default_rng(0)

def evaluate(key, value):
    global countdown
    with open("calls", "a") as log:
        print(key, file=log)
    countdown -= 1
    if countdown == 0:  # lands anywhere in the next commits and breeding
        killer.start()
    if countdown == -5:  # on a fast disk, do not run ahead of it
        killer.join()
    return value

# In a list, its changing counter is no part of the estimator's fingerprint.
hidden = [evaluate]

def run(path):
    if kind == "search":
        model = support.Formula(lambda e, fold: hidden[0]((e.a, fold), np.sin(9 * e.a + fold)))
        search = skde.DESearchCV(model, {"a": skde.Real(0, 1)}, n_iter=90, cv=3, checkpoint=path)
        return search.fit(support.ROWS).cv_results_["mean_test_score"].tolist()
    func = lambda x: evaluate(x.tolist(), support.rastrigin(x))
    method = skde.JADE(pop_size=10) if kind == "jade" else "auto"
    result = skde.minimize(func, support.BOX, method=method, max_evals=400, checkpoint=path)
    return result.history["best"].tolist() + result.population.tolist()

def recorded(path):
    import sqlite3
    connection = sqlite3.connect(path)
    table = "fits" if kind == "search" else "trials WHERE state != 'pending'"
    n = connection.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
    assert connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    connection.close()
    return n

def calls():
    return open("calls").read().splitlines()

kills, wasted = 0, []
for attempt in range(24):
    countdown, delay = int(rng.integers(1, 4)), rng.uniform(0, 0.004)
    if (child := os.fork()) == 0:
        killer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL))
        run("run.db")
        os._exit(0)
    kills += os.waitpid(child, 0)[1] == signal.SIGKILL
    wasted.append(len(calls()) - recorded("run.db"))
    if attempt == 0:  # no seed is given, so the reference goes on from this one's
        shutil.copy("run.db", "reference.db")
countdown = -10
resumed = run("run.db")
wasted.append(len(calls()) - recorded("run.db"))
print(json.dumps([kills, np.diff(wasted, prepend=0).tolist(), resumed, run("reference.db")]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks and kills")
@pytest.mark.parametrize("kind", ["jade", slow("auto"), slow("search")])
def test_a_killed_run_ends_as_an_uninterrupted_one(kind, tmp_path):
    kills, wasted, resumed, reference = json.loads(run_python(SCRIPT, kind, tmp_path))
    assert kills >= 20
    assert set(wasted) <= {0, 1} and wasted[-1] == 0  # only the evaluation in flight is made again
    assert resumed == reference
