"""The default spaces. The manual prints this table, and names its sources."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from skde.space._ranges import Integer, Real

Params = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Family:
    name: str
    #: Its classes, as "package.Class".
    classes: tuple[str, ...]
    ranges: Params
    #: The first candidates. They differ as much as good settings can, for an ensemble's sake.
    starts: tuple[Params, ...]
    #: The parameter that says how large a tree is, which grows with the table in the starts.
    leaves: str | None = None
    depth: str | None = None
    #: Other names by which the user may have set a parameter.
    aliases: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: Whether a parameter has an effect and is allowed, given the model's others.
    applies: dict[str, Callable[[Params], bool]] = field(default_factory=dict)
    #: Whether it takes parameters that its signature does not list.
    takes_kwargs: bool = False


def _settings(names: str, *rows: tuple[Any, ...]) -> tuple[Params, ...]:
    return tuple(dict(zip(names.split(), row, strict=True)) for row in rows)


def _log(low: float, high: float) -> Real:
    return Real(low, high, log=True)


def _count(low: int, high: int) -> Integer:
    return Integer(low, high, log=True)


#: For a booster that cannot stop early: its rounds, and those of its starting settings.
ROUNDS = _count(40, 1500)
FIRST_ROUNDS = 150
#: A lower rate needs more rounds: 0.02 doubled the time of a search, and gave no better model.
RATE = _log(0.04, 0.3)
#: The starts suit so many rows. On more, the leaves of a booster's trees grow as this power of the
#: rows: small trees would need thousands of rounds, and still do worse.
USUAL_ROWS = 2000
LEAVES_GROWTH = 0.4


def _bags_rows(params: Params) -> bool:
    names = ("boosting_type", "boosting", "boost", "data_sample_strategy")
    return all(params.get(name) != "goss" for name in names)


LIGHTGBM = Family(
    name="LightGBM",
    leaves="num_leaves",
    classes=("lightgbm.LGBMClassifier", "lightgbm.LGBMRegressor"),
    ranges={
        "learning_rate": RATE,
        "num_leaves": _count(3, 256),
        "min_child_samples": _count(2, 100),
        "reg_lambda": _log(0.01, 30),
        "subsample": Real(0.6, 1),
        "subsample_freq": [1],
        "colsample_bytree": Real(0.25, 1),
        "extra_trees": [False, True],
        "min_data_per_group": _count(5, 200),
    },
    starts=_settings(
        "learning_rate num_leaves min_child_samples reg_lambda subsample colsample_bytree "
        "extra_trees min_data_per_group",
        (0.08, 31, 10, 1.0, 0.85, 0.7, False, 50),
        (0.1, 24, 4, 0.3, 0.9, 0.8, True, 15),
        (0.1, 6, 10, 1.0, 0.8, 0.5, False, 30),
    ),
    aliases={
        "learning_rate": ("eta", "shrinkage_rate"),
        "num_leaves": ("max_leaves", "max_leaf", "max_leaf_nodes", "num_leaf"),
        "min_child_samples": (
            "min_data_in_leaf",
            "min_data",
            "min_data_per_leaf",
            "min_samples_leaf",
        ),
        "reg_lambda": ("lambda_l2", "lambda", "l2_regularization"),
        "subsample": ("bagging_fraction", "sub_row", "bagging"),
        "subsample_freq": ("bagging_freq", "subsample", "bagging_fraction", "sub_row", "bagging"),
        "colsample_bytree": ("feature_fraction", "sub_feature"),
        "extra_trees": ("extra_tree",),
    },
    applies={"subsample": _bags_rows, "subsample_freq": _bags_rows},
    takes_kwargs=True,
)


def _grows_trees(params: Params) -> bool:
    return params.get("booster") != "gblinear"


XGBOOST = Family(
    name="XGBoost",
    depth="max_depth",
    classes=("xgboost.XGBClassifier", "xgboost.XGBRegressor"),
    ranges={
        "learning_rate": RATE,
        "max_depth": _count(2, 10),
        "min_child_weight": _log(0.1, 30),
        "reg_lambda": _log(0.01, 30),
        "subsample": Real(0.6, 1),
        "colsample_bytree": Real(0.4, 1),
        "colsample_bynode": Real(0.3, 1),
    },
    starts=_settings(
        "learning_rate max_depth min_child_weight reg_lambda subsample colsample_bytree "
        "colsample_bynode",
        (0.08, 6, 1.0, 3.0, 0.8, 0.8, 0.7),
        (0.1, 3, 1.0, 1.0, 0.8, 0.6, 1.0),
        (0.06, 9, 3.0, 10.0, 0.7, 1.0, 0.35),
    ),
    aliases={"learning_rate": ("eta",), "reg_lambda": ("lambda",)},
    applies=dict.fromkeys(
        ["max_depth", "min_child_weight", "subsample", "colsample_bytree", "colsample_bynode"],
        _grows_trees,
    ),
)

CATBOOST = Family(
    name="CatBoost",
    depth="depth",
    classes=("catboost.CatBoostClassifier", "catboost.CatBoostRegressor"),
    ranges={
        "learning_rate": _log(0.03, 0.3),
        "depth": Integer(3, 8),
        "l2_leaf_reg": _log(0.1, 30),
        "random_strength": _log(0.1, 10),
        "rsm": Real(0.5, 1),
    },
    starts=_settings(
        "learning_rate depth l2_leaf_reg random_strength rsm",
        (0.08, 6, 3.0, 1.0, 1.0),
        (0.12, 4, 1.0, 0.3, 0.7),
    ),
    aliases={
        "learning_rate": ("eta",),
        "depth": ("max_depth",),
        "l2_leaf_reg": ("reg_lambda",),
        "rsm": ("colsample_bylevel",),
    },
    applies={"rsm": lambda params: params.get("task_type") != "GPU"},
)

HISTOGRAM_BOOSTING = Family(
    name="Histogram gradient boosting",
    leaves="max_leaf_nodes",
    classes=("sklearn.HistGradientBoostingClassifier", "sklearn.HistGradientBoostingRegressor"),
    ranges={
        "learning_rate": RATE,
        "max_leaf_nodes": _count(3, 128),
        "min_samples_leaf": _count(2, 100),
        "l2_regularization": _log(0.01, 30),
        "max_features": Real(0.15, 1),
    },
    starts=_settings(
        "learning_rate max_leaf_nodes min_samples_leaf l2_regularization max_features",
        (0.08, 31, 10, 1.0, 0.5),
        (0.1, 6, 10, 1.0, 0.7),
        (0.1, 16, 4, 5.0, 0.2),
    ),
)

GRADIENT_BOOSTING = Family(
    name="Gradient boosting",
    depth="max_depth",
    classes=("sklearn.GradientBoostingClassifier", "sklearn.GradientBoostingRegressor"),
    ranges={
        "learning_rate": RATE,
        "max_depth": _count(2, 8),
        "min_samples_leaf": _count(1, 60),
        "subsample": Real(0.5, 1),
        "max_features": Real(0.15, 1),
    },
    starts=_settings(
        "learning_rate max_depth min_samples_leaf subsample max_features",
        (0.08, 5, 8, 0.8, 0.5),
        (0.1, 3, 4, 0.8, 0.7),
        (0.06, 7, 15, 0.7, 0.25),
    ),
)

RANDOM_FOREST = Family(
    name="Random forest",
    classes=("sklearn.RandomForestClassifier", "sklearn.RandomForestRegressor"),
    ranges={
        "max_features": Real(0.1, 1),
        "min_samples_leaf": _count(1, 30),
        "bootstrap": [True, False],
    },
    starts=_settings(
        "max_features min_samples_leaf bootstrap",
        (0.4, 2, True),
        (0.25, 1, False),
        (0.7, 6, True),
    ),
    aliases={"bootstrap": ("oob_score", "max_samples")},  # which need it
)

EXTRA_TREES = Family(
    name="Extra trees",
    classes=("sklearn.ExtraTreesClassifier", "sklearn.ExtraTreesRegressor"),
    ranges={
        "max_features": Real(0.1, 1),
        "min_samples_leaf": _count(1, 30),
        "min_samples_split": _count(2, 32),
    },
    starts=_settings(
        "max_features min_samples_leaf min_samples_split", (0.7, 2, 6), (0.35, 1, 2), (1.0, 6, 12)
    ),
)

DECISION_TREE = Family(
    name="Decision tree",
    classes=("sklearn.DecisionTreeClassifier", "sklearn.DecisionTreeRegressor"),
    ranges={
        "max_leaf_nodes": _count(4, 4096),
        "min_samples_leaf": _count(1, 100),
        "max_features": Real(0.3, 1),
    },
    starts=_settings(
        "max_leaf_nodes min_samples_leaf max_features",
        (32, 10, 1.0),
        (1024, 3, 0.7),
        (256, 30, 0.7),
    ),
)

#: "scale" follows the features' variance, and so also suits those that are not standardized.
GAMMAS = [1e-5, 3e-5, 1e-4, 3e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0]
SVM = Family(
    name="Support vector machine",
    classes=("sklearn.SVC", "sklearn.SVR"),
    ranges={"C": _log(0.03, 300), "gamma": [*GAMMAS, "scale"], "epsilon": _log(0.005, 0.5)},
    starts=_settings("C gamma epsilon", (2.0, "scale", 0.1), (30.0, 0.01, 0.05)),
    applies={"gamma": lambda params: params["kernel"] in ("rbf", "sigmoid")},
)

LINEAR_SVM = Family(
    name="Linear support vector machine",
    classes=("sklearn.LinearSVC", "sklearn.LinearSVR"),
    ranges={"C": _log(1e-4, 100)},
    starts=_settings("C", (1.0,), (0.01,)),
)


def _uses_batches(params: Params) -> bool:
    return params["solver"] != "lbfgs"


MLP = Family(
    name="Multi-layer perceptron",
    classes=("sklearn.MLPClassifier", "sklearn.MLPRegressor"),
    ranges={
        "hidden_layer_sizes": [(32,), (128,), (64, 32), (128, 64)],
        "activation": ["relu", "tanh"],
        "alpha": _log(1e-4, 3),
        "learning_rate_init": _log(5e-4, 0.03),
        "batch_size": _count(32, 256),
    },
    starts=_settings(
        "hidden_layer_sizes activation alpha learning_rate_init batch_size",
        ((64, 32), "relu", 0.1, 0.005, 100),
        ((32,), "tanh", 0.03, 0.01, 64),
        ((128,), "relu", 0.01, 0.003, 64),
    ),
    applies={"learning_rate_init": _uses_batches, "batch_size": _uses_batches},
)

NEAREST_NEIGHBOURS = Family(
    name="Nearest neighbours",
    classes=("sklearn.KNeighborsClassifier", "sklearn.KNeighborsRegressor"),
    ranges={"n_neighbors": _count(1, 100), "weights": ["uniform", "distance"], "p": [1, 2]},
    starts=_settings("n_neighbors weights p", (15, "distance", 1), (5, "uniform", 2)),
    applies={"p": lambda params: params["metric"] == "minkowski" and not params["metric_params"]},
)


def _is_penalized(params: Params) -> bool:
    return params.get("penalty", "l2") is not None


LOGISTIC_REGRESSION = Family(
    name="Logistic regression",
    classes=("sklearn.LogisticRegression",),
    # scikit-learn 1.10 deprecates C for alpha, which is 1 / C.
    ranges={"C": _log(1e-4, 1e4), "alpha": _log(1e-4, 1e4)},
    starts=_settings("C alpha", (1.0, 1.0), (0.03, 30.0), (100.0, 0.01)),
    aliases={"alpha": ("C",)},
    applies={
        "C": lambda params: "alpha" not in params and _is_penalized(params),
        "alpha": _is_penalized,
    },
)

RIDGE = Family(
    name="Ridge",
    classes=("sklearn.Ridge", "sklearn.RidgeClassifier"),
    ranges={"alpha": _log(1e-4, 1e4)},
    starts=_settings("alpha", (1.0,), (100.0,)),
)

LASSO = Family(
    name="Lasso",
    classes=("sklearn.Lasso",),
    ranges={"alpha": _log(1e-5, 1e3)},
    starts=_settings("alpha", (0.01,), (1.0,)),
)

ELASTIC_NET = Family(
    name="Elastic net",
    classes=("sklearn.ElasticNet",),
    ranges={"alpha": _log(1e-5, 1e3), "l1_ratio": Real(0.05, 1)},
    starts=_settings("alpha l1_ratio", (0.01, 0.5), (0.3, 0.9)),
)

FAMILIES = [
    LIGHTGBM,
    XGBOOST,
    CATBOOST,
    HISTOGRAM_BOOSTING,
    GRADIENT_BOOSTING,
    RANDOM_FOREST,
    EXTRA_TREES,
    DECISION_TREE,
    SVM,
    LINEAR_SVM,
    MLP,
    NEAREST_NEIGHBOURS,
    LOGISTIC_REGRESSION,
    RIDGE,
    LASSO,
    ELASTIC_NET,
]
#: Subclasses that are another kind of model, or that tune themselves.
EXCLUDED = ("xgboost.XGBRFClassifier", "xgboost.XGBRFRegressor", "sklearn.LogisticRegressionCV")
#: Parameters that must not exceed the number of training rows.
AT_MOST_THE_ROWS = ("n_neighbors", "batch_size")
