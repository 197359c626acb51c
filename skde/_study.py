"""A search, an optimizer or a table of trials, in one form for plots and importances."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skde._tables.cells import as_number, is_absent, is_empty
from skde._tables.reading import NO_RESULT, columns_of, n_rows_in, objectives_in
from skde._utils.errors import check_name
from skde._utils.frames import from_frame
from skde._utils.typing import Floats, Mask
from skde.model_selection._cv_results import scores_of, settings_of, space_of
from skde.model_selection._insight import importances
from skde.model_selection._kinds import Kinds
from skde.optimizers._base import Optimizer
from skde.space._dimensions import is_number
from skde.space._parameters import ParameterSpace
from skde.space._random_variables import RandomVariable, is_random_variable
from skde.space._ranges import Range, Real

Columns = dict[str, list[Any]]


@dataclass
class Study:
    """Finished trials as settings and scores, whatever they came from."""

    settings: list[dict[str, Any]]
    #: What is shown of each trial; not finite where it has none.
    scores: Floats
    label: str
    #: 1 if higher scores are better, or else -1.
    sign: int
    #: The trials of each kind: evaluated, dropped or infeasible, failed, best.
    groups: dict[str, Mask]
    #: The user's space, where it is known.
    space: Any = None
    at_edge: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Any, metric: str | None, joined: Iterable[str] = ()) -> "Study":
        """A parameter that several kinds of model have counts as several, unless it is `joined`."""
        if is_search(source):
            return cls._of_search(source, metric, joined)
        space = source.space if isinstance(source, Optimizer) else None
        return cls._of_table(finished_trials(source), metric, space)

    @classmethod
    def _of_search(cls, search: Any, metric: str | None, joined: Iterable[str]) -> "Study":
        check_is_fitted(search, "cv_results_")
        table = search.cv_results_
        scores = scores_of(search, metric)
        settings = settings_of(search)
        kinds = Kinds(space_of(search), settings)
        kinds.shared -= set(joined)
        edges = getattr(search, "params_at_edge_", {})
        return cls(
            settings=list(map(kinds.labelled, settings)),
            scores=scores,
            label=metric or getattr(search, "_steered_by", "score"),
            sign=1,
            groups=_groups(-scores, "dropped", table.get("dropped", False)),
            space=space_of(search),
            at_edge={kinds.name_in(search.best_params_, name): edges[name] for name in edges},
        )

    @classmethod
    def _of_table(cls, columns: Columns, metric: str | None, space: Any) -> "Study":
        objectives = objectives_in(columns)
        if metric is None and objectives.n > 1:
            raise ValueError(
                f"There are several objectives. Choose one of {objectives.names} with metric=."
            )
        others = [
            name for name in columns if re.match("violation|output_|(trial_)?duration$", name)
        ]
        metric = check_name("metric", metric or objectives.names[0], objectives.names + others)
        names = _parameter_columns(columns)
        settings = []
        for i in range(n_rows_in(columns)):
            cells = {name: columns[column][i] for name, column in names.items()}
            settings.append({name: cell for name, cell in cells.items() if not is_absent(cell)})

        losses = losses_in(columns)
        ranked_by = objectives.names.index(metric) if metric in objectives.names else 0
        is_whole = (losses < np.inf).all(axis=1)  # a trial that lacks any of its values has failed
        values = np.where(is_whole, losses[:, ranked_by], np.nan)
        violations = numbers_in(columns, "violation")
        groups = _groups(values, "infeasible", (violations > 0) & (violations < np.inf))
        sign = 1 if (metric, "max") in objectives.directions else -1
        return cls(settings, numbers_in(columns, metric), metric, sign, groups, space)

    @property
    def names(self) -> list[str]:
        names = {name for setting in self.settings for name in setting}
        return sorted(names, key=lambda n: f"x{n[1:]:0>9}" if re.fullmatch(r"x\d+", n) else n)

    def numbers(self, name: str) -> Floats | None:
        """Return a parameter's values where it is set, if they are all numbers."""
        values = [setting[name] for setting in self.settings if name in setting]
        numeric = all(is_number(value) and math.isfinite(value) for value in values)
        return np.array(values, float) if numeric else None

    def is_logarithmic(self, name: str, values: Floats) -> bool:
        if values.min() <= 0:
            return False
        for branch in self.space if isinstance(self.space, list | tuple) else [self.space]:
            source = (
                branch.get(name, branch.get(name.partition(" (")[0]))
                if isinstance(branch, dict)
                else None
            )
            if isinstance(source, Range):
                return source.log
            if is_random_variable(source) and RandomVariable(source).is_logarithmic():
                return True
            if family := getattr(getattr(source, "dist", None), "name", None):
                return family in ("loguniform", "reciprocal", "lognorm")
        return bool(values.max() >= 100 * values.min() and np.median(values) < values.max() / 5)


def is_search(source: Any) -> bool:
    return hasattr(source, "scoring") and hasattr(source, "estimator")


def finished_trials(source: Any) -> Columns:
    """Return the table of an optimizer or a result, or a table itself, with only such rows."""
    source = from_frame(source)
    if isinstance(source, Optimizer):
        source = source.trials_
    elif not hasattr(source, "keys") or ("nfev" in source and "trials" not in source):
        raise TypeError(
            "Give a search, an optimizer or a table such as read_checkpoint's; got "
            f"{type(source).__name__}. A result of minimize or maximize has such a table."
        )
    elif "nfev" in source:
        source = source["trials"]
    columns = columns_of(source)
    content = [*objectives_in(columns).names, *_parameter_columns(columns).values()]
    rows = [
        i
        for i, state in enumerate(columns.get("state", [None] * n_rows_in(columns)))
        if state not in NO_RESULT and not all(is_empty(columns[name][i]) for name in content)
    ]
    if not rows:
        raise ValueError('There is no finished trial with columns "param_<name>" or "x0", ...')
    return {name: [column[i] for i in rows] for name, column in columns.items()}


def _parameter_columns(columns: Columns) -> dict[str, str]:
    return {
        name.removeprefix("param_"): name for name in columns if re.match(r"param_|x\d+$", name)
    }


def numbers_in(columns: Columns, name: str) -> Floats:
    """Return a column as numbers; all NaN if the table lacks it."""
    cells = columns.get(name, [None] * n_rows_in(columns))
    return np.array([as_number(cell, name, i) for i, cell in enumerate(cells)])


def losses_in(columns: Columns) -> Floats:
    """Return the values as they were minimized, with shape (n, n_objectives)."""
    objectives = objectives_in(columns)
    return objectives.flipped(
        np.column_stack([numbers_in(columns, name) for name in objectives.names])
    )


def _groups(losses: Floats, kind: str, of_kind: Any) -> dict[str, Mask]:
    usable = np.isfinite(losses)
    apart = np.broadcast_to(of_kind, usable.shape) & (usable | (kind == "infeasible"))
    best = np.arange(len(losses)) == np.where(usable & ~apart, losses, np.inf).argmin()
    groups = {"evaluated": usable & ~apart, kind: apart, "failed": ~usable & ~apart}
    groups["best"] = best & groups["evaluated"]
    return {name: rows for name, rows in groups.items() if rows.any()}


def param_importances(study: Any, *, metric: str | None = None) -> dict[str, float]:
    """Estimate how much of the results' variation each parameter causes, over the ranges tried.

    A forest is fitted to the results, infeasible ones included, and each parameter's total effect
    on it is measured. The estimate is rough with fewer than about ten trials per parameter.

    It describes the region that was searched. Trials gather near the best points, so it is no
    sensitivity analysis of the whole space.

    Parameters
    ----------
    study : optimizer, table, result of `minimize`, or fitted search
        A table is a DataFrame or a dict with the columns of `read_checkpoint`.
    metric : str, optional
        Another column than "value", such as "violation_0" or "output_stress"; or a search's metric.
        With several objectives, name one, such as "value_0" or "mass".

    Returns
    -------
    importances : dict
        Name -> share, largest first. The shares sum to 1, or are all 0 if no result differs.
    """
    trials = Study.of(study, metric)
    ranges: dict[str, Any] = {}
    settings = [dict(setting) for setting in trials.settings]
    for name in trials.names:
        if (numbers := trials.numbers(name)) is not None and np.ptp(numbers):
            ranges[name] = Real(
                numbers.min(), numbers.max(), log=trials.is_logarithmic(name, numbers)
            )
            continue
        for setting in [setting for setting in settings if name in setting]:
            setting[name] = str(setting[name])
        ranges[name] = sorted({setting[name] for setting in settings if name in setting})
    branches = dict.fromkeys(tuple(sorted(setting)) for setting in settings)
    space = ParameterSpace([{name: ranges[name] for name in names} for names in branches])
    return importances(space, settings, trials.sign * trials.scores, Kinds({}, []))
