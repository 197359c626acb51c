"""Fronts that are huge, that are one point, or that come with penalties."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import Spy

from skde import GDE3, AutoDE, ScreenedDE, minimize
from skde._results import front, trial_log
from skde._results.population import Population
from skde._results.stand_ins import StandIns


def failing_with(failure):
    def simulate(x):
        if x[0] < 0.1 or x[1] > 0.7:
            return failure(x)
        g = 1 + 9 * np.mean((x[1:] - 0.3) ** 2)
        return [x[0], g - np.sqrt(g * x[0])]

    return Spy(simulate)


@pytest.mark.parametrize("budget", [20, 1200])
@pytest.mark.parametrize(
    "failure", [lambda x: [x[0], 1e10], lambda x: [999999, -1.0], lambda x: [1e12, 1e12]]
)
def test_a_penalty_steers_as_nan_does(failure, budget):
    runs = [failing_with(failure), failing_with(lambda x: np.nan)]
    for spy in runs:
        minimize(spy, [(0, 1)] * 4, n_objectives=2, max_evals=budget, x0=[0.4] * 4, rng=0)
    assert np.isnan(np.hstack(runs[1].values)).any()
    assert_array_equal(runs[0].points, runs[1].points)


def with_second_values(values):
    rows = np.column_stack([np.linspace(1, 2, len(values)), values])
    return Population(rows, values=rows, violations=np.zeros(len(rows)))


def test_large_round_values_may_be_an_end_of_the_front():
    sizes = [3, 5, 2, 8, 4, 64, 1000, 16, 4096, 1000, 50_000]
    assert StandIns(2).mark(with_second_values([*sizes, 1e10])) == [len(sizes)]


def test_a_penalty_that_comes_first_is_recognized_later():
    results = with_second_values([1e6, 3, 5, 1e6, 2])
    stand_ins = StandIns(2)
    assert stand_ins.mark(results) == [3]
    assert stand_ins.in_hindsight(results) == [0, 3]


def agreeing(x):
    return [x[0] + x[1], x[0] + 2 * x[1]]


def test_objectives_that_agree_give_one_point_and_few_repeats():
    spy = Spy(agreeing)
    found = minimize(spy, [(0, 1)] * 2, n_objectives=2, max_evals=2000, rng=0)
    assert found.x.tolist() == [[0, 0]]
    assert len(np.unique(spy.points, axis=0)) > 0.95 * 2000


def test_a_front_lists_a_repeat_once_but_keeps_a_tie():
    opt = GDE3([(0, 1)], n_objectives=2, pop_size=4, init=[[0.5], [0.5], [0.7], [0.9]])
    opt.tell(opt.ask(), [[1, 1], [1, 1], [1, 1], [2, 2]])
    assert opt.front_["id"].tolist() == [0, 2]


@pytest.mark.parametrize("cls", [AutoDE, ScreenedDE])
@pytest.mark.parametrize("n_objectives", [2, 3])
def test_adding_a_front_takes_no_square_of_its_rows(cls, n_objectives):
    rng = np.random.default_rng(0)
    n = 3000
    opt = cls([(0, 1)] * 2, n_objectives=n_objectives, max_evals=500, random_state=0)
    tracemalloc.start()
    try:
        opt.add(rng.random((n, 2)), rng.dirichlet(np.ones(n_objectives), n))
        opt.ask(1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * n * n  # one matrix in single precision


@pytest.mark.parametrize("n_objectives", [2, 3, 10])
@pytest.mark.parametrize("is_a_curve", [False, True])
def test_thinning_takes_few_passes_and_keeps_most(monkeypatch, n_objectives, is_a_curve):
    monkeypatch.setattr(trial_log, "MOST_TRIALS", 500)
    undominated = Spy(front.undominated)
    monkeypatch.setattr(front, "undominated", undominated)
    rng = np.random.default_rng(0)
    values = rng.dirichlet(np.ones(n_objectives), 600)
    if is_a_curve:
        values = values[:, :1] * np.linspace(-1, 2.5, n_objectives)
    opt = GDE3([(0, 1)], n_objectives=n_objectives, pop_size=600, random_state=0)
    opt.tell(opt.ask(), values)
    assert 200 < len(opt.front_["id"]) <= 500
    assert len(undominated.points) <= 5
