"""DEEP and JADEEP: differential evolution with an evolution path."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic
from skde._de.operators import clipped_normal
from skde._de.recipe import Draws, Outcome, Parents, Recipe, Step
from skde._utils.errors import check_count, check_number
from skde._utils.typing import Floats
from skde.optimizers._published.de import FixedControl
from skde.optimizers._published.jade import JADE
from skde.optimizers._variant import BaseDE


class EvolutionPath(Step):
    def __init__(self, settings: "PathDE") -> None:
        size = settings.center_size
        self.center_size = None if size is None else check_count("center_size", size)
        self.decay = check_number("anchor_decay", settings.anchor_decay, 0, 1)
        self.alpha_sigma = check_number("alpha_sigma", settings.alpha_sigma, 0)
        self.alpha_max = check_number("alpha_max", settings.alpha_max, 0)
        self.beta_sigma = check_number("beta_sigma", settings.beta_sigma, 0)
        self.beta_max = check_number("beta_max", settings.beta_max, 0, 1)
        self.path_decay = check_number("path_decay", settings.path_decay, 0, 1)
        self.mean_alpha = 0.0
        self.mean_beta = 0.0
        self.center = np.empty(0)
        self.path = np.empty(0)
        self.anchor = np.empty(0)

    def prepare(self, parents: Parents, draws: Draws, rng: Generator) -> None:
        self.follow(parents)
        alpha = 2 * rng.normal(self.mean_alpha, self.alpha_sigma, parents.n)  # Eq. 8
        draws["alpha"] = alpha.clip(-self.alpha_max, self.alpha_max)  # Eq. 9
        draws["beta"] = clipped_normal(  # Eq. 11
            rng, self.mean_beta, self.beta_sigma, parents.n, 0, self.beta_max
        )
        draws["scaled_cr"] = draws["cr"]

    def follow(self, parents: Parents) -> None:
        size = self.center_size or min(20, max(1, len(parents.x) // 5))
        center = parents.x[parents.order[:size]].mean(axis=0)  # Eq. 6
        if len(self.center):
            self.path = self.path_decay * self.path + (center - self.center)  # Eq. 5 if 0
            self.anchor = self.decay * self.anchor + (1 - self.decay) * center  # Eq. 7
        else:
            self.path = np.zeros_like(center)
            self.anchor = parents.x.mean(axis=0)
        self.center = center

    def apply(self, trials: Floats, draws: Draws) -> Floats:
        step = draws["alpha"][:, None] * self.path + draws["beta"][:, None] * (self.anchor - trials)
        return trials + (draws["f"] * draws["scaled_cr"])[:, None] * step  # Eq. 4

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        alpha = outcome.successful("alpha")
        beta = outcome.successful("beta")
        if len(alpha):
            self.mean_alpha = 0.9 * self.mean_alpha + 0.1 * alpha.mean() / 2  # Eq. 10
            self.mean_beta = 0.9 * self.mean_beta + 0.1 * beta.mean()  # Eq. 12

    def state(self) -> dict[str, float]:
        return {"mean_alpha": self.mean_alpha, "mean_beta": self.mean_beta}


class JADEEvolutionPath(EvolutionPath):
    def prepare(self, parents: Parents, draws: Draws, rng: Generator) -> None:
        super().prepare(parents, draws, rng)
        draws["scaled_cr"] = np.where(draws["cr"] > 0.2, 1.0, draws["cr"])  # Eq. 14
        draws["pull"] = draws["f"] * (1 - draws["beta"] * draws["scaled_cr"])  # Eq. 15, 16


class PathDE(BaseDE):
    """The parameters of the evolution path (Table I).

    Parameters
    ----------
    center_size : int, optional
        The paper's s: how many of the best members make the centre. By default it is 20, or a fifth
        of a population below 100.
    anchor_decay : float, default=0.5
        The paper's lambda: the share of the centre's running mean that each generation keeps.
    alpha_sigma : float, default=0.3
        The deviation with which alpha, the step along the path, is drawn.
    alpha_max : float, default=2.0
        The largest size of alpha.
    beta_sigma : float, default=0.05
        The deviation with which beta, the pull toward the centre's running mean, is drawn.
    beta_max : float, default=0.25
        The largest value of beta.
    path_decay : float, default=0.0
        The share of the path that is kept when the centre's next move is added. 0 is the paper's
        Eq. 5, but DEEP's figures for CEC 2013 F5 and F6 fit 0.5.
    """

    center_size: int | None = None
    anchor_decay: float = 0.5
    alpha_sigma: float = 0.3
    alpha_max: float = 2.0
    beta_sigma: float = 0.05
    beta_max: float = 0.25
    path_decay: float = 0.0


class DEEP(PathDE):
    """DE/rand/1/EP: classic DE whose trials also follow the way the population has been moving.

    After crossover, ``u += F CR (alpha * path + beta * (anchor - u))``. The path is the last move
    of the centre of the best members, and the anchor a running mean of that centre. The means of
    alpha and beta learn from successes.

    Parameters
    ----------
    mutation : float, default=0.5
        The scale factor F.
    recombination : float, default=0.9
        The crossover rate CR.

    References
    ----------
    Li, Zhan, Gong, Chen, Zhang and Li, "Differential Evolution with an Evolution Path: A DEEP
    Evolutionary Algorithm", IEEE Transactions on Cybernetics, 2014.
    """

    mutation: float = 0.5
    recombination: float = 0.9

    def recipe(self) -> Recipe:
        control = FixedControl(self.mutation, self.recombination)
        # A tie replaces its parent (Eq. 3), but only a better trial teaches alpha and beta.
        return Recipe(control, Classic("rand/1"), step=EvolutionPath(self), ties="replace")


class JADEEP(PathDE, JADE):
    """JADE with the evolution path of `DEEP`.

    The path acts in full where CR > 0.2, and the pull toward x_pbest is weakened by as much as
    the anchor pulls.

    Notes
    -----
    A replaced parent overwrites a random entry of a full archive. The paper adds all of a
    generation's, and then removes random entries.

    References
    ----------
    Li, Zhan, Gong, Chen, Zhang and Li, "Differential Evolution with an Evolution Path: A DEEP
    Evolutionary Algorithm", IEEE Transactions on Cybernetics, 2014.
    """

    def recipe(self) -> Recipe:
        return replace(JADE.recipe(self), step=JADEEvolutionPath(self))
