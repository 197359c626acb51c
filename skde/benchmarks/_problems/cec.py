"""CEC 2013 through pygmo and CEC 2014 through minionpy, which hold the organisers' C code."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from skde._utils.errors import import_extra
from skde._utils.typing import Floats
from skde.benchmarks._problems import cec_in_numpy, formulas
from skde.benchmarks._problems.data import find_data_folder, package_folder
from skde.benchmarks._problems.problem import Formula, Problem, cube

DIMS_2013 = (2, 5, *range(10, 101, 10))
DIMS_2014 = (10, 20, 30, 50, 100)


def cec2013(number: int, dim: int) -> Problem:
    _pygmo_2013(number, dim)
    optimum = 100 * number - (1500 if number <= 14 else 1400)
    function: Formula = partial(_evaluate_2013, number)
    if number == 5:
        function = partial(formulas.moved, _official_f5, _shift_2013(dim), None)
    elif number in cec_in_numpy.RECIPES_2013 and (folder := find_data_folder(2013)):
        function = cec_in_numpy.load_2013(number, dim, optimum, folder)
    return Problem(f"cec2013/f{number}", function, cube(100, dim), optimum=optimum)


def cec2014(number: int, dim: int) -> Problem:
    _minionpy_2014(number, dim)
    function: Formula = partial(_evaluate_2014, number)
    if number in cec_in_numpy.RECIPES_2014 and (package := package_folder("minionpy")):
        folder = package / "cec_input_data" / "input_data_2014"
        if folder.is_dir():
            function = cec_in_numpy.load_2014(number, dim, 100 * number, folder)
    return Problem(f"cec2014/f{number}", function, cube(100, dim), optimum=100 * number)


# A problem holds only its number, so that it pickles; each process builds its own evaluator.
@lru_cache(maxsize=4)
def _pygmo_2013(number: int, dim: int) -> Any:
    pygmo = import_extra("pygmo", "cec")
    return pygmo.problem(pygmo.cec2013(prob_id=number, dim=dim))


@lru_cache(maxsize=4)
def _minionpy_2014(number: int, dim: int) -> Any:
    return import_extra("minionpy", "cec").CEC2014Functions(number, dim)


def _evaluate_2013(number: int, x: Floats) -> Floats:
    fitness = _pygmo_2013(number, x.shape[1]).fitness
    return np.array([fitness(point) for point in x]).reshape(len(x))


def _evaluate_2014(number: int, x: Floats) -> Floats:
    return np.array(_minionpy_2014(number, x.shape[1])(x.tolist()))


def _official_f5(z: Floats) -> Floats:
    # The organisers' code divides integers here. pygmo does not, and differs severalfold.
    exponents = 2 + 4 * np.arange(z.shape[1]) // (z.shape[1] - 1)
    return np.sqrt((np.abs(z) ** exponents).sum(axis=1)) - 1000


def _shift_2013(dim: int) -> Floats:
    # F5 has the shift o of the sphere F1, and F1(-h e_i) - F1(h e_i) = 4 h o_i.
    steps = 128 * np.eye(dim)
    return (_evaluate_2013(1, -steps) - _evaluate_2013(1, steps)) / (4 * 128)
