"""Looking up problems and suites by name."""

from collections.abc import Sequence

from skde._utils.errors import check_count, check_name
from skde.benchmarks._problems import atoms, cec, cec2005, classic, sade
from skde.benchmarks._problems.problem import Problem

_DEFAULT_DIM = 30


def _numbered(suite: str, count: int) -> tuple[str, ...]:
    return tuple(f"{suite}/f{number}" for number in range(1, count + 1))


SUITES: dict[str, tuple[str, ...]] = {
    "classic": tuple(classic.CLASSIC),
    "sade": _numbered("sade", 26),
    "atoms": tuple(atoms.ATOMS),
    "cec2005": _numbered("cec2005", 12),
    "cec2013": _numbered("cec2013", 28),
    "cec2014": _numbered("cec2014", 30),
}
NAMES = (*(name for suite in SUITES.values() for name in suite), "sade/cf6")

_OFFICIAL = {
    "cec2005": (cec2005.cec2005, cec2005.DIMS),
    "cec2013": (cec.cec2013, cec.DIMS_2013),
    "cec2014": (cec.cec2014, cec.DIMS_2014),
}
_FIXED_DIMS = {
    **dict.fromkeys(atoms.ATOMS, 3 * atoms.N_ATOMS),
    **{f"sade/{key}": len(box) for key, (_, box, _) in sade.FIXED_SIZE.items()},
}


def get_problem(name: str, dim: int | None = None, *, instance: int = 0) -> Problem:
    """Return a benchmark problem by its name.

    Parameters
    ----------
    name : str
        A classic function such as ``"rastrigin"``, an atomic cluster such as
        ``"lennard_jones"``, or a suite's function such as ``"sade/f8"`` or ``"cec2014/f17"``.
        ``python -m skde.benchmarks list`` prints them all.
    dim : int, optional
        The number of variables. The default is 30, or a fixed-size problem's own.
    instance : int, default=0
        Seeds the shifts and rotations of the ``"sade"`` suite. Other problems have one instance.

    Returns
    -------
    Problem
        The function, with its box and its best value.

    Examples
    --------
    >>> from skde.benchmarks import get_problem
    >>> get_problem("rastrigin", 2)([1, 2])
    5.0
    """
    name = check_name("problem", str(name).lower(), NAMES)
    instance = check_count("instance", instance, low=0)
    dim = _FIXED_DIMS.get(name, _DEFAULT_DIM) if dim is None else check_count("dim", dim, 2)
    suite, _, key = name.rpartition("/")
    if name in _FIXED_DIMS:
        _require_dim(name, dim, [_FIXED_DIMS[name]])
    if suite in _OFFICIAL:
        build, dims = _OFFICIAL[suite]
        _require_dim(name, dim, dims)
        return build(int(key[1:]), dim)
    if suite == "sade":
        return sade.sade(key, dim, instance)
    return atoms.atoms(name) if name in atoms.ATOMS else classic.classic(name, dim)


def get_suite(name: str, dim: int | None = None, *, instance: int = 0) -> list[Problem]:
    """Return the problems of a suite, in the order of its paper.

    Parameters
    ----------
    name : {"classic", "sade", "atoms", "cec2005", "cec2013", "cec2014"}
        The suite.
    dim : int, optional
        The number of variables, 30 by default. Fixed-size problems keep their own.
    instance : int, default=0
        Seeds the shifts and rotations of the ``"sade"`` suite.

    Returns
    -------
    list of Problem
        The suite's functions.

    Examples
    --------
    >>> from skde.benchmarks import get_suite
    >>> get_suite("classic", 10)[:2]
    [<Problem sphere, 10-D>, <Problem schwefel_2_22, 10-D>]
    """
    members = SUITES[check_name("suite", str(name).lower(), SUITES)]
    return [get_problem(own, _FIXED_DIMS.get(own, dim), instance=instance) for own in members]


def find_problems(name: str, dim: int | None = None) -> list[Problem]:
    """Return the suite or the one problem of that name; fixed-size problems ignore `dim`."""
    key = check_name("problem or suite", name.lower(), (*SUITES, *NAMES))
    return get_suite(key, dim) if key in SUITES else [get_problem(key, _FIXED_DIMS.get(key, dim))]


def _require_dim(name: str, dim: int, dims: Sequence[int]) -> None:
    if dim not in dims:
        raise ValueError(f"{name} is defined for dim {', '.join(map(str, dims))}, got {dim}.")
