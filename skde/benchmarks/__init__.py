"""Benchmark problems, a runner that compares optimizers on them, and five papers' experiments.

``python -m skde.benchmarks --help`` offers the same from a shell.
"""

from skde.benchmarks._problems.catalogue import get_problem, get_suite
from skde.benchmarks._problems.problem import Problem
from skde.benchmarks._reproduce import reproduce
from skde.benchmarks._results import Results
from skde.benchmarks._runner import run

__all__ = ["Problem", "Results", "get_problem", "get_suite", "reproduce", "run"]
