from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skde._de import operators
from skde.optimizers import Classic, CurrentToPBest, Outcome, Parents


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_distinct_indices_are_uniform_over_all_arrangements(rng):
    drawn = operators.distinct_indices(rng, np.full(12_000, 2), [5, 5, 5])
    counts = Counter(zip(*(index.tolist() for index in drawn), strict=True))
    assert set(counts) == set(permutations([0, 1, 3, 4], 3))
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_inversion_equals_redrawing(rng):
    cauchy, normal = stats.cauchy(0.1, 0.1).rvs(8000, 1), stats.norm(0.95, 0.1).rvs(8000, 1)
    for ours, redrawn in [
        (operators.cauchy_scale_factors(rng, 0.1, 8000), np.minimum(cauchy[cauchy > 0], 1)),
        (operators.truncated_normal(rng, 0.95, 0.1, 8000), normal[normal <= 1]),
    ]:
        assert stats.ks_2samp(ours, redrawn).pvalue > 0.01


@pytest.mark.parametrize(
    ("name", "mean"), [("bin", 1 + 9 * 0.7), ("exp", (1 - 0.7**10) / (1 - 0.7))]
)
def test_crossover_lengths(name, mean, rng):
    crossover = operators.CROSSOVERS[name]
    assert_array_equal(crossover(rng, np.zeros(50), 10).sum(axis=1), 1)
    assert crossover(rng, np.ones(50), 10).all()
    masks = crossover(rng, np.full(20_000, 0.7), 10)
    assert_allclose(masks.mean(axis=0), mean / 10, atol=0.015)
    if name == "exp":
        assert (masks != np.roll(masks, 1, axis=1)).sum(axis=1).max() == 2


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("midpoint", [2, 5, 9, 9]), ("clip", [0, 5, 10, 10]), ("reflect", [3, 5, 8, 0])],
)
def test_repair(rule, expected, rng):
    trials, parents = np.array([[-3.0, 5, 12, 99]]), np.array([[4.0, 1, 8, 8]])
    repaired = operators.repair(rule, trials, parents, np.zeros(4), np.full(4, 10.0), rng)
    assert_array_equal(repaired, [expected])


def test_redraw_is_uniform(rng):
    trials = np.tile([-1.0, 2.5], (2000, 1))
    repaired = operators.repair("redraw", trials, trials, np.full(2, 2.0), np.full(2, 4.0), rng)
    assert stats.kstest(repaired[:, 0], stats.uniform(2, 2).cdf).pvalue > 0.01
    assert_array_equal(repaired[:, 1], 2.5)


# Members are unit vectors, so a mutant lists its coefficients. Target 0; the best is member 1.
@pytest.mark.parametrize(
    ("strategy", "on_target", "on_best", "on_others"),
    [
        ("rand/1", 0, 0, [-0.25, 0.25, 1]),
        ("rand/2", 0, 0, [-0.25, -0.25, 0.25, 0.25, 1]),
        ("best/1", 0, 1, [-0.25, 0.25]),
        ("best/2", 0, 1, [-0.25, -0.25, 0.25, 0.25]),
        ("current-to-best/1", 0.75, 0.25, [-0.25, 0.25]),
        ("current-to-best/2", 0.75, 0.25, [-0.25, -0.25, 0.25, 0.25]),
        ("rand-to-best/1", 0, 0.25, [-0.25, 0.25, 0.75]),
        ("rand-to-best/2", 0, 0.25, [-0.25, -0.25, 0.25, 0.25, 0.75]),
    ],
)
def test_mutations(strategy, on_target, on_best, on_others, rng):
    parents = Parents(np.eye(8), np.roll(np.arange(8), -1), np.zeros(30, np.intp), 0.0)
    for mutant in Classic(strategy).mutate(parents, {"f": np.full(30, 0.25)}, rng):
        mutant[:2] -= on_target, on_best
        assert mutant[0] == 0 and sorted(mutant[mutant != 0]) == on_others


def test_the_archive_is_bounded_and_only_ever_subtracted(rng):
    mutation, parents = (
        CurrentToPBest(0.5, 1),
        Parents(np.zeros((4, 1)), np.arange(4), np.arange(4), 0),
    )
    seen = set()
    for value in range(1, 30):
        seen.update(mutation.mutate(parents, {"f": np.ones(4)}, rng).ravel())
        mutation.adapt(Outcome({}, *[np.ones(3)] * 4, np.full((3, 1), float(value))), rng)
    assert len(mutation._archive) == 4 and max(seen) == 0 and min(seen) < -20


def test_current_to_pbest_trials_by_hand():
    rng = np.random.default_rng(0)
    current, *donors = np.array([[[1.0, 2.0]], [[3.0, 6.0]], [[5.0, 1.0]], [[4.0, 3.0]]])
    half, always, never = np.array([[0.5], [1.0], [0.0]])
    assert operators.current_to_pbest_trials(current, donors, half, always, rng).tolist() == [
        [2.5, 3]
    ]
    pulled = operators.current_to_pbest_trials(current, donors, half, always, rng, pull=np.ones(1))
    assert pulled.tolist() == [[3.5, 5]]
    crossed = operators.current_to_pbest_trials(current, donors, half, never, rng)
    assert crossed.tolist() in ([[2.5, 2]], [[1, 3]])
