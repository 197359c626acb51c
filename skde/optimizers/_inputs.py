"""Checking what `tell`, `add` and `cancel` are given."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skde._constraints.constraints import Constraints
from skde._engine.engine import Engine
from skde._engine.trials import Trials
from skde._results.evaluation import (
    holds_evaluations,
    named_rows,
    read_evaluations,
    with_plain_outputs,
    with_violations,
)
from skde._results.population import value_shape
from skde._results.report import Report
from skde._results.value_rows import as_rows
from skde._tables.reading import read_table
from skde._utils.errors import SEVERAL_OBJECTIVES
from skde._utils.frames import rows_of_frame
from skde._utils.numbers import as_floats
from skde._utils.typing import Ints
from skde.space._base import Space
from skde.space._box import Box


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


def as_results(values: Any, violations: Any, n: int, n_objectives: int) -> Report:
    values = list(values) if hasattr(values, "__next__") else values
    if holds_evaluations(values):
        results = with_plain_outputs(read_evaluations(values, n, n_objectives))
        if violations is None:
            return results
        if results.constraints is not None:
            raise ValueError("The violations are given twice. Leave them in the Evaluation only.")
    elif n_objectives > 1:
        results = Report(as_rows(values, n, n_objectives))
    else:
        array = as_floats("values", values)
        if array.size != n or (n > 1 and len(array) != n):
            raise ValueError(
                f"Got {array.size} values, with shape {array.shape}, for {n} trials. Give one "
                "value per trial; to tell only some, pass a slice of the trials or their ids. "
                f"{SEVERAL_OBJECTIVES}"
            )
        results = Report(array.reshape(n))
    if violations is None or n == 0:
        return results
    if rows := named_rows(violations, n):
        return replace(with_violations(results.values, rows), outputs=results.outputs)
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


class Added(NamedTuple):
    """Results given to `add`, with the user's points, so that another space can take them too."""

    points: Any
    results: Report

    @classmethod
    def read(
        cls, space: Space, points: Any, values: Any, violations: Any, n_objectives: int
    ) -> "Added":
        if values is None:
            points, values, notice = read_table(space, points, n_objectives)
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
        return cls(points, as_results(values, violations, len(points), n_objectives))

    def under(self, constraints: Constraints) -> "Added":
        """Count the violations of known constraints too, so that no such point can be best."""
        if not constraints or not len(self.points):
            return self
        known = constraints.violations(self.points)
        # A table of our own has them in its total already.
        violations = np.maximum(self.results.total_violations(), known)
        return Added(self.points, replace(self.results, violations=violations))

    def give_to(self, engine: Engine) -> None:
        if self.results.values.shape[1:] != value_shape(engine.run.n_objectives):
            raise ValueError(
                "The results that were added have another number of values than "
                f"n_objectives={engine.run.n_objectives}. Set n_objectives before calling add()."
            )
        added = self
        if engine.run.feasible_set is not None:
            added = self.under(engine.run.feasible_set.constraints)
        x = engine.space.encode(self.points)
        engine.add(x, added.results, self.points if engine.space.named else None)
