"""Telling new results given to `add` from those that a script gives again when it is rerun."""

import json
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skde._results.report import Report
from skde._utils.typing import Floats
from skde.space._base import Space


def result_keys(space: Space, x: Floats, results: Report) -> list[Hashable]:
    """Return keys that are equal if the point, the value, the violation and the outputs are."""
    # Adding 0 clears the sign of -0, and text makes NaN equal to itself.
    numbers = np.column_stack([results.values, results.total_violations()]) + 0.0
    outputs = results.outputs or [None] * len(x)
    texts = [json.dumps(output, sort_keys=True) if output else "" for output in outputs]
    return list(zip(space.gridless().keys(x), map(repr, numbers.tolist()), texts, strict=True))


@dataclass(frozen=True)
class EarlierCalls:
    """The calls of `add` that other processes made on a noisy run, and this one has not repeated.

    Equal results of a noisy function, such as a pass or a fail, are each worth counting. So a
    result is taken for a repeat only where the whole call is one: it holds all of an earlier call
    of several results, or it is the next in a series of single results that has matched so far.
    """

    tables: tuple[Counter[Hashable], ...] = ()
    singles: tuple[Hashable, ...] = ()

    def with_call(self, keys: Sequence[Hashable]) -> "EarlierCalls":
        if len(keys) == 1:
            return replace(self, singles=(*self.singles, keys[0]))
        return replace(self, tables=(*self.tables, Counter(keys)))

    def match(self, keys: Sequence[Hashable]) -> tuple[list[int], "EarlierCalls"]:
        """Return the positions of the new results, and the calls that are still unrepeated."""
        new = Counter(keys)
        tables = []
        for table in self.tables:
            if table <= new:
                new -= table
            else:
                tables.append(table)

        singles = self.singles
        while singles and new[singles[0]] > 0:
            new[singles[0]] -= 1
            singles = singles[1:]
        if new.total() == len(keys):  # nothing matched, so the series has ended
            singles = ()

        positions = []
        for position, key in enumerate(keys):
            if new[key] > 0:
                new[key] -= 1
                positions.append(position)
        return positions, EarlierCalls(tuple(tables), singles)
