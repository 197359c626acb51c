"""The 13 scalable functions of Yao, Liu and Lin (1999), in their order."""

from skde.benchmarks._problems import formulas
from skde.benchmarks._problems.problem import Formula, Problem, cube

# name: formula, half width of the box
CLASSIC: dict[str, tuple[Formula, float]] = {
    "sphere": (formulas.sphere, 100),
    "schwefel_2_22": (formulas.schwefel_2_22, 10),
    "schwefel_1_2": (formulas.schwefel_1_2, 100),
    "schwefel_2_21": (formulas.schwefel_2_21, 100),
    "rosenbrock": (formulas.rosenbrock, 30),
    "step": (formulas.step, 100),
    "noisy_quartic": (formulas.quartic, 1.28),
    "schwefel_2_26": (formulas.schwefel_2_26, 500),
    "rastrigin": (formulas.rastrigin, 5.12),
    "ackley": (formulas.ackley, 32),
    "griewank": (formulas.griewank, 600),
    "penalized_1": (formulas.penalized_1, 50),
    "penalized_2": (formulas.penalized_2, 50),
}


def classic(name: str, dim: int) -> Problem:
    formula, half_width = CLASSIC[name]
    noise = formulas.add_uniform_noise if name == "noisy_quartic" else None
    return Problem(name, formula, cube(half_width, dim), noise=noise)
