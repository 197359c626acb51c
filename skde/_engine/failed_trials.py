"""The failed trials that can be tried again."""

from itertools import islice

import numpy as np

from skde._utils.typing import Floats, Ints


class FailedTrials:
    """Counts the failures, and keeps the coordinates of the latest `limit`."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.n_in_all = 0
        #: By id, oldest first.
        self.points: dict[int, Floats] = {}

    def __contains__(self, trial: object) -> bool:
        return trial in self.points

    def note(self, ids: Ints, x: Floats) -> None:
        self.n_in_all += len(ids)
        self.points.update(zip(ids.tolist(), x, strict=True))
        n_too_many = max(0, len(self.points) - self.limit)
        for trial in list(islice(self.points, n_too_many)):
            del self.points[trial]

    def points_of(self, ids: Ints) -> Floats:
        if len(set(ids.tolist()) & self.points.keys()) < len(ids):
            raise ValueError(
                "Only failed trials can be tried again, each once; those are "
                f"{list(self.points)!s:.200}, and got {ids.tolist()!s:.200}. Nothing was changed."
            )
        return np.array([self.points[trial] for trial in ids.tolist()])

    def remove(self, ids: Ints) -> None:
        self.n_in_all -= len(ids)
        for trial in ids.tolist():
            del self.points[trial]
