"""A quasi-Newton descent as an algorithm that the engine can drive and pickle."""

from typing import Any

import numpy as np

from skde._engine.algorithm import Algorithm, Run
from skde._engine.ledger import Generation
from skde._local.quasi_newton import Ending, QuasiNewton
from skde._local.whole_descents import Stepper, descend_fully, descend_in_blocks
from skde._results.population import Population
from skde._utils.typing import Floats, Rows

#: BFGS keeps a d x d matrix and decomposes it at every step, and needs some gradients to pay.
MAX_BFGS_DIM = 1000
FEWEST_GRADIENTS = 4
#: Otherwise variables move in blocks of at most this size.
MAX_BLOCK = 50
#: At most so many coordinates of points on a bound are remembered.
MOST_REMEMBERED = 100_000


class Descent(Algorithm):
    """Moves the continuous coordinates of one feasible member, and leaves the others."""

    def __init__(
        self,
        run: Run,
        start: Population,
        max_evals: float,
        to_beat: float,
        on_bounds: dict[bytes, float],
        differences: tuple[float, ...],
    ) -> None:
        self.run = run
        self.differences = differences
        #: The values of points on a bound, shared by all descents. Only there do their paths meet.
        self.on_bounds = on_bounds
        self._remember(start.x, start.values)
        self.population = start
        self.max_evals = max_evals
        self.to_beat = to_beat
        self.n_affordable = min(max_evals, (run.budget or np.inf) - run.spent)
        self.n_evals = 0
        self.lowest = start.values[0]
        #: All the values that the stepper was sent. It does not pickle, but these rebuild it.
        self.sent: list[Floats] = []
        self._stepper: Stepper | None = None
        #: The trials that are out.
        self.generation: Generation | None = None
        #: The values of the stepper's points, with NaN for those that must be evaluated.
        self.values = np.empty(0)
        self._skip_known()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_stepper": None}

    @property
    def stepper(self) -> Stepper:
        if self._stepper is None:
            self._stepper = self._new_stepper()
            for values in self.sent:
                self._stepper.send(values)
        return self._stepper

    def _new_stepper(self) -> Stepper:
        space = self.run.space
        free = space.continuous
        low = space.low[free]
        high = space.high[free]
        width = high - low
        if not space.bounded:
            low = np.full(len(low), -np.inf)
            high = np.full(len(high), np.inf)
        start = self.population
        solver = QuasiNewton(start.x[0, free], start.values[0], low, high, width, self.differences)
        if len(low) <= min(MAX_BFGS_DIM, self.n_affordable / FEWEST_GRADIENTS):
            return Stepper(descend_fully(solver, self.to_beat))
        block_size = int(np.clip(self.n_affordable / 5, 1, MAX_BLOCK))
        return Stepper(descend_in_blocks(solver, block_size))

    @property
    def ending(self) -> Ending | None:
        """How it ended by itself, if it has."""
        return self.stepper.ending

    @property
    def is_waiting(self) -> bool:
        """Whether it needs results before it can go on."""
        return self.generation is not None and not self.generation.complete

    def _points(self) -> Floats:
        x = np.repeat(self.population.x, len(self.stepper.points), axis=0)
        x[:, self.run.space.continuous] = self.stepper.points
        return x

    def propose(self) -> Generation:
        self.generation = Generation(self._points()[np.isnan(self.values)], owner=self)
        return self.generation

    def receive(self, generation: Generation, rows: Rows) -> None:
        """`catch_up` reads the generation, since cancelled trials never come here."""

    def adopt(self, added: Population) -> None:
        """A descent keeps to its own path."""

    def catch_up(self) -> None:
        """Use the last points, once all are told. Cancelled or infeasible ones count as failed."""
        if self.is_waiting:
            return
        if self.generation is not None:
            values = self.generation.results().feasible_values()
            self.values[np.isnan(self.values)] = values
            self._remember(self.generation.x, values)
            self.n_evals += len(self.generation.x)
            self.generation = None
            self._send_values()
        self._skip_known()

    def _remember(self, x: Floats, values: Floats) -> None:
        """A failure is left out, since its reason may pass."""
        space = self.run.space
        if len(self.on_bounds) * space.dim > MOST_REMEMBERED:
            self.on_bounds.clear()
        is_on_a_bound = ((x == space.low) | (x == space.high))[:, space.continuous].any(axis=1)
        for row in np.flatnonzero(is_on_a_bound & np.isfinite(values)):
            self.on_bounds[x[row].tobytes()] = values[row]

    def _send_values(self) -> None:
        self.stepper.send(self.values)
        self.sent.append(self.values)
        self.lowest = min(self.lowest, self.values.min())

    def _skip_known(self) -> None:
        """Note the next points' values where they are known, and go on while all are."""
        while self.ending is None:
            points = self._points()
            self.values = self.run.novelty.added_values(points)
            if self.on_bounds:
                for row in np.flatnonzero(np.isnan(self.values)):
                    self.values[row] = self.on_bounds.get(points[row].tobytes(), np.nan)
            if np.isnan(self.values).any():
                return
            self._send_values()

    def converged(self) -> bool:
        return self.ending is not None or self.n_evals >= self.max_evals
