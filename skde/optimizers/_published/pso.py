"""Particle swarm optimization. The members are the particles' own bests."""

import numpy as np
from numpy.random import Generator

from skde._de.recipe import Draws, Mutation, Parents, Recipe
from skde._utils.errors import check_number
from skde._utils.typing import Floats
from skde.optimizers._published.de import FixedControl
from skde.optimizers._variant import BaseDE


class Flight(Mutation):
    """Moves the particles. The members are the best points that they have visited."""

    min_size = 2

    def __init__(self, settings: "PSO") -> None:
        self.inertia = check_number("inertia", settings.inertia, 0, 1)
        self.pull = check_number("pull", settings.pull, 0, 4)
        self.positions = np.empty(0)
        self.velocities = np.empty(0)
        self.limit = np.empty(0)

    def mutate(self, parents: Parents, draws: Draws, rng: Generator) -> Floats:
        bests = parents.x
        if not len(self.positions):
            self.positions = bests.copy()
            self.velocities = np.zeros_like(bests)
            self.limit = np.ptp(bests, axis=0) / 2
        cognitive, social = self.pull * rng.random((2, *bests.shape))
        swarms_best = bests[parents.order[0]]
        pulls = cognitive * (bests - self.positions) + social * (swarms_best - self.positions)
        self.velocities = (self.inertia * self.velocities + pulls).clip(-self.limit, self.limit)
        self.positions = self.positions + self.velocities
        return self.positions


class PSO(BaseDE):
    """Global-best particle swarm optimization, the CADE paper's point of comparison.

    ``v = inertia v + pull U (own best - x) + pull U (swarm's best - x)`` with a new uniform U for
    each term and coordinate, and then ``x += v``. Velocities start at 0, and are capped at half
    the first swarm's extent.

    Parameters
    ----------
    pop_size : int, default=100
        The number of particles.
    repair : str, default="midpoint"
        A particle may fly outside the box. This rule of `BaseDE` decides which point is evaluated
        for it.
    inertia : float, default=0.6
        The share of its velocity that a particle keeps.
    pull : float, default=1.7
        The largest pull toward its own best point, and toward the swarm's.

    Notes
    -----
    The CADE paper gives no settings, so all of this is unconfirmed. These, which are known as
    Trelea's first set, fit its figure for the sphere; the common 0.729 and 1.494 do not.
    """

    inertia: float = 0.6
    pull: float = 1.7

    def recipe(self) -> Recipe:
        return Recipe(FixedControl(0, 1), Flight(self))  # CR = 1: the position is the trial
