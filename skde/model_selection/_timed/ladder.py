"""The ladder: ever more costly ways to score a candidate, from a few rows to all the folds.

It depends only on the data and the folds, so a checkpoint's fits suit any time limit. For that
reason, a change to the samples needs a new version of the checkpoint's format.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from skde._utils.typing import Floats, Ints
from skde.model_selection._fits import Split, Task
from skde.model_selection._sklearn import n_rows_of

#: Each sample has this share of the next one's rows, down to so many.
ROWS_SHARE = 1 / 3
FEWEST_ROWS = 150
#: Each rung of whole folds has about this share of the next one's folds.
FOLDS_SHARE = 1 / 3
#: A sample is tested on twice its number of rows until that makes so many, and a large one on this
#: share. Fewer make the scores noisy, and more take longer than the fit.
ENOUGH_TEST_ROWS = 3000
TEST_SHARE = 1 / 4
#: Every sample has so many rows of each class, or all that there are.
FEWEST_OF_A_CLASS = 10


@dataclass(frozen=True)
class Rung:
    #: Numbers of the user's folds, or the negative number of one sample.
    splits: tuple[int, ...]
    #: The mean number of training rows.
    n_rows: int


class Sampler:
    """Draws samples of some rows. Each holds the smaller ones, and keeps the rows' order."""

    def __init__(self, task: Task, rows: Any) -> None:
        self.rows: Ints = np.arange(n_rows_of(task.X))[rows]  # they may be a mask
        #: In [0, 1). A sample takes the rows whose turn is below its share.
        self.turns: Floats = np.empty(len(self.rows))
        # Unlike a Generator, a RandomState draws the same numbers in every version of NumPy.
        shuffled = np.random.RandomState(0).permutation(len(self.rows))
        codes = _class_codes(task, self.rows)[shuffled]
        by_class = shuffled[np.argsort(codes, kind="stable")]
        for members in filter(len, np.split(by_class, np.cumsum(np.bincount(codes))[:-1])):
            self.turns[members] = np.arange(len(members)) / len(members)
            self.turns[members[:FEWEST_OF_A_CLASS]] = 0

    def sample(self, n_rows: float) -> Ints:
        return self.rows[self.turns * len(self.rows) < n_rows]


def _class_codes(task: Task, rows: Ints) -> Ints:
    """Return each row's class as a number. Without one column of classes, all rows are alike."""
    has_column = task.y is not None and np.shape(task.y)[1:] in ((), (1,))
    if not (has_column and is_classifier(task.estimator)):
        return np.zeros(len(rows), np.intp)
    return task.labels[1][rows]


def draw_samples(task: Task) -> dict[int, Split]:
    """Return ever smaller parts of the first fold, numbered -1, -2, and so on."""
    train, test = (Sampler(task, rows) for rows in task.splits[task.first_fold])
    samples: dict[int, Split] = {}
    n_larger = len(train.rows)
    while n_larger * ROWS_SHARE >= FEWEST_ROWS:
        rows = train.sample(n_larger * ROWS_SHARE)
        if len(rows) > 2 * ROWS_SHARE * n_larger:  # it is mostly the rows that every class keeps
            break
        n_test_rows = max(min(ENOUGH_TEST_ROWS, 2 * len(rows)), TEST_SHARE * len(rows))
        samples[-1 - len(samples)] = (rows, test.sample(n_test_rows))
        n_larger = len(rows)
    return samples


def make_ladder(task: Task) -> list[Rung]:
    """Return the rungs, cheapest first."""
    ladder = [Rung((split,), task.n_train_rows(split)) for split in sorted(task.samples)]
    folds = task.folds_in_turn
    counts = [len(folds)]
    while counts[0] > 1:
        counts.insert(0, max(1, round(counts[0] * FOLDS_SHARE)))
    for count in counts:
        n_rows = np.mean([task.n_train_rows(split) for split in folds[:count]])
        ladder.append(Rung(tuple(folds[:count]), round(n_rows)))
    return ladder
