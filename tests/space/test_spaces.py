import logging
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds
from sklearn.model_selection import ParameterGrid, ParameterSampler
from support import drive

import skde
from skde import DE, JADE, Integer, Real
from skde._checkpoint.describe import describe
from skde.space._dimensions import Choices, Numbers
from skde.space._parameters import ParameterSpace


class OnlyRvs:
    def rvs(self, random_state=None):
        return random_state.gamma(2.0)


def draw(space, n=1500):
    """The starting sample, with a real parameter beside so that nothing repeats."""
    return list(JADE({**space, "_": Real(0, 1)}, pop_size=n, random_state=0).ask())


@pytest.mark.parametrize(
    "source",
    [
        stats.loguniform(1e-4, 10),
        stats.uniform(2, 3),
        stats.expon(scale=100),
        stats.norm(),
        stats.randint(1, 9),
        stats.poisson(3),
        stats.geom(1e-6),
        stats.rv_discrete(values=([2, 7, 9], [0.1, 0.6, 0.3])),
        OnlyRvs(),
        range(0, 50, 5),
        np.logspace(-2, 2, 5),
        Real(1e-3, 1, log=True),
        Integer(1, 300, log=True),
    ],
    ids=lambda source: getattr(getattr(source, "dist", 0), "name", type(source).__name__),
)
def test_starts_follow_the_distribution_that_randomized_search_draws_from(source):
    ours = [point["a"] for point in draw({"a": source})]
    theirs = [p["a"] for p in ParameterSampler({"a": source, "_": Real(0, 1)}, 600, random_state=0)]
    assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 0.005
    assert isinstance(ours[0], int | np.integer) == isinstance(theirs[0], int | np.integer)


def test_ends():
    space = {
        "i": Integer(1, 3),
        "r": Real(1e-3, 7, log=True),
        "u": stats.uniform(),
        "n": stats.norm(),
    }
    for sign, (i, r) in [(1, (1, 1e-3)), (-1, (3, 7))]:
        opt = JADE(space, pop_size=20, repair="clip", max_evals=600, random_state=0)
        best = opt.fit(lambda p, sign=sign: sign * (sum(p.values()) + np.log(p["r"]))).best_x_
        assert (best["i"], best["r"]) == (i, r)
        assert 0 < best["u"] < 1 and 2.5 < abs(best["n"]) < 4


def test_choices_keep_their_identity():
    choices = [(1, 2), [3], {"a": 1}, None, len, JADE(), True, 1, 1.0, "1", np.arange(2)]
    choices += [object(), object(), lambda: 1, lambda: 2, logging.getLogger("tangled")]
    points = drive(JADE({"a": choices}, random_state=0), lambda p: 0)
    assert sorted(id(point["a"]) for point in points) == sorted(map(id, choices))


@pytest.mark.parametrize("pair", [[250, 500], (250, 500), [500, 250, 500]])
def test_a_pair_is_two_choices(pair):
    assert {point["a"] for point in drive(JADE({"a": pair}), lambda p: 0)} == {250, 500}


def offspring_of(options, parents):
    init = [{"a": value, "_": i / 10} for i, value in enumerate(parents)]
    space = {"a": options, "_": Real(0, 1)}
    opt = DE(space, pop_size=len(init), init=init, mutation=0.5, recombination=1, random_state=0)
    opt.tell(opt.ask(), np.zeros(len(init)))
    return Counter(point["a"] for point in opt.ask(1200))


def test_numbers_are_ordered_however_they_are_listed():
    children = offspring_of([9, 1, 5, 100, 3, 7, 50, 2], [3, 5, 3, 5, 3, 5])
    assert sum(children[value] for value in (2, 3, 5, 7)) > 0.97 * children.total()
    assert children[2] and children[7] and not children[100]


def test_unordered_choices_have_no_neighbours():
    children = offspring_of(list("abcdefgh"), "cecece")
    assert stats.chisquare([children[name] for name in "abdfgh"]).pvalue > 0.01
    assert min(children["c"], children["e"]) > 5 * children["d"]


def test_overlapping_dicts_give_each_setting_once():
    space = [{"a": [1, 2], "b": ["x", "y"]}, {"a": range(2, 4), "b": ["y"]}, {}, {"c": [None]}]
    points = [tuple(point.items()) for point in drive(JADE(space, random_state=0), lambda p: 0)]
    grid = {tuple(sorted(point.items())) for point in ParameterGrid(space)}
    assert len(points) == len(grid) and set(points) == grid


def test_an_integer_box_is_exhausted_without_repeats():
    points = drive(JADE([Integer(-2, 2), Integer(0, 7), (3, 3)], pop_size=6), np.sum)
    assert len({tuple(x) for x in points}) == len(points) == 40


def test_an_added_dict_comes_back_exactly_and_is_not_asked_again():
    opt = JADE({"a": stats.loguniform(1e-3, 1)})
    opt.add({"a": 0.123}, 0.0)
    assert opt.best_x_ == {"a": 0.123}
    opt = JADE({"a": [1, 2, 3]})
    opt.add([{"a": 2}], [0.0])
    assert sorted(point["a"] for point in opt.ask(9)) == [1, 3]


def test_scipy_bounds():
    x = JADE(Bounds([0, 10], [1, 11]), random_state=0).ask().x
    assert np.all(np.floor(x) == [0, 10])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(2, 1), "reversed"),
        (lambda: Real(0, 1, log=True), "low > 0"),
        (lambda: Real(0, np.inf), "finite"),
        (lambda: Integer(0.5, 3), "whole numbers"),
        (lambda: JADE({"a": []}).ask(), "'a' has no choices"),
        (lambda: JADE({"a": "rbf"}).ask(), "'a' needs a list"),
        (lambda: JADE({"a": 3}).ask(), "'a' needs a list"),
        (lambda: JADE({"a": stats.loguniform(1, 0.1)}).ask(), "'a' has invalid arguments"),
        (lambda: JADE([{"a": [1]}, (0, 1)]).ask(), "only dicts"),
        (lambda: JADE((0, 1)).ask(), "one pair per coordinate"),
        (lambda: JADE({"alpha": [1]}).add({"alpah": 1}, 0), "Did you mean 'alpha'"),
        (lambda: JADE({"a": [1]}).add({"a": 2}, 0), "a=2 is not among"),
        (lambda: JADE([(0, 1)] * 2).add([[0, 0, 0]], [0]), r"shape \(n, 2\)"),
    ],
)
def test_bad_spaces_and_points(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("source", [[3, 1, 2, 1], (0.5, -1.0), np.arange(9)[::-2], range(9, 0, -4)])
def test_the_quick_way_with_numbers_equals_the_general_one(source):
    quick, general, unit = Numbers(source), Choices(list(source)), np.linspace(0, 1, 11)
    assert quick.describe(describe) == general.describe(describe)
    assert list(map(repr, quick.values(unit))) == list(map(repr, general.values(unit)))
    assert quick.grid() == pytest.approx(general.grid())
    for value in (1, 0.5, 4, 5.0, 99, "1"):
        assert quick.locate(value) == pytest.approx(general.locate(value))


def test_a_range_is_never_listed():
    (point,) = skde.JADE({"a": range(1, 10**15, 7)}).ask(1)
    assert point["a"] % 7 == 1


@pytest.mark.parametrize("source", [stats.uniform(0.5, 0), stats.norm(0.5, 0)])
def test_a_distribution_without_width_is_its_location(source):
    (theirs,) = ParameterSampler({"a": source}, 1)
    assert {point["a"] for point in draw({"a": source}, 20)} == {theirs["a"]}


@pytest.mark.parametrize("form", [list, np.array])
def test_a_lone_minus_one_stands_apart_like_none(form):
    with_none = ParameterSpace([{"depth": [None, 3, 1, 2]}])
    with_minus_one = ParameterSpace([{"depth": form([-1, 3, 1, 2])}])
    x = np.linspace(0, 1, 9)[:, None]
    assert [p["depth"] for p in with_minus_one.decode(x)] == [
        p["depth"] or -1 for p in with_none.decode(x)
    ]
    np.testing.assert_array_equal(with_minus_one.features(x), with_none.features(x))


@pytest.mark.parametrize("options", [[-1, 0, 1, 2], [-2, -1, 1, 2], [-1, 0.5, 1, 2]])
def test_any_other_minus_one_is_the_low_end(options):
    space = ParameterSpace([{"shift": options[::-1]}])
    assert [p["shift"] for p in space.decode(np.linspace(0.1, 0.9, 4)[:, None])] == options
