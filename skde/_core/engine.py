"""The ask/tell engine: ids, the budget, the best result. Algorithms plug in as a `Algorithm`."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from skde._core.algorithm import Algorithm, Run
from skde._core.history import History
from skde._core.ledger import CLOSED, TOLD, Generation
from skde._core.memory import check_fits_in_memory
from skde._core.population import Population, ranking
from skde._core.trials import Results, Trials
from skde._typing import Floats, Ints, Rows


class Best(NamedTuple):
    """Compares as a tuple. The id breaks ties, so the order of telling does not matter."""

    violation: float = math.inf
    value: float = math.inf
    id: float = math.inf
    x: Any = None
    #: An added dict as it was given, since decoding could move its last digit.
    point: Any = None


class Engine:
    #: Whether each result is stored as it is told.
    durable = False

    def __init__(self, run: Run, algorithm: Algorithm) -> None:
        self.run, self.algorithm = run, algorithm
        self.space, self.ledger = run.space, run.ledger
        self.best = Best()
        self.history = History()
        self.n_added = 0
        #: Pending ids that no one is working on, to be handed out before any new trial.
        self.unclaimed: dict[int, None] = {}
        #: The results of `probe` by point, and the best before them. Breeding clears both.
        self.probed: dict[bytes, float] = {}
        self.best_before_probes: Best | None = None

    @property
    def n_askable(self) -> float:
        """How many new trials the budget and the space allow. Pending ones hold their share."""
        run = self.run
        if run.budget is None:
            return run.novelty.n_untried
        if run.progress >= 1:
            return 0
        return max(0, min(run.budget - run.n_evals - self.ledger.n_pending, run.novelty.n_untried))

    @property
    def done(self) -> bool:
        return not self.ledger.n_pending and not self.n_askable

    def set_budget(self, budget: int | None, open_ended: bool = False) -> None:
        self.run.budget, self.run.open_ended = budget, open_ended

    def ask(self, n: int | None = None) -> Trials:
        if not self.unclaimed:
            ids, x = self.hand_out(n)
        else:
            ids, x = self.ledger.pending(self.space.dim)
            again = np.flatnonzero(np.isin(ids, list(self.unclaimed)))[:n]
            new_ids, new_x = self.hand_out(0 if n is None else n - len(again))
            for trial in ids[again].tolist():
                del self.unclaimed[trial]
            ids, x = np.concatenate([ids[again], new_ids]), np.concatenate([x[again], new_x])
        return Trials(ids, self.space.decode(x))

    def hand_out(self, n: int | None, stored: Floats | None = None) -> tuple[Ints, Floats]:
        """Serve `n` new trials, or the rest of a generation. `stored` replaces what is bred."""
        first_id, parts = self.ledger.next_id, []
        wanted = min(math.inf if n is None else n, self.n_askable if stored is None else math.inf)
        if n is not None:
            check_fits_in_memory("n", wanted, self.space.dim)
        while (served := self.ledger.next_id - first_id) < wanted:
            if not self.ledger.n_queued:
                self._breed()
            x = self.ledger.peek(int(min(wanted - served, self.ledger.n_queued)))
            n_new = self.run.novelty.make_distinct(x, self.run.rng)
            if stored is not None:
                self.run.novelty.forget(x[:n_new])
                x[:] = stored[served : served + len(x)]
                self.run.novelty.remember(x)
                n_new = len(x)
            self.ledger.serve(n_new)
            parts.append(x[:n_new])
            if n is None or n_new < len(x):
                break
        x = parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, self.space.dim)), *parts])
        return np.arange(first_id, self.ledger.next_id), x

    def _breed(self) -> None:
        self.ledger.settle(everything=True)
        self.history.end()
        self.probed, self.best_before_probes = {}, None
        self.ledger.enqueue(self.algorithm.propose())
        self.history.begin(self.algorithm.state())

    def probe(self, x: Floats) -> Trials:
        """Hand out points chosen by a local solver. They count, but no algorithm sees them."""
        if self.best_before_probes is None:
            self.best_before_probes = self.best
            self.history.end()
            self.history.begin({})
        self.ledger.enqueue(Generation(x.copy()))
        self.ledger.serve(len(x))
        return Trials(np.arange(self.ledger.next_id - len(x), self.ledger.next_id), x.copy())

    def tell(self, ids: Ints, results: Results, evaluated: bool = True) -> None:
        """Take results. If not `evaluated`, the objective was not called and no budget is spent."""
        groups = self.ledger.locate(ids)
        if not groups:
            return
        values, violations = _mark_failures(results)
        for generation, rows, positions in groups:
            generation.values[rows], generation.violations[rows] = (
                values[positions],
                violations[positions],
            )
            self.ledger.resolve(generation, rows, TOLD)
            self._note_best(generation, rows, ids[positions])
            if generation.owner is None:
                self.probed.update(
                    zip(map(bytes, generation.x[rows]), values[positions], strict=True)
                )
        if evaluated:
            self.run.n_evals += len(ids)
        else:
            self.run.n_rejected += len(ids)
        self.history.note_results(self.run.n_evals, self._feasible_best())
        self._close(ids)

    def keep(self, ids: Ints, results: Results) -> None:
        """See that finished results which cannot be told yet are not lost. Memory needs no help."""

    def _note_best(self, generation: Generation, rows: Rows, ids: Ints) -> None:
        values, violations = generation.values[rows], generation.violations[rows]
        i = ranking(values, violations)[0] if np.count_nonzero(violations) else values.argmin()
        result = (float(violations[i]), float(values[i]), int(ids[i]))
        if result[0] < math.inf and result < self.best[:3]:
            self.best = Best(*result, generation.x[result[2] - generation.first_id].copy())

    def _feasible_best(self) -> float:
        return self.best.value if self.best.violation == 0 else math.inf

    def _close(self, ids: Ints) -> None:
        if self.unclaimed:
            for trial in ids.tolist():
                self.unclaimed.pop(trial, None)
        self.ledger.settle(everything=False)

    def cancel(self, ids: Ints) -> None:
        for generation, rows, _ in self.ledger.locate(ids):
            generation.violations[rows] = np.inf
            self.run.novelty.forget(generation.x[rows])
            self.ledger.resolve(generation, rows, CLOSED)
        self._close(ids)

    def add(self, x: Floats, results: Results, points: Any = None) -> None:
        if not len(x):
            return
        added = Population(x, *_mark_failures(results))
        self.n_added += len(x)
        self.run.novelty.note_added(x, np.where(added.violations, np.inf, added.values))
        i = added.order()[0]
        result = (float(added.violations[i]), float(added.values[i]))
        if result < self.best[:2] and result[0] < math.inf:
            self.best = Best(*result, -1, x[i].copy(), points and dict(points[i]))
        self.algorithm.adopt(added)

    def resume_counts(self, history: dict[str, np.ndarray]) -> None:
        """Go on from a run of which only the results, given to `add`, and the history are left."""
        self.history = History.of(history)
        self.run.n_evals = self.ledger.next_id = int(history["n_evals"].max(initial=0))

    def unclaim_pending(self) -> None:
        """Hand the pending trials out again: whoever had them is gone."""
        self.unclaimed = dict.fromkeys(self.ledger.pending(self.space.dim)[0].tolist())

    def close(self) -> None:
        """Release what the engine holds outside memory."""

    def best_point(self) -> Any:
        if self.best.point is not None:
            return dict(self.best.point)
        return None if self.best.x is None else self.space.decode(self.best.x[None])[0]

    def population(self) -> Population:
        """Return the members as they stand once every result told so far has met its parent."""
        if not any(generation.n_told for generation in self.ledger.generations):
            return self.algorithm.population
        # Selection waits for a whole generation, so look ahead on a copy.
        shared = {id(part): part for part in (self.run, self.space)}
        algorithm, ledger = copy.deepcopy((self.algorithm, self.ledger), shared)
        ledger.settle(everything=True)
        return algorithm.population


def _mark_failures(results: Results) -> tuple[Floats, Floats]:
    """Give a failed result (inf, inf). An infeasible one needs no value."""
    values, violations = results[:2]
    usable = values < np.inf
    if violations is None:
        if np.count_nonzero(usable) == len(values):
            return values, np.zeros(len(values))
        violations = np.zeros(len(values))
    failed = ~(violations < np.inf) | (~usable & (violations == 0))
    return np.where(usable & ~failed, values, np.inf), np.where(failed, np.inf, violations)
