"""What is known about one run, before and after it."""

from collections.abc import Iterable
from dataclasses import dataclass

# The shares of the budget at which a run's error is kept. Part of the stored format.
FRACTIONS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)


@dataclass(frozen=True)
class RunSetup:
    optimizer: str
    problem: str
    dim: int
    seed: int
    max_evals: int
    target: float
    zero: float | None
    settings: str
    problem_id: str

    @property
    def key(self) -> tuple[str, str, int, int]:
        return self.optimizer, self.problem, self.dim, self.seed


@dataclass(frozen=True)
class Run(RunSetup):
    n_evals: int
    best: float
    error: float
    evals_to_target: int | None
    seconds: float
    curve: tuple[float, ...]


def find_conflict(setups: Iterable[RunSetup]) -> str | None:
    """Describe the first pair of runs that must not be compared or averaged, if any."""
    seen: dict[tuple[str, str], object] = {}
    for setup in setups:
        problem = f"{setup.problem} in {setup.dim}-D"
        for subject, field, value in (
            (f"optimizer {setup.optimizer!r}", "the settings", setup.settings),
            (problem, "max_evals", setup.max_evals),
            (problem, "target", setup.target),
            (problem, "zero", setup.zero),
            (problem, "the box and optimum", setup.problem_id),
        ):
            first = seen.setdefault((subject, field), value)
            if first != value:
                return f"{subject} has {field} {first} in one run and {value} in another"
    return None
