"""Liu, Zhan and Zhang (2015), Dichotomy guided based parameter adaptation for DE, GECCO."""

from skde.benchmarks._papers.protocol import Experiment, Row, numbered_rows
from skde.benchmarks._problems.catalogue import SUITES
from skde.optimizers import DADE, DE, JADE, JDE, SaDE

# This paper and CADE's both take the budgets and the rivals of the JADE paper.
BUDGETS = {
    "sphere": 150_000,
    "schwefel_2_22": 200_000,
    "schwefel_1_2": 500_000,
    "schwefel_2_21": 500_000,
    "rosenbrock": 2_000_000,
    "step": 150_000,
    "noisy_quartic": 300_000,
    "schwefel_2_26": 900_000,
    "rastrigin": 500_000,
    "ackley": 200_000,
    "griewank": 300_000,
    "penalized_1": 150_000,
    "penalized_2": 150_000,
}
RIVALS = {
    "JADE": JADE(),
    "jDE": JDE(),
    "SaDE": SaDE(pop_size=100),
    "DE": DE(pop_size=100, mutation=0.5, recombination=0.9),
}


def classic_row(number: int, problem: str, max_evals: int) -> Row:
    target = {"step": 0.0, "noisy_quartic": 1e-2}.get(problem, 1e-6)
    return Row(f"f{number}", problem, max_evals, target)


_OPTIMIZERS = {"DADE": DADE(), **RIVALS}
_CLASSIC = [name for name in BUDGETS if name != "schwefel_2_26"]

PAPER = (
    Experiment(
        key="classic",
        source="DADE paper, Tables II and III",
        file="classic-30d",
        dim=30,
        runs=50,
        rows=[classic_row(k, name, BUDGETS[name]) for k, name in enumerate(_CLASSIC, 1)],
        optimizers=_OPTIMIZERS,
        zero=0.0,
        # JADE's count follows the table's marks and the text; the table's footer swaps 2 and 3.
        claims={"JADE": "2/7/3", "jDE": "10/2/0", "SaDE": "7/5/0", "DE": "9/3/0"},
    ),
    Experiment(
        key="cec2014",
        source="DADE paper, Table IV",
        file="cec2014-30d",
        dim=30,
        runs=50,
        # The paper states no budget and no threshold for this suite: these are the competition's.
        rows=numbered_rows(SUITES["cec2014"], 300_000, 1e-8, letter="F"),
        optimizers=_OPTIMIZERS,
        zero=1e-8,
        claims={"JADE": "10/15/5", "jDE": "20/6/4", "SaDE": "20/3/7", "DE": "20/2/8"},
    ),
)
