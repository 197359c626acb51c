"""A run as a series of calls, which can be made again with some results corrected."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from skde._results.leaders import Dicts
from skde._results.report import Report
from skde._utils.typing import Floats, Ints

#: By id, the result that counts in place of the one first told; None if that is discarded.
Corrections = Mapping[int, Report | None]
#: The kinds of call that make them.
CORRECTING = ("amend", "discard")


class Call(NamedTuple):
    #: "ask", "probe", "tell", "reject", "add", "cancel", "retry", "claim", "amend" or "discard".
    kind: str
    ids: Ints
    x: Floats | None = None
    #: As first told.
    report: Report | None = None
    points: Dicts = None


def corrected(corrections: Corrections, ids: Ints, report: Report) -> tuple[Ints, Report]:
    """Return the rows that are not discarded, and their results as they now stand."""
    if corrections.keys().isdisjoint(ids.tolist()):
        return np.arange(len(ids)), report
    parts = [corrections.get(trial, report.take([row])) for row, trial in enumerate(ids.tolist())]
    rows = np.flatnonzero([part is not None for part in parts])
    return rows, Report.join([report.take([]), *filter(None, parts)])


def by_trial(ids: Ints, report: Report | None) -> Corrections:
    if report is None:
        return dict.fromkeys(ids.tolist())
    return {trial: report.take([row]) for row, trial in enumerate(ids.tolist())}


def not_finished(trial: int) -> ValueError:
    return ValueError(
        f"Trial {trial} has no result to correct: it is pending, cancelled or unknown. Use the "
        'column "id" of trials_. For a pending trial, use tell or cancel. Nothing was changed.'
    )
