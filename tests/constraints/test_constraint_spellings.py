"""What a cheap constraint may return, and equalities however they are written."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import Spy

from skde import JADE, AutoDE, Evaluation, Integer, Real, differential_evolution, minimize
from skde._constraints.constraints import Constraints
from skde._engine import novelty
from skde.space._box import Box

BOX = [(0, 1)] * 3


def cost(x):
    return float(((x - [0.5, 0.2, 0.9]) ** 2).sum())


def balance(x):
    return x[0] + 2 * x[1] - x[2] - 0.6


def counted(func):
    def counting(point):
        counting.n_calls += 1
        return func(point)

    counting.n_calls = 0
    return counting


@pytest.mark.parametrize("bounds", [(1, np.inf), (-np.inf, 3), (2, 2)])
def test_a_short_row_is_feasible_beside_a_long_one(bounds):
    space = [{"a": Real(0, 5)}, {"b": Real(0, 5), "c": Real(0, 5)}]
    opt = JADE(space, constraints=NonlinearConstraint(lambda p: list(p.values()), *bounds))
    opt.add([{"a": 2.0}, {"b": 2.0, "c": 2.0}], [0.0, 9.0])
    assert opt.trials_["state"].tolist() == ["complete", "complete"]


def test_a_row_that_is_short_of_its_bounds_is_refused_in_any_batch():
    space = [{"a": Real(0, 5)}, {"b": Real(0, 5), "c": Real(0, 5)}]
    opt = JADE(space, constraints=NonlinearConstraint(lambda p: list(p.values()), [1, 1], 5))
    with pytest.raises(ValueError, match="returned 1 values for a point, but has 2 bounds"):
        opt.add([{"a": 2.0}, {"b": 2.0, "c": 2.0}], [0.0, 9.0])


FORMS = {
    "function": lambda func: func,
    "dict": lambda func: {"type": "ineq", "fun": func},
    "nonlinear": lambda func: NonlinearConstraint(func, -np.inf, 0),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("returned", ["ok", ["ok", 1.0], {0.5, -1.0}, [1.0, [2.0, 3.0]], 1j])
def test_what_is_not_numbers_is_refused(form, returned):
    with pytest.raises(TypeError, match="A constraint must return real numbers"):
        minimize(pytest.fail, BOX, constraints=form(lambda x: returned), max_evals=10)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_generator_is_read_as_a_list(form):
    lazy = JADE(BOX, constraints=form(lambda x: (part - 0.5 for part in x)), random_state=0)
    listed = JADE(BOX, constraints=form(lambda x: list(x - 0.5)), random_state=0)
    assert_array_equal(lazy.ask(5).x, listed.ask(5).x)


def test_a_generator_of_truths_is_refused():
    with pytest.raises(TypeError, match="For low <= high"):
        JADE(BOX, constraints=lambda x: (part < 0.5 for part in x)).ask()


def test_a_dict_is_read_by_name():
    def by_size(x):
        return dict(sorted({"a": x[0], "b": x[1]}.items(), key=lambda item: item[1]))

    slacks = Constraints(by_size, Box(BOX), 1e-6).slacks(np.array([[0.1, 0.2, 0], [0.4, 0.3, 0]]))
    assert_array_equal(slacks.inequalities, [[-0.1, -0.2], [-0.4, -0.3]])


@pytest.mark.parametrize(
    ("func", "expected"),
    [
        (lambda x: [balance(x), x[0] - 0.9, -3 * balance(x)], [True, False, True]),
        (lambda x: [x @ x - 1, 1 - x @ x], [True, True]),
        (lambda x: [x[0] - x[1], x[1] - x[2], x[2] - x[0]], [True, True, True]),
        (lambda x: [x[0] - 0.5, 0.5 - x[0], x[1] - x[2], x[2] - x[1]], [True] * 4),
        (lambda x: [balance(x) - 1e-6, -balance(x) - 1e-6], [False, False]),
        (lambda x: [*(x - 0.501), *(0.5 - x)], [False] * 6),
    ],
)
def test_inequalities_that_leave_no_room_are_found(func, expected):
    assert Constraints(func, Box(BOX), 1e-6).tight.tolist() == expected


@pytest.mark.parametrize(
    ("func", "least"),
    [
        (lambda x: [balance(x), -2 * balance(x)], 0.6**2 / 6),
        (lambda x: [x @ x - 0.5, 0.5 - x @ x], (1.1**0.5 - 0.5**0.5) ** 2),
        (lambda x: [x[0] - x[1], x[1] - x[2], x[2] - x[0]], 1.1 - 1.6**2 / 3),
    ],
)
def test_they_are_followed_and_never_broken(func, least):
    spy = Spy(cost)
    constraint = counted(func)
    found = minimize(spy, BOX, method="jade", constraints=constraint, max_evals=60, rng=0)
    assert found.fun == pytest.approx(least, abs=1e-8)
    assert max(max(func(x)) for x in spy.points) <= 0
    assert constraint.n_calls < 10_000


def test_an_equality_beside_integers_takes_few_calls():
    def distance(x):
        return float(((x - [1.7, -2.2, 0.4, 2.5]) ** 2).sum())

    sphere = counted(lambda x: x @ x)
    options = {"method": "jade", "integrality": [1, 1, 0, 0], "max_evals": 300, "rng": 0}
    found = minimize(
        distance, [(-5, 5)] * 4, constraints=NonlinearConstraint(sphere, 20, 20), **options
    )
    # Whichever the integers are, the best of the other two lie on a circle, toward the target.
    whole = found.x[:2]
    least = ((whole - [1.7, -2.2]) ** 2).sum() + ((20 - whole @ whole) ** 0.5 - 6.41**0.5) ** 2
    assert found.fun == pytest.approx(least, abs=1e-4)
    assert sphere.n_calls < 20_000


def test_a_projection_that_is_stuck_ends():
    at_most_three = counted(lambda x: (x > 0.01).sum() - 3)
    constraints = [at_most_three, LinearConstraint(np.ones(12), 1, 1)]
    opt = AutoDE([(0, 1)] * 12, constraints=constraints, max_evals=12, random_state=0)
    opt.fit(lambda x: x @ np.arange(12))
    assert at_most_three.n_calls < 2000 * 12


def left_half(x):
    return x[0] - 0.5


def test_failures_are_not_blamed_on_constraints():
    options = {"constraints": left_half, "max_evals": 15, "rng": 0}
    failed = minimize(lambda x: np.nan, BOX, **options)
    assert not failed.success and failed.message.startswith("No evaluation gave a value")
    infeasible = minimize(lambda x: Evaluation(1.0, 2.0), BOX, **options)
    assert infeasible.message.startswith("The solution does not satisfy")

    limit = NonlinearConstraint(left_half, -np.inf, 0)
    options = {"constraints": limit, "maxiter": 2, "polish": False, "rng": 0}
    failed = differential_evolution(lambda x: np.nan, BOX, **options)
    assert not failed.success and failed.message.startswith("No evaluation gave a value")


def only_the_centre(x):
    return float(np.any(x != 0.5))


def test_a_continuous_space_that_ends_early_says_so(monkeypatch):
    monkeypatch.setattr(novelty, "N_WALKS", 2)
    method = JADE(init=[[0.5, 0.5, 1]], constraints=lambda x: only_the_centre(x[:2]))
    method.set_params(space=[(0, 1), (0, 1), Integer(1, 1)], random_state=0)
    method.add([0.5, 0.5, 1], 1.0)
    with pytest.warns(UserWarning, match="ends early, after 0 trials.*meets the constraints"):
        assert len(method.ask(3)) == 0
    assert method.done


def test_minimize_does_not_claim_to_have_tried_every_point(monkeypatch):
    monkeypatch.setattr(novelty, "N_WALKS", 2)
    options = {"constraints": lambda x: only_the_centre(x[:2]), "n_objectives": 2, "rng": 0}
    space = [(0, 1), (0, 1), Integer(1, 2)]
    with pytest.warns(UserWarning, match="ends early"):
        found = minimize(lambda x: x[:2], space, max_evals=20, **options)
    assert not found.success and found.message.startswith("No further point")


@pytest.mark.filterwarnings("error")
def test_a_grid_is_gone_through_in_batches(monkeypatch):
    monkeypatch.setattr(novelty, "N_WALKS", 1)
    opt = JADE([Integer(0, 24)] * 3, constraints=lambda x: x.sum() - 2, random_state=0)
    feasible_set = opt._started().run.feasible_set
    feasible_set.violations = counted(feasible_set.violations)
    assert len(opt.ask(11)) == 10
    assert feasible_set.violations.n_calls < 1000  # of 15,625 points


def test_a_grid_too_large_to_go_through_ends_with_a_warning(monkeypatch):
    monkeypatch.setattr(novelty, "N_WALKS", 1)
    monkeypatch.setattr(novelty, "MOST_ENUMERATED", 100)
    opt = JADE([Integer(0, 24)] * 2, constraints=lambda x: x.sum() - 2, random_state=0)
    with pytest.warns(UserWarning, match="there may be more"):
        assert len(opt.ask(11)) == 6
