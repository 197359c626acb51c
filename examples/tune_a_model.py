"""
Tune a boosted model
====================

``DESearchCV`` takes the place of ``RandomizedSearchCV``. Here both tune gradient boosting with the
same number of fits, and we compare the tuned models on data that no search has seen.
"""

# %%
# The data are made up, so the test set can be large enough to show small differences.
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import loguniform, randint, uniform
from sklearn.datasets import make_friedman1
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import RandomizedSearchCV, train_test_split

from skde import DESearchCV
from skde.plot import plot_parameters

X, y = make_friedman1(n_samples=5250, n_features=8, noise=1, random_state=0)
X_train, X_test, y_train, y_test = train_test_split(X, y, train_size=250, random_state=0)

model = GradientBoostingRegressor(n_estimators=30, random_state=0)
space = {
    "learning_rate": loguniform(0.01, 1),
    "max_depth": randint(1, 9),
    "min_samples_leaf": randint(1, 60),
    "max_features": uniform(0.1, 0.9),
}

# %%
# Both classes take the same arguments. The third tuner also keeps an ensemble: it predicts with the
# mean of up to five candidates. One search is a matter of luck, so each runs with five seeds.
# The score is R², the share of the variance that the model explains.
tuners = {
    "RandomizedSearchCV": RandomizedSearchCV(model, space, n_iter=15, cv=3),
    "DESearchCV": DESearchCV(model, space, n_iter=15, cv=3),
    "with an ensemble": DESearchCV(model, space, n_iter=15, cv=3, ensemble=5),
}
test_errors = {}
print("tuner               seed  best candidate's R²  test R²")
for name, search in tuners.items():
    test_scores = []
    for seed in range(5):
        search.set_params(random_state=seed).fit(X_train, y_train)
        test_scores.append(search.score(X_test, y_test))
        print(f"{name:20}{seed:4}{search.best_score_:21.3f}{test_scores[-1]:9.3f}")
    test_errors[name] = 1 - np.array(test_scores)

# %%
# The test error is 1 - R². The test scores are mostly above those of cross-validation, because the
# final model learns from all 250 rows, and each fold's model from only two thirds of them. With so
# few rows, a better candidate is not always a better model. Most of the gain is the ensemble's.
_, ax = plt.subplots(figsize=(6, 2.2), layout="constrained")
for name, errors in test_errors.items():
    ax.scatter(errors, [name] * len(errors))
    print(f"Mean test error, {name}: {errors.mean():.3f}")
ax.set_xlabel("test error of each search's model (lower is better)")
ax.margins(y=0.5)

# %%
# Each dot below is a candidate of the last search. They gather where the scores are high, since
# each is chosen from the scores before it.
plot_parameters(search)
plt.show()
