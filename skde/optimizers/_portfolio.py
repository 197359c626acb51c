"""`AutoDE`'s plan for larger budgets: local descents, then restarted DE, each run polished."""

from dataclasses import dataclass

import numpy as np

from skde._core.evolution import Evolution
from skde._core.ledger import Brood
from skde._core.population import Population
from skde._core.sampling import starting_sample
from skde._core.search import Run, Search, results_of
from skde._typing import Rows
from skde.optimizers._eigen import MAX_MATRIX_DIM, K, eigen_recipe
from skde.optimizers._local import LocalSearch
from skde.optimizers._screening import Screening

K.update(
    first=0.15,
    minloc=120,
    multi=0.1,
    pol=0.04,
    popa=1.6,
    popb=0.75,
    scr=300,
    dh=1e3,
    split=1e9,
    centre=1,
    open=1000,
    ms=1,
    feed=0,
    dpow=1,
    mcap=1e9,
    curve=1,
)

#: How many outside results are kept for a DE run that has yet to start.
KEPT_OUTSIDERS = 1000
#: Two points within this share of the box are the same optimum.
SAME_PLACE = 1e-3


class Restart(Evolution):
    """One DE run, whose population shrinks over its own part of the budget."""

    def __init__(self, run: Run, span: float, size: int | None, sampler: str) -> None:
        dim = run.space.dim
        size = size or max(
            6, round(K["popa"] * 10 * (dim / 10) ** K["dpow"] * (span / (250 * dim)) ** K["popb"])
        )
        recipe = eigen_recipe(run.space, final_size=4)
        super().__init__(run, recipe, size, sampler, "midpoint", starts=run.starts[:0])
        self.first_spent, self.span, self.n_generations = run.spent, span, 0

    def progress(self) -> float:
        return (
            1
            - (1 - min(1.0, max(0.0, self.run.spent - self.first_spent) / self.span)) ** K["curve"]
        )

    def propose(self) -> Brood:
        self.n_generations += 1
        return super().propose()

    def is_over(self, best: Population) -> bool:
        if self.progress() >= 1:
            return True
        if self.n_generations % 5 or not self.n_generations:
            return False
        members = self.population
        if self.converged():
            return True
        if members.violations.any() or best.violations[0]:
            return False
        lowest = float(members.values.min())
        spread = float(members.values.max()) - lowest
        # Values this close to each other will not close the gap to an earlier result.
        return spread * K["dh"] < lowest - float(best.values[0])


@dataclass
class _Relay:
    """Shows a brood's results to the portfolio, then to the search that bred it."""

    portfolio: "Portfolio"
    search: Search | None

    def receive(self, brood: Brood, rows: Rows) -> None:
        self.portfolio.receive(brood, rows)
        if self.search is not None:
            self.search.receive(brood, rows)
        elif self.portfolio.smooth is None:
            self.portfolio.adopt(results_of(brood, rows))


class Portfolio(Search):
    def __init__(self, run: Run, size: int | None, sampler: str, local_search: bool) -> None:
        self.run, self.size, self.sampler = run, size, sampler
        n_continuous = np.count_nonzero(run.space.continuous)
        #: Whether local descents work on this function; None until one was tried.
        self.smooth: bool | None = (
            None if local_search and 0 < n_continuous <= 5 * MAX_MATRIX_DIM else False
        )
        self.best = Population(run.space.from_unit(np.full((1, run.space.dim), 0.5)))
        self.outsiders = Population.empty(run.space.dim)
        self.scouts: Brood | None = None
        self.local: LocalSearch | None = None
        self.evolution: Restart | Screening | None = None
        self.members = self.best
        self.active: Search | None = None
        self.n_restarts = 0
        self.scouting_ends = 0.0
        self.started = self.confirmed = False
        self.best_before_restart = self.best
        #: With no fixed budget, each DE run is planned twice as long as the last.
        self.open_span = K["open"] * run.space.dim

    @property
    def population(self) -> Population:  # type: ignore[override]
        return self.members if self.evolution is None else self.evolution.population

    @property
    def planned(self) -> float:
        """The evaluations to share out."""
        run = self.run
        return self.open_span if run.open_ended or run.budget is None else run.budget

    def propose(self) -> Brood:
        brood = self._scout() if not self.started else self._local_brood() or self._global_brood()
        self.active, brood.owner = brood.owner, _Relay(self, brood.owner)
        return brood

    def _scout(self) -> Brood:
        run, space = self.run, self.run.space
        if self.started:
            x = space.from_unit(run.rng.random((K["ms"] * space.dim, space.dim)))
        else:
            starts = np.concatenate(
                [run.starts, self.best.x * 1 if K["centre"] else run.starts[:0]]
            )
            x = starting_sample(space, self.sampler, len(starts) + 1, starts, run.rng)
        self.scouts, self.started = Brood(x), True
        return self.scouts

    def _local_brood(self) -> Brood | None:
        """Return the next step of the local work, unless it is waiting or there is none."""
        run, dim = self.run, self.run.space.dim
        if self.scouts is not None and self.scouts.complete:
            if self.smooth is None:
                self._descend(self.best, max(K["first"] * self.planned, K["minloc"] * dim))
            else:
                self._descend(results_of(self.scouts, slice(None)), self.scouting_ends - run.spent)
            self.scouts = None
        if self.local is None:
            return None
        self.local.catch_up()
        if not self.local.converged():
            return None if self.local.waiting else self.local.propose()
        if self.smooth is None:
            self.smooth = self.local.next is not False
            stuck = self.local.next is True and not run.space.discrete.any()
            self.scouting_ends = run.spent + stuck * min(K["multi"] * self.planned, K["mcap"] * dim)
        self.local = None
        return self._scout() if run.spent + K["ms"] * dim < self.scouting_ends else None

    def _descend(self, candidates: Population, max_evals: float) -> None:
        start = candidates.best()
        if self.smooth is not False and start.violations[0] == 0 and np.isfinite(start.values[0]):
            self.local = LocalSearch(self.run.space, start, max_evals, self.best.values[0])

    def _global_brood(self) -> Brood:
        evolution = self.evolution
        if isinstance(evolution, Restart) and evolution.is_over(self.best):
            self.members, self.evolution = evolution.population, None
            if self.local is None:
                self._descend(
                    self.members, max(0.05 * self.planned, K["minloc"] * self.run.space.dim)
                )
                if brood := self._local_brood():
                    return brood
        if self.evolution is None:
            self.evolution = self._restart()
        return self.evolution.propose()

    def _restart(self) -> Restart | Screening:
        run, dim = self.run, self.run.space.dim
        left = np.inf if run.budget is None else run.budget - run.spent
        if self.n_restarts:
            self.open_span = min(2 * self.open_span, 30_000 * dim)
        reserve = max(K["pol"] * self.planned, 10 * dim) if self.smooth is not False else 0
        span = min(left - reserve, self.planned, 30_000 * dim)
        if self.n_restarts == 0 and span > K["split"] * dim:
            span *= K.get("sf", 0.2)
        search: Restart | Screening
        if self.planned <= K["scr"] or (left <= K["scr"] and K.get("scrl")):
            search = Screening(run, self.size, self.sampler, starts=run.starts[:0])
            search.adopt(self.best)
        else:
            search = Restart(
                run, span if span > 20 * dim else max(left, 1), self.size, self.sampler
            )
            if (
                span <= 20 * dim or self.planned < K["feed"] * dim
            ):  # too short a run to get anywhere on its own
                search.adopt(self.best)
        search.adopt(self.outsiders)
        self.outsiders, self.best_before_restart = self.outsiders[:0], self.best
        self.n_restarts += 1
        return search

    def receive(self, brood: Brood, rows: Rows) -> None:
        self._note(results_of(brood, rows))

    def _note(self, results: Population) -> None:
        i = results.order()[0]
        if (results.violations[i], results.values[i]) < (
            self.best.violations[0],
            self.best.values[0],
        ):
            self.best = results[np.array([i])]
            if not self.n_restarts:
                self.members = self.best

    def adopt(self, outsiders: Population) -> None:
        self._note(outsiders)
        if self.evolution is not None:
            self.evolution.adopt(outsiders)
        else:
            self.outsiders = (self.outsiders + outsiders).best(KEPT_OUTSIDERS)

    def converged(self) -> bool:
        """Whether a whole DE run, polished, has found no better place than was known before."""
        if not self.n_restarts or self.evolution is not None:
            return False
        if self.local is not None:
            self.local.catch_up()
            if not self.local.converged():
                return False
        space, old, new = self.run.space, self.best_before_restart, self.best
        moved = np.abs(space.to_unit(space.snap(new.x)) - space.to_unit(space.snap(old.x))).max()
        return bool(old.violations[0] < np.inf and moved <= SAME_PLACE)

    def state(self) -> dict[str, float]:
        state = {} if self.active is None else self.active.state()
        return {"restart": self.n_restarts, "local": isinstance(self.active, LocalSearch), **state}
