"""What a timed search keeps of its fits besides their scores: predictions, and one model."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from skde._utils.typing import Floats
from skde.model_selection._candidates import Candidate, Fit, Scores
from skde.model_selection._fits import Task
from skde.model_selection._schedule.queue import Fold
from skde.model_selection._schedule.resumer import Resumer
from skde.model_selection._timed.standings import N_LEADERS, Standings


class Keepsakes:
    def __init__(self, task: Task, standings: Standings, resumer: Resumer) -> None:
        self.task = task
        self.standings = standings
        self.resumer = resumer
        #: By candidate and split, those of the leaders of each rung, for an ensemble.
        self.held: dict[Candidate, dict[int, Floats]] = defaultdict(dict)
        #: The best model on the most rows, in case there is no time to refit.
        self.spare_model: Any = None
        self.spare_rows = 0
        self._spare_score = -math.inf
        self._spare_scores: Scores = None

    def scores_to_beat(self, split: int) -> Scores:
        """Return what a fit must beat for its model to be wanted. To send one takes time."""
        n_rows = self.task.n_train_rows(split)
        is_comparable = self.task.fold_of(split) == self.task.first_fold
        if self.task.is_pairwise or not is_comparable or n_rows < self.spare_rows:
            return None
        if n_rows > self.spare_rows:
            return -math.inf
        return self._spare_scores

    def take(self, fold: Fold, fit: Fit, busy: Iterable[Candidate]) -> None:
        """Move them out of the fit. The `busy` candidates may yet become leaders."""
        candidate, split = fold
        merit = (self.task.n_train_rows(split), candidate.scores[split])
        is_usable = fit.model is not None and math.isfinite(candidate.scores[split])
        if is_usable and merit > (self.spare_rows, self._spare_score):
            self.spare_model = fit.model
            self.spare_rows, self._spare_score = merit
            self._spare_scores = fit.test_scores
        fit.model = None
        if fit.predictions is None:
            return
        self.held[candidate][split] = fit.predictions
        fit.predictions = None
        needed = {one for ranked in self.standings.ranked for one in ranked[: 2 * N_LEADERS]}
        for other in self.held.keys() - needed - {candidate, *busy}:
            del self.held[other]
            self.resumer.delete_predictions(other)

    def predictions(self, candidate: Candidate, split: int) -> Floats | None:
        assert self.task.requests is not None
        if split in self.held.get(candidate, {}):
            return self.held[candidate][split]
        return self.resumer.predictions(candidate, split, self.task.requests[split].shape)
