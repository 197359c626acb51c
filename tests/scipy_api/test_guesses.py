"""The trials that `differential_evolution` takes from its whole population."""

import numpy as np
import pytest
from scipy import optimize
from support import rastrigin

from skde import differential_evolution
from skde._results.population import Population
from skde._scipy.guesses import borrowing, centre, guesses


def members(func, x):
    return Population(x, np.array([func(point) for point in x]), np.zeros(len(x)))


def slanted(x):
    return 7 + np.sum(np.cumsum(x[:3] - [0.1, -0.2, 0.3]) ** 2)


def test_the_centre_by_hand():
    # Of eight points two count, with weights ln 2.5 and ln 1.25.
    share = np.log(1.25) / np.log(2.5 * 1.25)
    assert centre(np.arange(1.0, 9)[:, None]) == pytest.approx([1 + share])


def test_a_quadratic_is_solved_despite_a_fixed_variable_and_failures():
    x = np.random.default_rng(0).uniform(-1, 1, (40, 4))
    x[:, 3] = 5
    population = members(slanted, x)
    population[np.arange(5)] = Population(x[:5])
    assert guesses(population)[1] == pytest.approx([0.1, -0.2, 0.3, 5])


@pytest.mark.parametrize("scale", [1e-200, 1, 1e150])
@pytest.mark.parametrize("func", [lambda x: 0, np.sum, lambda x: -abs(x).max(), lambda x: 1e299])
def test_without_a_minimum_they_stay_near_the_members(func, scale):
    x = scale * np.random.default_rng(0).uniform(-1, 1, (30, 2))
    assert np.abs(guesses(members(func, x))).max() < 5 * scale


def test_without_a_polish_the_result_is_closer_than_scipys():
    for seed in range(3):
        ours, theirs = (
            evolve(slanted, [(-9, 9)] * 3, polish=False, rng=seed)
            for evolve in (differential_evolution, optimize.differential_evolution)
        )
        assert ours.fun - 7 < 1e-9 < theirs.fun - 7 and ours.nfev < theirs.nfev


def test_borrowing_changes_one_variable_that_the_members_differ_in():
    rng = np.random.default_rng(0)
    x = rng.uniform([0, 5, 100], [1, 5, 101], (40, 3))
    trials = borrowing(x, x, rng)
    assert set(map(tuple, trials != x)) == {(True, False, False), (False, False, True)}
    assert np.abs(trials - [0.5, 5, 100.5]).max() <= 0.6
    assert (borrowing(x[:1], x[[0, 0]], rng) == x[:1]).all()


def test_a_short_run_among_many_minima_is_ahead_of_scipys():
    ours, theirs = (
        [evolve(rastrigin, [(-4, 7)] * 5, maxiter=20, polish=False, rng=s).fun for s in range(8)]
        for evolve in (differential_evolution, optimize.differential_evolution)
    )
    assert np.mean(ours) < 0.7 * np.mean(theirs)
