"""Tuning tasks: real fits, made-up landscapes with one difficulty each, and YAHPO Gym."""

import json
import zlib
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from sklearn import datasets
from sklearn.base import BaseEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import KFold, train_test_split
from sklearn.preprocessing import scale
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeRegressor

from skde import Integer, Real


@dataclass
class Task:
    estimator: BaseEstimator
    space: dict | list
    train: tuple
    cv: object
    scoring: str | None = None
    test: tuple | None = None


def log(low, high):
    return Real(low, high, log=True)


def real_task(load, n_rows, estimator, scoring, space):
    X, y = load(return_X_y=True)
    y = scale(y) if scoring == "r2" else y
    X, X_test, y, y_test = train_test_split(scale(X), y, train_size=n_rows, random_state=0)
    return Task(estimator, space, (X, y), KFold(5), scoring, (X_test, y_test))


def real_tasks():
    kernels = {"gamma": log(1e-5, 10), "kernel": ["rbf", "poly", "sigmoid"], "coef0": Real(0, 2)}
    sgd = {
        "alpha": log(1e-6, 10),
        "eta0": log(1e-5, 1),
        "l1_ratio": Real(0, 1),
        "loss": ["log_loss", "modified_huber"],
    }
    tree = {
        "max_depth": Integer(1, 12),
        "min_samples_leaf": Integer(1, 80, log=True),
        "max_features": Real(0.1, 1),
        "ccp_alpha": log(1e-5, 0.3),
    }
    linear = SGDClassifier(
        penalty="elasticnet", learning_rate="constant", max_iter=10, tol=None, random_state=0
    )
    return {
        "SVC, digits": real_task(
            datasets.load_digits,
            200,
            SVC(max_iter=5000),
            "accuracy",
            {"C": log(1e-2, 1e4), **kernels},
        ),
        "SGD, breast cancer": real_task(
            datasets.load_breast_cancer, 300, linear, "neg_brier_score", sgd
        ),
        "tree, diabetes": real_task(
            datasets.load_diabetes, 300, DecisionTreeRegressor(random_state=0), "r2", tree
        ),
        "kernel ridge, diabetes": real_task(
            datasets.load_diabetes, 200, KernelRidge(), "r2", {"alpha": log(1e-4, 1e3), **kernels}
        ),
    }


class Landscape(BaseEstimator):
    """An estimator whose score is a function of its parameters."""

    def __init__(self, function, **params):
        self.function, self.params = function, params

    def get_params(self, deep=True):
        return {"function": self.function, **self.params}

    def set_params(self, **params):
        self.params.update(params)
        return self

    def fit(self, X, y=None):
        self.score_ = self.function(self.params)
        return self

    def score(self, X, y=None):
        return self.score_


def landscape_task(function, space):
    return Task(Landscape(function), space, (np.zeros((2, 1)), None), [([0], [1])])


def bowl(p):
    return -((p["x0"] - 0.2) ** 2) - 2 * (p["x1"] - 0.85) ** 2 - (p["x2"] - p["x1"] + 0.2) ** 2


def noisy(p):
    return bowl(p) + 0.03 * np.random.default_rng(zlib.crc32(repr(p).encode())).standard_normal()


def failing(p):
    if p["x1"] > 0.9 or p["x0"] + p["x2"] < 0.75:
        raise ArithmeticError("diverged")
    return bowl(p)


def mixed(p):
    level = {"a": -0.3, "b": -0.05, "c": -0.2, "d": 0, "e": -0.4}[p["kind"]]
    return (
        level - (np.log(p["n"] / 40) / 4) ** 2 - (p["x0"] - (0.8 if p["kind"] == "d" else 0.3)) ** 2
    )


def branches(p):
    own = p[f"x{p['model']}"]
    return -0.1 * ((p["model"] + 2) % 4) - (own - 0.25) ** 2 - (p["shared"] - 0.7) ** 2


def rugged_tasks():
    def cube(n):
        return {f"x{i}": Real(0, 1) for i in range(n)}

    kinds = {"kind": list("abcde"), "n": Integer(1, 500, log=True), "x0": Real(0, 1)}
    dicts = [{"model": [i], f"x{i}": Real(0, 1), "shared": Real(0, 1)} for i in range(4)]
    return {
        "noise": landscape_task(noisy, cube(5)),
        "plateaus": landscape_task(lambda p: -np.ceil(12 * np.sqrt(-bowl(p))), cube(5)),
        "failures": landscape_task(failing, cube(4)),
        "outliers": landscape_task(lambda p: bowl(p) - 1e12 * (p["x3"] > 0.7), cube(4)),
        "3 of 30 matter": landscape_task(bowl, cube(30)),
        "mixed types": landscape_task(mixed, kinds),
        "list of dicts": landscape_task(branches, dicts),
    }


# scenario -> (the model's numeric inputs, those held fixed, the dataset's column, the accuracy's)
SCENARIOS = {
    "lcbench": (
        "epoch batch_size learning_rate momentum weight_decay num_layers max_units max_dropout",
        {"epoch": 52},
        "OpenML_task_id",
        1,
    ),
    "rbv2_rpart": (
        "cp maxdepth minbucket minsplit trainsize repl",
        {"trainsize": 1, "repl": 10},
        "task_id",
        0,
    ),
}


@cache
def yahpo_model(folder):
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(folder / "model.onnx", options)


def yahpo_accuracy(folder, codes, params):
    inputs, fixed, _, output = SCENARIOS[folder.name]
    numbers = [(params | fixed)[name] for name in inputs.split()]
    feed = {"x_cat": np.array([codes], "i4"), "x_cont": np.array([numbers], "f4")}
    return float(yahpo_model(folder).run(None, feed)[0][0, output])


def yahpo_tasks(root, n_datasets=5):
    """Return evenly spaced datasets of each scenario in a copy of slds-lmu/yahpo_data."""
    tasks = {}
    for scenario, (inputs, fixed, column, _) in SCENARIOS.items():
        folder = Path(root) / scenario
        if not (folder / "model.onnx").exists():
            raise SystemExit(f"{folder} has no model.onnx. Name a copy of slds-lmu/yahpo_data.")
        listed = json.loads((folder / "config_space.json").read_text())["hyperparameters"]
        space = {
            h["name"]: (Integer if h["type"] == "uniform_int" else Real)(
                h["lower"], h["upper"], h["log"]
            )
            for h in listed
            if h["name"] in set(inputs.split()) - set(fixed)
        }
        encoding = json.loads((folder / "encoding.json").read_text())
        ids = sorted(filter(str.isdigit, encoding[column]), key=int)
        imputation = [2] if scenario == "rbv2_rpart" else []
        for dataset in ids[:: len(ids) // n_datasets][:n_datasets]:
            accuracy = partial(yahpo_accuracy, folder, [encoding[column][dataset], *imputation])
            tasks[f"{scenario} {dataset}"] = landscape_task(accuracy, space)
    return tasks
