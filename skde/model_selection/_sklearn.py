"""Every use of scikit-learn's private names, and the differences between its versions."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from inspect import signature
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from sklearn import get_config
from sklearn.base import _fit_context as fit_context
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics._scorer import _BaseScorer, _MultimetricScorer, _PassthroughScorer
from sklearn.model_selection import RandomizedSearchCV
from sklearn.model_selection._validation import _fit_and_score as fit_and_score
from sklearn.model_selection._validation import (
    _warn_or_raise_about_fit_failures as warn_or_raise_about_fit_failures,
)
from sklearn.utils import _safe_indexing as rows_of
from sklearn.utils import get_tags
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.parallel import delayed
from sklearn.utils.validation import _check_method_params as params_of_rows
from sklearn.utils.validation import _num_samples as n_rows_of

from skde._utils.numbers import is_missing
from skde.optimizers._base import Optimizer

__all__ = [
    "fit_and_score",
    "fit_context",
    "n_rows_of",
    "params_of_rows",
    "rows_of",
    "warn_or_raise_about_fit_failures",
]

#: From 1.10, each hook's metadata is routed. The routed parameters cannot be asked whether it is:
#: without metadata they answer to every key, so `in` never ends.
ROUTES_CALLBACKS = "callback_params" in signature(fit_and_score).parameters
#: From 1.7, histogram gradient boosting can stop on rows that it is given.
TAKES_VALIDATION_ROWS = "X_val" in signature(HistGradientBoostingRegressor.fit).parameters


class SearchBase(RandomizedSearchCV):
    """The steps of scikit-learn's own `fit` that a sequential search can keep.

    Its `evaluate_candidates` cannot be: it splits again on each call, raises when one call's
    fits all fail, and reformats all the results every time.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **RandomizedSearchCV._parameter_constraints,
        "param_distributions": [dict, list, None],
        "n_iter": [Interval(Integral, 1, None, closed="left"), None],
        "early_stopping": ["boolean", None],
        "random_state": ["random_state", np.random.Generator],
        "optimizer": [str, Optimizer],
        "racing": ["boolean"],
        "warm_start": ["boolean"],
        "batch_size": [Interval(Real, 1, None, closed="left"), StrOptions({"workers"}), None],
        "initial_params": [Mapping, Sequence, None],
        "max_time": [Interval(Real, 0, np.inf, closed="right"), None],
        "checkpoint": [str, os.PathLike, None],
        "optimize_metric": [str, list, tuple, None],
        "constraints": "no_validation",
        "ensemble": [Interval(Integral, 1, None, closed="left"), None],
        "timeout": [Interval(Real, 0, np.inf, closed="right"), None],
    }

    def _scorers_and_metrics(self) -> tuple[Any, dict[str, Any] | None]:
        """Return the scorer to call and, if `scoring` names several, each by name."""
        scorer, _ = self._get_scorers()
        if isinstance(scorer, _MultimetricScorer):
            return scorer, scorer._scorers
        return scorer, None

    def _route(self, X: Any, params: dict[str, Any]) -> Any:
        return self._get_routed_params_for_fit(params_of_rows(X, params=params))

    def _check_refit_names(self, metrics: Any) -> None:
        self._check_refit_for_multimetric(metrics)

    def _table(self, params: list[dict[str, Any]], fits: list[dict[str, Any]]) -> dict[str, Any]:
        return self._format_results(params, self.n_splits_, fits)

    def _best_index(self, metric: str) -> int:
        return self._select_best_index(self.refit, metric, self.cv_results_)


def in_this_context(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a function this thread's configuration and warning filters, wherever it runs."""
    wrapper = delayed(function)()[0]
    if hasattr(wrapper, "with_config"):  # 1.6
        return wrapper.with_config(get_config())
    # With Python 3.14's context-aware warnings, `warnings.filters` misses those of this context.
    filters = getattr(warnings, "_get_filters", lambda: warnings.filters)()
    return wrapper.with_config_and_warning_filters(get_config(), list(filters))


def _unmasked(scores: Any) -> Any:
    if isinstance(scores, dict):
        return {name: _unmasked(score) for name, score in scores.items()}
    if np.ma.is_masked(scores) or is_missing(scores):
        return np.nan
    return scores


#: Is given the scorer, and then the arguments for it. It returns the scores.
Around = Callable[..., Any]


class _WrappedScorers(_MultimetricScorer):
    """scikit-learn handles the errors of several metrics only in this class."""

    call: Callable[..., Any]

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.call(*args, **keywords)


def wrap_scorer(scorer: Any, around: Around | None = None) -> Any:
    """Return a scorer that gives NaN for pandas' NA, and for a masked score, not its data."""

    def call(*args: Any, **keywords: Any) -> Any:
        if around is None:
            return _unmasked(scorer(*args, **keywords))
        return _unmasked(around(scorer, *args, **keywords))

    if not isinstance(scorer, _MultimetricScorer):
        return call
    wrapped = _WrappedScorers(scorers=scorer._scorers, raise_exc=scorer._raise_exc)
    wrapped.call = call
    return wrapped


class _UncachedScorers(_MultimetricScorer):
    """The cache hands one metric the probabilities of another's `pos_label`."""

    def _use_cache(self, estimator: Any) -> bool:
        return False


def tolerant(scorer: Any) -> Any:
    """Of several metrics, let one that raises give its traceback as its score."""
    if isinstance(scorer, _MultimetricScorer):
        scorer = _UncachedScorers(scorers=scorer._scorers, raise_exc=False)
    return wrap_scorer(scorer)


def is_builtin(scorer: Any) -> bool:
    """Whether it is scikit-learn's own, which does nothing with a model but call its methods."""
    if isinstance(scorer, _MultimetricScorer):
        return all(map(is_builtin, scorer._scorers.values()))
    return isinstance(scorer, _BaseScorer | _PassthroughScorer)


def is_pairwise(estimator: Any) -> bool:
    return get_tags(estimator).input_tags.pairwise


def is_own_score(scorer: Any) -> bool:
    """Whether it only calls the estimator's `score`, as without `scoring`."""
    return isinstance(scorer, _PassthroughScorer)


class Callbacks:
    """The tree of tasks that `sklearn.callback` sees from 1.9; nothing if there is no callback."""

    def __init__(self, search: Any, X: Any, y: Any, params: dict[str, Any], routed: Any) -> None:
        self._search = search
        self._root = None
        weights = params.get("sample_weight")
        metadata = None if weights is None else {"sample_weight": weights}
        # The arguments of the hooks at the begin and at the end of a task.
        self._begin = {"estimator": search, "X": X, "y": y, "metadata": metadata}
        self._end = self._begin
        self._fit_options = {"caller": search}
        if ROUTES_CALLBACKS:
            self._begin = self._begin | {"metadata": routed.callback.on_fit_task_begin}
            self._end = self._end | {"metadata": routed.callback.on_fit_task_end}
            self._fit_options["callback_params"] = routed.callback
        if hasattr(search, "_skl_callbacks") or hasattr(search, "_parent_callback_ctx"):
            n_subtasks = 1 if search.refit is False else 2
            self._root = search._init_callback_context(max_subtasks=n_subtasks)
            self._root.call_on_fit_task_begin(**self._begin)

    @contextmanager
    def searching(self, max_fits: int | None) -> Iterator[None]:
        if self._root is not None:
            self._fits = self._root.subcontext(
                task_name="search", max_subtasks=max_fits, sequential_subtasks=False
            ).call_on_fit_task_begin(estimator=self._search)
            # All are made now: adding one fails while joblib pickles another for a worker. A
            # search against the clock cannot count them, but pickles its jobs itself.
            self._tasks = list(map(self._new_task, range(max_fits or 0)))
            self._task_numbers: dict[Hashable, int] = {}
        yield
        if self._root is not None:
            self._fits.call_on_fit_task_end(estimator=self._search)

    def _new_task(self, number: int) -> Any:
        return self._fits.subcontext(task_name="candidate-split-evaluation", task_id=number)

    def for_fit(self, fit: Hashable) -> dict[str, Any]:
        """Return further arguments for one call of `fit_and_score`."""
        if self._root is None:
            return {}
        number = self._task_numbers.setdefault(fit, len(self._task_numbers))  # it may be sent again
        if number == len(self._tasks):
            self._tasks.append(self._new_task(number))
        return {**self._fit_options, "callback_ctx": self._tasks[number]}

    @contextmanager
    def refitting(self, estimator: Any) -> Iterator[None]:
        if self._root is None:
            yield
            return
        task = self._root.subcontext(task_name="refit-with-best-params")
        with task.propagate_callback_context(estimator):
            task.call_on_fit_task_begin(**self._begin)
            yield
        task.call_on_fit_task_end(**self._end)

    def finish(self) -> None:
        if self._root is not None:
            self._root.call_on_fit_task_end(**self._end)


def accepts(estimator: Any, name: str, value: Any) -> bool | None:
    """Return whether a parameter may take this value, or None if its owner does not say."""
    path, _, short_name = name.rpartition("__")
    owner = estimator.get_params().get(path) if path else estimator
    if short_name not in getattr(owner, "_parameter_constraints", ()):
        return None
    try:
        clone(owner).set_params(**{short_name: value})._validate_params()
    except ValueError:
        return False
    return True


def keep_first_rounds(histogram_booster: Any, n_rounds: int) -> None:
    """Drop the rounds of its patience, as the other boosting libraries do."""
    del histogram_booster._predictors[n_rounds:]
