"""Fronts and hypervolumes, beside moocore's and by hand."""

import moocore
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skde import GDE3
from skde._results import trial_log
from skde._results.hypervolume import hypervolume
from skde._results.pareto import spread_out, undominated
from skde.optimizers import Population


def near_a_front(n, m, seed=0, digits=None):
    rng = np.random.default_rng(seed)
    values = abs(rng.normal(size=(n, m)))
    values *= rng.uniform(1, 1.1, (n, 1)) / np.linalg.norm(values, axis=1, keepdims=True)
    return values if digits is None else values.round(digits)


@pytest.mark.parametrize("m", [2, 3, 5])
@pytest.mark.parametrize(("n", "digits"), [(1, None), (40, 1), (900, 1), (900, None)])
def test_the_front_and_its_layers_are_moocores(m, n, digits):
    values = near_a_front(n, m, digits=digits)
    assert_array_equal(undominated(values), moocore.is_nondominated(values, keep_weakly=True))
    order = Population(values, values, np.zeros(n)).order()
    assert sorted(order) == list(range(n))
    assert (np.diff(moocore.pareto_rank(values)[order].astype(int)) >= 0).all()


def test_with_one_column_the_front_is_the_least_value():
    assert undominated(np.array([[2.0], [1], [3], [1]])).tolist() == [False, True, False, True]


@pytest.mark.parametrize(("m", "error"), [(2, 1e-12), (3, 1e-12), (4, 0.01), (6, 0.03)])
@pytest.mark.parametrize("digits", [1, None])
def test_the_hypervolume_is_moocores(m, error, digits):
    units = 10.0 ** np.arange(m)
    values = near_a_front(150, m, digits=digits) * units
    expected = moocore.hypervolume(values, ref=units)
    assert hypervolume(values, units) == pytest.approx(expected, rel=error)


def test_thinning_drops_the_nearly_dominated_and_keeps_the_ends():
    front = np.array([[0, 1], [0.5, 0.5], [0.51, 0.4], [0.75, 0.2], [0.999, 0.02], [1, 0]])
    # Row 5 falls 0.001 short of dominating row 4, and row 2 falls 0.01 short of row 1.
    assert spread_out(front, 5).tolist() == [0, 1, 2, 3, 5]
    assert spread_out(front, 4).tolist() == [0, 2, 3, 5]
    assert spread_out(front, 2).tolist() == [0, 5]


@pytest.mark.parametrize("m", [2, 3])
@pytest.mark.parametrize("digits", [2, None])
def test_a_bounded_front_keeps_its_ends_and_only_undominated_trials(m, digits, monkeypatch):
    monkeypatch.setattr(trial_log, "MOST_TRIALS", 100)
    opt = GDE3([(0, 1)], n_objectives=m, random_state=0)
    told = near_a_front(4000, m, digits=digits)
    if m == 2:
        told[:, 1] = 1 - told[:, 0] + 0.002 * told[:, 1] ** 3 * (np.arange(4000) % 2)
    for values in told.reshape(40, 100, m):
        opt.tell(opt.ask(), values)
    front = opt.front_
    is_true = moocore.is_nondominated(told, keep_weakly=True)
    assert 10 < len(front["id"]) <= 100 < is_true.sum()
    assert is_true[front["id"]].all()
    kept = told[front["id"]]
    assert_array_equal(kept.min(axis=0), told.min(axis=0))
    assert moocore.hypervolume(kept, ref=[1.2] * m) > 0.85 * moocore.hypervolume(
        told, ref=[1.2] * m
    )
    assert len(opt.trials_["id"]) <= 300
