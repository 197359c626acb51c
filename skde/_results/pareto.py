"""Comparing rows of several values, of which each is minimized.

One row dominates another if it is nowhere larger, and somewhere smaller. The rows that no other
dominates are the front. Its ideal and nadir are its smallest and largest value in each column.
"""

import numpy as np

from skde._utils.numbers import HUGE
from skde._utils.typing import Floats, Ints, Mask

#: With more objectives, nearly every point is on the front, and it no longer guides a search.
MOST_OBJECTIVES = 10
#: So many rows are compared at once, which bounds the memory.
BLOCK = 256
#: Scaled values are clipped to this size, so that their squares fit in single precision.
FAR = 1e15
#: The nadir is taken to be at most so many times as far from the ideal as most of the front is.
#: A point that buys a tiny gain with a huge loss would otherwise flatten all the others.
LONGEST_TAIL = 10


def ascending(values: Floats) -> Ints:
    """Return the rows in the order of the first column. Ties go by the next one, and so on."""
    return np.lexsort(values.T[::-1])


def undominated(values: Floats) -> Mask:
    """Return which rows no other dominates. Equal rows do not dominate each other."""
    order = ascending(values)
    ordered = values[order]
    is_new = np.ones(len(values), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    # Among distinct rows in this order, only an earlier one can dominate, and the first column
    # need not be compared.
    is_kept = _has_no_earlier_below(ordered[is_new, 1:])
    mask = np.empty(len(values), bool)
    mask[order] = is_kept[is_new.cumsum() - 1]
    return mask


def _has_no_earlier_below(rows: Floats) -> Mask:
    mask = np.ones(len(rows), bool)
    if rows.shape[1] == 0:  # with no column to tell them apart, the first row beats all others
        mask[1:] = False
        return mask
    if rows.shape[1] == 1:
        column = rows[:, 0]
        mask[1:] = column[1:] < np.minimum.accumulate(column)[:-1]
        return mask
    for start in range(0, len(rows), BLOCK):
        block = rows[start : start + BLOCK]
        is_beaten = np.triu(nowhere_larger(block, block), 1).any(axis=0)
        if start:
            earlier = rows[:start][mask[:start]]
            is_beaten |= nowhere_larger(earlier, block).any(axis=0)
        mask[start : start + BLOCK] = ~is_beaten
    return mask


def nowhere_larger(rows: Floats, others: Floats) -> Mask:
    """Return a matrix that says, at [i, j], whether `rows[i]` is nowhere above `others[j]`."""
    columns = np.ascontiguousarray(others.T)
    mask = rows[:, 0, None] <= columns[0]
    for k in range(1, len(columns)):
        mask &= rows[:, k, None] <= columns[k]
    return mask


def scaled(values: Floats, front: Floats) -> Floats:
    """Return the values on a scale from 0 at the front's ideal to 1 at its nadir.

    They are rounded to single precision, so that a change of units leaves them exactly equal.
    """
    values = values.clip(-HUGE, HUGE)
    ordered = np.sort(front.clip(-HUGE, HUGE), axis=0)
    ideal = ordered[0]
    span = ordered[-1] - ideal
    span_of_most = ordered[(9 * len(ordered)) // 10] - ideal
    span = np.where(span_of_most > 0, np.minimum(span, LONGEST_TAIL * span_of_most), span)
    if not span.all():  # as for a front of one point
        distances = abs(values - ideal)
        span = np.where(span > 0, span, np.median(distances, axis=0))
        span = np.where(span > 0, span, distances.max(axis=0))
        span = np.where(span > 0, span, 1.0)
    with np.errstate(over="ignore"):
        return ((values - ideal) / span).clip(-FAR, FAR).astype(np.float32)


def spread_out(front: Floats, n: int) -> Ints:
    """Return the `n` rows of a front that cover it best. Its ends are kept.

    The row that is dropped next is the one that another comes closest to dominating: the
    shift-based density of Li, Yang and Liu (2014).
    """
    points = scaled(front, front)
    is_end = np.zeros(len(points), bool)
    is_end[points.argmin(axis=0)] = True
    # For each row, the one that comes closest to dominating it, and by how much that falls short.
    rivals = np.zeros(len(points), np.intp)
    shortfalls = np.zeros(len(points), np.float32)

    is_kept = np.ones(len(points), bool)
    kept = np.arange(len(points))
    outdated = kept
    while len(kept) > n:
        for start in range(0, len(outdated), BLOCK):
            rows = outdated[start : start + BLOCK]
            matrix = _shortfalls(points[rows], points[kept])
            matrix[np.arange(len(rows)), kept.searchsorted(rows)] = np.inf
            matrix[is_end[rows]] += np.float32(1e35)
            rivals[rows] = kept[matrix.argmin(axis=1)]
            shortfalls[rows] = matrix.min(axis=1)
        most_crowded = kept[shortfalls[kept].argsort(kind="stable")[: len(kept) - n]]
        is_kept[_without_rivals(most_crowded, rivals)] = False
        kept = np.flatnonzero(is_kept)
        outdated = kept[~is_kept[rivals[kept]]]
    return kept


def _shortfalls(points: Floats, others: Floats) -> np.ndarray:
    """Return, at [i, j], the squared distance by which `others[j]` fails to dominate point i."""
    matrix = np.zeros((len(points), len(others)), np.float32)
    for of_points, column in zip(points.T, np.ascontiguousarray(others.T), strict=True):
        excess = column - of_points[:, None]
        np.maximum(excess, 0, out=excess)
        excess *= excess
        matrix += excess
    return matrix


def _without_rivals(rows: Ints, rivals: Ints) -> list[int]:
    """Return those rows that can go together, since none has an earlier one as its rival."""
    dropped: dict[int, None] = {}
    for row, rival in zip(rows.tolist(), rivals[rows].tolist(), strict=True):
        if rival not in dropped:
            dropped[row] = None
    return list(dropped)


def nearest_rows(values: Floats, front: Floats, k: int) -> Ints:
    """Return, for each row, the `k` rows with the most similar values. It is one of them."""
    distances = np.zeros((len(values), len(values)), np.float32)
    for column in np.ascontiguousarray(scaled(values, front).T):
        gaps = column - column[:, None]
        distances += gaps * gaps
    return np.argpartition(distances, k - 1, axis=1)[:, :k]
