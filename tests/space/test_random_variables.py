"""SciPy's random variables are searched as its distributions are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from support import ROWS, Formula, extra

from skde import JADE, CheckpointError, DESearchCV, param_importances, read_checkpoint
from skde.space._parse import make_space

discrete = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")


def decoded(source):
    unit = np.linspace(0, 1, 21)[:, None]
    return [point["a"] for point in make_space({"a": source}).decode(unit)]


@pytest.mark.parametrize(
    ("variable", "distribution"),
    [
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (2 * stats.Normal() + 1, stats.norm(1, 2)),
        (10 ** stats.Uniform(a=-3, b=1), stats.loguniform(1e-3, 10)),
        (stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
        (stats.abs(stats.Normal()), stats.halfnorm()),
        (stats.make_distribution(stats.gamma)(a=2.0), stats.gamma(2)),
        (stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]), stats.uniform(0, 2)),
    ],
)
def test_a_continuous_one_has_the_values_of_its_distribution(variable, distribution):
    assert_allclose(decoded(variable), decoded(distribution), rtol=1e-7, atol=1e-12)


@discrete
def test_a_discrete_one_gives_the_same_integers():
    poisson = stats.make_distribution(stats.poisson)
    for variable, distribution in [
        (stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3)),
        (poisson(mu=3), stats.poisson(3)),
        (poisson(mu=1e6), stats.poisson(1e6)),  # too many to list
    ]:
        assert decoded(variable) == decoded(distribution)
        assert set(map(type, decoded(variable))) == {int}


def test_one_with_several_components_gives_arrays():
    values = np.array(decoded(stats.Normal(mu=[0, 100], sigma=1)))
    assert_allclose(values.mean(axis=0), [0, 100], atol=1)


@pytest.mark.parametrize(
    ("source", "message"),
    [(stats.Normal, "Call it with"), (stats.Normal(mu=0, sigma=-1), "invalid arguments")],
)
def test_a_wrong_one_is_refused(source, message):
    with pytest.raises((TypeError, ValueError), match=message):
        JADE({"a": source}).ask(1)


def make_variables(weight=0.3):
    parts = [stats.Normal(), stats.Uniform(a=5, b=6)]
    return {
        "a": stats.exp(stats.Uniform(a=-2, b=1)),
        "b": stats.Mixture(parts, weights=[weight, 1 - weight]),
    }


def loss(point):
    return point["a"] + 0.01 * point["b"]


def test_a_checkpoint_knows_its_variables(tmp_path):
    path = tmp_path / "run.db"
    JADE(make_variables(), max_evals=4, checkpoint=path).fit(loss)
    used = make_variables()
    used["b"].components[0].mean()  # which fills its caches
    assert JADE(used, max_evals=6, checkpoint=path).fit(loss).n_evals_ == 6
    with pytest.raises(CheckpointError, match=r"b \(dict 0\)"):
        JADE(make_variables(0.3001), checkpoint=path).ask(1)
    other = JADE(make_variables())
    other.add(read_checkpoint(path))
    assert other.best_value_ == read_checkpoint(path)["value"].min()


def test_a_search_takes_them(tmp_path):
    model = Formula(lambda model, fold: -model.a)
    search = DESearchCV(model, make_variables(), n_iter=5, cv=2, checkpoint=tmp_path / "run.db")
    first = clone(search).fit(ROWS)
    assert first.best_params_["a"] == min(first.cv_results_["param_a"])
    assert search.fit(ROWS).cv_results_["params"] == first.cv_results_["params"]


def test_plots_and_importances_know_a_logarithmic_one():
    pyplot = extra("matplotlib.pyplot")
    from skde.plot import plot_parameters

    opt = JADE(make_variables(), max_evals=12, random_state=0).fit(loss)
    assert next(iter(param_importances(opt))) == "a"
    display = plot_parameters(opt)
    assert [ax.get_xscale() for ax in display.ax_] == ["log", "linear"]
    pyplot.close(display.figure_)
