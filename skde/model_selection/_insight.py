"""What a finished search says about its space: which parameters matter, which ranges are tight."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from skde._utils.typing import Floats, Mask
from skde.model_selection._kinds import Kinds
from skde.model_selection._sklearn import accepts
from skde.space._dimensions import Choices, Dimension, is_number
from skde.space._parameters import ParameterSpace

#: A value is at the edge within this share of its range.
EDGE = 0.02
#: Points at which the forest is asked. The importances then have errors of about 0.02.
N_SAMPLES = 1024
#: What LightGBM, XGBoost and CatBoost accept. They say so only when they are fitted.
LIMITS = {
    "num_leaves": (2, 131_072),
    "max_leaves": (2, math.inf),
    "max_bin": (2, math.inf),
    "border_count": (1, 65_535),
    "depth": (1, 16),
    "tweedie_variance_power": (1, 2),
}


def importances(
    space: ParameterSpace, settings: list[dict[str, Any]], scores: Floats, kinds: Kinds
) -> dict[str, float]:
    """Return Jansen's total-effect indices of a forest fitted to the scores, as shares."""
    rows = []
    for setting, score in zip(settings, scores, strict=True):
        with suppress(ValueError):  # initial_params may lie outside the space
            rows.append([*space.encode(setting)[0], score])
    table = np.reshape(rows, (-1, space.dim + 1))
    x = table[:, :-1]
    y = table[:, -1]
    if np.isfinite(y).sum() < 4:
        raise ValueError(
            f"Importances need at least 4 results inside the space, and there are "
            f"{np.isfinite(y).sum()}. Raise n_iter or max_evals."
        )
    features = partial(_features, space, space.snap(x))
    forest = ExtraTreesRegressor(100, random_state=0).fit(features(x), _without_disasters(y))

    base, other = space.from_unit(np.random.default_rng(0).random((2, N_SAMPLES, space.dim)))
    predicted = forest.predict(features(base))
    effects = {}
    for name, columns in _columns_by_name(space, kinds).items():
        redrawn = np.where(columns[space.branch_of(base)], other, base)
        effects[name] = float(np.mean((forest.predict(features(redrawn)) - predicted) ** 2))
    total = sum(effects.values()) or 1.0
    return {name: effects[name] / total for name in sorted(effects, key=lambda n: -effects[n])}


def _columns_by_name(space: ParameterSpace, kinds: Kinds) -> dict[str, Mask]:
    """Return which coordinates, (n_dicts, dim), stand for each parameter in each dict."""
    columns: dict[str, Mask] = defaultdict(lambda: np.zeros((space.n_branches, space.dim), bool))
    if space.names[0] is None:
        columns[", ".join(kinds.labels) or "(choice of dict)"][:, 0] = True
    for index, setting in enumerate(space.one_point_per_dict()):
        for name, (_, column) in space.branches[index].items():
            if column is not None:
                columns[kinds.name_in(setting, name)][index, column] = True
    return columns


def _without_disasters(scores: Floats) -> Floats:
    """Failures and disasters count as merely bad, or they alone would decide."""
    finite = scores[np.isfinite(scores)]
    scores = np.where(np.isfinite(scores), scores, finite.min())
    low, high = np.quantile(finite, [0.1, 1])
    if low == high:
        return scores
    return scores.clip(low - (high - low))


def _features(space: ParameterSpace, tried: Floats, x: Floats) -> Floats:
    """Return a column for each ordered parameter, and one for each choice that was `tried`."""
    x = np.where(space.active(x), space.to_unit(space.snap(x)), -1.0)
    columns = []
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
        for side, end, width in _ends_near(dimension, best[name]):
            if _could_extend(estimator, name, end, -1 if side == "low" else 1, width):
                found[name] = side
    return found


def _ends_near(dimension: Dimension, value: Any) -> Iterator[tuple[str, Any, float]]:
    """Yield the side and the value of each end of the numbers that is near, and their range."""
    if not dimension.ordered or dimension.size - dimension.n_words < 3:
        return
    top = dimension.high
    words = []
    if isinstance(dimension, Choices) and dimension.n_words:
        top = dimension.centres[-dimension.n_words - 1]
        words = dimension.options[-dimension.n_words :]
    coordinate = dimension.locate(value) or 0.0
    if words and coordinate > top:  # the value is a word
        return
    unit = (coordinate - dimension.low) / (top - dimension.low)
    is_fine = dimension.size > 1 / EDGE
    low, high = dimension.values(np.array([dimension.low, top]))
    if value == low or (is_fine and unit <= EDGE):
        yield "low", low, high - low
    has_no_limit = any(word is None or is_number(word) for word in words)  # the number is -1
    if not has_no_limit and (value == high or (is_fine and 1 - unit <= EDGE)):
        yield "high", high, high - low


def _could_extend(estimator: Any, name: str, end: Any, sign: int, width: float) -> bool:
    is_integer = isinstance(end, int | np.integer)
    if is_integer:
        beyond = end + sign
    else:  # SciPy's distributions stop a hair short of their ends, so step by more than that
        beyond = end + sign * 0.01 * (abs(end) or width)
    if not math.isfinite(beyond):
        return False
    verdict = accepts(estimator, name, beyond)
    if verdict is not None:
        return verdict

    least, most = LIMITS.get(name.rpartition("__")[2], (-math.inf, math.inf))
    if not least <= beyond <= most:
        return False

    # Without the estimator's word, take 0, a count of 1 and a share of 1 for natural limits.
    is_least_count = is_integer and sign < 0
    is_largest_share = not is_integer and sign > 0
    natural = (0, 1) if is_least_count or is_largest_share else (0,)
    return not any(math.isclose(end, limit, abs_tol=1e-12, rel_tol=1e-4) for limit in natural)
