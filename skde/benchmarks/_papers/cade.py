"""Takahama and Sakai, An adaptive DE considering correlation of two algorithm parameters."""

from skde.benchmarks._papers.dade import BUDGETS, RIVALS, classic_row
from skde.benchmarks._papers.protocol import Experiment
from skde.optimizers import CADE, JADE, PSO

_EARLY_BUDGETS = {
    "rosenbrock": 300_000,
    "step": 10_000,
    "schwefel_2_26": 100_000,
    "rastrigin": 100_000,
    "ackley": 50_000,
    "griewank": 50_000,
    "penalized_1": 50_000,
    "penalized_2": 50_000,
}


def _experiment(key: str, file: str, budgets: dict[str, int]) -> Experiment:
    return Experiment(
        key=key,
        source=f"CADE paper, Table II, {key} budgets",
        file=file,
        dim=30,
        runs=50,
        rows=[
            classic_row(number, name, budgets[name])
            for number, name in enumerate(BUDGETS, 1)
            if name in budgets
        ],
        optimizers={"CADE": CADE(), "JADE-noarchive": JADE(archive=False), **RIVALS, "PSO": PSO()},
        zero=0.0,
    )


PAPER = (
    _experiment("final", "classic-30d", BUDGETS),
    _experiment("early", "classic-early-30d", _EARLY_BUDGETS),
)
