"""`ScreenedDE`'s steps for several objectives."""

from typing import Any

import numpy as np

from skde._de.operators import uniform_indices
from skde._engine.algorithm import Run
from skde._engine.ledger import Generation
from skde._results.pareto import nearest_rows
from skde._results.stall import Stall
from skde._utils.typing import Floats, Rows
from skde.optimizers._screened import gaussian_process, warped_surrogate
from skde.optimizers._screened.acquisition import Evidence
from skde.optimizers._screened.front_archive import FrontArchive
from skde.optimizers._screened.front_feasibility import FrontFeasibility
from skde.optimizers._screened.front_improvement import FrontImprovement
from skde.optimizers._screened.screening import N_GENERATIONS, N_NEARBY, Screening

#: The most that generations x models x training results may be, which bounds a step's time.
WORK = 1200
#: A run without a budget ends when half as many results again gain less than this share.
LEAST_GAIN = 0.01


class FrontScreening(Screening):
    feasibility: FrontFeasibility

    def __init__(self, run: Run, size: int | None, sampler: str, starts: Floats) -> None:
        assert run.ledger.stand_ins is not None
        archive = FrontArchive(run.space, run.problem.n_objectives, run.ledger.stand_ins)
        # Scores from cross-validation are rougher than a simulator's values.
        noise = gaussian_process.NOISE if run.problem.costly else warped_surrogate.NOISE
        improvement = FrontImprovement(archive, noise)
        super().__init__(run, size, sampler, starts, archive=archive, improvement=improvement)
        self.feasibility = FrontFeasibility(run.space)
        self.stall = Stall(50 + 10 * run.space.dim, LEAST_GAIN)

    def receive(self, generation: Generation, rows: Rows) -> None:
        super().receive(generation, rows)
        self.stall.watch(self.archive.results, self.archive.n_seen)

    def converged(self) -> bool:
        return self.stall.has_occurred

    def _local_step(self) -> None:
        """A trust region refines one point, and a front has many."""

    def _n_generations(self, evidence: Evidence) -> int:
        n_models = len(self.improvement.surrogates) + len(self.feasibility.in_use)
        affordable = WORK // (n_models * len(evidence.results))
        return min(max(affordable, 1), N_GENERATIONS)

    def _nearby(self, parents: Floats) -> Floats:
        """Besides points around one parent, try some on the lines between neighbours."""
        results = self.archive.results
        front = results[results.front_rows()]
        if len(front) < 3:
            return super()._nearby(parents)
        rng = self.breeder.rng
        near = nearest_rows(front.values, front.values, 3)
        first = uniform_indices(rng, len(front), N_NEARBY)
        second = near[first, uniform_indices(rng, 3, N_NEARBY)]
        is_apart = first != second
        start = front.x[first[is_apart]]
        end = front.x[second[is_apart]]
        between = start + rng.uniform(-0.5, 1, (len(start), 1)) * (end - start)
        unordered = list(self.run.space.unordered)
        between[:, unordered] = start[:, unordered]
        around = self.breeder.around(parents[0], N_NEARBY // 2)
        return np.concatenate([self.run.space.confine(between), around])

    def _reset_models(self) -> None:
        super()._reset_models()
        for model in self.feasibility.models.values():
            model.reset()

    def memo(self) -> dict[str, Any]:
        return super().memo() | {"constraints": self.feasibility.memo()}

    def recall(self, memo: dict[str, Any]) -> None:
        super().recall(memo)
        self.feasibility.recall(memo["constraints"])
