"""`ScreenedDE`'s steps for several objectives."""

from typing import Any

from skde._engine.algorithm import Run
from skde._engine.ledger import Generation
from skde._results.stall import Stall
from skde._utils.typing import Floats, Rows
from skde.optimizers._screened import gaussian_process, warped_surrogate
from skde.optimizers._screened.front_archive import FrontArchive
from skde.optimizers._screened.front_feasibility import FrontFeasibility
from skde.optimizers._screened.front_improvement import FrontImprovement
from skde.optimizers._screened.local_steps import LocalSteps
from skde.optimizers._screened.screening import Parts, Screening

#: See `Parts`. More would find the highest score more exactly, but there is a model per objective.
MOST_WORK = 1200
#: A run without a budget ends when half as many results again gain less than this share.
LEAST_GAIN = 0.01


class FrontScreening(Screening):
    """Screening with the parts for a front, which ends when the front no longer moves."""

    feasibility: FrontFeasibility

    def __init__(self, run: Run, size: int | None, sampler: str, starts: Floats) -> None:
        assert run.ledger.stand_ins is not None
        archive = FrontArchive(run.space, run.problem.n_objectives, run.ledger.stand_ins)
        # Scores from cross-validation are rougher than a simulator's values.
        noise = gaussian_process.NOISE if run.problem.costly else warped_surrogate.NOISE
        parts = Parts(
            archive=archive,
            improvement=FrontImprovement(archive, noise),
            feasibility=FrontFeasibility(run.space),
            # A trust region refines one point, and a front has many.
            local=LocalSteps(run.space, enabled=False),
            most_work=MOST_WORK,
        )
        super().__init__(run, size, sampler, starts, parts)
        self.stall = Stall(50 + 10 * run.space.dim, LEAST_GAIN)

    def receive(self, generation: Generation, rows: Rows) -> None:
        super().receive(generation, rows)
        self.stall.watch(self.archive.results, self.archive.n_seen)

    def converged(self) -> bool:
        return self.stall.has_occurred

    def memo(self) -> dict[str, Any]:
        return super().memo() | {"constraints": self.feasibility.memo()}

    def recall(self, memo: dict[str, Any]) -> None:
        super().recall(memo)
        self.feasibility.recall(memo["constraints"])
