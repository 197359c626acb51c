"""What a finished search says about its space: which parameters matter, which ranges are tight."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from skde._typing import Floats
from skde.model_selection._sklearn import accepts
from skde.space._parameters import ParameterSpace

#: A value is at the edge within this share of its range.
EDGE = 0.02
N_SAMPLES = 1024


def importances(
    space: ParameterSpace, settings: list[dict[str, Any]], scores: Floats
) -> dict[str, float]:
    """Return Jansen's total-effect indices of a forest fitted to the scores, as shares."""
    rows = []
    for setting, score in zip(settings, scores, strict=True):
        with suppress(ValueError):  # initial_params may lie outside the space
            rows.append([*space.encode(setting)[0], score])
    table = np.reshape(rows, (-1, space.dim + 1))
    finite = np.isfinite(table[:, -1])
    if finite.sum() < 4:
        raise ValueError("Importances need at least 4 results. Raise n_iter or max_evals.")
    # Failures and disasters count as merely bad, or they alone would decide.
    low, high = np.quantile(table[finite, -1], [0.1, 1])
    floor = max(table[finite, -1].min(), low - (high - low)) if low < high else -np.inf
    y = np.where(finite, table[:, -1], table[finite, -1].min()).clip(floor)
    features = partial(_features, space, space.snap(table[:, :-1]))
    forest = ExtraTreesRegressor(100, random_state=0).fit(features(table[:, :-1]), y)

    base, other = np.random.default_rng(0).random((2, N_SAMPLES, space.dim))
    predicted = forest.predict(features(base))
    effects = {}
    for name in dict.fromkeys(space.names):
        redrawn = np.where([own == name for own in space.names], other, base)
        change = forest.predict(features(redrawn)) - predicted
        effects["(choice of dict)" if name is None else name] = float(np.mean(change**2))
    total = sum(effects.values()) or 1.0
    return {name: effects[name] / total for name in sorted(effects, key=lambda n: -effects[n])}


def _features(space: ParameterSpace, tried: Floats, x: Floats) -> Floats:
    x, columns = np.where(space.active(x), space.snap(x), -1.0), []
    for i, column in enumerate(x.T):
        if i in space.unordered:
            columns += [column == choice for choice in np.unique(tried[:, i])]
        else:
            columns.append(column)
    return np.column_stack(columns).astype(float)


def edges(space: ParameterSpace, estimator: Any, best: dict[str, Any]) -> dict[str, str]:
    """Return name -> "low" or "high" where the best value ends a range that could go further."""
    try:
        branch = space.branches[space.branch_of(space.encode(best))[0]]
    except ValueError:
        return {}
    found = {}
    for name, (dimension, _) in branch.items():
        if not dimension.ordered or dimension.n_words or dimension.size < 3:
            continue
        unit = dimension.locate(best[name]) or 0.0
        low, high = dimension.values(np.array([0.0, 1.0]))
        for side, end, sign, distance in (("low", low, -1, unit), ("high", high, 1, 1 - unit)):
            near = best[name] == end or (distance <= EDGE and dimension.size > 1 / EDGE)
            if near and _could_extend(estimator, name, end, sign, high - low):
                found[name] = side
    return found


def _could_extend(estimator: Any, name: str, end: Any, sign: int, width: float) -> bool:
    whole = isinstance(end, int | np.integer)
    # SciPy's distributions stop a hair short of their ends, so step by more than that.
    beyond = end + sign * (1 if whole else 0.01 * abs(end) or 0.01 * width)
    if not math.isfinite(beyond):
        return False
    if (verdict := accepts(estimator, name, beyond)) is not None:
        return verdict
    # Without the estimator's word, take 0, a count of 1 and a share of 1 for natural limits.
    natural = (0, 1) if whole == (sign < 0) else (0,)
    return not any(math.isclose(end, limit, abs_tol=1e-12, rel_tol=1e-4) for limit in natural)
