"""Qin, Huang and Suganthan (2009), DE algorithm with strategy adaptation, IEEE TEVC 13(2)."""

from skde.benchmarks._papers.protocol import Experiment, numbered_rows
from skde.benchmarks._problems.catalogue import SUITES
from skde.optimizers import DE, JDE, SDE, SaDE

_TARGET = 1e-5


def _de(mutation: float, recombination: float, strategy: str = "rand/1/bin") -> DE:
    return DE(
        pop_size=50,
        mutation=mutation,
        recombination=recombination,
        strategy=strategy,
        repair="redraw",
    )


_FIXED_RIVALS = {
    "DE-0.9-0.1": _de(0.9, 0.1),
    "DE-0.9-0.9": _de(0.9, 0.9),
    "DE-0.5-0.3": _de(0.5, 0.3),
    # The paper's "rand-to-best" starts from the target vector.
    "DE-best1": _de(0.5, 0.3, "current-to-best/1/bin"),
    "DE-best2": _de(0.5, 0.3, "current-to-best/2/bin"),
}


def _scalable(table: str, dim: int) -> Experiment:
    return Experiment(
        key=f"{dim}d",
        source=f"SaDE paper, Tables {table} and VI",
        file=f"sade-{dim}d",
        dim=dim,
        runs=30,
        rows=numbered_rows(SUITES["sade"][:14], 10_000 * dim, _TARGET),
        optimizers={
            "SaDE": SaDE(),
            **_FIXED_RIVALS,
            "SDE": SDE(pop_size=50),
            "jDE": JDE(pop_size=50),
        },
        zero=0.0,
    )


PAPER = (
    _scalable("IV", 10),
    _scalable("V", 30),
    Experiment(
        key="fixed",
        source="SaDE paper, Table VI, f15 to f26",
        file="sade-fixed",
        dim=30,
        runs=30,
        rows=numbered_rows(SUITES["sade"][14:], 500_000, _TARGET, first=15),
        optimizers={"SaDE": SaDE(), **_FIXED_RIVALS},
        zero=_TARGET,
    ),
)
