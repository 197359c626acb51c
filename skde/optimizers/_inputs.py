"""Checking what `tell`, `add` and `cancel` are given."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skde._engine.engine import Engine
from skde._engine.trials import Trials
from skde._results.evaluation import (
    holds_evaluations,
    named_rows,
    read_evaluations,
    with_plain_outputs,
    with_violations,
)
from skde._results.objectives import Objectives
from skde._results.report import Report
from skde._tables.reading import is_table, read_points, read_table
from skde._tables.records import Records
from skde._tables.sheets import SheetContent, read_sheet
from skde._utils.errors import warn_user
from skde._utils.frames import rows_of_frame
from skde._utils.numbers import as_floats
from skde._utils.typing import Floats, Ints
from skde.space._base import Space
from skde.space._box import Box


class LeftOut(Enum):
    #: Stands for the values of `tell(sheet)`. None cannot, since it marks a failure.
    IN_THE_SHEET = "in the sheet"

    def __repr__(self) -> str:
        return f"<{self.value}>"


def as_ids(trials: Any) -> Ints:
    if isinstance(trials, Trials):
        return trials.ids
    if not isinstance(trials, np.ndarray) and np.iterable(trials):
        trials = [
            trial for item in trials for trial in (item.ids if isinstance(item, Trials) else [item])
        ]
    ids = np.atleast_1d(trials)
    if ids.size and (ids.dtype.kind not in "iu" or ids.ndim != 1):
        raise TypeError(
            "Trials are named by the Trials from ask(), a slice of it, or their integer ids; got "
            f"{trials!r:.100}. For one of a batch use trials.ids[i]; for other points use add()."
        )
    return ids.astype(np.intp).reshape(-1)


def as_results(values: Any, violations: Any, n: int, objectives: Objectives) -> Report:
    values = list(values) if hasattr(values, "__next__") else values
    if holds_evaluations(values):
        results = with_plain_outputs(read_evaluations(values, n, objectives))
        if violations is None:
            return results
        if results.constraints is not None:
            raise ValueError("The violations are given twice. Leave them in the Evaluation only.")
    else:
        results = Report(objectives.read_told(values, n))
    if violations is None or n == 0:
        return results
    if rows := named_rows(violations, n):
        named = with_violations(results.values, rows)
        return replace(named, outputs=results.outputs, residuals=results.residuals)
    array = as_floats("violations", violations)
    if array.ndim > 2 or ((n > 1 or array.ndim == 2) and array.shape[:1] != (n,)):
        raise ValueError(
            f"violations must have shape ({n},) or ({n}, n_constraints); got {array.shape}."
        )
    signed = array.reshape(n, -1)
    totals = np.maximum(signed, 0).sum(axis=1)
    results.violations = totals
    if signed.size:
        results.constraints = signed
    return results


def coordinates_of(engine: Engine, points: Any) -> Floats:
    """Read the points to predict. A table, such as a sheet, may have further columns."""
    space = engine.space
    if is_table(points) and not isinstance(points, list):
        points = read_points(space, points, engine.problem.objectives)
    return space.encode(points)


def content_of(engine: Engine, sheet: Any, violations: Any, known: Records) -> SheetContent:
    if not is_table(sheet) or violations is not None:
        raise TypeError(
            "Give trials and their values, or else only a sheet such as trials.to_frame(), "
            f"filled in; got {sheet!r:.100} without values. Read a file with pandas.read_csv."
        )
    return read_sheet(engine, sheet, known)


def tell_sheet(engine: Engine, content: SheetContent) -> None:
    objectives = engine.problem.objectives
    for trial, (before, now, _) in content.changes.items():
        raise ValueError(
            f"Trial {trial} was told as {before!s:.200}, and the sheet now has {now!s:.200}. If "
            "the sheet is right, call amend(sheet) first. Nothing was changed."
        )
    if content.new:
        ids, evaluations = zip(*content.new, strict=True)
        engine.tell(as_ids(ids), as_results(evaluations, None, len(ids), objectives))
    if content.unfinished:
        lacking = sorted(set().union(*content.unfinished.values()))
        warn_user(
            f"The trials {list(content.unfinished)!s:.200} stay pending, because they lack some of "
            f'{lacking}. Fill those in, or write "failed" for a value that will never come.'
        )
    if content.is_blank:
        warn_user(f"Nothing was told: the sheet has no result under {objectives.names}.")


class Added(NamedTuple):
    """Results given to `add`, with the user's points, so that another space can take them too."""

    points: Any
    results: Report
    #: Those by which the results were read.
    objectives: Objectives
    #: A checkpoint that has them already.
    stored_in: Path | None = None

    @classmethod
    def read(
        cls, space: Space, points: Any, values: Any, violations: Any, objectives: Objectives
    ) -> "Added":
        if values is None:
            points, values, notice = read_table(space, points, objectives)
            if notice:
                warnings.warn(notice, UserWarning, stacklevel=3)
        if not space.named:
            assert isinstance(space, Box)
            points = space.checked(points)
        else:
            points = rows_of_frame(points)
            points = [points] if isinstance(points, Mapping) else list(points)
            space.encode(points)
            points = list(map(dict, points))
        return cls(points, as_results(values, violations, len(points), objectives), objectives)

    def give_to(self, engine: Engine) -> None:
        if self.stored_in is not None and self.stored_in == getattr(engine, "path", None):
            return
        problem = engine.problem
        results = self.results
        if results.values.shape[1:] != problem.objectives.shape:
            raise ValueError(
                "The results that were added have another number of values than "
                f"n_objectives={problem.n_objectives}. Set n_objectives before calling add()."
            )
        if self.objectives != problem.objectives:  # as when `maximize` is given the optimizer
            as_given = self.objectives.flipped(results.values)
            if self.objectives.directions and problem.objectives.n > 1:
                as_given = self.objectives.by_name(as_given)
            results = replace(
                results, values=problem.objectives.read_told(as_given, len(self.points))
            )
        if problem.constraints and len(self.points):
            # Known constraints count too, so that no point that breaks them can be the best.
            # A table of our own has them in its total already.
            known = problem.constraints.given.violations(self.points)
            results = replace(results, violations=np.maximum(results.total_violations(), known))
        x = engine.space.encode(self.points)
        engine.add(x, results, self.points if engine.space.named else None)
