"""What a search's checkpoint takes for the same run."""

import sys
import types

import numpy as np
import pytest
from support import ROWS, Formula, extra, run_python

from skde import DESearchCV, Real, read_checkpoint


def search(path, estimator=None, **options):
    estimator = Formula() if estimator is None else estimator
    return DESearchCV(estimator, {"a": Real(0, 1)}, n_iter=2, cv=2, checkpoint=path, **options)


SCORERS = {
    "function": "def score(e, X): return VALUE",
    "helper in a lambda": "def helper(): return VALUE\nscore = lambda e, X: (lambda: helper())()",
    "object": "class S:\n def __call__(self, e, X): return VALUE\nscore = S()",
    "method": "class S:\n def m(self): return VALUE\n def f(self, e, X): return self.m()\n"
    "score = S().f",
    "class": "class S:\n @staticmethod\n def m(): return VALUE\ndef score(e, X): return S.m()",
    "module": "import own\nown.f = lambda: VALUE\ndef score(e, X): return own.f()",
    "partial": "from functools import partial\np = partial(float, VALUE)\nscore = lambda e, X: p()",
}


@pytest.mark.parametrize("source", SCORERS.values(), ids=SCORERS)
def test_an_edited_scorer_starts_a_new_run_and_says_so(source, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "own", types.ModuleType("own"))

    def best_score(value):
        script = {"__name__": "__main__"}  # whose file, as in a worker, is a library's
        exec(source.replace("VALUE", str(value)), script)
        return search(tmp_path / "s.db", scoring=script["score"]).fit(ROWS).best_score_

    assert best_score(1.0) == best_score(1.0) == 1
    with pytest.warns(UserWarning, match="new run begins.*other scoring"):
        assert best_score(-5.0) == -5
    assert set(read_checkpoint(tmp_path / "s.db")["run"]) == {1, 2}


NESTED = """
import sys, warnings, numpy as np, skde, support
from sklearn.model_selection import cross_val_score
for n_jobs, value in ((2, 1.0), (1, 1.0), (2, -5.0)):
    exec(f"def score(e, X): return {value}")
    search = skde.DESearchCV(
        support.Formula(), {"a": [1, 2]}, n_iter=2, cv=2, scoring=score, checkpoint=sys.argv[1]
    )
    scoring = lambda search, X: search.best_score_
    print(*cross_val_score(search, np.arange(8.0)[:, None], cv=2, n_jobs=n_jobs, scoring=scoring))
"""


@pytest.mark.slow
def test_workers_and_the_script_agree_on_a_scorer(tmp_path):
    assert run_python(NESTED, tmp_path / "s.db").split() == ["1.0"] * 4 + ["-5.0"] * 2
    assert read_checkpoint(tmp_path / "s.db")["run"].max() == 4


@pytest.mark.filterwarnings("ignore")
def test_a_callback_that_was_used_resumes(tmp_path):
    lightgbm, path = extra("lightgbm"), tmp_path / "s.db"
    X = np.random.default_rng(0).random((60, 2))
    model = lightgbm.LGBMRegressor(n_estimators=3, verbose=-1, n_jobs=1)
    used = lightgbm.early_stopping(5, verbose=False)
    for callback, n_runs in ((used, 1), (used, 1), (lightgbm.early_stopping(2, verbose=False), 2)):
        search(path, model).fit(X, X[:, 0], eval_set=[(X, X[:, 0])], callbacks=[callback])
        assert read_checkpoint(path)["run"].max() == n_runs
