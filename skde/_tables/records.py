"""A run's trials by column, in one form whether they come from memory or from a checkpoint."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skde._engine.engine import Engine
from skde._results.objectives import Objectives
from skde._results.report import Report
from skde._results.trial_log import Entry
from skde._tables.rows import UNFINISHED, Row, coordinates_in, readable, states_of, values_in
from skde._utils.typing import Floats, Ints

#: The number of a run that has no checkpoint.
ONLY_RUN = 1


@dataclass(kw_only=True)
class Records:
    """Each part has an item for each trial. Added results come first, and then the ids ascend."""

    runs: Ints
    ids: Ints
    states: np.ndarray
    #: By the objective's name, with the signs that the user gave.
    values: dict[str, Floats]
    #: The same as first told, for the trials that were corrected. Empty if there are none.
    originals: dict[str, Floats]
    violations: Floats
    errors: Sequence[str | None]
    #: In Unix seconds, or NaN.
    asked_at: Floats
    finished_at: Floats
    #: The seconds that the function took; NaN where they were not measured.
    durations: Floats
    x: Floats
    #: The points of a dict space, made `readable`.
    points: list[dict[str, Any]] | None
    #: These two are None if no trial has any.
    constraints: Sequence[Any] | Floats | None
    outputs: Sequence[Any] | None

    @classmethod
    def of_rows(cls, rows: Sequence[Row], objectives: Mapping[int, Objectives]) -> Self:
        """`objectives` are by run. Searches that share a file may differ in their number."""

        # Reading never migrates a file, so an old one lacks some columns.
        def column(name: str, kind: type) -> np.ndarray:
            return np.array([row.get(name) for row in rows], kind)

        def parsed(name: str) -> list[Any] | None:
            texts = [row.get(name) for row in rows]
            if not any(texts):
                return None
            return [json.loads(text or "null") for text in texts]

        originals = {}
        if any("original" in row for row in rows):
            originals = _values_by_name(
                [row.get("original", UNFINISHED) for row in rows], objectives
            )
        return cls(
            originals=originals,
            runs=column("run", np.int64),
            ids=column("id", np.int64),
            states=column("state", object),
            values=_values_by_name(rows, objectives),
            violations=column("violation", float),
            errors=[row["error"] for row in rows],
            asked_at=column("asked_at", float),
            finished_at=column("finished_at", float),
            durations=column("duration", float),
            x=_coordinates(rows),
            points=parsed("point"),
            constraints=parsed("constraints"),
            outputs=parsed("outputs"),
        )

    @classmethod
    def in_memory(cls, engine: Engine) -> Self:
        """Return what a checkpoint would hold of the trials that memory still has."""
        objectives = engine.problem.objectives
        entries = [*engine.log.entries, *engine.leaders.entries()]
        told = [entry for entry in entries if entry.report is not None]
        cancelled = [entry for entry in entries if entry.report is None]
        ids, x = engine.ledger.pending()
        pending = Entry(ids, x, asked_at=engine.ledger.asked_at(ids), finished_at=np.nan)
        # A trial's first mention counts, so a failed one that is tried again keeps its error.
        others = [_blank(entry, objectives) for entry in [*cancelled, pending, *engine.originals]]
        mentions = Entry.join(told + others)
        ids, firsts = np.unique(mentions.ids, return_index=True)
        n_added = np.count_nonzero(ids < 0)
        trials = mentions.take(np.concatenate([firsts[:n_added][::-1], firsts[n_added:]]))
        report = trials.report
        assert report is not None and trials.asked_at is not None

        states = states_of(report).astype(object)
        states[np.isin(trials.ids, pending.ids)] = "pending"
        if cancelled:
            cancelled_ids = np.concatenate([entry.ids for entry in cancelled])
            states[np.isin(trials.ids, cancelled_ids)] = "cancelled"
        discarded = [trial for trial, result in engine.corrections.items() if result is None]
        states[np.isin(trials.ids, discarded)] = "discarded"
        points = None
        if engine.space.named:
            points = list(map(readable, engine.space.decode_trials(trials.ids, trials.x)))
        return cls(
            runs=np.full(len(ids), ONLY_RUN, np.int64),
            ids=trials.ids.astype(np.int64),
            states=states,
            values=objectives.by_name(objectives.flipped(report.values)),
            originals=_originals(engine, trials.ids),
            violations=report.total_violations(),
            errors=report.errors or [None] * len(ids),
            asked_at=trials.asked_at,
            finished_at=np.asarray(trials.finished_at),
            durations=np.array(report.durations or [None] * len(ids), float),
            x=trials.x,
            points=points,
            constraints=report.constraints,
            outputs=report.outputs,
        )


def _coordinates(rows: Sequence[Row]) -> Floats:
    """Searches that share a file may differ in their spaces, but only a box needs coordinates."""
    size_by_run = {row["run"]: len(row["coordinates"]) for row in rows}
    if any(len(row["coordinates"]) != size_by_run[row["run"]] for row in rows):
        raise ValueError("The trials of a run differ in their number of coordinates.")
    sizes = set(size_by_run.values())
    if len(sizes) != 1:
        return np.empty((len(rows), 0))
    return coordinates_in(rows, sizes.pop() // 8)


def _blank(entry: Entry, objectives: Objectives) -> Entry:
    n = len(entry.ids)
    values = np.full((n, *objectives.shape), np.nan)
    return replace(entry, report=Report(values, violations=np.full(n, np.nan)))


def _originals(engine: Engine, ids: Ints) -> dict[str, Floats]:
    if not engine.originals:
        return {}
    objectives = engine.problem.objectives
    first = Entry.join(engine.originals)
    assert first.report is not None
    row_of = {trial: row for row, trial in enumerate(ids.tolist())}
    values = np.full((len(ids), *objectives.shape), np.nan)
    values[[row_of[trial] for trial in first.ids.tolist()]] = first.report.values
    return objectives.by_name(objectives.flipped(values))


def _values_by_name(rows: Sequence[Row], objectives: Mapping[int, Objectives]) -> dict[str, Floats]:
    kinds = sorted(objectives.values(), key=lambda kind: kind.n)
    columns: dict[str, Floats] = {}
    if kinds[0].n == 1:
        columns |= kinds[0].by_name(values_in(rows, 1))
    if kinds[-1].n > 1:
        columns |= kinds[-1].by_name(values_in(rows, kinds[-1].n))
    return columns
