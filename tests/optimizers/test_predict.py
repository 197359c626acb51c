"""`predict`: estimates in the user's units, which leave the run alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from support import BOX, representative_optimizers, small, sphere

from skde import GDE3, JADE, AutoDE, Evaluation, Integer, Real

RNG = np.random.default_rng(0)
KNOWN = RNG.uniform(-5, 5, (40, 3))
PROBES = RNG.uniform(-4, 4, (100, 3))
VALUES = ((KNOWN - 1) ** 2).sum(axis=1)
TRUTH = ((PROBES - 1) ** 2).sum(axis=1)


def knowing(points, values, space=BOX, cls=JADE, **options):
    opt = cls(space, **options)
    opt.add(points, values)
    return opt


def test_a_smooth_function_is_learned_within_its_intervals():
    opt = knowing(KNOWN, VALUES)
    mean, std = opt.predict(PROBES, return_std=True)
    assert abs(mean - TRUTH).max() < 0.1 * TRUTH.std() and std.max() < 0.2 * TRUTH.std()
    assert np.mean(abs(mean - TRUTH) < 1.96 * std) > 0.9
    assert opt.predict(PROBES[0]).shape == (1,) and opt.predict([]).shape == (0,)


def test_it_is_less_sure_far_from_the_results():
    x = np.linspace(0, 3, 8)
    _, (near, far) = knowing(x, np.sin(x), [(0, 10)]).predict([1.5, 9], return_std=True)
    assert far > 10 * near


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_and_signs_are_the_users(unit):
    mean, std = knowing(KNOWN, VALUES).predict(PROBES, return_std=True)
    results = {"cost": VALUES, "gain": unit * (500 - VALUES)}
    opt = knowing(KNOWN, results, cls=GDE3, objectives={"cost": "min", "gain": "max"})
    means, stds = opt.predict(PROBES, return_std=True)
    assert_allclose(means, np.column_stack([mean, unit * (500 - mean)]), rtol=1e-4)
    assert_allclose(stds, np.column_stack([std, unit * std]), rtol=1e-3)


@representative_optimizers
def test_it_leaves_the_run_alone(cls):
    asked, left_alone = small(cls), small(cls)
    for opt in (asked, left_alone):
        trials = opt.ask(6)
        opt.tell(trials, list(map(sphere, trials)))
    assert_allclose(asked.predict(trials), list(map(sphere, trials)), rtol=0.1, atol=1)
    assert_array_equal(asked.ask(2), left_alone.ask(2))


def test_failures_stand_ins_and_withdrawn_results_do_not_count(tmp_path):
    expected = knowing(KNOWN, VALUES).predict(PROBES)
    results = [Evaluation(value, violations=value - 30) for value in VALUES]
    opt = knowing(KNOWN, results, checkpoint=tmp_path / "run.db")
    opt.add(PROBES[:3], [np.nan, 1e12, -7])
    opt.discard(-43)
    opt.ask(2)
    opt.close()
    assert_array_equal(JADE(BOX, checkpoint=tmp_path / "run.db").predict(PROBES), expected)


def test_repeats_of_a_noisy_function_narrow_the_interval():
    rng = np.random.default_rng(0)
    stds = []
    for n_repeats in (1, 50):
        x = np.repeat(np.linspace(0, 1, 12), n_repeats)
        opt = knowing(x, 10 * x + rng.normal(size=len(x)), [(0, 1)], AutoDE, noisy=True)
        (mean,), (std,) = opt.predict([0.5], return_std=True)
        assert abs(mean - 5) < 2 * std
        stds.append(std)
    assert stds[1] < stds[0] / 2


def test_each_form_of_points_in_a_mixed_space():
    def cost(p):
        return p["temp"] + 3 * np.log(p["conc"]) + p["n"] + 30 * (p["solvent"] == "THF")

    space = {"temp": Real(40, 140, step=20), "conc": Real(1e-3, 1, log=True), "n": Integer(1, 9)}
    opt = JADE(space | {"solvent": ["water", "THF"]}, max_evals=40, random_state=0).fit(cost)
    between_steps = {"temp": 89.0, "conc": 0.03, "n": 4, "solvent": "THF"}
    mean, std = opt.predict([between_steps, between_steps | {"temp": 80}], return_std=True)
    assert abs(mean[0] - cost(between_steps)) < 2 * std[0] < 20
    assert mean[0] - mean[1] == pytest.approx(9, abs=2)
    trials = opt.set_params(max_evals=43).ask(3)
    expected = opt.predict(list(trials))
    for form in (trials, trials.to_frame(), pd.DataFrame(trials).to_dict("list")):
        assert_allclose(opt.predict(form), expected)
    assert_allclose(opt.predict(opt.trials_)[-3:], expected)
    with pytest.raises(ValueError, match="outside the space: temp=200"):
        opt.predict(between_steps | {"temp": 200})
    with pytest.raises(ValueError, match="Each point needs"):
        opt.predict({"temp": 50})


def test_a_long_run_is_thinned(monkeypatch):
    monkeypatch.setattr("skde.optimizers._prediction.MOST_POINTS", 40)
    monkeypatch.setattr("skde.optimizers._prediction.CHUNK", 30)
    opt = JADE(BOX, max_evals=2000, random_state=0).fit(sphere)
    assert abs(opt.predict(PROBES) - TRUTH).max() < 0.1 * TRUTH.std()


def test_too_few_results_are_refused():
    with pytest.raises(NotFittedError, match="there are 0"):
        JADE(BOX).predict(PROBES)
    with pytest.raises(NotFittedError, match="there are 2"):
        knowing(KNOWN[:3], [1, 2, np.nan]).predict(PROBES)


def test_equal_results_give_their_value_and_no_certainty():
    mean, std = knowing(KNOWN[:3], [4, 4, 4]).predict(PROBES, return_std=True)
    assert (mean == 4).all() and np.isnan(std).all()
