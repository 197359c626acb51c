"""Measure what the optimizers themselves cost, on trivial objectives.

    python speed.py overhead scaling search ensemble checkpoint

"overhead" needs optuna.
"""

from report import print_table, run_parts  # isort: skip  (it must set the thread limits first)

import pickle
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import differential_evolution
from sklearn.linear_model import Ridge
from tuning_tasks import bowl, landscape_task

from skde import JADE, AutoDE, DESearchCV, Real, ScreenedDE


def seconds(call, repeats=1, clock=time.process_time):
    times = []
    for _ in range(repeats):
        start = clock()
        call()
        times.append(clock() - start)
    return min(times)


def rows_squared(X):
    return (X * X).sum(axis=1)


def overhead():
    import optuna

    box, start = [(-5, 5)] * 30, np.random.default_rng(0).uniform(-5, 5, (100, 30))
    scipy = partial(
        differential_evolution, bounds=box, init=start, maxiter=499, atol=-1, tol=0, polish=False
    )
    jade = JADE(box, max_evals=50_000, random_state=0)

    def tpe(n):
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
        study.optimize(
            lambda t: sum((t.suggest_float(f"x{i}", -5, 5) - 1) ** 2 for i in range(7)), n
        )

    def modelled(kind, n):
        kind(box[:7], max_evals=n, random_state=0).fit(lambda x: (x - 1) @ (x - 1))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    cases = {
        "JADE and SciPy, scalar": (
            50_000,
            partial(jade.fit, lambda x: x @ x),
            partial(scipy, lambda x: x @ x),
        ),
        "JADE and SciPy, vectorized": (
            50_000,
            partial(jade.fit, rows_squared, vectorized=True),
            partial(scipy, lambda X: rows_squared(X.T), vectorized=True, updating="deferred"),
        ),
    }
    for kind, n in [(AutoDE, 100), (ScreenedDE, 100), (ScreenedDE, 1000)]:
        name = f"{kind.__name__} and TPE, {n:,} evaluations"
        cases[name] = (n, partial(modelled, kind, n), partial(tpe, n))
    rows = []
    for name, (n, *calls) in cases.items():
        ours, theirs = (1e6 * seconds(call, 1 if n == 1000 else 3) / n for call in calls)
        rows.append([name, f"{ours:,.1f}", f"{theirs:,.1f}", f"{theirs / ours:.1f}"])
    print_table(["CPU µs per evaluation", "skde", "Peer", "Times as fast"], rows)


def scaling():
    rows = []
    sizes = [
        (100, 10, 100),
        (100, 10, 3000),
        (1000, 100, 20),
        (100, 1000, 20),
        (10_000, 100, 10),
        (10_000, 1000, 5),
    ]
    for size, dim, generations in sizes:
        opt = JADE([(-5, 5)] * dim, pop_size=size, max_evals=size * generations, random_state=0)
        run = partial(opt.fit, rows_squared, vectorized=True)
        per_number = seconds(run) / (size * dim * generations)
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        counts = (f"{n:,}" for n in (size, dim, generations))
        rows.append(
            [*counts, f"{1e9 * per_number:.0f}", f"{peak / 1e6:.2f}", f"{peak / size / dim:.0f}"]
        )
    print_table(
        [
            "Members",
            "Dimensions",
            "Generations",
            "ns per coordinate",
            "Peak MB",
            "Bytes per coordinate",
        ],
        rows,
    )


def search():
    task, rows = landscape_task(bowl, {f"x{i}": Real(0, 1) for i in range(6)}), []
    for n in (200, 1000, 5000):
        tuner = DESearchCV(task.estimator, task.space, n_iter=n, cv=task.cv, random_state=0)
        milliseconds = 1e3 * seconds(partial(tuner.fit, *task.train)) / n
        rows.append(
            [f"{n:,}", f"{milliseconds:.1f}", f"{len(pickle.dumps(tuner.optimizer_)) / 1e3:.0f}"]
        )
    print_table(["n_iter", "CPU ms per candidate", "Optimizer's state, kB"], rows)


def ensemble():
    rng = np.random.default_rng(0)
    X = rng.random((1_000_000, 2))
    y = X.sum(axis=1) + rng.normal(size=len(X))
    space = {"alpha": Real(1, 1e6, log=True)}
    rows = []
    for n_iter, size in ((10, None), (10, 5), (50, 5), (150, 5)):
        found = DESearchCV(Ridge(), space, n_iter=n_iter, cv=2, ensemble=size, random_state=0)
        tracemalloc.start()
        found.fit(X, y)
        rows.append([n_iter, size, f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"])
        tracemalloc.stop()
    print_table(["n_iter", "ensemble", "Peak MB"], rows)


def checkpoint():
    rows = []
    for n in (1000, 10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "run.db"
            make = partial(JADE, [(-5, 5)] * 10, max_evals=n, checkpoint=path)
            writing = seconds(
                lambda make=make: make().fit(lambda x: x @ x), clock=time.perf_counter
            )
            resuming = seconds(lambda make=make: make().best_value_)
            rows.append(
                [
                    f"{n:,}",
                    f"{1e3 * writing / n:.1f}",
                    f"{resuming:.2f}",
                    f"{path.stat().st_size / 1e6:.1f}",
                ]
            )
    print_table(["Evaluations", "Wall ms per commit", "CPU seconds to resume", "File, MB"], rows)


if __name__ == "__main__":
    run_parts(__doc__, overhead, scaling, search, ensemble, checkpoint)
