"""Tune a pipeline with gradient boosting, by racing, and see which parameters mattered."""

from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline

from skde import DESearchCV, Integer, Real

X, X_test, y, y_test = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)
boosting = HistGradientBoostingClassifier(max_iter=20, max_bins=32)
pipeline = Pipeline([("select", SelectKBest()), ("boost", boosting)])
space = {
    "select__k": Integer(2, 30),
    "boost__learning_rate": Real(0.01, 1, log=True),
    "boost__max_depth": [1, 2, 3, 5],
    "boost__min_samples_leaf": Integer(2, 100, log=True),
}
search = DESearchCV(
    pipeline, space, n_iter=12, scoring="neg_log_loss", racing=True, verbose=1, random_state=0
).fit(X, y)

dropped = search.cv_results_["dropped"]
print(f"{len(dropped)} candidates for the fits of 12; {dropped.sum()} were dropped early")
print("Best:", search.best_params_)
print(f"Log loss: {-search.best_score_:.3f} by CV, {-search.score(X_test, y_test):.3f} held out")
for name, share in search.param_importances().items():
    print(f"{share:4.0%}  {name}")
