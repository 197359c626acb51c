"""Reading what `amend` is given, and carrying corrected results over to another run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skde._engine.calls import corrected
from skde._engine.engine import Engine
from skde._results.evaluation import with_violations
from skde._results.report import Report
from skde._utils.typing import Ints
from skde.optimizers._inputs import Added, as_ids, as_results


def distinct_ids(trials: Any) -> Ints:
    ids = as_ids(trials)
    if len(set(ids.tolist())) < len(ids):
        raise ValueError(f"A trial is listed twice in {ids.tolist()!s:.200}. Give each trial once.")
    return ids


def amended(engine: Engine, ids: Ints, values: Any, violations: Any) -> Report:
    """Return the new results, with the violations and outputs that they do not replace."""
    first = engine.first_told(ids)
    assert first.report is not None
    amendments = {trial: result for trial, result in engine.corrections.items() if result}
    _, old = corrected(amendments, ids, first.report)
    new = as_results(values, violations, len(ids), engine.problem.objectives)
    new = replace(new, outputs=_merged_outputs(old, new), durations=first.report.durations)
    if new.violations is None:
        return replace(new, violations=old.violations, constraints=old.constraints)
    new = _with_other_violations(old, new, engine.layout.violation_names)
    assert new.violations is not None
    if engine.problem.constraints:  # which count for an added point, as they did at first
        known = engine.problem.constraints.given.violations(
            engine.space.decode_trials(ids, first.x)
        )
        new.violations = np.maximum(new.violations, np.where(ids < 0, known, 0))
    return new


def _merged_outputs(old: Report, new: Report) -> Sequence[Any] | None:
    if old.outputs is None or new.outputs is None:
        return new.outputs or old.outputs
    pairs = zip(old.outputs, new.outputs, strict=True)
    return [(before or {}) | (now or {}) or None for before, now in pairs]


def _with_other_violations(old: Report, new: Report, known_names: list[str]) -> Report:
    """Amending one constraint, or one trial's, must not make the others hold."""
    if old.constraints is None or new.constraints is None:
        return new
    merged: list[Any] = []
    names_by_trial = new.names or [None] * len(new.values)
    for before, now, names in zip(old.constraints, new.constraints, names_by_trial, strict=True):
        if now is None:
            merged.append(before)
        elif names is None:
            merged.append(now)
        else:
            kept = {} if before is None else dict(zip(known_names, before, strict=False))
            merged.append(kept | dict(zip(names, now, strict=True)))
    report = with_violations(new.values, merged)
    return replace(report, outputs=new.outputs, residuals=new.residuals, durations=new.durations)


def added_as_corrected(engine: Engine) -> list[Added]:
    """Return all the added results as they now stand."""
    first = engine.first_told(-1 - np.arange(engine.n_added))
    assert first.report is not None
    rows, report = corrected(engine.corrections, first.ids, first.report)
    if not len(rows):
        return []
    if report.constraints is not None and (names := tuple(engine.layout.violation_names)):
        report.names = [
            None if signed is None or len(signed) > len(names) else names[: len(signed)]
            for signed in report.constraints
        ]
    points = engine.space.decode_trials(first.ids[rows], first.x[rows])
    return [Added(points, report, engine.problem.objectives, getattr(engine, "path", None))]
