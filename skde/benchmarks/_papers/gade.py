"""Leon and Xiong, Adapting DE algorithms via greedy adjustment of control parameters."""

from skde.benchmarks._papers.protocol import Experiment, numbered_rows
from skde.benchmarks._problems.catalogue import SUITES
from skde.optimizers import DE, GADE, JADE, SHADE, MDEpBX, SaDE

_CONTROLS = {
    "SaDE-P": SaDE(learning_period=20),
    "JADE-P": JADE(c=0.01),
    "SHADE-P": SHADE(memory_size=60),
    "MDE_pBX-P": MDEpBX(),
}
_OPTIMIZERS = {
    "GADE": GADE(),
    **{label: DE(pop_size=60, control=of, repair="clip") for label, of in _CONTROLS.items()},
    "DE": DE(pop_size=60, mutation=0.9, recombination=0.9, repair="clip"),
}


def _experiment(table: int, dim: int, first: int) -> Experiment:
    problems = (*SUITES["classic"], *SUITES["cec2005"])[first - 1 :]
    return Experiment(
        key=f"{dim}d",
        source=f"GADE paper, Table {table}",
        file=f"gade-{dim}d",
        dim=dim,
        runs=30,
        rows=numbered_rows(problems, 10_000 * dim, 1e-8, first=first),
        optimizers=_OPTIMIZERS,
        zero=1e-8,
    )


PAPER = (_experiment(2, dim=10, first=14), _experiment(5, dim=30, first=1))
