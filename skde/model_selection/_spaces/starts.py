"""What a search does with a default space: its starting settings, and its limits on small data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sklearn.base import clone

from skde.model_selection._spaces.default import known_models
from skde.model_selection._spaces.table import (
    AT_MOST_THE_ROWS,
    FIRST_ROUNDS,
    LEAVES_GROWTH,
    USUAL_ROWS,
    Family,
)
from skde.model_selection._stopping.stopper import booster_of
from skde.space._parameters import ParameterSpace
from skde.space._ranges import Integer

Dicts = Sequence[Mapping[str, Any]]


def is_default(dicts: Dicts) -> bool:
    """Whether the space is from `default_space`, however it has been edited since."""
    return any(_is_default(values) for one in dicts for values in one.values())


def _is_default(values: Any) -> bool:
    return getattr(values, "_is_default", False)


def within_rows(dicts: Dicts, n_rows: int) -> list[dict[str, Any]]:
    """Return the space without the default values that so few training rows rule out."""
    narrowed = [dict(one) for one in dicts]
    for one in narrowed:
        for name, values in one.items():
            is_limited = _is_default(values) and name.rpartition("__")[2] in AT_MOST_THE_ROWS
            if is_limited and values.high > n_rows:
                one[name] = Integer(min(values.low, n_rows), n_rows, log=values.log)
    return narrowed


def starting_settings(estimator: Any, space: ParameterSpace, n_rows: int) -> list[dict[str, Any]]:
    """Return points of the space: the first of each dict, and then the first dict's others.

    Further ones of the other kinds would be wasted on those that do not suit the data.
    """
    by_dict = []
    for centre, branch in zip(space.one_point_per_dict(), space.branches, strict=True):
        model = clone(estimator).set_params(**clone(centre, safe=False))
        settings = []
        for wanted in _wanted(model, n_rows):
            setting = dict(centre)  # which stands in for a value that an edit has ruled out
            for name, (dimension, _) in branch.items():
                if name in wanted and dimension.locate(wanted[name]) is not None:
                    setting[name] = wanted[name]
            settings.append(setting)
        by_dict.append(settings or [centre])
    in_turn = [settings[0] for settings in by_dict] + by_dict[0][1:]
    return list(dict(zip(space.keys(space.encode(in_turn)), in_turn, strict=True)).values())


def _wanted(estimator: Any, n_rows: int) -> list[dict[str, Any]]:
    """Return the table's starting settings, under the names that the estimator gives them."""
    wanted: list[dict[str, Any]] = []
    for prefix, model, family in known_models(estimator):
        booster = booster_of(model)
        for i, start in enumerate(family.starts):
            if i == len(wanted):
                wanted.append({})
            if booster is not None:
                wanted[i][prefix + booster.ROUNDS[0]] = FIRST_ROUNDS
            start = _grown(start, family, n_rows)
            wanted[i] |= {prefix + name: value for name, value in start.items()}
    return wanted


def _grown(start: dict[str, Any], family: Family, n_rows: int) -> dict[str, Any]:
    growth = max(1.0, n_rows / USUAL_ROWS) ** LEAVES_GROWTH
    grown = {}
    if family.leaves is not None:
        grown[family.leaves] = start[family.leaves] * growth
    if family.depth is not None:
        grown[family.depth] = start[family.depth] + math.log2(growth)
    return start | {
        name: min(round(size), family.ranges[name].high) for name, size in grown.items()
    }
