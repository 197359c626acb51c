"""Workers on a simulated clock."""

import heapq
import itertools
from concurrent.futures import Future

from skde._run.pools import Pool


class SimulatedPool(Pool):
    """Does the work at once, and reports it when `duration(payload)` has passed on a worker."""

    def __init__(self, work, size, duration):
        super().__init__(work, size)
        self.duration, self.now, self.busy, self.most_out = duration, 0.0, 0.0, 0
        self._free_at, self._ends, self._order = [0.0] * size, [], itertools.count()

    def _submit(self, job):
        future, seconds = Future(), self.duration(job.payload)
        end = max(self.now, heapq.heappop(self._free_at)) + seconds
        heapq.heappush(self._free_at, end)
        heapq.heappush(self._ends, (end, next(self._order), future, self.work(job.payload)))
        self.busy, self.most_out = self.busy + seconds, max(self.most_out, len(self._ends))
        return future

    def collect(self, seconds):
        self.now, _, future, outcome = heapq.heappop(self._ends)
        future.set_result(outcome)
        return super().collect(seconds)

    def clock(self):
        return self.now

    @property
    def busy_share(self):
        return self.busy / self.size / self.now
