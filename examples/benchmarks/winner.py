"""Ask whether allowing for the noise of cross-validation gives a better model on test data.

    python winner.py

Each rule's winner, of 30 candidates, is compared with a plain DESearchCV's of the same seed.
Gains are in units of the gap between the best test score and the median random candidate's.
"""

from report import print_table  # isort: skip  (it must set the thread limits first)

import warnings

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel
from sklearn.metrics import check_scoring
from sklearn.model_selection import RandomizedSearchCV
from tuning import cell
from tuning_tasks import real_tasks

from skde import AutoDE, DESearchCV

N_ITER, N_SEEDS = 30, 15
RULES = ["RandomizedSearchCV", "smoothed score", "noise-aware search", "both"]


def coordinates(values, dimension):
    if isinstance(dimension, list):
        return np.equal.outer(values, dimension) / 2
    values = np.log(values) if dimension.log else np.array(values, float)
    return ((values - values.min()) / (np.ptp(values) or 1))[:, None]


def smoothed_winner(search, space):
    """Return the candidate whose rank is best under a Gaussian process with a noise term."""
    params, ranks = search.cv_results_["params"], search.cv_results_["rank_test_score"]
    X = np.hstack([coordinates([p[name] for p in params], own) for name, own in space.items()])
    kernel = 1.0 * Matern(np.ones(X.shape[1]), (0.1, 10)) + WhiteKernel(0.1, (1e-3, 1))
    smooth = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, np.sqrt(ranks))
    return params[smooth.predict(X).argmin()]


def test_scores(task, seed):
    """Return those of the plain winner, of each rule's, and of a median random candidate."""
    warnings.simplefilter("ignore")
    options = {"n_iter": N_ITER, "cv": task.cv, "scoring": task.scoring, "refit": False}
    random, plain, aware = (
        cls(task.estimator, task.space, random_state=seed, **options, **own).fit(*task.train)
        for cls, own in [
            (RandomizedSearchCV, {}),
            (DESearchCV, {}),
            (DESearchCV, {"optimizer": AutoDE(noisy=True)}),
        ]
    )
    median = random.cv_results_["rank_test_score"].argsort()[N_ITER // 2]
    winners = [plain.best_params_, random.best_params_, smoothed_winner(plain, task.space)]
    winners += [aware.best_params_, smoothed_winner(aware, task.space)]
    winners.append(random.cv_results_["params"][median])
    models = [clone(task.estimator).set_params(**own).fit(*task.train) for own in winners]
    return [check_scoring(model, task.scoring)(model, *task.test) for model in models]


def main():
    tasks = real_tasks().values()
    jobs = (delayed(test_scores)(task, seed) for task in tasks for seed in range(N_SEEDS))
    scores = np.reshape(Parallel(2)(jobs), (len(tasks), N_SEEDS, -1))
    units = scores.max(axis=(1, 2)) - np.median(scores[..., -1], axis=1)
    gains = (scores[..., 1:-1] - scores[..., :1]) / units[:, None, None]
    print_table(
        ["In place of the default", "Gain on test data"],
        [[rule, cell(gains[..., k])] for k, rule in enumerate(RULES)],
    )


if __name__ == "__main__":
    main()
