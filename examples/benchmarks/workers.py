"""Compare evaluating by batch with keeping 16 workers busy, when durations vary.

    python workers.py

Evaluations sleep for log-normal times (sigma 1) on threads, so the number of cores is no limit.
"""

from report import print_table  # isort: skip  (it must set the thread limits first)

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from joblib import parallel_config

from skde import JADE, AutoDE, ScreenedDE

N_WORKERS, N_SEEDS = 16, 3
# name -> (optimizer, median seconds per evaluation)
CASES = {
    "JADE, 32 members, 1,500 evaluations": (JADE(pop_size=32, max_evals=1500), 0.02),
    "AutoDE, 1,500 evaluations": (AutoDE(max_evals=1500), 0.02),
    "ScreenedDE, 200 evaluations": (ScreenedDE(max_evals=200), 0.2),
}


def run(opt, median, seed, **options):
    """Return the workers' busy share while there are trials to start and overall; the log error."""
    durations = list(np.random.default_rng(seed).lognormal(np.log(median), 1, opt.max_evals))
    spans = []

    def simulate(x):
        start = time.perf_counter()
        time.sleep(durations.pop())
        spans.append((start, time.perf_counter()))
        return np.sum(np.cumsum(x - 1) ** 2) + np.sum(np.abs(x - 1))

    opt.set_params(space=[(-5, 5)] * 6, random_state=seed).fit(
        simulate, n_jobs=N_WORKERS, **options
    )
    starts, ends = np.transpose(spans)
    busy = [
        (np.minimum(ends, last) - starts).sum() / (N_WORKERS * (last - starts.min()))
        for last in (starts.max(), ends.max())
    ]
    return *busy, np.log10(opt.best_value_ + 1e-12)


def main():
    warnings.filterwarnings("ignore", message=".*workers are idle")
    rows = []
    for name, (opt, median) in CASES.items():
        with ThreadPoolExecutor(N_WORKERS) as executor, parallel_config("threading"):
            modes = {
                "batches of 16": {"batch_size": N_WORKERS},
                '`"workers"`': {"batch_size": "workers"},
                "executor": {"executor": executor},
            }
            for mode, options in modes.items():
                steady, overall, errors = np.transpose(
                    [run(opt, median, s, **options) for s in range(N_SEEDS)]
                )
                error = f"{errors.mean():.1f} ± {errors.std(ddof=1) / np.sqrt(N_SEEDS):.1f}"
                rows.append([name, mode, f"{steady.mean():.0%}", f"{overall.mean():.0%}", error])
    print_table(
        ["Optimizer", "Mode", "Busy until the last start", "Busy overall", "log10 error"], rows
    )


if __name__ == "__main__":
    main()
