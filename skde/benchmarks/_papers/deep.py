"""Li et al. (2014), Differential evolution with an evolution path, IEEE Trans. Cybernetics."""

from collections.abc import Mapping
from typing import Any

from skde.benchmarks._papers.protocol import Experiment, Row, numbered_rows
from skde.benchmarks._problems.catalogue import SUITES
from skde.optimizers import CMAES, DCMAEA, DE, DEEP, JADE, JADEEP, CoDE, SaDE, SaEPSDE, SaNSDE

_ZERO = 1e-9
_OTHERS = {"SaDE": SaDE(), "CoDE": CoDE(), "SaEPSDE": SaEPSDE(), "SaNSDE": SaNSDE()}
_CENTRALIZED = {"DCMA-EA": DCMAEA(), "CMA-ES": CMAES(), "DE-best2": DE(strategy="best/2/bin")}


def _cec2013(
    key: str, table: str, dim: int, optimizers: Mapping[str, Any], **claims: str
) -> Experiment:
    return Experiment(
        key=f"{key}-{dim}d",
        source=f"DEEP paper, Table {table}",
        file=f"cec2013-{dim}d",
        dim=dim,
        runs=51,
        rows=numbered_rows(SUITES["cec2013"], 10_000 * dim, _ZERO, letter="F"),
        optimizers=optimizers,
        zero=_ZERO,
        claims=claims,
        counts_speed=True,
    )


def _with_and_without_path(
    dim: int, size: int, over_de: str, over_jade: str
) -> tuple[Experiment, Experiment]:
    on_de = {"DEEP": DEEP(pop_size=size), "DE": DE(pop_size=size, mutation=0.5, recombination=0.9)}
    if dim == 30:  # the published figures seem to be of this variant
        on_de["DEEP-accumulated"] = DEEP(pop_size=size, path_decay=0.5)
    on_jade = {"JADEEP": JADEEP(pop_size=size), "JADE": JADE(pop_size=size)}
    return (
        _cec2013("deep", "II", dim, on_de, DE=over_de),
        _cec2013("jadeep", "III", dim, on_jade, JADE=over_jade),
    )


PAPER = (
    *_with_and_without_path(30, 100, "12/11/5", "15/8/5"),
    *_with_and_without_path(50, 100, "15/5/8", "12/13/3"),
    *_with_and_without_path(100, 400, "22/6/0", "11/13/4"),
    _cec2013(
        "centralized",
        "IV",
        30,
        {"JADEEP": JADEEP(pop_size=100), **_CENTRALIZED},
        **{"DCMA-EA": "17/6/5", "CMA-ES": "20/2/6", "DE-best2": "26/2/0"},
    ),
    _cec2013(
        "others",
        "V",
        30,
        {"JADEEP": JADEEP(pop_size=100), **_OTHERS},
        SaDE="15/11/2",
        CoDE="10/13/5",
        SaEPSDE="16/8/4",
        SaNSDE="17/9/2",
    ),
    Experiment(
        key="atoms",
        source="DEEP paper, Table VII",
        file="atoms",
        dim=30,
        runs=25,
        rows=[
            Row("Lennard-Jones", "lennard_jones", 150_000, _ZERO),
            Row("Tersoff", "tersoff_c", 150_000, _ZERO),
        ],
        optimizers={"JADEEP": JADEEP(pop_size=30), "JADE": JADE(), **_OTHERS, **_CENTRALIZED},
        zero=None,
    ),
)
