"""Drive an external program that sometimes fails or hangs. A second run resumes the first."""

import subprocess
import sys
from collections import Counter

from skde import Integer, Real, minimize, read_checkpoint

# A stand-in for a simulator: it diverges on thick walls, and hangs with too many ribs.
PROGRAM = """
import sys, time
thickness, ribs = float(sys.argv[1]), int(sys.argv[2])
if thickness > 8:
    sys.exit("the solver diverged")
if ribs > 11:
    time.sleep(600)
print(thickness + 0.4 * ribs + 60 / (thickness * (1 + ribs)))
"""
SPACE = {"thickness": Real(0.5, 10), "ribs": Integer(0, 12)}


def simulate(design):
    command = [sys.executable, "-c", PROGRAM, str(design["thickness"]), str(design["ribs"])]
    finished = subprocess.run(command, capture_output=True, text=True)
    if finished.returncode:
        raise RuntimeError(finished.stderr.strip())
    return float(finished.stdout)


if __name__ == "__main__":
    result = minimize(
        simulate,
        SPACE,
        max_evals=24,
        workers=2,
        batch_size=2,
        timeout=2,
        on_error="record",
        checkpoint="designs.db",
        rng=0,
    )
    print(f"Cost {result.fun:.3f} at {result.x}")
    print(dict(Counter(read_checkpoint("designs.db")["state"])))
