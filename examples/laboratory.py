"""
A laboratory, week by week
==========================

A chemist runs six reactions a week, and notes the yields in a spreadsheet. The study lives in a
checkpoint, so each week's script starts afresh. On the way a result comes late, a reaction fails,
and a decimal point slips.
"""

# %%
# The oven has a dial with steps of five degrees. ``run_in_the_laboratory`` stands in for the
# chemist, who opens the week's sheet and fills in the yields.
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skde import AutoDE, Integer, Real

SPACE = {
    "temp": Real(40, 140, step=5),
    "minutes": Integer(10, 120, step=10),
    "solvent": ["water", "ethanol", "toluene"],
}
temporary = TemporaryDirectory()
folder = Path(temporary.name)
rng = np.random.default_rng(0)


def run_in_the_laboratory(path, week):
    sheet = pd.read_csv(path)
    heat = (sheet["temp"] - 90) / 50
    forming = np.exp(1.5 * heat) * sheet["solvent"].map({"water": 1, "ethanol": 3, "toluene": 2})
    decaying = 0.2 * np.exp(3 * heat)
    hours = sheet["minutes"] / 60
    yields = 100 * (1 - np.exp(-forming * hours)) * np.exp(-decaying * hours)
    cells = (yields + rng.normal(0, 0.5, len(sheet))).round(1).tolist()
    if week == 1:
        cells[4:] = ["failed", None]  # the last flask is still in the oven
    if week == 2:
        cells[2] *= 10
    sheet.assign(**{"yield": cells}).to_csv(path, index=False)


def open_study():
    return AutoDE(
        SPACE,
        objectives={"yield": "max"},
        max_evals=30,
        random_state=0,
        checkpoint=folder / "study.db",
    )


# %%
# Results from an old notebook may lie between the steps. They spend no budget.
study = open_study()
study.add({"temp": 72, "minutes": 45, "solvent": "water"}, 33.1)
study.close()

# %%
# On Monday, ``ask`` gives the trials that are still pending, and then new ones. On Friday,
# ``tell`` takes the sheet back by its ids.
for week in range(1, 6):
    path = folder / f"week{week}.csv"
    study = open_study()
    study.ask(6).to_frame().to_csv(path, index=False)
    study.close()

    run_in_the_laboratory(path, week)

    study = open_study()
    study.tell(pd.read_csv(path))
    table = pd.DataFrame(study.trials_)
    for trial, wrong in table.loc[table["yield"] > 100, ["id", "yield"]].itertuples(index=False):
        print(f"Trial {trial} says {wrong:.0f}%, and the notebook says {wrong / 10:.1f}%.")
        study.amend(trial, wrong / 10)
    print(f"Week {week}: {study.best_value_:.2f}% at {study.best_x_}")
    study.close()

# %%
# How closely must the temperature be held? The model answers without another reaction.
study = open_study()
temps = np.linspace(40, 140, 51)
mean, std = study.predict([study.best_x_ | {"temp": temp} for temp in temps], return_std=True)
plt.fill_between(temps, mean - 2 * std, mean + 2 * std, alpha=0.2, label="two deviations")
plt.plot(temps, mean, label="predicted")
plt.plot(study.best_x_["temp"], study.best_value_, "*", markersize=14, label="best trial")
plt.xlabel("temp, with the other settings at their best")
plt.ylabel("yield")
plt.legend()
study.close()
temporary.cleanup()
plt.show()
