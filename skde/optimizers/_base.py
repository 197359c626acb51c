"""What all optimizers share: scikit-learn's conventions around one ask/tell engine."""

import math
import os
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from skde._engine.algorithm import Algorithm, Run
from skde._engine.engine import Engine
from skde._engine.problem import Budget, Problem
from skde._engine.trials import Trials
from skde._results.compromise import compromise_row, read_weights
from skde._results.objectives import Objectives
from skde._results.report import Report
from skde._run.driver import Driver
from skde._run.objective import Objective
from skde._run.stopping import DEFAULT_EVALS_PER_DIMENSION, Stopping
from skde._run.workers import Workers
from skde._utils.errors import (
    SEVERAL_OBJECTIVES,
    check_count,
    check_name,
    check_number,
    refuse_with_several_objectives,
    suggests_keywords,
    unknown_keyword,
)
from skde._utils.typing import Floats, Ints
from skde.optimizers._amending import added_as_corrected, amended, distinct_ids
from skde.optimizers._docstrings import with_all_parameters
from skde.optimizers._inputs import (
    Added,
    LeftOut,
    as_ids,
    as_results,
    content_of,
    coordinates_of,
    tell_sheet,
)
from skde.optimizers._prediction import predict
from skde.optimizers._start import (
    added_before_running,
    front_of,
    records_of,
    start_engine,
    trials_of,
)
from skde.space._parse import make_space
from skde.space._sampling import SAMPLERS


class NoSingleBestError(ValueError, AttributeError):
    """It is an AttributeError too, so that tools which list an object's attributes pass over it."""


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(field,))
class _Declared(BaseEstimator, metaclass=ABCMeta):
    """Gives each subclass a store-only constructor, made from its annotated attributes."""

    def __init_subclass__(cls, **options: Any) -> None:
        dataclass(cls, kw_only=True, eq=False, repr=False)
        cls.__init__ = suggests_keywords(cls.__init__)  # type: ignore[method-assign]
        if cls.__module__.startswith("skde."):
            cls.__doc__ = with_all_parameters(cls)
        super().__init_subclass__(**options)


class Optimizer(_Declared):
    """The interface of every optimizer. They minimize, unless `objectives` says otherwise.

    A run starts at the first use, with the parameters as they are then; only `max_evals` can be
    changed while it goes. `fit` starts a new one.

    Parameters
    ----------
    space : sequence of (low, high), Bounds, dict or list of dicts, optional
        Where to search. A dict holds what `RandomizedSearchCV` accepts, `Real` or `Integer`, and
        makes the points dicts. Leave it out when `minimize` or `DESearchCV` supplies it.
    pop_size : int, default=100
        The number of members of the population. It is never a multiplier.
    max_evals : int, optional
        The budget. No more trials than this are ever handed out, not counting cancelled ones.
    init : {"uniform", "latinhypercube", "sobol", "halton"} or points, default="uniform"
        How the first population is drawn. Given points come first, and the default fills it up.
    random_state : int, Generator or RandomState, optional
        Fixes the run. NumPy's global state is never used.
    checkpoint : str or path-like, optional
        A file to which every result is committed, and from which the run continues.
    shared : bool, default=False
        Let many processes work on the checkpoint's run at once. Each call waits for its turn,
        and no process gets a trial that another holds, until you `reclaim` it.
    constraints : callable, or any form that `minimize` takes, optional
        A cheap function of the point, whose results must all be at most 0. A trial that breaks
        them is moved to a feasible point nearby before it is handed out.
    objectives : dict, optional
        Name -> "min" or "max". Results may then be dicts, and tables have columns of these names.
        Values keep their signs wherever they are shown. `AutoDE`, `ScreenedDE` and `GDE3` take
        several objectives.
    """

    space: Any = field(default=None, kw_only=False)
    pop_size: Any = 100
    max_evals: int | None = None
    init: Any = "uniform"
    random_state: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    shared: bool = False
    constraints: Any = None
    objectives: Mapping[str, str] | None = None

    #: Whether the algorithm follows a schedule over the budget.
    needs_budget: ClassVar[bool] = False

    @abstractmethod
    def _make_algorithm(self, run: Run) -> Algorithm:
        """Check the parameters and return the algorithm, ready to breed."""

    def ask(self, n: int | None = None) -> Trials:
        """Hand out trials to evaluate. It never waits for pending ones.

        Parameters
        ----------
        n : int, optional
            How many; by default the rest of the current generation.

        Returns
        -------
        trials : Trials
            Fewer than `n` only when the budget or a finite space runs out, or with a warning that
            no new point was found.
        """
        n = None if n is None else check_count("n", n, 0)
        return self._started().ask(n)

    def tell(self, trials: Any, values: Any = LeftOut.IN_THE_SHEET, violations: Any = None) -> None:
        """Report results, for any pending trials in any order. On an error nothing changes.

        Parameters
        ----------
        trials : Trials, int, sequence of int, or table
            The trials, or their ids. Without `values`, a sheet as from `Trials.to_frame`, with
            the column "id" and one for each objective. Rows with empty results stay pending, and
            those that were told before are skipped. The word "failed" marks a failure.
        values : float, Evaluation, or one of either for each trial, optional
            NaN, or an infinity on the bad side, marks a failed evaluation, which spends budget and
            never wins. With several objectives, each value is a row of numbers. With named
            `objectives`, it may be a dict.
        violations : array-like of shape (n,) or (n, n_constraints), or dicts, optional
            How far each trial is from feasible; 0 or less is feasible. A feasible trial beats
            any infeasible one, whose value may be NaN. Give each constraint's signed value, and
            the value too if there is one: `AutoDE` and `ScreenedDE` model them.
        """
        engine = self._started()
        if values is LeftOut.IN_THE_SHEET:
            tell_sheet(engine, content_of(engine, trials, violations, records_of(engine)))
            return
        ids = as_ids(trials)
        engine.tell(ids, as_results(values, violations, len(ids), engine.problem.objectives))
        self._waits_in_vain = isinstance(trials, Trials) and not len(ids)

    def add(self, points: Any, values: Any = None, violations: Any = None) -> None:
        """Take evaluations made elsewhere. They shape the search, and spend no budget.

        Their points are not handed out. If the optimizer has not run yet, they also carry over to
        `fit` and to `minimize(method=...)`. A result that was added before is skipped, so a script
        with a checkpoint can be run again.

        With `noisy`, new points come first, but a good added one may later be measured again.
        Equal results then each count, unless the call repeats one that an earlier process made.

        Parameters
        ----------
        points : array-like of shape (n, d), list of dicts, or table
            Points inside the space, or a single one. Without `values`, a DataFrame or dict with
            the columns of `read_checkpoint`, of which "value" and the parameters' are needed.
            Rows that do not fit the space are counted in one warning. For a new parameter, set
            its column to the value that it had.
        values : float, Evaluation, or one of either for each point, optional
            Their results, as `tell` takes them.
        violations : array-like of shape (n,) or (n, n_constraints), or dicts, optional
            How far each point is from feasible; 0 or less is feasible.
        """
        engine = self._started()
        added = Added.read(engine.space, points, values, violations, engine.problem.objectives)
        added.give_to(engine)
        if not engine.ledger.next_id:
            self._added = [*added_before_running(self), added]

    def amend(
        self, trials: Any, values: Any = LeftOut.IN_THE_SHEET, violations: Any = None
    ) -> None:
        """Correct results that were told or added. The best point and the search follow.

        What was first told stays in the checkpoint, and in the columns ``original_<name>`` of
        `trials_`. Without a checkpoint, the run may have at most 10,000 trials (above 100
        dimensions, a million coordinates), and no residuals.

        Parameters
        ----------
        trials : int, sequence of int, or table
            Their ids, as in `trials_`. Those of added results are negative. Without `values`, a
            sheet as for `tell`, of which only the cells count that differ from what was told.
        values : float, Evaluation, or one of either for each trial, optional
            The right results, as `tell` takes them. Violations and outputs that they do not
            mention are kept.
        violations : array-like of shape (n,) or (n, n_constraints), or dicts, optional
            How far each trial is from feasible; 0 or less is feasible.
        """
        engine = self._current()
        if values is LeftOut.IN_THE_SHEET:
            changes = content_of(engine, trials, violations, records_of(engine)).changes
            trials = list(changes)
            values = [change.evaluation for change in changes.values()]
        ids = distinct_ids(trials)
        if len(ids):
            self._correct(ids, amended(engine, ids, values, violations))

    def discard(self, trials: Any) -> None:
        """Withdraw results that were told or added, as after a spoilt sample.

        The search forgets them, their budget comes back, and their points may be tried again.
        They stay in `trials_` with the state "discarded", and `amend` brings one back. The limits
        of `amend` hold.

        Parameters
        ----------
        trials : int or sequence of int
            Their ids, as in `trials_`. Those of added results are negative.
        """
        ids = distinct_ids(trials)
        if len(ids):
            self._correct(ids, None)

    def _correct(self, ids: Ints, report: Report | None) -> None:
        self._current().correct(ids, report)
        if hasattr(self, "_added") and self._engine.n_added and not self._engine.ledger.next_id:
            self._added = added_as_corrected(self._engine)

    def cancel(self, trials: Any) -> None:
        """Give up pending trials, and get their budget back.

        Parameters
        ----------
        trials : Trials, int or sequence of int
            The trials, or their ids.
        """
        self._started().cancel(as_ids(trials))

    def retry(self, trials: Any = None) -> Ints:
        """Try failed trials again, as after an outage.

        They are cancelled, so their budget comes back and their failure no longer steers. The
        next `ask`, or `fit` with a checkpoint, gets their points first, under new ids.

        Parameters
        ----------
        trials : int or sequence of int, optional
            Their ids; by default all, of at most the latest 10,000 failures.

        Returns
        -------
        ids : ndarray
            The ids of the failed trials.
        """
        engine = self._current()
        ids = np.array(sorted(engine.failed.points), np.intp) if trials is None else as_ids(trials)
        engine.retry(ids)
        return ids

    def reclaim(self, older_than: float | timedelta) -> Ints:
        """Hand out again the pending trials whose jobs seem to have died.

        They keep their ids. If such a job does report, the first result counts.

        Parameters
        ----------
        older_than : float or timedelta
            Seconds since a trial was handed out: more than an evaluation can take.

        Returns
        -------
        ids : ndarray
            The ids of the trials that the next `ask` hands out again.
        """
        seconds = older_than.total_seconds() if isinstance(older_than, timedelta) else older_than
        return self._started().reclaim(check_number("older_than", seconds, 0))

    @suggests_keywords
    def fit(
        self,
        func: Callable[..., Any],
        *,
        vectorized: bool = False,
        n_jobs: int | None = None,
        executor: Any = None,
        batch_size: int | str | None = None,
        target: float | None = None,
        max_time: float | None = None,
        timeout: float | None = None,
        on_error: str = "raise",
        verbose: int = 0,
    ) -> Self:
        """Optimize `func`, starting afresh or from the checkpoint.

        Without `max_evals`, it stops on convergence or at 10,000 evaluations per dimension.
        After an exception or Ctrl-C, `best_x_` and `best_value_` hold the best so far.

        Parameters
        ----------
        func : callable
            Takes a point, and returns a number, one for each objective, or an `Evaluation`.
        vectorized : bool, default=False
            `func` takes all the points of a batch, (n, d) for a box, and returns n numbers.
        n_jobs : int, optional
            Evaluate each batch on this many joblib workers. The result does not depend on it.
        executor : concurrent.futures.Executor or Dask client, optional
            Keep `n_jobs` evaluations running there (by default one per worker), and ask for a
            new trial as each returns. The result then depends on their timing.
        batch_size : int or "workers", optional
            Trials per batch; by default a generation. With "workers" there are no batches: twice
            as many trials as workers are kept out, and the result depends on that number alone.
        target : float, optional
            Stop after the batch that reaches this value. It needs a single objective.
        max_time : float, optional
            Stop after this many seconds.
        timeout : float, optional
            Record an evaluation as failed after this many seconds. It runs in a process of its
            own, which is ended; an `executor`'s worker cannot be.
        on_error : {"raise", "record"}, default="raise"
            Let the function's exception through, or record a failed trial and go on.
        verbose : int, default=0
            Show a progress bar.

        Returns
        -------
        self : optimizer
            This optimizer, with its results.
        """
        objectives = self._objectives()
        if objectives.n > 1:
            refuse_with_several_objectives(target=target)
        objective = Objective(func, (), vectorized, on_error, objectives)
        workers = Workers(n_jobs, executor, timeout, batch_size)
        stopping = Stopping(target, max_time)
        space = make_space(self.space)
        budget = self._budget()
        engine = start_engine(
            self,
            space,
            budget or DEFAULT_EVALS_PER_DIMENSION * space.dim,
            open_ended=budget is None,
            correctable=True,
            added=added_before_running(self),
        )
        with Driver(engine, objective, workers, stopping, verbose) as driver:
            driver.run()
        return self

    def predict(self, points: Any, return_std: bool = False) -> Any:
        """Estimate the values at points, from a Gaussian process of the results so far.

        It changes nothing in the run. Each call fits the model anew, so give all points at once.

        Parameters
        ----------
        points : array-like of shape (n, d), list of dicts, Trials, or DataFrame
            Points inside the space, or a single one. They may lie between the steps of a range.
        return_std : bool, default=False
            Also return how uncertain each estimate is.

        Returns
        -------
        mean : ndarray of shape (n,) or (n, n_objectives)
            In the units and with the signs of the results.
        std : ndarray of the same shape
            Only with `return_std`: the standard deviation. With `noisy` it is that of the point's
            mean value, and one measurement scatters more. It is NaN while all results are equal.
            The manual says how often it holds.
        """
        engine = self._readable()
        x = coordinates_of(engine, points)
        mean, std = predict(engine, records_of(engine), x)
        if return_std:
            return mean, std
        return mean

    def compromise(self, weights: Any = None) -> dict[str, Any]:
        """Choose the trial of the front that balances the objectives.

        A trial's shortfall in an objective is 0 at the front's best value, and 1 at its worst.
        The compromise is the trial whose largest weighted shortfall is least.

        Parameters
        ----------
        weights : dict or sequence of float, optional
            How much each objective matters, by name or in their order; by default 1. Twice the
            weight allows half the shortfall. Units do not matter.

        Returns
        -------
        row : dict
            That trial's row of `front_`.
        """
        objectives = self._readable().problem.objectives
        if objectives.n == 1:
            raise ValueError("A compromise needs several objectives. With one, read best_x_.")
        weights = read_weights(weights, objectives.names)
        front = self.front_
        if not len(front["id"]):
            raise NotFittedError("The front is empty: there is no feasible result yet.")
        values = np.column_stack([front[name] for name in objectives.names])
        row = compromise_row(objectives.flipped(values), weights)
        return {name: column.item(row) for name, column in front.items()}

    def close(self) -> None:
        """Let another writer open the checkpoint. The next `ask` or `tell` opens it again."""
        if hasattr(self, "_engine"):
            self._engine.close()

    def set_params(self, **params: Any) -> Self:
        valid = self.get_params(deep=False)
        for name in params:
            if name.partition("__")[0] not in valid:
                raise unknown_keyword(f"{type(self).__name__} parameter", name, valid)
        return super().set_params(**params)

    @property
    def done(self) -> bool:
        """Whether the budget or the space is used up, and every trial has been told.

        Telling the empty batch that `ask` then returns also ends the wait for missing trials,
        so that a lost one cannot stall the usual loop. It can still be told later.
        """
        engine = self._current()
        return engine.done or (self._waits_in_vain and not (engine.n_askable or engine.unclaimed))

    @property
    def best_x_(self) -> Any:
        """The best point so far, or None if every evaluation has failed."""
        return self._with_best().outlook.best_point()

    @property
    def best_value_(self) -> float:
        """The value of `best_x_`, exactly as told unless `noisy`; infinite if it has none."""
        engine = self._with_best()
        return engine.problem.objectives.flipped(engine.outlook.recommended().value)

    @property
    def best_stderr_(self) -> float:
        """The standard error of `best_value_`: 0 unless `noisy`, and NaN while it is unknown."""
        engine = self._with_best()
        estimate = engine.outlook.estimate()
        if estimate is not None:
            return estimate.stderr
        return math.nan if engine.problem.noisy else 0.0

    @property
    def best_violation_(self) -> float:
        """The least violation of any result: 0 once one is feasible."""
        return self._with_results().leaders.least_violation

    @property
    def front_(self) -> dict[str, np.ndarray]:
        """With several objectives, the feasible trials that no other dominates.

        They have the columns of `trials_`, and the best in the first objective comes first. One
        trial dominates another if it is better in some objective, and worse in none.

        The front is whole up to 10,000 trials (above 100 dimensions, a million coordinates).
        Beyond that it keeps its ends, and one trial in each cell of a grid over the objectives.
        """
        engine = self._readable()
        if not engine.problem.has_front:
            raise AttributeError(
                "front_ needs several objectives, and this run has one. Use best_x_ and "
                "best_value_, or set n_objectives."
            )
        return front_of(engine)

    @property
    def n_evals_(self) -> int:
        """The number of trials told."""
        return self._readable().run.n_evals

    @property
    def pending_(self) -> Trials:
        """The trials handed out and not yet told or cancelled."""
        engine = self._readable()
        return engine.as_trials(*engine.ledger.pending())

    @property
    def population_(self) -> Any:
        """The members: an array of shape (pop_size, d), or a list of dicts."""
        engine = self._readable()
        return engine.space.decode(engine.outlook.population().x)

    @property
    def history_(self) -> dict[str, np.ndarray]:
        """Columns by generation, ready for `pandas.DataFrame`.

        "generation", "n_evals" and "best" at its end, and the adapted parameters it was bred with.

        With several objectives, "front_size" and "hypervolume" take the place of "best". The
        hypervolume is the volume that the front dominates, up to the point "reference_0",
        "reference_1", ..., or "reference_<name>". After 1,000 results, they are renewed at each
        fifth of growth and in the last row.
        """
        return self._readable().history_columns()

    @property
    def trials_(self) -> dict[str, np.ndarray]:
        """The trials, in the columns of `read_checkpoint`.

        Without a checkpoint, memory holds the pending ones, the best or the front, and the latest
        10,000 (above 100 dimensions, a million coordinates), rounded up to whole batches.
        """
        return trials_of(self._readable())

    def __sklearn_is_fitted__(self) -> bool:
        if not hasattr(self, "_engine"):
            return hasattr(self, "_saved")
        return bool(len(self._engine.history) or self._engine.n_added)

    def _readable(self) -> Engine:
        if self.space is None:
            raise NotFittedError(f"This {type(self).__name__} has no space, so it has not run.")
        return self._current()

    def _current(self) -> Engine:
        engine = self._started()
        engine.refresh()
        return engine

    def _with_results(self) -> Engine:
        engine = self._readable()
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("There is no result yet. Call fit, tell or add first.")
        return engine

    def _with_best(self) -> Engine:
        if self._readable().problem.has_front:
            raise NoSingleBestError(
                "With several objectives no one trial is the best. Read front_, which holds all "
                "the best trade-offs."
            )
        return self._with_results()

    def _objectives(self) -> Objectives:
        """Only the optimizers that take several have the parameter `n_objectives`."""
        objectives = Objectives.of(getattr(self, "n_objectives", 1), self.objectives)
        if objectives.n > 1 and not hasattr(self, "n_objectives"):
            raise ValueError(f"{type(self).__name__} takes one objective. {SEVERAL_OBJECTIVES}")
        return objectives

    def _started(self) -> Engine:
        if not hasattr(self, "_engine"):
            is_of_a_search = hasattr(self, "_saved")
            space = make_space(self.space, of_a_search=is_of_a_search)
            start_engine(
                self, space, self._budget(), costly=is_of_a_search, correctable=not is_of_a_search
            )
            if saved := self.__dict__.pop("_saved", None):
                self._restore(**saved)
        elif self.max_evals != self._engine_max_evals:
            self._engine.set_budget(self._budget())
            self._attach(self._engine)
        return self._engine

    def _restore(self, points: list[Any], values: Floats, history: dict[str, np.ndarray]) -> None:
        """Rebuild the run from the plain data that a saved search keeps of it."""
        objectives = self._engine.problem.objectives
        for point, value in zip(points, values, strict=True):
            with suppress(ValueError):  # initial_params may lie outside the space
                Added([point], Report(np.array([value])), objectives).give_to(self._engine)
        self._engine.resume_counts(history)

    def _attach(self, engine: Engine) -> None:
        self._engine: Engine = engine
        self._engine_max_evals: int | None = self.max_evals
        self._waits_in_vain = False

    def _budget(self) -> int | None:
        if self.max_evals is None and self.needs_budget:
            raise ValueError(
                f"{type(self).__name__} follows a schedule over its budget. Set max_evals."
            )
        return None if self.max_evals is None else check_count("max_evals", self.max_evals)

    def _sampler(self) -> str:
        if isinstance(self.init, str):
            return check_name("init", "uniform" if self.init == "random" else self.init, SAMPLERS)
        return type(self).init

    def _begin(
        self, problem: Problem, starts: Floats, seed: int, budget: Budget
    ) -> tuple[Run, Algorithm]:
        """Return a run as it begins. One from a checkpoint began with the budget stored there."""
        run = Run(replace(problem, budget=budget), np.random.default_rng(seed), starts)
        return run, self._make_algorithm(run)
