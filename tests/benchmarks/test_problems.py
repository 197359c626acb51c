"""The problems that need no extra, against hand values and published minima."""

import pickle

import numpy as np
import pytest
from scipy import optimize

from skde import minimize
from skde.benchmarks import Problem, get_problem, get_suite
from skde.benchmarks._problems import formulas

OWN = [problem for suite in ("classic", "sade", "atoms") for problem in get_suite(suite, 4)]
OWN.append(get_problem("sade/cf6", 4))


def sample(problem, n=5):
    return np.random.default_rng(0).uniform(*problem.start_range.T, (n, problem.dim))


@pytest.mark.parametrize(
    ("name", "x", "expected"),
    [
        ("sphere", [1, -2, 3], 14),
        ("schwefel_2_22", [1, -2, 4], 7 + 8),
        ("schwefel_1_2", [1, -2, 3], 1 + 1 + 4),
        ("schwefel_2_21", [1, -5, 3], 5),
        ("rosenbrock", [0.5, -2, 3], optimize.rosen([0.5, -2, 3])),
        ("step", [0.49, -0.51, 2.5], 0 + 1 + 9),
        ("schwefel_2_26", [np.pi**2 / 4, 0], 2 * 418.9828872724 - np.pi**2 / 4),
        ("rastrigin", [0.5, 2], 20.25 + 4),
        ("ackley", [1, -1], 20 - 20 * np.exp(-0.2)),
        ("griewank", [np.pi, 0], np.pi**2 / 4000 + 2),
        ("penalized_1", [1, -13], np.pi / 2 * (10 + 0.25 + 9) + 100 * 3**4),
        ("penalized_2", [0.5, 7.25], 0.1 * (1 + 0.25 * 1.5 + 6.25**2 * 2) + 100 * 2.25**4),
        ("sade/f20", [1, 2], 4 - 2.1 + 1 / 3 + 2 - 16 + 64),
        ("sade/f21", [0, 0], 56 - 10 / (8 * np.pi)),
    ],
)
def test_hand_values(name, x, expected):
    assert get_problem(name, len(x))(x) == pytest.approx(expected, rel=1e-12)


def test_noncontinuous_rastrigin_rounds_halves_away_from_zero():
    rounded = formulas.noncontinuous_rastrigin(np.array([[0.3, 1.25, -0.7]]))
    assert rounded == formulas.rastrigin(np.array([[0.3, 1.5, -0.5]]))


def test_weierstrass_equals_its_series():
    x = np.random.default_rng(0).uniform(-2, 2, (4, 3))
    x[0] = 0
    k = np.arange(21)

    def series(t):
        return (0.5**k * np.cos(2 * np.pi * 3.0**k * (t[..., None] + 0.5))).sum(axis=-1)

    expected = (series(x) - series(np.zeros(1))).sum(axis=1)
    assert formulas.weierstrass(x) == pytest.approx(expected, abs=1e-10)


# fmt: off
MINIMA = {
    "sade/f19": ([0.1928, 0.1908, 0.1231, 0.1358], 0.0003075),
    "sade/f20": ([0.0898, -0.7126], -1.0316285),
    "sade/f21": ([3.142, 2.275], 0.398),
    "sade/f22": ([0.114, 0.556, 0.852], -3.86),
    "sade/f23": ([0.201, 0.150, 0.477, 0.275, 0.311, 0.657], -3.32),
    "sade/f24": ([4] * 4, -10.2),
    "sade/f25": ([4] * 4, -10.4),
    "sade/f26": ([4] * 4, -10.5),
    "lennard_jones": ([
        0.52, 0.74, 0.77, 0.13, 0.64, -0.16, 0.74, -0.04, 0.21, 0.21, -0.83, 0.53, 1.4, 0.23, 0.89,
        1.2, -0.75, 0.69, 0.83, -0.9, -0.24, -0.19, 0.07, 0.57, -0.02, -0.36, -0.32, 0.55, -0.17,
        1.19], -28.42),
    "tersoff_b": ([
        3.37, 2.9, 1.33, -2.02, 2.13, 0.4, 1.11, 2.71, 0.65, -2.74, 0.05, -0.49, -1.11, 1.78, 2.56,
        -0.8, 0.15, 0.86, -2.94, 0.47, 1.83, 1.62, 3.42, 2.85, 3.56, 2.28, 3.61, 2.01, 1.17, 2.21,
        ], -36.93),
    "tersoff_c": ([
        3.94, 3.54, 2.68, -2.78, 1.0, 2.43, -2.67, 3.26, 1.48, 3.25, 1.62, 4.04, -3.65, 2.9, 3.7,
        3.12, -4.47, 4.29, 2.87, 3.9, 4.85, 5.05, -5.3, 3.37, -4.83, 2.12, 1.7, 5.14, 3.0, 4.74,
        ], -29.16),
}
# fmt: on


@pytest.mark.parametrize("name", MINIMA)
def test_optimum_is_what_scipy_reaches_from_the_known_point(name):
    start, rounded = MINIMA[name]
    problem = get_problem(name)
    found = optimize.minimize(problem, start, method="SLSQP", bounds=problem.bounds, tol=1e-13)
    assert found.fun == pytest.approx(problem.optimum, abs=1e-6)
    assert problem.optimum == pytest.approx(rounded, rel=5e-3)


@pytest.mark.parametrize("problem", get_suite("classic", 6), ids=repr)
def test_classic_optimum(problem):
    best = {"rosenbrock": 1, "schwefel_2_26": 420.9687463, "penalized_1": -1, "penalized_2": 1}
    noise = 1 if problem.name == "noisy_quartic" else 1e-12
    assert abs(problem([best.get(problem.name, 0)] * 6) - problem.optimum) < noise


def test_atoms_at_the_reference_point():
    x = 3 * np.sin(np.arange(1, 31) ** 2)
    expected = [-0.84991644902186, 51.3119057732707, 56.8952152437284]
    assert [problem(x) for problem in get_suite("atoms")] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("problem", get_suite("atoms"), ids=repr)
def test_atoms_never_give_nan(problem):
    points = sample(problem, 300)
    assert np.isfinite(problem(points)).all()
    points[0, 3:6] = points[0, :3]
    assert problem(points[0]) == np.inf
    assert problem.bounds[[0, 2, 3, 6, 29]].tolist() == [
        [0, 4], [0, np.pi], [-4, 4], [-4.25, 4.25], [-6, 6]
    ]  # fmt: skip


@pytest.mark.parametrize("problem", OWN, ids=repr)
def test_batches_single_points_and_pickles_agree(problem):
    points = sample(problem)
    untouched = points.copy()
    batch = problem.with_noise_seed(1)(points)
    twin = pickle.loads(pickle.dumps(problem.with_noise_seed(1)))
    singles = [twin(point) for point in points]
    assert type(singles[0]) is float
    assert batch == pytest.approx(singles, rel=1e-9)
    assert (batch >= problem.optimum).all()
    assert problem(points[:0]).shape == (0,)
    np.testing.assert_array_equal(points, untouched)


def test_noise_follows_its_seed_and_not_the_optimizers_stream():
    problem = get_problem("noisy_quartic", 2)
    points = np.tile([1.0, -1.0], (50, 1))
    noise = problem.with_noise_seed(3)(points) - 3
    assert ((noise >= 0) & (noise < 1)).all()
    assert not np.allclose(noise, problem.with_noise_seed(4)(points) - 3)
    assert not np.allclose(noise, np.random.default_rng(3).random(50))


@pytest.mark.parametrize("key", ["f13", "f14", "cf6"])
def test_compositions_have_their_last_optimum_at_the_origin(key):
    assert get_problem(f"sade/{key}", 10)(np.zeros(10)) == pytest.approx(900)


def test_instances_differ_and_are_named():
    first, other = get_problem("sade/f10", 5), get_problem("sade/f10", 5, instance=2)
    assert (first.name, other.name) == ("sade/f10", "sade/f10@2")
    assert first(np.ones(5)) == get_problem("sade/f10", 5)(np.ones(5)) != other(np.ones(5))


def test_minimize_leaves_the_start_range_of_an_unbounded_problem():
    problem = get_problem("sade/f7", 2)
    assert problem.bounds is None
    result = minimize(problem, method="jade", max_evals=5000, rng=0)
    assert result.fun < 0.1
    assert (result.x < 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: get_problem("rastrign"), "Did you mean 'rastrigin'"),
        (lambda: get_suite("cec2041"), "Unknown suite"),
        (lambda: get_problem("sphere", 1), "dim must be an integer of at least 2"),
        (lambda: get_problem("sade/f19", 30), "defined for dim 4"),
        (lambda: get_problem("cec2014/f1", 7), "defined for dim 10, 20"),
        (lambda: get_problem("sphere", 3)([1, 2]), r"shape \(3,\)"),
        (lambda: Problem("p", np.sum, [(0, 1)])([[0.5], [0.5]]), "one value for each row"),
        (lambda: Problem("p", np.sum, [0, 1]), "pair for each variable"),
        (lambda: Problem("p", np.sum, [(0, 1), (1, 0)]), "Variable 1"),
        (lambda: Problem("p", np.sum, [(0, 1)], optimum=np.nan), "best known value"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
