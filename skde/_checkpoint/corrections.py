"""The table of results that were amended or discarded."""

import sqlite3
import time

import numpy as np

from skde._checkpoint.database import execute, select
from skde._engine.calls import Corrections
from skde._results.objectives import Objectives
from skde._results.report import Report
from skde._results.residuals import Residuals
from skde._tables.rows import UNFINISHED, Row, report_in, result_rows
from skde._utils.typing import Ints

INSERT_CORRECTION = """INSERT INTO corrections VALUES (:run, :id, :step, :state, :value, :violation,
    :constraints, :outputs, :objectives, :residuals, :corrected_at)"""


def correction_rows(
    ids: Ints, report: Report | None, objectives: Objectives, step: int
) -> list[Row]:
    residuals = getattr(report, "residuals", None) or [None] * len(ids)
    if report is None:
        rows = [UNFINISHED | {"id": trial, "state": "discarded"} for trial in ids.tolist()]
    else:
        rows = result_rows(ids, report, objectives)
    for row, of_trial in zip(rows, residuals, strict=True):
        row.update(step=step, corrected_at=time.time(), residuals=None)
        if of_trial is not None:
            row["residuals"] = of_trial.vector.astype("<f8").tobytes()
    return rows


def latest_corrections(connection: sqlite3.Connection, run: int | None) -> list[Row]:
    """Return a row for each corrected trial. Reading never migrates, so the table may be absent."""
    if not execute(connection, "PRAGMA table_info(corrections)").fetchall():
        return []
    query = "SELECT * FROM corrections WHERE run = coalesce(?, run) ORDER BY step"
    return list({(row["run"], row["id"]): row for row in select(connection, query, run)}.values())


def corrections_in(rows: list[Row], objectives: Objectives) -> Corrections:
    corrections: dict[int, Report | None] = {}
    for row in rows:
        report = None
        if row["state"] != "discarded":
            report = report_in([row], objectives, all_outputs=True)
            if row["residuals"] is not None:
                report.residuals = [Residuals(np.frombuffer(row["residuals"], "<f8"))]
        corrections[row["id"]] = report
    return corrections


def with_corrections(trials: list[Row], corrections: list[Row]) -> list[Row]:
    """Return the trials as they now stand. A corrected one holds its first row as "original"."""
    by_trial = {(row["run"], row["id"]): row for row in corrections}
    rows = []
    for row in trials:
        if (correction := by_trial.get((row["run"], row["id"]))) is not None:
            is_cancelled = row["state"] == "cancelled"  # amended to a failure, and tried again
            row = row | correction | {"original": row, "error": None}
            if is_cancelled:
                row["state"] = "cancelled"
        rows.append(row)
    return rows
