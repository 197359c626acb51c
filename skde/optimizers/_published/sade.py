"""SaDE: four strategies, chosen by their recent success."""

from collections import deque

import numpy as np
from numpy.random import Generator

from skde._de.mutations import Classic, MutationPool
from skde._de.operators import truncated_normal
from skde._de.recipe import Control, Draws, Outcome, Parents, Recipe
from skde._utils.errors import check_count, check_number
from skde._utils.typing import Floats, Ints
from skde.optimizers._variant import BaseDE

#: By the paper's names. Its rand-to-best/2 starts from the target.
STRATEGIES = {
    "rand_1": Classic("rand/1"),
    "rand_to_best_2": Classic("current-to-best/2"),
    "rand_2": Classic("rand/2"),
    "current_to_rand_1": Classic("current-to-rand/1", crossed=False),
}


class SaDEControl(Control):
    def __init__(self, settings: "SaDE", names: list[str]) -> None:
        self.names = names
        self.epsilon = check_number("epsilon", settings.epsilon, 0, 1, above=True)
        self.mean_f = check_number("mean_f", settings.mean_f, 0, 2)
        self.sigma_f = check_number("sigma_f", settings.sigma_f, 0, 1)
        self.sigma_cr = check_number("sigma_cr", settings.sigma_cr, 0, 1, above=True)
        self.mean_cr = np.full(len(names), check_number("initial_cr", settings.initial_cr, 0, 1))
        self.probabilities = np.full(len(names), 1 / len(names))
        #: Per generation (Fig. 1): trials per strategy, and the strategy and CR of each success.
        self.memory: deque[tuple[Ints, Ints, Floats]] = deque(
            maxlen=check_count("learning_period", settings.learning_period)
        )

    def sample(self, parents: Parents, rng: Generator) -> Draws:
        n = parents.n
        pointers = (rng.random() + np.arange(n)) / n  # stochastic universal sampling
        strategy = self.probabilities.cumsum()[:-1].searchsorted(pointers, side="right")
        rng.shuffle(strategy)  # or strategies would stick to slots
        return {
            "strategy": strategy,
            "f": rng.normal(self.mean_f, self.sigma_f, n),
            "cr": truncated_normal(rng, self.mean_cr[strategy], self.sigma_cr, n),
        }

    def adapt(self, outcome: Outcome, rng: Generator) -> None:
        n_strategies = len(self.names)
        uses = np.bincount(outcome.draws["strategy"], minlength=n_strategies)
        self.memory.append((uses, outcome.successful("strategy"), outcome.successful("cr")))
        if len(self.memory) != self.memory.maxlen:
            return
        uses, winners, cr = map(np.concatenate, zip(*self.memory, strict=True))
        trials = np.maximum(uses.reshape(-1, n_strategies).sum(axis=0), 1)
        rates = np.bincount(winners, minlength=n_strategies) / trials + self.epsilon  # Eq. 14
        self.probabilities = rates / rates.sum()
        for k in range(n_strategies):
            winning_cr = np.sort(cr[winners == k])
            n = len(winning_cr)
            if n:
                self.mean_cr[k] = (winning_cr[(n - 1) // 2] + winning_cr[n // 2]) / 2  # the median

    def state(self) -> dict[str, float]:
        state = {"mean_f": self.mean_f, "mean_cr": float(self.probabilities @ self.mean_cr)}
        if len(self.names) > 1:
            for name, p, cr in zip(self.names, self.probabilities, self.mean_cr, strict=True):
                state[f"probability_{name}"] = p
                state[f"mean_cr_{name}"] = cr
        return state


class SaDE(BaseDE):
    """Self-adaptive DE that learns which of four strategies to use, and a CR for each.

    The strategies are rand/1/bin, rand-to-best/2/bin, rand/2/bin and current-to-rand/1. Each is
    chosen in proportion to its success rate over the last `learning_period` generations plus
    `epsilon`, and its CR is drawn around the median of its successful ones.

    Parameters
    ----------
    learning_period : int, default=50
        The number of generations whose successes are remembered.
    epsilon : float, default=0.01
        It is added to each strategy's success rate, so that none dies out.
    mean_f : float, default=0.5
        The mean of the normal distribution of F, which is not truncated.
    sigma_f : float, default=0.3
        The deviation of F.
    initial_cr : float, default=0.5
        The mean of CR at the start.
    sigma_cr : float, default=0.1
        The deviation of CR.

    Notes
    -----
    This follows the paper. Its authors' code draws one K for a whole generation, lets a donor be
    the target, and draws a strategy's mean CR at random while it has no success on record.

    References
    ----------
    Qin, Huang and Suganthan, "Differential Evolution Algorithm With Strategy Adaptation for
    Global Numerical Optimization", IEEE Transactions on Evolutionary Computation 13(2), 2009.
    """

    pop_size: int = 50
    learning_period: int = 50
    epsilon: float = 0.01
    mean_f: float = 0.5
    sigma_f: float = 0.3
    initial_cr: float = 0.5
    sigma_cr: float = 0.1
    repair: str = "redraw"

    def recipe(self) -> Recipe:
        control = SaDEControl(self, list(STRATEGIES))
        return Recipe(control, MutationPool(list(STRATEGIES.values())), ties="succeed")
