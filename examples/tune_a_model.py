"""Tune a support vector machine with DESearchCV and RandomizedSearchCV, at the same budget."""

import numpy as np
from scipy.stats import loguniform
from sklearn.datasets import load_diabetes
from sklearn.model_selection import RandomizedSearchCV
from sklearn.preprocessing import scale
from sklearn.svm import SVR

from skde import DESearchCV

X, y = map(scale, load_diabetes(return_X_y=True))
space = {"C": loguniform(1e-3, 1e2), "gamma": loguniform(1e-4, 10), "epsilon": loguniform(1e-2, 3)}

print("Cross-validated R² of an SVR on the diabetes data, from 20 candidates, for three seeds")
for tuner in (RandomizedSearchCV, DESearchCV):
    scores = [
        tuner(SVR(), space, n_iter=20, random_state=seed).fit(X, y).best_score_ for seed in range(3)
    ]
    print(f"{tuner.__name__:>18}:", *(f"{s:.4f}" for s in scores), f" mean {np.mean(scores):.4f}")
