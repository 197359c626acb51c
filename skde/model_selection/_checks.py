"""A search's checks and warnings: of its arguments before the first fit, and of failed fits."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from joblib.parallel import get_active_backend
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning

from skde._checkpoint.describe import digest
from skde._constraints.constraints import EQ_TOL, Constraints
from skde._engine.engine import Engine
from skde._utils.errors import unknown_name
from skde.model_selection._candidates import Candidate
from skde.model_selection._sklearn import warn_or_raise_about_fit_failures
from skde.space._parameters import ParameterSpace

#: So many settings are looked at for one that can be averaged, or can stop early.
N_SAMPLED = 64
#: The modules between a user's call of `fit` and a warning.
OWN_FRAMES = ("skde.", "sklearn.base", "contextlib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called the search."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(OWN_FRAMES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def check_dicts(distributions: Any) -> Sequence[Mapping[str, Any]]:
    dicts = [distributions] if isinstance(distributions, Mapping) else distributions
    dicts = list(dicts) if np.iterable(dicts) else []
    if not dicts or not all(isinstance(item, Mapping) for item in dicts):
        raise TypeError(
            "param_distributions must be a dict from parameter names to distributions or lists, "
            f"or a list of at least one such dict; got {distributions!r}."
        )
    return dicts


def sample_of_settings(
    space: ParameterSpace, initial: list[dict[str, Any]]
) -> Iterator[dict[str, Any]]:
    yield from space.one_point_per_dict()
    yield from initial
    unit = np.random.default_rng(0).random((N_SAMPLED, space.dim))
    yield from space.decode(space.from_unit(unit))


def check_initial_params(given: Any, n_iter: int | None) -> list[dict[str, Any]]:
    """Return the distinct settings, in order."""
    if given is None:
        return []
    settings = [given] if isinstance(given, Mapping) else given
    if not isinstance(settings, Sequence) or not all(isinstance(s, Mapping) for s in settings):
        raise TypeError(f"initial_params must be a dict or a list of dicts; got {given!r}.")
    distinct = list({digest(setting): dict(setting) for setting in settings}.values())
    if n_iter is not None and len(distinct) > n_iter:
        raise ValueError(
            f"The {len(distinct)} initial_params count toward n_iter={n_iter}. Raise n_iter."
        )
    return distinct


def check_parameter_names(estimator: Any, setting: dict[str, Any]) -> None:
    """Let the estimator judge, since some take parameters that they do not list."""
    trial = clone(estimator)
    # A step is set before its own parameters are, as `set_params` does.
    for name in sorted(setting, key=lambda name: name.count("__")):
        try:
            trial.set_params(**{name: clone(setting[name], safe=False)})
        except (ValueError, AttributeError):
            if name in trial.get_params():
                raise
            error = unknown_name("parameter", name, trial.get_params())
            raise ValueError(
                f"Invalid parameter {name!r} for estimator {type(estimator).__name__}. {error}"
            ) from None


def check_splits(cv: Any, X: Any, y: Any, params: dict[str, Any]) -> dict[int, tuple[Any, Any]]:
    """Split once, so that every candidate sees the same folds."""
    n_splits = cv.get_n_splits(X, y, **params)
    splits = dict(enumerate(cv.split(X, y, **params)))
    if len(splits) != n_splits:
        raise ValueError(
            "cv.split and cv.get_n_splits return inconsistent results. "
            f"Expected {n_splits} splits, got {len(splits)}"
        )
    if not splits:
        raise ValueError(
            "No fits were performed. Was the CV iterator empty? Were there no candidates? A "
            "generator can be used only once: pass a list of its splits."
        )
    return splits


def warn_if_folds_vary(cv: Any) -> None:
    if getattr(cv, "random_state", 0) is None and getattr(cv, "shuffle", True):
        warn(
            f"{type(cv).__name__} shuffles without a random_state, so every run has other folds "
            "and none can resume from the checkpoint. Give it an integer random_state.",
        )


def check_ensemble(ensemble: int | None, refit: Any) -> None:
    if isinstance(ensemble, bool | np.bool_):
        raise ValueError(f"ensemble is the most members, such as 5, or None; got {ensemble}.")
    if ensemble is not None and (callable(refit) or not refit):
        raise ValueError(
            f"ensemble={ensemble} chooses several candidates by their scores and refits them, "
            f"which refit={refit!r} contradicts. Set refit to True or to a metric's name."
        )


def check_timed(search: Any) -> None:
    """Refuse what a search with ``n_iter=None`` cannot do."""
    if search.max_time is None or search.max_time == np.inf:
        raise ValueError(
            "n_iter=None searches until max_time. Pass the seconds, such as max_time=600, or a "
            "number of candidates as n_iter."
        )
    if search.batch_size not in (None, "workers"):
        raise ValueError(
            f"batch_size={search.batch_size} would leave workers waiting, and n_iter=None keeps "
            "them all busy. Leave batch_size out."
        )
    if isinstance(search.optimize_metric, list | tuple) and len(search.optimize_metric) > 1:
        raise ValueError(
            "n_iter=None ranks its candidates by one metric, and so cannot look for a front. Name "
            "one as optimize_metric, or give n_iter a number."
        )


def check_timeout(timeout: float | None) -> float | None:
    """Return None for no limit."""
    if timeout is None or timeout == np.inf:
        return None
    backend, _ = get_active_backend()
    if type(backend).__module__ != "joblib._parallel_backends":
        raise ValueError(
            f"timeout ends a fit by ending its process, and {type(backend).__name__} does not "
            "allow that. Leave timeout out, or use n_jobs without that backend."
        )
    return timeout


def report_failures(candidates: list[Candidate], error_score: Any) -> None:
    """Raise if every fit failed. Otherwise give one warning for each way of failing."""
    fits = [fit for candidate in candidates for fit in candidate.fits.values()]
    if not all(fit.fit_error for fit in fits):
        fits = [fit for fit in fits if not fit.was_lost]
    warn_or_raise_about_fit_failures([fit.as_record() for fit in fits], error_score)

    lost = [(candidate, fit) for candidate in candidates if (fit := candidate.lost_fit)]
    slow = [candidate for candidate, fit in lost if fit.timed_out]
    fatal = [candidate for candidate, fit in lost if fit.crashed]
    for culprits, what, remedy in (
        (slow, "timed out", "Raise timeout, or narrow the ranges that make fits slow"),
        (fatal, "killed their workers", "If memory ran out, narrow the ranges or lower n_jobs"),
    ):
        if culprits:
            warn(
                f"{len(culprits)} of {len(candidates)} candidates {what}, and have "
                f"error_score={error_score} for their unfinished folds. The first was "
                f"{culprits[0].params!r:.300}. {remedy}.",
                FitFailedWarning,
            )


def check_constraints(
    given: Any, space: ParameterSpace, estimator: Any, initial: list[dict[str, Any]]
) -> None:
    Constraints(given, space, EQ_TOL)  # which refuses those of a wrong form
    for setting in initial:
        if not meets(given, space, estimator, setting):
            raise ValueError(
                f"The initial_params {setting!r} break the constraints. Change them or drop them."
            )


def meets(given: Any, space: ParameterSpace, estimator: Any, setting: dict[str, Any]) -> bool:
    """Whether the constraints hold for a setting that may leave parameters at their defaults."""
    constraints = Constraints(given, space, EQ_TOL)
    if not constraints:
        return True
    defaults = estimator.get_params()
    unset = {name: defaults[name] for name in space.names if name in defaults}
    return bool(constraints.violations([unset | setting])[0] == 0)


def warn_if_few_are_feasible(engine: Engine, candidates: list[Candidate], n_iter: int) -> None:
    """How many settings of a grid meet the constraints is known only when they have run out."""
    is_constrained_grid = engine.run.feasible_set is not None and engine.space.size < np.inf
    if is_constrained_grid and len(candidates) < n_iter and not engine.run.novelty.n_untried:
        warn(
            f"The constraints allow only {len(candidates)} settings, fewer than n_iter={n_iter}.",
        )


def check_can_refit(best: Candidate) -> None:
    if best.lost_fit:
        raise ValueError(
            f"The best candidate, {best.params}, timed out or killed its worker, and so might its "
            "refit. Set error_score below any real score, and see why no other was better."
        )
