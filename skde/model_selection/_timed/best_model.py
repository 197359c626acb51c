"""The model that a timed search returns, from whatever could be fitted in time."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.exceptions import FitFailedWarning

from skde._run.process_pool import ProcessPool
from skde._run.scheduler import Scheduler
from skde.model_selection._candidates import Candidate
from skde.model_selection._checks import warn
from skde.model_selection._fits import Task
from skde.model_selection._timed.refit import LEAST_SHARE, Refit
from skde.model_selection._timed.schedule import TimedSchedule


def refit_in_time(schedule: TimedSchedule, members: list[Candidate]) -> dict[Candidate, Any]:
    """Return the fitted models of those members that there was time for. There may be none."""
    fitter = schedule.fitter
    if not schedule.standings.leaders:
        return {}
    fitter.prepare_for_refits(schedule.judge.seconds)
    schedule.judge.pool = fitter.pool
    refit = Refit(
        fitter.task, schedule.judge, members, schedule.keepsakes.spare_rows, schedule.tick
    )
    Scheduler(fitter.pool).run(refit)
    in_order = dict.fromkeys([*members, *refit.fitted])
    fitted = {member: refit.fitted[member] for member in in_order if member in refit.fitted}
    if refit.errors and (fitter.error_score == "raise" or not fitted):
        raise refit.errors[0]
    if refit.errors:
        warn(
            f"A refit raised {refit.errors[0]!r:.200}, so other candidates took its place. "
            "best_estimator_ may not have best_params_.",
            FitFailedWarning,
        )
    if fitted:
        _, rows_share, rounds_share, haste = next(iter(fitted.values()))
        remedy = f"Raise max_time={schedule.judge.seconds:g} for a better one."
        if haste > 1:
            remedy = f"Its learning_rate was made {haste:.2f} times that in best_params_. {remedy}"
        if rows_share < 1:
            warn(f"There was time to refit the model on {rows_share:.0%} of the rows. {remedy}")
        elif rounds_share < LEAST_SHARE or haste > 1:
            warn(f"There was time for {rounds_share:.0%} of the refit's rounds. {remedy}")
    return {member: refitted.model for member, refitted in fitted.items()}


def stand_in(schedule: TimedSchedule) -> Any:
    """Return the best model that exists when no refit has ended in time."""
    task = schedule.fitter.task
    keepsakes = schedule.keepsakes
    limit = f"max_time={schedule.judge.seconds:g}"
    if keepsakes.spare_model is not None:
        warn(
            f"No refit could end within {limit}. best_estimator_ is a model from the search, "
            f"fitted on {keepsakes.spare_rows} rows and perhaps not with best_params_. Raise it."
        )
        return keepsakes.spare_model
    problem = f"No candidate could be scored within {limit}."
    if isinstance(schedule.fitter.pool, ProcessPool):
        problem += " With n_jobs or timeout, some seconds go to starting processes."
    blind = _blind_model(task)
    if blind is None:
        raise TimeoutError(f"{problem} Raise it.")
    warn(f"{problem} best_estimator_ is a {type(blind).__name__}, which ignores X. Raise it.")
    return blind.fit(np.empty((len(task.y), 0)), task.y)


def _blind_model(task: Task) -> Any:
    if task.y is not None and is_classifier(task.estimator):
        return DummyClassifier()
    if task.y is not None and is_regressor(task.estimator):
        return DummyRegressor()
    return None
