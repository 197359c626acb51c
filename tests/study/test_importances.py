import numpy as np
import pytest

from skde import JADE, Evaluation, Real, param_importances


def test_importances_are_the_shares_of_the_variance():
    space = {"a": Real(0, 1), "b": Real(1e-3, 1, log=True), "c": ["p", None]}

    def func(p):
        return Evaluation(2 * p["a"] + np.log10(p["b"]) / 3, outputs={"c": p["c"] is None})

    opt = JADE(space, pop_size=300, max_evals=300, random_state=0).fit(func)
    for study in (opt, opt.trials_):
        shares = param_importances(study)
        assert shares == pytest.approx({"a": 0.8, "b": 0.2, "c": 0}, abs=0.05)
    assert param_importances(opt, metric="output_c")["c"] > 0.99
