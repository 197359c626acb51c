"""Taking a function's results to the engine, the progress bar and the count of failures."""

from collections.abc import Iterable

import numpy as np

from skde._engine.engine import Engine
from skde._engine.trials import Trials
from skde._results.report import Report
from skde._run.failures import Failures
from skde._run.objective import BadOutputs
from skde._run.progress import Progress
from skde._utils.errors import CheckpointError
from skde._utils.typing import Ints


class Recorder:
    """Tells the engine the workers' results, and rejects trials that break known constraints."""

    def __init__(self, engine: Engine, progress: Progress) -> None:
        self.engine = engine
        self.progress = progress
        self.failures = Failures()

    def record(self, ids: Ints, report: Report) -> None:
        try:
            self.engine.report(ids, report)
        except CheckpointError as refusal:
            self.engine.keep(ids, report)
            refusal.add_note("Finished results are held until this process opens the run again.")
            raise
        except KeyboardInterrupt:  # as while another program holds the checkpoint
            self.engine.keep(ids, report)
            raise
        for error in filter(None, report.errors or ()):
            self.failures.add(error)
        self.progress.show(self.engine.run.n_evals, self.engine.leaders.summary)
        if isinstance(report, BadOutputs):
            raise report.error

    def record_all(self, finished: Iterable[tuple[Ints, Report]]) -> None:
        """Record every one, even if an earlier one is refused."""
        refusal = None
        for ids, report in finished:
            try:
                self.record(ids, report)
            except (ValueError, TypeError) as error:
                refusal = error
        if refusal is not None:
            raise refusal

    def feasible(self, trials: Trials) -> Trials:
        """Tell the infeasible trials their violations, without the objective; return the rest."""
        constraints = self.engine.problem.constraints
        if not constraints.reject_trials or not len(trials):
            return trials
        violations = constraints.given.violations(trials._points)
        rejected = violations != 0
        report = Report(np.full(rejected.sum(), np.nan), violations=violations[rejected])
        self.engine.report(trials.ids[rejected], report, evaluated=False)
        return trials[~rejected]
