"""Messages point at the real cause."""

import pandas as pd
import pytest
from support import BOX, sphere

from skde import JADE, AutoDE, DESearchCV, Real, minimize


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: minimize(sphere, BOX, maximize=True), "skde.maximize"),
        (lambda: JADE(BOX, direction="maximize"), "skde.maximize"),
        (lambda: JADE().set_params(maximize=True), "skde.maximize"),
        (lambda: minimize(sphere, BOX, maxiter=5), "Did you mean 'max_evals'"),
        (lambda: minimize(sphere, BOX, n_jobs=2), "Did you mean 'workers'"),
        (lambda: JADE(BOX, seed=2), "Did you mean 'random_state'"),
        (lambda: DESearchCV(None, {}, max_evals=2), "Did you mean 'n_iter'"),
        (lambda: minimize(lambda x: (1.0, {"mass": 1}), BOX), "skde.Evaluation"),
        (lambda: minimize(lambda x: None, BOX), "return statement"),
        (lambda: minimize(lambda x: x, BOX), "vectorized=True"),
    ],
)
def test_the_remedy_fits_the_mistake(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_data_frame_is_a_table_of_points():
    opt = AutoDE({"a": Real(0, 1)})
    opt.add(pd.DataFrame({"a": [0.5, 0.25]}), [2, 1])
    assert opt.best_x_ == {"a": 0.25}
