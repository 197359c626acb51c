"""An acquisition function says how much a trial is worth evaluating, by models of the results."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from skde._results.population import Population
from skde._utils.typing import Floats


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """All that is known when a step begins."""

    #: The training set, and of how many evaluations each of its results is the mean.
    results: Population
    counts: Floats | int
    #: The coordinates of the trials that are out.
    pending: Floats
    #: The numbers of results and of global steps so far.
    n_results: int
    n_steps: int
    #: Whether local steps do the refining, so that a global one can be quick and rough.
    is_quick: bool = False
    #: Whether `Feasibility` has a model, so that `Improvement` can ignore the constraints.
    constraints_are_modelled: bool = False


class Acquisition(ABC):
    """Scores trials before they are paid for. Scores are logarithms, so those of several add."""

    @abstractmethod
    def learn(self, evidence: Evidence, rng: np.random.Generator) -> None:
        """Fit the models for one step. It may raise `LinAlgError`."""

    @abstractmethod
    def score(self, features: Floats) -> Floats:
        """Return a number for each row of `Space.features`. The highest is evaluated."""

    @property
    @abstractmethod
    def n_models(self) -> int:
        """How many models `score` consults."""

    @abstractmethod
    def reset(self) -> None:
        """Return the models to their priors, after `learn` has raised."""
