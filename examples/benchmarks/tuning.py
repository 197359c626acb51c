"""Compare DESearchCV with other tuners at equal numbers of fits.

    python tuning.py real --plot real.png
    python tuning.py rugged --methods random tpe skde
    python tuning.py yahpo --folder path/to/yahpo_data

Needs optuna (and torch for its GP), scikit-optimize for "skopt", onnxruntime for YAHPO.
Regret is (best seen by any run - found) / (best seen - median random candidate).
"""

from report import print_table  # isort: skip  (it must set the thread limits first)

import argparse
import time
import warnings

import numpy as np
import tuning_tasks
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.model_selection import RandomizedSearchCV, cross_val_score

from skde import JADE, DESearchCV, Integer

SKDE = {
    "skde": {},
    "skde-racing": {"racing": True},
    "skde-batch1": {"batch_size": 1},
    "skde-batch4": {"batch_size": 4},
    "plain-de": {"optimizer": JADE(pop_size=8)},
    "plain-de-racing": {"optimizer": JADE(pop_size=8), "racing": True},
}
OPTUNA = {"tpe": "TPESampler", "gp": "GPSampler"}
PLOTTED = {
    "random": {"label": "RandomizedSearchCV", "color": "0.5", "linestyle": ":"},
    "tpe": {"label": "Optuna (TPE)", "color": "C1", "linestyle": "--"},
    "skde": {"label": "DESearchCV", "color": "C0", "linewidth": 2.5},
    "skde-racing": {"label": "DESearchCV(racing=True)", "color": "C2"},
}


def optuna_candidates(task, n_iter, seed, sampler):
    import optuna

    candidates = []

    def suggest(trial, name, values):
        if isinstance(values, list):
            return values[0] if len(values) == 1 else trial.suggest_categorical(name, values)
        method = trial.suggest_int if isinstance(values, Integer) else trial.suggest_float
        return method(name, values.low, values.high, log=values.log)

    def objective(trial):
        space = task.space
        if isinstance(space, list):
            space = space[trial.suggest_categorical("dict", range(len(space)))]
        params = {name: suggest(trial, name, values) for name, values in space.items()}
        model = clone(task.estimator).set_params(**params)
        try:
            score = cross_val_score(model, *task.train, cv=task.cv, scoring=task.scoring).mean()
        except ValueError:  # every fit failed
            score = np.nan
        candidates.append((params, score))
        return score

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = getattr(optuna.samplers, sampler)(seed=seed)
    optuna.create_study(direction="maximize", sampler=sampler).optimize(objective, n_iter)
    return candidates


def skopt_dimension(values):
    from skopt import space

    if isinstance(values, list):
        return space.Categorical(values)
    kind = space.Integer if isinstance(values, Integer) else space.Real
    return kind(values.low, values.high, prior="log-uniform" if values.log else "uniform")


def candidates_of(method, task, n_iter, seed):
    """Return each candidate's parameters and mean score, in order."""
    if method in OPTUNA:
        return optuna_candidates(task, n_iter, seed, OPTUNA[method])
    cls, space = DESearchCV if method in SKDE else RandomizedSearchCV, task.space
    if method == "skopt":
        from skopt import BayesSearchCV

        cls, space = BayesSearchCV, {name: skopt_dimension(v) for name, v in space.items()}
    options = {"cv": task.cv, "scoring": task.scoring, "refit": False, **SKDE.get(method, {})}
    search = cls(task.estimator, space, n_iter=n_iter, random_state=seed, **options)
    results = search.fit(*task.train).cv_results_
    return list(zip(results["params"], results["mean_test_score"], strict=True))


def run(method, task, budgets, seed):
    """Return the best score by budget; and the test score, seconds and median at the largest."""
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    candidates = candidates_of(method, task, budgets[-1], seed)
    seconds = time.perf_counter() - start
    # DESearchCV plans for its budget. For the others, a shorter run is a prefix of a longer one.
    shorter = [
        candidates_of(method, task, n, seed) if method in SKDE else candidates[:n]
        for n in budgets[:-1]
    ]
    bests = [np.nanmax([score for _, score in tried]) for tried in [*shorter, candidates]]
    scores, test_score = [score for _, score in candidates], np.nan
    if task.test:
        winner = clone(task.estimator).set_params(**candidates[np.nanargmax(scores)][0])
        test_score = check_scoring(winner, task.scoring)(winner.fit(*task.train), *task.test)
    return [*bests, test_score, seconds, np.nanmedian(scores)]


def mean_and_error(table):
    """Average (task, seed) values; the standard error comes from the seeds alone."""
    return table.mean(), np.sqrt(table.var(axis=1, ddof=1).sum() / table.shape[1]) / len(table)


def cell(table, digits=3):
    return "{:.{n}f} ± {:.{n}f}".format(*mean_and_error(table), n=digits)


def plot(regrets, budgets, path):
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
    for k, method in enumerate(method for method in PLOTTED if method in regrets):
        means, errors = zip(*map(mean_and_error, regrets[method].transpose(2, 0, 1)), strict=True)
        places = np.multiply(budgets, 1 + 0.01 * k)
        ax.errorbar(places, means, errors, marker="o", capsize=2, **PLOTTED[method])
    ax.set(xscale="log", ylim=(0, None), xlabel="n_iter", ylabel="mean regret (lower is better)")
    ax.set_xticks(budgets, budgets)
    ax.set_xticks([], minor=True)
    ax.legend()
    plt.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("family", choices=["real", "rugged", "yahpo"])
    parser.add_argument("--folder", default="yahpo_data")
    parser.add_argument(
        "--methods", nargs="+", choices=[*SKDE, *OPTUNA, "skopt", "random"], default=["tpe", "skde"]
    )
    parser.add_argument("--budgets", nargs="+", type=int, default=[10, 25, 50])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--plot", help="save the regret plot here")
    args = parser.parse_args()
    budgets, n = sorted(args.budgets), len(args.budgets)
    tasks = getattr(tuning_tasks, f"{args.family}_tasks")(*[args.folder] * (args.family == "yahpo"))
    results = {}  # method -> (task, seed, figure)
    for method in dict.fromkeys(["random", *args.methods]):
        jobs = (
            delayed(run)(method, task, budgets, s)
            for task in tasks.values()
            for s in range(args.seeds)
        )
        results[method] = np.reshape(Parallel(args.jobs)(jobs), (len(tasks), args.seeds, -1))
    best = np.max([table[..., :n].max(axis=(1, 2)) for table in results.values()], axis=0)[
        :, None, None
    ]
    typical = np.median(results["random"][..., -1], axis=1)[:, None, None]
    regrets = {
        method: (best - table[..., :n]) / (best - typical) for method, table in results.items()
    }

    header, rows = ["Method", *(f"Regret at {budget}" for budget in budgets)], []
    for method, table in results.items():
        rows.append([method, *(cell(regrets[method][..., i]) for i in range(n))])
        if args.family == "real":
            rows[-1] += [
                cell(table[..., n - 1], 4),
                cell(table[..., n], 4),
                cell(table[..., n + 1], 1),
            ]
    print_table(header + ["CV score", "Test score", "Seconds"] * (args.family == "real"), rows)
    by_task = [
        [name, *(f"{r[i, :, -1].mean():.3f}" for r in regrets.values())]
        for i, name in enumerate(tasks)
    ]
    print_table([f"Regret at {budgets[-1]}", *regrets], by_task)
    if args.plot:
        plot(regrets, budgets, args.plot)


if __name__ == "__main__":
    main()
