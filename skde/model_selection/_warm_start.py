"""`warm_start`: the fits of earlier searches that this one would only repeat."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from skde._checkpoint.describe import describe, digest
from skde._checkpoint.identity import PARTS, Header
from skde._checkpoint.recorded_engine import RecordedEngine
from skde._engine.engine import Engine
from skde._tables.rows import readable, readable_value
from skde.model_selection._candidates import Candidate, Fit
from skde.model_selection._checks import check_dicts, warn
from skde.model_selection._context import differences
from skde.model_selection._schedule.resumer import shaped
from skde.model_selection._setup import Setup
from skde.space._parameters import ParameterSpace

#: The out-of-fold predictions that a search still holds, by candidate and split.
Predictions = Mapping[Candidate, Mapping[int, Any]]


@dataclass
class Earlier:
    """An earlier search. A saved one holds these fields as plain data, less the predictions."""

    #: The digests of what decided its scores; None if that could not be described.
    parts: dict[str, str] | None
    #: Each candidate's parameters, and its fits by split.
    settings: list[dict[str, Any]]
    fits: list[dict[int, Fit]]

    @classmethod
    def of(cls, setup: Setup, candidates: list[Candidate], held: Predictions) -> "Earlier":
        fits = []
        for candidate in candidates:
            predictions = held.get(candidate, {})
            fits.append(
                {
                    split: replace(fit, predictions=predictions.get(split))
                    for split, fit in candidate.fits.items()
                }
            )
        return cls(setup.parts, [candidate.params for candidate in candidates], fits)

    def as_data(self) -> dict[str, Any]:
        records = [{split: fit.as_record() for split, fit in one.items()} for one in self.fits]
        return {"parts": self.parts, "settings": self.settings, "fits": records}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Earlier":
        fits = [{split: Fit(**record) for split, record in one.items()} for one in data["fits"]]
        return cls(data["parts"], data["settings"], fits)


def kept_candidates(search: Any, setup: Setup, engine: Engine) -> list[Candidate]:
    """Return candidates that have fits, and no scores yet. A run's own come from its resumer."""
    if not search.warm_start:
        return []
    in_memory = list(_in_memory(search, setup))
    stored = []
    taken = set()
    if isinstance(engine, RecordedEngine):
        stored = list(_in_checkpoint(setup, engine))
        _, rows = engine.journal().read()
        taken = {row["point"] for row in rows if row["id"] >= 0}
        if in_memory and not (stored or taken):
            warn(
                "The candidates that warm_start keeps are not copied to the checkpoint, which is "
                "new to this search. To keep them for another day, save the search as well."
            )

    by_setting: dict[str, Candidate] = {}
    for source in in_memory + stored:
        for params, fits in zip(source.settings, source.fits, strict=True):
            if _is_of_use(setup, params, fits) and json.dumps(readable(params)) not in taken:
                new = Candidate(f"kept {len(by_setting)}", _with_todays_models(setup, params))
                candidate = by_setting.setdefault(digest(params), new)
                candidate.fits = {s: replace(fit) for s, fit in fits.items()} | candidate.fits
    return list(by_setting.values())


def _with_todays_models(setup: Setup, params: dict[str, Any]) -> dict[str, Any]:
    """Kinds of model are told apart by identity, and the space may hold equal copies."""
    params = dict(params)
    for name, value in params.items():
        if hasattr(value, "fit"):
            for one in check_dicts(setup.optimizer.space):
                options = one[name] if isinstance(one.get(name), list | tuple) else []
                for option in options:
                    if digest(option) == digest(value):
                        params[name] = option
    return params


def _is_of_use(setup: Setup, params: dict[str, Any], fits: dict[int, Fit]) -> bool:
    limits = [fit.fit_time for fit in fits.values() if fit.timed_out]
    if limits and (setup.timeout is None or setup.timeout > max(limits)):
        return False
    return bool(fits) and setup.allows(params)


def _in_memory(search: Any, setup: Setup) -> Iterator[Earlier]:
    earlier = getattr(search, "_earlier", None)
    if earlier is None:
        if hasattr(search, "cv_results_") and search.checkpoint is None:
            warn("warm_start keeps nothing, since an earlier release of skde made this search.")
    elif earlier.parts is None or setup.parts is None:
        warn("warm_start keeps nothing, since the data or the estimator cannot be compared.")
    elif changed := differences(earlier.parts, setup.parts):
        _warn_of(changed, "the last search")
    else:
        yield earlier


def _warn_of(changed: list[str], earlier: str) -> None:
    message = f"warm_start keeps nothing, since {earlier} had other {' and '.join(changed)}."
    if changed == ["folds"]:
        message += " If the splitter shuffles, give it an integer random_state."
    warn(message)


def _in_checkpoint(setup: Setup, engine: RecordedEngine) -> Iterator[Earlier]:
    journal = engine.journal()
    parts = engine.header.optimizer[PARTS]
    others = {run: one for run, one in journal.other_runs().items() if PARTS in one.optimizer}
    changes = {run: differences(one.optimizer[PARTS], parts) for run, one in others.items()}
    # Runs on other data are to be expected, as from the outer folds of a cross-validation.
    on_these_data = [changed for changed in changes.values() if "data" not in changed]
    if on_these_data and all(on_these_data) and not journal.fits():
        _warn_of(min(on_these_data, key=len), "the stored search")

    for run, header in others.items():
        if changes[run]:
            continue
        fits: dict[str, dict[int, Fit]] = {}
        for (key, split), record in journal.fits(run).items():
            fit = fits.setdefault(key, {})[split] = Fit(**record)
            request = (setup.task.requests or {}).get(split)
            if request is not None:
                fit.predictions = shaped(journal.predictions(key, split, run), request.shape)
        reader = _SettingReader(setup, header)
        settings = {str(trial): reader.read(point) for trial, point in journal.points(run).items()}
        if header.context == engine.header.context:  # and so it had the same initial_params
            settings |= {f"initial {i}": params for i, params in enumerate(setup.initial)}
        keys = [key for key in settings if key in fits and settings[key] is not None]
        n_lost = sum(not key.startswith("kept") for key in fits) - len(keys)
        if n_lost:
            warn(
                f"warm_start leaves out {n_lost} stored candidates, which have a choice or "
                "initial_params that this search lacks. Restore those to keep them."
            )
        yield Earlier(parts, [settings[key] or {} for key in keys], [fits[k] for k in keys])


class _SettingReader:
    """A checkpoint holds an object only as its repr, so it is looked up in today's space."""

    def __init__(self, setup: Setup, stored: Header) -> None:
        self.dicts = check_dicts(setup.optimizer.space)
        self.stored = stored.space
        self._value = cache(self._look_up)

    def read(self, point: dict[str, Any]) -> dict[str, Any] | None:
        params = {}
        for name, cell in point.items():
            values = self._value(name, cell) if isinstance(cell, str) else [cell]
            if len(values) != 1:
                return None
            params[name] = values[0]
        return params

    def _look_up(self, name: str, cell: str) -> list[Any]:
        """Return the values that the text may stand for."""
        described = [old for key, old in self.stored.items() if key.startswith(f"{name} (dict ")]
        text = json.dumps(described)
        if json.dumps(cell) in text:
            return [cell]
        found = {}
        for options in [one[name] for one in self.dicts if name in one]:
            if not isinstance(options, list | tuple):
                continue
            # A long list is described only by its hash.
            is_same_list = (
                ParameterSpace([{name: options}]).describe()[f"{name} (dict 0)"] in described
            )
            for option in options:
                is_stored = is_same_list or json.dumps(describe(option)) in text
                if is_stored and readable_value(option) == cell:
                    found[digest(option)] = option
        return list(found.values())
