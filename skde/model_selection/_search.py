"""`DESearchCV`."""

import os
from contextlib import closing
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skde._utils.errors import check_count, suggests_keywords
from skde.model_selection import _checks, _insight, _saving
from skde.model_selection._counted import fit_counted
from skde.model_selection._cv_results import (
    scores_of,
    settings_of,
    space_of,
)
from skde.model_selection._ensemble.methods import EnsembleMethods
from skde.model_selection._kinds import Kinds
from skde.model_selection._leaderboard import leaderboard
from skde.model_selection._setup import set_up
from skde.model_selection._sklearn import (
    Callbacks,
    SearchBase,
    fit_context,
)
from skde.model_selection._timed.whole import fit_against_the_clock
from skde.model_selection._warm_start import kept_candidates
from skde.model_selection._wiring import make_engine
from skde.optimizers._base import Optimizer
from skde.space._parameters import ParameterSpace


class DESearchCV(EnsembleMethods, SearchBase):
    """Search parameters by differential evolution: a drop-in for `RandomizedSearchCV`.

    It has that class's arguments, attributes and `cv_results_`, and makes the same number of
    fits, but chooses each candidate from the scores so far.

    Parameters
    ----------
    estimator : estimator object
        The model to tune. It is cloned for each fit.
    param_distributions : dict or list of dicts, optional
        Parameter name -> a `Real`, an `Integer`, a SciPy distribution, or a list of choices. With
        a list of dicts, the search also learns which dict is best. By default it is
        `default_space(estimator)`.
    n_iter : int or None, default=10
        The number of candidates, which are the settings that are tried. No setting is fitted twice,
        so a small space ends sooner. With None, the search uses `max_time` as well as it can: it
        chooses how many rows and folds each candidate gets, and a seed does not fix its result.
    scoring : str, callable, list, tuple or dict, optional
        How a fitted model is scored on a test fold; higher is better. By default it is the
        estimator's `score`. A list of names, a dict of scorers, or a callable that returns a dict
        gives several metrics.
    n_jobs : int, optional
        The number of fits that run at once. None means 1, unless joblib is configured otherwise,
        and -1 means one for each processor.
    refit : bool, str or callable, default=True
        Whether to fit the best setting on all the data, which `predict` needs. With several
        metrics, name the one that picks the winner. A callable is given `cv_results_`, and
        returns the winner's row.
    cv : int, splitter or iterable of (train, test), optional
        How the data are split. By default there are 5 folds, stratified for a classifier. Every
        candidate sees the same folds.
    verbose : int, default=0
        1 shows a progress bar, and more prints each fit.
    pre_dispatch : int or str, default="2*n_jobs"
        The most fits that are sent to the workers at once, which limits the memory.
    random_state : int, RandomState or Generator, optional
        Fixes the search, whatever `n_jobs` is.
    error_score : "raise" or float, default=np.nan
        The score that `cv_results_` shows for a fit that raised. The search avoids such settings
        whatever this number is. With "raise", the error ends the search.
    return_train_score : bool, default=False
        Whether `cv_results_` also has the scores on the training folds.
    optimizer : str or optimizer, default="auto"
        What chooses the candidates: a name such as "jade", or an instance, which is cloned.
    batch_size : int or "workers", optional
        By default 9% of the candidates, and at least 2, are in flight while the next is
        chosen. "workers" takes as many as keep all workers busy, which makes the result depend on
        `n_jobs`. A number chooses so many at a time, and waits for them all.
    racing : bool, default=False
        Drop a candidate that is clearly behind the leader on the same folds. The budget is still
        `n_iter` x folds fits, and so buys more candidates.
    initial_params : dict or list of dict, optional
        Settings to try first, exactly as given. They count toward `n_iter`.
    max_time : float, optional
        With ``n_iter=None``, `fit` returns within this many seconds, the refit included. Otherwise
        no further candidate begins after them, and the refit comes on top.
    checkpoint : str or path-like, optional
        A file to which each fit's scores are committed, and from which the search continues.
        Other data, folds, estimator or scoring make another run in the same file.
    optimize_metric : str or list of str, optional
        Which of several metrics steers the search: by default the one `refit` names, or else
        the first. With a list, the search looks for the best trade-offs between those metrics,
        and marks them in ``cv_results_["on_front"]``. That rules out `racing`.
    ensemble : int, optional
        Predict with a weighted mean of at most this many candidates. They are chosen by their
        out-of-fold predictions, and refitted on the workers. 5 is a good choice.
    timeout : float, optional
        End a fit after this many seconds. It gets `error_score`, and the candidate's other folds
        are not begun. Fits then run in processes of their own. The refit has no limit.
    constraints : callable, dict, NonlinearConstraint or a list of them, optional
        A cheap function of a dict of parameters, whose results must all be at most 0. A setting
        that breaks them is never fitted, and costs no row of `cv_results_`.
    early_stopping : bool, optional
        Stop each fit of a booster when its fold's test rows no longer gain, and refit with the
        number of rounds found. By default it is on with a default space, and off with your own.
    warm_start : bool, default=False
        Keep the candidates of the last call of `fit`, and those in the checkpoint, if their data,
        folds, estimator and scoring were the same. The space may differ. They count toward
        `n_iter`.

    Attributes
    ----------
    cv_results_ : dict of ndarray
        A row for each candidate, ready for `pandas.DataFrame`: its parameters, its score on each
        fold, their mean, deviation and rank, and its times. With `racing`, it also has the columns
        "dropped" and "n_splits_evaluated"; a dropped candidate has NaN as its mean and ranks last.
        With a list as `optimize_metric`, it has the column "on_front". With early stopping it has
        "n_rounds", the mean over the folds, and with several kinds of model it has "kind". With
        ``n_iter=None`` it has those of racing, "n_train_rows" and "estimated_test_score".
    best_estimator_ : estimator
        The best setting, or the ensemble, fitted on all the data. It needs `refit`.
    best_params_ : dict
        The setting with the best mean score. After early stopping, it has the refit's rounds too.
    best_score_ : float
        That mean score. It is absent if `refit` is a callable.
    best_index_ : int
        The row of that setting in `cv_results_`.
    scorer_ : callable or dict
        The scorer, or with several metrics each by name.
    n_splits_ : int
        The number of folds.
    refit_time_ : float
        The seconds that the refit took.
    multimetric_ : bool
        Whether there are several metrics.
    classes_ : ndarray of shape (n_classes,)
        The labels of a refitted classifier.
    n_features_in_ : int
        The number of features that the refitted model saw.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had any.
    ensemble_weights_ : dict
        With `ensemble`: row of `cv_results_` -> weight. The weights sum to 1. `best_estimator_`
        is then a `VotingClassifier`, a `VotingRegressor`, or the lone member.
    ensemble_score_ : float
        With `ensemble`: its mean score on the same folds as `best_score_`. The weights were chosen
        on them, which flatters it.
    best_single_estimator_ : estimator
        The best setting, fitted on all the data. Without an ensemble, it is `best_estimator_`.
    params_at_edge_ : dict
        Name -> "low" or "high", for each best value at the end of a range that could be wider.
    optimizer_ : optimizer
        The optimizer as the search left it. Its values are minus the mean scores.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from skde import DESearchCV, Real
    >>> space = {"C": Real(1e-2, 1e3, log=True), "gamma": Real(1e-5, 1, log=True)}
    >>> search = DESearchCV(SVC(), space, n_iter=20, random_state=0)
    >>> bool(search.fit(*load_iris(return_X_y=True)).best_score_ > 0.97)
    True
    """

    # Defaults for a subclass or a pickle that is older than these parameters.
    ensemble: int | None = None
    timeout: float | None = None
    constraints: Any = None
    early_stopping: bool | None = None
    warm_start: bool = False

    @suggests_keywords
    def __init__(
        self,
        estimator: Any,
        param_distributions: Any = None,
        *,
        n_iter: int | None = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: Any = np.nan,
        return_train_score: bool = False,
        optimizer: str | Optimizer = "auto",
        batch_size: int | str | None = None,
        racing: bool = False,
        initial_params: Any = None,
        max_time: float | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        optimize_metric: str | list[str] | None = None,
        ensemble: int | None = None,
        timeout: float | None = None,
        constraints: Any = None,
        early_stopping: bool | None = None,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.optimizer = optimizer
        self.batch_size = batch_size
        self.racing = racing
        self.initial_params = initial_params
        self.max_time = max_time
        self.checkpoint = checkpoint
        self.optimize_metric = optimize_metric
        self.ensemble = ensemble
        self.timeout = timeout
        self.constraints = constraints
        self.early_stopping = early_stopping
        self.warm_start = warm_start

    @fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search, and refit the best setting.

        After Ctrl-C, `cv_results_` and `best_params_` hold the finished candidates.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The training data.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs), optional
            The target; None for unsupervised learning.
        **params : dict
            Passed to the estimator's `fit`, the scorer and the splitter, by scikit-learn's rules.
            Those with a value for each sample, such as `sample_weight`, are split with `X`.

        Returns
        -------
        self : DESearchCV
            This search, with its results.
        """
        setup = set_up(self, X, y, params)
        with closing(make_engine(self, setup)) as engine:
            kept = kept_candidates(self, setup, engine)
            self._forget_results()
            self.n_splits_ = setup.n_splits
            self.scorer_ = setup.scorers or setup.task.scorer
            callbacks = Callbacks(self, setup.task.X, setup.task.y, params, setup.routed)
            if setup.n_iter is None:
                fit_against_the_clock(self, setup, engine, callbacks, kept)
            else:
                fit_counted(self, setup, engine, callbacks, kept)
        if hasattr(getattr(self, "best_estimator_", None), "feature_names_in_"):
            self.feature_names_in_ = self.best_estimator_.feature_names_in_
        callbacks.finish()
        # Only now, because callbacks send the search to the workers with every fit.
        self.optimizer_ = setup.optimizer
        return self

    def _forget_results(self) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return _saving.state_to_save(self, super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        _saving.upgrade(self)

    def leaderboard(self, n: int = 10) -> Any:
        """Return a short table of the best candidates, best first. It needs pandas.

        Parameters
        ----------
        n : int, default=10
            The most candidates, not counting further members of the ensemble. Dropped ones are
            left out.

        Returns
        -------
        table : pandas.DataFrame
            Its index is the row of `cv_results_`, or "ensemble". Its columns are "rank", "score",
            the mean "seconds" of a fit, the "weight" in `best_estimator_`, and the parameters.
        """
        check_is_fitted(self, "cv_results_")
        return leaderboard(self, check_count("n", n))

    def param_importances(self, *, metric: str | None = None) -> dict[str, float]:
        """Estimate how much of the score's variation over the space each parameter causes.

        A forest is fitted to the candidates' scores, and each parameter's total effect on it is
        measured. The estimate is rough with fewer than about ten candidates per parameter.

        Parameters
        ----------
        metric : str, optional
            Which of several metrics; by default the one that steered the search. After a search
            for a front, that is the one that `refit` names, or else the first.

        Returns
        -------
        importances : dict
            Name -> share, largest first. The shares sum to 1, or are all 0 if no score differs.
        """
        check_is_fitted(self, "cv_results_")
        dicts = _checks.check_dicts(space_of(self))
        settings = settings_of(self)
        scores = scores_of(self, metric)
        return _insight.importances(ParameterSpace(dicts), settings, scores, Kinds(dicts, settings))
