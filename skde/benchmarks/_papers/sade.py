"""Qin, Huang and Suganthan (2009), DE algorithm with strategy adaptation, IEEE TEVC 13(2)."""

from skde.benchmarks._papers.protocol import Experiment, Row, numbered_rows
from skde.benchmarks._problems.catalogue import SUITES
from skde.optimizers import ADE, DE, FADE, JDE, SDE, SaDE

_TARGET = 1e-5
_FADE_GENERATIONS = {
    "sphere": 5000,
    "rosenbrock": 7000,
    "step": 5000,
    "rastrigin": 10_000,
    "ackley": 5000,
    "griewank": 5000,
}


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
            "ADE": ADE(),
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
    Experiment(
        key="fade",
        source="SaDE paper, Table VII",
        file="sade-fade",
        dim=50,
        runs=100,
        # The paper gives no boxes, so these are the classic ones. Its quartic, whose minimum it
        # prints as 15, has no known formula and is left out.
        rows=[Row(name, name, 500 * n, _TARGET) for name, n in _FADE_GENERATIONS.items()],
        optimizers={"SaDE": SaDE(pop_size=500), "FADE": FADE(pop_size=500)},
        zero=1e-15,
    ),
    Experiment(
        key="periods",
        source="SaDE paper, Table VIII",
        file="sade-10d",
        dim=10,
        runs=30,
        rows=[Row(f"f{k}", f"sade/f{k}", 100_000, _TARGET) for k in (8, 10, 14)],
        optimizers={"SaDE": SaDE()}
        | {f"LP-{period}": SaDE(learning_period=period) for period in (20, 30, 40, 60)},
        zero=0.0,
    ),
)
