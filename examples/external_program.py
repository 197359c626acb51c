"""
Survive a program that fails
============================

Simulators crash and hang, and so do the machines that run them. Here a study meets both, is cut
short, and then goes on from its checkpoint without repeating a finished run.
"""

# %%
# This stand-in for a simulator reads ``model.in`` in its working folder, and writes ``result.out``
# there. It diverges on thick walls, and hangs with too many ribs.
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt

from skde import Evaluation, Integer, Real, current_trial_id, minimize
from skde.plot import plot_parameters

PROGRAM = """
import pathlib, sys, time
model = dict(line.split() for line in open("model.in") if not line.startswith("*"))
thickness, ribs = float(model["THICKNESS"]), int(model["RIBS"])
if thickness > 8:
    sys.exit("the solver diverged")
if ribs > 10:
    time.sleep(600)
cost = thickness + 0.4 * ribs + 60 / (thickness * (1 + ribs))
pathlib.Path("result.out").write_text(f"COST {cost}")
"""

# %%
# Each trial gets a folder that is named after its id, so parallel runs cannot overwrite each
# other's files. The input file comes from a template, with a ``$name`` for each parameter.
TEMPLATE = Template("""* A ribbed panel
THICKNESS $thickness
RIBS $ribs
""")
SPACE = {"thickness": Real(0.5, 10), "ribs": Integer(0, 12)}
temporary = TemporaryDirectory()
root = Path(temporary.name)
launches = []


def simulate(design):
    launches.append(design)
    folder = root / "runs" / f"{current_trial_id():04}"
    folder.mkdir(parents=True, exist_ok=True)  # a trial that was cut short comes again
    (folder / "model.in").write_text(TEMPLATE.substitute(design))
    (folder / "result.out").unlink(missing_ok=True)
    command = [sys.executable, "-c", PROGRAM]
    try:
        finished = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=1)
    except subprocess.TimeoutExpired:
        raise TimeoutError("the solver hung") from None
    if finished.returncode:
        raise RuntimeError(finished.stderr.strip())
    cost = float((folder / "result.out").read_text().split()[1])
    return Evaluation(cost, outputs={"folder": folder.relative_to(root)})


# %%
# With ``on_error="record"``, an exception makes a failed trial, and the study goes on. The callback
# plays the part of a power cut after 12 runs. A warning would sum up the failures, but we list them
# ourselves below.
warnings.filterwarnings("ignore", ".*recorded as failed")
options = {"max_evals": 30, "on_error": "record", "checkpoint": root / "designs.db", "rng": 2}

minimize(simulate, SPACE, callback=lambda so_far: so_far.nfev >= 12, **options)
print(f"The first attempt launched the program {len(launches)} times.")

# %%
# The same call, made again, finds those results in the file and spends only the rest of the
# budget. That would hold after ``kill -9`` too.
launches.clear()
result = minimize(simulate, SPACE, **options)
print(f"The second launched it {len(launches)} times, for {result.nfev} results in all.")
print(f"The least cost is {result.fun:.3f}, at {result.x}.")

# %%
# The table of trials leads to each run's files, such as those of the best design.
table = result.trials
best = table["output_folder"][table["value"] == result.fun][0]
print(f"{best}/model.in:", (root / best / "model.in").read_text(), sep="\n")
temporary.cleanup()

# %%
# It also says why runs failed. They are the crosses along the bottom.
for outcome, count in Counter(error or "complete" for error in table["error"]).items():
    print(f"{count:3} x {outcome}")
plot_parameters(table)
plt.show()
