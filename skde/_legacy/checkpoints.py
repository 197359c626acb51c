"""Bringing a run of an earlier release to today's descriptions and coordinates."""

import json
import sqlite3
import sys
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skde._checkpoint.database import execute
from skde._checkpoint.identity import PARTS, STARTS, Header, Identity
from skde._checkpoint.runs import difference, read_runs, update_run
from skde._legacy.descriptions import CodeBlind, Release1, Release2, without_code

#: Releases up to 0.2.0 did not record their Python. On the oldest that they ran on, other bytecode
#: can only mean an edit. On a later one it may also come from an upgrade.
PYTHON_MAY_HAVE_CHANGED = sys.version_info >= (3, 12)

SAW_LESS = (
    "Resuming run {run} of the checkpoint. skde 0.1.0 recorded less of the scoring code: if you "
    "have edited that since, use another path."
)
OTHER_BYTECODE = (
    "Resuming run {run} of the checkpoint, which an earlier skde wrote. Your functions have other "
    "bytecode now, as after an upgrade of Python. If you have edited them since, use another path."
)


class Former(NamedTuple):
    """The header that a release would have stored for the user's run."""

    release: Release2
    header: Header


class Recognizer:
    """Finds the user's run among those of earlier releases, and gives it today's description."""

    def __init__(self, identity: Identity) -> None:
        self.identity = identity
        #: A search's run that has another digest, but whose scores were reproduced.
        self._reproduced: int | None = None

    @cached_property
    def _formers(self) -> list[Former]:
        releases = [Release2(), Release1(in_worker=False), Release1(in_worker=True)]
        return [Former(release, self._header_of(release)) for release in releases]

    def _header_of(self, release: Release2) -> Header:
        space = self.identity.space
        header = replace(self.identity.describe(release), space=release.space(space))
        if release.moved_columns(space):
            del header.optimizer[STARTS]  # they are described by their coordinates
        return header

    def _old_runs(self, connection: sqlite3.Connection) -> tuple[dict[int, Header], bool]:
        """Return the runs that need a look, and whether the user's run is already up to date."""
        wanted = self.identity.header
        runs = read_runs(connection)
        old = {run: stored for run, stored in runs.items() if stored.python is None}
        found = any(
            stored.context == wanted.context for run, stored in runs.items() if run not in old
        )
        if found:
            old = {run: stored for run, stored in old.items() if stored.space != wanted.space}
        return old, found

    def _formers_for(self, stored: Header) -> list[Former]:
        """0.1.0's digests would take an edited scorer for the one that 0.2.0 recorded."""
        return self._formers[:1] if PARTS in stored.optimizer else self._formers

    def prepare(self, connection: sqlite3.Connection) -> None:
        """Do the slow part, which must not hold a transaction: repeat two fits of a search."""
        if not (PYTHON_MAY_HAVE_CHANGED and self.identity.search):
            return
        old, found = self._old_runs(connection)
        if found or not old:
            return
        contexts = {former.header.context for former in self._formers}
        if any(stored.context in contexts for stored in old.values()):
            return
        for run, stored in reversed(old.items()):
            former = self._former_with_space_of(stored)
            if former and self._differs_only_in_code(stored):  # noqa: SIM102 - this one is slow
                if self._reproduces(connection, run, former.release):
                    self._reproduced = run
                    return

    def _differs_only_in_code(self, stored: Header) -> bool:
        seeing = self._formers[0].header
        blind = self.identity.describe(CodeBlind())
        if blind.context == seeing.context:  # the search holds none of the user's code
            return False
        return all(
            digest == seeing.optimizer[PARTS][name]
            for name, digest in stored.optimizer.get(PARTS, {}).items()
            if blind.optimizer[PARTS][name] == seeing.optimizer[PARTS][name]
        )

    def _reproduces(self, connection: sqlite3.Connection, run: int, release: Release2) -> bool:
        """Whether the fits with the lowest and the highest score give the same scores again."""
        query = """SELECT coordinates, split, result FROM fits JOIN trials
            ON fits.run = trials.run AND candidate = CAST(id AS TEXT) WHERE fits.run = ?"""
        scored = []
        for coordinates, split, result in execute(connection, query, [run]).fetchall():
            scores = json.loads(result)["test_scores"]
            first = next(iter(scores.values())) if isinstance(scores, dict) else scores
            if first is not None and np.isfinite(first):
                scored.append((first, coordinates, split, scores))
        if not scored:
            return False
        scored.sort(key=lambda fit: fit[0])
        space = self.identity.space
        assert self.identity.search is not None
        for _, coordinates, split, scores in (scored[0], scored[-1]):
            x = release.translate(np.frombuffer(coordinates, "<f8")[None], space)
            if not self.identity.search.reproduces(space.decode(x)[0], split, scores):
                return False
        return True

    def update_runs(self, connection: sqlite3.Connection) -> str | None:
        """Rewrite the old runs that fit, within the caller's transaction. Return any warning."""
        wanted = self.identity.header
        old, found = self._old_runs(connection)
        notice = None
        for run, stored in old.items():
            former = self._former_with_space_of(stored)
            if former is None:
                continue
            has_other_bytecode = stored.space != former.header.space or run == self._reproduced
            if stored.space != wanted.space:
                self._translate(connection, run, former.release)
                stored = replace(stored, space=wanted.space)
            match = None if found else self._former_that_continues(run, stored)
            if match is not None:
                found = True
                stored = replace(stored, context=wanted.context, optimizer=wanted.optimizer)
                if has_other_bytecode:
                    notice = OTHER_BYTECODE.format(run=run)
                elif match.header.context != self._formers[0].header.context:
                    notice = SAW_LESS.format(run=run)
            update_run(connection, run, stored)
        return notice

    def _former_with_space_of(self, stored: Header) -> Former | None:
        formers = self._formers_for(stored)
        if stored.space == self.identity.header.space:
            return formers[0]
        for former in formers:
            if stored.space == former.header.space:
                return former
        for former in formers if PYTHON_MAY_HAVE_CHANGED else ():
            if without_code(stored.space) == without_code(former.header.space):
                return former
        return None

    def _former_that_continues(self, run: int, stored: Header) -> Former | None:
        for former in self._formers_for(stored):
            if stored.context == former.header.context or run == self._reproduced:
                comparable = replace(former.header, context=stored.context, space=stored.space)
                if not difference(stored, comparable):
                    return former
        return None

    def _translate(self, connection: sqlite3.Connection, run: int, release: Release2) -> None:
        space = self.identity.space
        if not release.moved_columns(space):
            return
        query = "SELECT id, coordinates FROM trials WHERE run = ?"
        rows = connection.execute(query, [run]).fetchall()
        stored = np.frombuffer(b"".join(blob for _, blob in rows), "<f8").reshape(-1, space.dim)
        for (trial, _), x in zip(rows, release.translate(stored, space), strict=True):
            connection.execute(
                "UPDATE trials SET coordinates = ? WHERE run = ? AND id = ?",
                [x.astype("<f8").tobytes(), run, trial],
            )
        # The surrogate's memos are about the former coordinates. A replay can do without.
        connection.execute("UPDATE events SET memo = NULL WHERE run = ?", [run])
