"""`AutoDE`'s plan for larger budgets: local descents, then restarted DE, each run polished."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skde._core.algorithm import Algorithm, Run, results_of
from skde._core.ledger import Generation
from skde._core.population import Observed, Population
from skde._core.sampling import is_among, starting_sample, with_point
from skde._typing import Floats, Rows
from skde.optimizers._auto.de_restart import Restart
from skde.optimizers._auto.descent import Descent
from skde.optimizers._screened.proposals import MAX_LOCAL_DIM, Screening

#: Shares of the budget: the first descent, more from random starts, and the final polish.
FIRST_DESCENT, MORE_DESCENTS, POLISH = 0.15, 0.1, 0.04
#: Gradients that a descent may use whatever its share, up to 10 dimensions.
DESCENT_GRADIENTS = 120
#: A descent keeps a d x d matrix and decomposes it at every step.
MAX_DESCENT_DIM = 1000
#: Up to this budget, the DE is screened by a surrogate.
SCREENED_BUDGET = 300
#: Up to this budget, constraints that come with the results are modelled, for so many results.
MODELLED_BUDGET, MODELLED_SPAN = 5000, 600
#: Evaluations per dimension planned for a first DE run without a budget, and for any run at most.
FIRST_OPEN_SPAN, MAX_SPAN = 1000, 30_000
#: How many outside results are kept for a DE run that has yet to start.
KEPT_ADDED = 1000
#: Two points within this share of the box are the same optimum.
SAME_PLACE = 1e-3


@dataclass
class _Relay:
    """Shows a generation's results to the portfolio, and to the algorithm that bred it."""

    portfolio: "Portfolio"
    algorithm: Algorithm | None

    def receive(self, generation: Generation, rows: Rows) -> None:
        self.portfolio.receive(generation, rows)
        if self.algorithm is not None:
            self.algorithm.receive(generation, rows)


class Portfolio(Algorithm):
    """Local work has priority. While it waits for results, further trials come from the DE."""

    def __init__(self, run: Run, size: int | None, sampler: str, local_search: bool) -> None:
        self.run, self.size, self.sampler, self.dim = run, size, sampler, run.space.dim
        n_continuous = np.count_nonzero(run.space.continuous)
        self.may_descend = local_search and 0 < n_continuous <= MAX_DESCENT_DIM
        #: Whether descents work on this function; None until one was tried.
        self.smooth: bool | None = None if self.may_descend else False
        centre = run.space.from_unit(np.full((1, self.dim), 0.5))
        self.best = self.members = self.best_before_restart = Population(centre)
        self.added = Population.empty(self.dim)
        starts = with_point(run.starts, centre[0])
        #: Points whose best starts the next descent.
        self.start_points: Generation | None = Generation(
            starting_sample(run.space, sampler, len(starts) + 1, starts, run.rng)
        )
        self.multistart_ends = 0.0
        self.local: Descent | None = None
        self.evolution: Restart | Screening | None = None
        #: It makes all trials, from the first result with constraints until its span ends.
        self.modelled: Screening | None = None
        self.observed = Observed.of(self.added)
        affordable = run.open_ended or (run.budget or 0) <= MODELLED_BUDGET
        self.may_model = local_search and affordable and self.dim <= MAX_LOCAL_DIM
        self.active: Algorithm | None = None
        self.n_restarts = 0

    @property
    def population(self) -> Population:  # type: ignore[override]
        algorithm = self.modelled or self.evolution
        return self.members if algorithm is None else algorithm.population

    @property
    def planned(self) -> float:
        """The evaluations to share out. With no budget, each DE run doubles them."""
        if self.run.open_ended or self.run.budget is None:
            return min(FIRST_OPEN_SPAN * 2 ** max(0, self.n_restarts - 1), MAX_SPAN) * self.dim
        return self.run.budget

    @property
    def allowance(self) -> float:
        """Evaluations for a descent. BFGS learns one direction per gradient, so it grows with d."""
        least = DESCENT_GRADIENTS * self.dim
        return max(least, min(least * (self.dim / 10) ** 1.3, 0.4 * self.planned))

    def propose(self) -> Generation:
        if generation := self._modelled_generation():
            self.active, generation.owner = self.modelled, _Relay(self, None)
            return generation
        generation = self._local_generation() or self._global_generation()
        self.active, generation.owner = generation.owner, _Relay(self, generation.owner)
        return generation

    def _modelled_generation(self) -> Generation | None:
        if self.may_model and len(self.observed):
            self.modelled = Screening(self.run, self.size, self.sampler, self.run.starts[:0])
            self.modelled.adopt(self.observed)
            self.start_points = self.local = self.evolution = None
            self.may_model = self.may_descend = self.smooth = False  # descents ignore constraints
        if self.modelled is not None and self.modelled.n_results >= MODELLED_SPAN:
            self.members, self.modelled = self.modelled.population, None
        return None if self.modelled is None else self.modelled.propose()

    def _local_generation(self) -> Generation | None:
        """Return the next step of the local work, unless it is waiting or there is none."""
        if (start_points := self.start_points) is not None:
            if not start_points.n_served:
                return start_points
            if start_points.complete:
                self.start_points = None
                self._descend_from_start_points(results_of(start_points, slice(None)))
        if self.local is None:
            return None
        self.local.catch_up()
        if not self.local.converged():
            return None if self.local.waiting else self.local.propose()
        run, ending, self.local = self.run, self.local.next, None
        if self.smooth is None:
            self.smooth = ending is not False
            if ending is True and not run.space.discrete.any():
                self.multistart_ends = run.spent + MORE_DESCENTS * self.planned
        if run.spent + self.dim < self.multistart_ends:
            self.start_points = Generation(
                run.space.from_unit(run.rng.random((self.dim, self.dim)))
            )
        return self.start_points

    def _descend_from_start_points(self, start_points: Population) -> None:
        if self.multistart_ends:
            self._descend(start_points, self.multistart_ends - self.run.spent)
        else:
            self.adopt(start_points)
            self._descend(self.best, max(FIRST_DESCENT * self.planned, self.allowance))

    def _can_descend(self, start: Population) -> bool:
        return self.smooth is not False and not start.violations[0] and np.isfinite(start.values[0])

    def _descend(self, candidates: Population, max_evals: float) -> None:
        if self._can_descend(start := candidates.best()):
            self.local = Descent(self.run, start, max_evals, self.best.values[0])

    def _global_generation(self) -> Generation:
        if isinstance(self.evolution, Restart) and self.evolution.is_over(self.best):
            self.members, self.evolution = self.evolution.population, None
            if self.local is None and self.start_points is None:
                self._descend(self.members, max(POLISH * self.planned, self.allowance))
                if generation := self._local_generation():
                    return generation
        if self.evolution is None:
            self.n_restarts += 1
            self.evolution = self._restart()
            self.evolution.adopt(self.added)
            self.added, self.best_before_restart = self.added[:0], self.best
        return self.evolution.propose()

    def _restart(self) -> Restart | Screening:
        run = self.run
        left = np.inf if run.budget is None else run.budget - run.spent
        reserve = 0 if self.smooth is False else max(POLISH * self.planned, 10 * self.dim)
        span = min(left - reserve, self.planned, MAX_SPAN * self.dim)
        algorithm: Restart | Screening
        # Rejected trials are free, so with constraints a surrogate would only slow the run.
        if self.planned <= SCREENED_BUDGET and not run.n_rejected:
            algorithm = Screening(run, self.size, self.sampler, starts=run.starts[:0])
        elif span > 20 * self.dim:
            return Restart(run, span, self.size, self.sampler)
        else:
            algorithm = Restart(run, max(left, 1), self.size, self.sampler)
        # So short a run gets nowhere without the best point so far.
        if not is_among(self.best.x, self.added.x)[0]:
            algorithm.adopt(self.best)
        return algorithm

    def receive(self, generation: Generation, rows: Rows) -> None:
        self._note(results_of(generation, rows))

    def _note(self, results: Population) -> None:
        if self.may_model and isinstance(results, Observed):
            self.observed += results
        if self.modelled is not None:
            self.modelled.adopt(results)
        i, best = results.order()[0], self.best
        if (results.violations[i], results.values[i]) < (best.violations[0], best.values[0]):
            self.best = results[np.array([i])]
            self.members = self.members if self.n_restarts else self.best

    def adopt(self, added: Population) -> None:
        self._note(added)
        if self.evolution is not None:
            self.evolution.adopt(added)
        else:
            self.added = (self.added + added).best(KEPT_ADDED)

    def forget(self, x: Floats) -> None:
        self.smooth = None if self.smooth is False and self.may_descend else self.smooth
        for algorithm in self._screenings():
            algorithm.forget(x)

    def _screenings(self) -> list[Screening]:
        return [own for own in (self.modelled, self.evolution) if isinstance(own, Screening)]

    def memo(self) -> Any:
        return [own.memo() for own in self._screenings()] or None

    def recall(self, memo: Any) -> None:
        for own, part in zip(self._screenings(), memo, strict=False):
            own.recall(part)

    def converged(self) -> bool:
        """Whether a whole DE run, polished, has found no better place than was known before."""
        if self.modelled is not None:
            return self.modelled.converged()
        if self.local is not None:
            self.local.catch_up()
        if not self.n_restarts or (self.local is not None and not self.local.converged()):
            return False
        if (evolution := self.evolution) is not None:
            over = isinstance(evolution, Restart) and evolution.is_over(self.best)
            if not over or self._can_descend(evolution.population.best()):
                return False
        space, old, new = self.run.space, self.best_before_restart, self.best
        moved = np.abs(space.to_unit(space.snap(new.x)) - space.to_unit(space.snap(old.x))).max()
        return bool(old.violations[0] < np.inf and moved <= SAME_PLACE)

    def state(self) -> dict[str, float]:
        state = {} if self.active is None else self.active.state()
        return {"restart": self.n_restarts, "local": isinstance(self.active, Descent), **state}
