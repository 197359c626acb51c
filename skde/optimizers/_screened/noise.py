"""`ScreenedDE` on a noisy function: trials are repeated, and the surrogate recommends a point."""

import math

import numpy as np

from skde._engine.algorithm import Estimate, Run
from skde._utils.numbers import HUGE
from skde._utils.threads import one_blas_thread
from skde._utils.typing import Floats
from skde.optimizers._screened.breeding import N_ELITE, N_TRIALS, P_ELITE, Breeder
from skde.optimizers._screened.feasibility import Feasibility
from skde.optimizers._screened.improvement import NoisyImprovement
from skde.optimizers._screened.local_steps import LocalSteps
from skde.optimizers._screened.noisy_archive import N_POINTS, NoisyArchive
from skde.optimizers._screened.screening import Parts, Screening

#: The recommended point has the least mean plus so many deviations.
CAUTION = 0.5
#: Generations in which it evolves on the surrogate.
N_GENERATIONS = 6


class NoisyScreening(Screening):
    """Screening with the parts for noise, which also estimates the best point and its value."""

    archive: NoisyArchive
    improvement: NoisyImprovement

    def __init__(self, run: Run, size: int | None, sampler: str, starts: Floats) -> None:
        parts = Parts(
            archive=NoisyArchive(run.space),
            improvement=NoisyImprovement(run.space),
            feasibility=Feasibility(run.space),
            # Local models interpolate, and so would follow the noise.
            local=LocalSteps(run.space, enabled=False),
        )
        super().__init__(run, size, sampler, starts, parts)

    def converged(self) -> bool:
        return self.archive.n_seen >= N_POINTS

    def has_stalled(self) -> bool:
        return False  # it stops at its planned size, with an estimate of the error

    def step(self) -> Floats:
        """Repeat the trial so often that the budget is spent on `N_POINTS` points."""
        if self.run.open_ended:
            return super().step()
        n_planned = self.run.budget or self.archive.n_seen + 1
        return np.repeat(super().step(), math.ceil(n_planned / N_POINTS), axis=0)

    def estimate(self) -> Estimate | None:
        results = self.archive.results
        if len(results) < 2 or not results.feasible.any():
            return None
        # Looking must not change the run, so it has a surrogate and a generator of its own.
        improvement = NoisyImprovement(self.run.space, spread=0)
        improvement.surrogate.recall(self.improvement.surrogate.memo())
        breeder = Breeder(self.run.space, np.random.default_rng(0))
        try:
            with one_blas_thread():
                improvement.fit(self.evidence(), breeder.rng)
                return self._recommend(improvement, breeder)
        except np.linalg.LinAlgError:
            return None

    def _recommend(self, improvement: NoisyImprovement, breeder: Breeder) -> Estimate:
        results = self.archive.results
        x = results.x[results.feasible]
        # Only if no point has failed or been infeasible may it be one that was never evaluated.
        n_generations = N_GENERATIONS if results.all_feasible and len(results) > 2 else 0
        for generation in range(n_generations + 1):
            mean, deviation = improvement.surrogate.process.predict(self.run.space.features(x))
            scores = self.unless_forbidden(x, -mean - CAUTION * deviation)
            elite = np.argsort(-scores)[:N_ELITE]
            if generation < n_generations:
                x = np.concatenate([x[elite], breeder.breed(x[elite], N_TRIALS // 2, P_ELITE)])

        best = elite[0]
        low, value, high = improvement.warp.undo(
            mean[best] + deviation[best] * np.array([-1, 0, 1])
        )
        bias, bias_stderr = self._residual_near(x[best], improvement)
        # A few means cannot show the surrogate the noise, but the repeats behind them do.
        stderr = max(math.hypot((high - low) / 2, bias_stderr), self.archive.least_stderr())
        return Estimate(x[best].copy(), float(value + bias), stderr)

    def _residual_near(self, x: Floats, improvement: NoisyImprovement) -> tuple[float, float]:
        """Return the mean residual of the nearest points, and its standard error.

        The surrogate rounds off a sharp minimum, and its own deviation does not know that.
        """
        results = self.archive.results[self.archive.results.feasible]
        features = self.run.space.features
        process = improvement.surrogate.process
        gaps = (features(results.x) - features(x[None])) * process.inverse_length_scales
        near = results[np.argsort((gaps * gaps).sum(axis=1))[: math.isqrt(len(results))]]
        if len(near) < 2:
            return 0.0, 0.0
        fitted = improvement.warp.undo(process.predict(features(near.x))[0])
        # In units of a typical gap, beyond which a residual is a wall or a penalty.
        unit = improvement.warp.offset
        residuals = (near.values.clip(-HUGE, HUGE) - fitted).clip(-unit, unit) / unit
        return unit * residuals.mean(), unit * residuals.std(ddof=1) / math.sqrt(len(near))
