"""The study of external_program.py on a Dask cluster. It needs the extra `dask`."""

import subprocess
import sys

from distributed import Client, LocalCluster
from external_program import PROGRAM, SPACE

from skde import minimize


def simulate(design):
    command = [sys.executable, "-c", PROGRAM, str(design["thickness"]), str(design["ribs"])]
    # Dask cannot end a running task, so the task limits the program's time itself.
    return float(subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=2))


if __name__ == "__main__":
    # For a real cluster, give Client its scheduler's address instead.
    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=local,
    )
    with cluster, Client(cluster) as client:
        result = minimize(
            simulate,
            SPACE,
            max_evals=24,
            executor=client,
            on_error="record",
            checkpoint="dask.db",
            rng=0,
        )
    print(f"Cost {result.fun:.3f} at {result.x}")
