"""One step of each variant, worked by hand from its paper."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import BOX, rastrigin, small

import skde
from skde.optimizers import Outcome, Parents


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def outcome(success, gain=None, before=None, progress=0.0, **draws):
    success, n = np.array(success, bool), len(success)
    gain = success * 1.0 if gain is None else np.array(gain, float)
    before = np.ones(n) if before is None else np.array(before, float)
    draws = {name: np.array(values) for name, values in draws.items()}
    return Outcome(
        draws, success, np.arange(n), before, gain, np.zeros((success.sum(), 1)), progress
    )


def parents(n, progress=0.0):
    return Parents(np.arange(n, dtype=float)[:, None], np.arange(n), np.arange(n), progress)


def test_jade(rng):
    control = skde.JADE().recipe().control
    control.adapt(outcome([1, 1, 0], f=[0.2, 0.8, 0.9], cr=[0.6, 1.0, 0.1]), rng)
    # Lehmer mean (0.04 + 0.64) / 1 = 0.68; arithmetic mean 0.8
    assert control.state() == pytest.approx({"mean_f": 0.518, "mean_cr": 0.53})
    control.adapt(outcome([0], f=[0.2], cr=[0.6]), rng)
    assert control.state() == pytest.approx({"mean_f": 0.518, "mean_cr": 0.53})


def test_dade_learns_from_one_side_only_past_the_threshold(rng):
    control = skde.DADE().recipe().control
    # Left 1 of 4 succeed, right 2 of 4: 0.25 passes CR's threshold of 0.15, but not F's of 0.3.
    drawn = [0.2, 0.3, 0.3, 0.4, 0.6, 0.8, 0.9, 0.9]
    control.adapt(outcome([1, 0, 0, 0, 1, 1, 0, 0], progress=0.5, f=drawn, cr=drawn), rng)
    lehmer = (0.04 + 0.36 + 0.64) / 1.6
    expected = {"c": 0.055, "mean_f": 0.945 * 0.5 + 0.055 * lehmer, "mean_cr": 0.511}
    assert control.state() == pytest.approx(expected)


def test_cade(rng):
    control = skde.CADE().recipe().control
    f, cr = [0.1, 0.3, 0.4, 0.7, 0.9], [0.9, 0.8, 0.9, 0.3, 0.2]
    control.adapt(outcome([1, 1, 1, 1, 0], f=f, cr=cr), rng)
    control.adapt(outcome([1] * 5, f=f, cr=[0.1] * 5), rng)
    assert control.state()["rho"] == 0
    control.adapt(outcome([1] * 5, f=f, cr=cr), rng)
    assert control.state()["rho"] == pytest.approx(0.1 * stats.pearsonr(f, cr).statistic)
    control.rho, control.mean_f, control.mean_cr = -1.0, 0.5, 0.5
    draws = control.sample(parents(20_000), rng)
    # Beyond one sigma, delta is 0.1 * U(1, 1.5).
    assert draws["cr"][draws["f"] > 0.6].mean() == pytest.approx(0.375, abs=0.005)


def test_jde_keeps_only_successful_settings(rng):
    control = skde.JDE().recipe().control
    draws = control.sample(parents(4000), rng)
    assert np.mean(draws["f"] != 0.5) == pytest.approx(0.1, abs=0.02)
    assert draws["f"].min() >= 0.1 and draws["f"].max() > 0.95
    control.adapt(outcome([1, 0], f=[0.7, 0.2], cr=[0.1, 0.3]), rng)
    assert (list(control.f[:2]), list(control.cr[:2])) == ([0.7, 0.5], [0.1, 0.9])


def test_sade(rng):
    control = skde.SaDE(learning_period=2).recipe().control
    assert_array_equal(np.bincount(control.sample(parents(48), rng)["strategy"]), [12] * 4)
    control.adapt(outcome([1, 1, 0, 0], strategy=[0, 1, 2, 3], cr=[0.2, 0.7, 0.1, 0.1]), rng)
    assert_array_equal(control.probabilities, 0.25)
    control.adapt(outcome([1, 1, 0, 0], strategy=[0, 0, 1, 3], cr=[0.9, 0.3, 0.1, 0.1]), rng)
    assert_allclose(control.probabilities, np.array([1.01, 0.51, 0.01, 0.01]) / 1.54)
    assert_allclose(control.mean_cr, [0.3, 0.7, 0.5, 0.5])
    control.adapt(outcome([0], strategy=[1], cr=[0.5]), rng)  # the first generation is forgotten
    assert_allclose(control.probabilities, np.array([1.01, 0.01, 0.01, 0.01]) / 1.04)
    assert_allclose(control.mean_cr, [0.6, 0.7, 0.5, 0.5])


def test_gade_compares_relative_improvements(rng):
    control = skde.GADE(learning_period=2).recipe().control
    # 100 / 1000 = 0.1 for the setting; 0.002 / 0.01 = 0.2 for the neighbour; a parent at 0.
    step = outcome(
        [1, 1, 0], [100, 0.002, 0], [2500, -0.03, 0], f_choice=[0, 2, 1], cr_choice=[0, 1, 2]
    )
    control.adapt(step, rng)
    assert control.state() == {"mean_f": 0.5, "mean_cr": 0.5}
    control.adapt(step, rng)
    assert control.state() == pytest.approx({"mean_f": 0.51, "mean_cr": 0.49})
    for _ in range(2):
        control.adapt(outcome([0, 0], f_choice=[1, 2], cr_choice=[1, 2]), rng)
    assert control.state() == pytest.approx({"mean_f": 0.51, "mean_cr": 0.49})


def test_deep(rng):
    path = skde.DEEP(center_size=2).recipe().step
    path.follow(parents(5))  # centre 0.5, anchor 2
    moved = parents(5)
    moved.order = moved.order[::-1]  # centre 3.5: path 3, anchor 2.75
    path.follow(moved)
    draws = {"alpha": [2.0], "beta": [0.2], "f": [0.5], "scaled_cr": [0.9]}
    trial = path.apply(np.array([[1.0]]), {name: np.array(v) for name, v in draws.items()})
    assert trial.item() == pytest.approx(1 + 0.45 * (2 * 3 + 0.2 * 1.75))
    path.adapt(outcome([1, 1, 0], alpha=[1.0, 0.6, -2], beta=[0.1, 0.2, 0]), rng)
    assert path.state() == pytest.approx({"mean_alpha": 0.04, "mean_beta": 0.015})


def test_jadeep_scales_the_path_and_weakens_the_pull(rng):
    path = skde.JADEEP(beta_sigma=0).recipe().step
    path.mean_beta, draws = 0.2, {"f": np.array([0.5, 0.5]), "cr": np.array([0.1, 0.3])}
    path.prepare(parents(2), draws, rng)
    assert_allclose(draws["scaled_cr"], [0.1, 1])
    assert_allclose(draws["pull"], [0.49, 0.4])


@pytest.mark.parametrize(
    ("cls", "f", "cr"),
    # Weights 1/4 and 3/4: Lehmer means 0.49 / 0.65 and 0.67 / 0.75, arithmetic mean 0.75.
    [
        (skde.SHADE, 0.49 / 0.65, 0.75),
        (skde.LSHADE, 0.49 / 0.65, 0.63 / 0.75),
        (skde.JSO, (0.3 + 0.49 / 0.65) / 2, (0.8 + 0.63 / 0.75) / 2),
    ],
)
def test_success_history(cls, f, cr, rng):
    control = cls().recipe().control
    control.adapt(outcome([1, 1, 0], [1, 3, 0], f=[0.2, 0.8, 0.1], cr=[0.3, 0.9, 0.1]), rng)
    assert (control.memory_f[0], control.memory_cr[0]) == pytest.approx((f, cr))
    assert control.memory_f[1] == cls().initial_f and control.next_slot == 1


def test_lshade_fixes_cr_at_zero_and_shrinks_linearly(rng):
    control = skde.LSHADE(memory_size=1).recipe().control
    control.adapt(outcome([1], f=[0.5], cr=[0.0]), rng)
    assert not control.sample(parents(50), rng)["cr"].any()
    history = skde.LSHADE(BOX, max_evals=2000, random_state=0).fit(rastrigin).history_
    planned = np.round(54 + (4 - 54) * history["n_evals"][:-1] / 2000)
    assert_array_equal(history["pop_size"][1:], planned)


@pytest.mark.parametrize(
    ("progress", "most_f", "least_cr", "pull"),
    [(0.1, 0.7, 0.7, 0.7), (0.3, 0.7, 0.6, 0.8), (0.7, 1, 0, 1.2)],
)
def test_jso_schedules(progress, most_f, least_cr, pull, rng):
    draws = skde.JSO(initial_cr=0.1).recipe().control.sample(parents(2000, progress), rng)
    assert (draws["f"].max(), draws["cr"].min()) == (most_f, least_cr)
    assert_allclose(draws["pull"], pull * draws["f"])


def test_lsrtde(rng):
    control = skde.LSRTDE().recipe().control
    control.adapt(outcome([1, 1] + [0] * 8, realised_cr=[0.2, 0.6] + [1] * 8), rng)
    assert control.state()["mean_f"] == pytest.approx(0.4 + 0.25 * np.tanh(1))
    assert_allclose(control.memory_cr, [(1 + 0.4 / 0.8) / 2, 1, 1, 1, 1])


def test_mdepbx(rng):
    recipe, (u, v) = skde.MDEpBX().recipe(), np.random.default_rng(0).random(2)
    recipe.control.adapt(outcome([1, 1], f=[0.25, 1.0], cr=[1.0, 1.0]), rng)
    f = 0.5 + 0.2 * (1 - u) * (0.5625 ** (2 / 3) - 0.5)
    assert recipe.control.state() == pytest.approx({"mean_f": f, "mean_cr": 0.6 + 0.04 * (1 - v)})
    # Only the best member is off zero; it is in a group of 15 among 100 with probability 0.15.
    crowd = Parents(np.eye(100)[:, :1], np.arange(100), np.full(20_000, 50), 0.0)
    mutants = recipe.mutation.mutate(crowd, {"f": np.ones(20_000)}, rng)
    assert mutants.mean() == pytest.approx(0.15, abs=0.01)


def test_sde_breeds_f_from_other_members(rng):
    control = skde.SDE(sigma_step=0).recipe().control
    control.f = np.array([0.1, 0.4, 0.4, 0.4])
    assert control.sample(parents(4), rng)["f"][0] == 0.4
    control.adapt(outcome([0, 1], f=[0.8, 0.9]), rng)
    assert list(control.f) == [0.1, 0.9, 0.4, 0.4]


def test_code_keeps_the_best_of_three():
    opt = small(skde.CoDE)
    opt.tell(opt.ask(), np.full(8, 10.0))
    trials = opt.ask()
    opt.tell(trials, [5] * 8 + [1] * 8 + [3] * 8)
    assert_array_equal(opt.population_, trials.x[8:16])


def test_code_needs_the_evaluations_that_the_deep_paper_reports():
    result = skde.minimize(
        lambda X: (X * X).sum(axis=1),
        [(-100, 100)] * 30,
        method="code",
        vectorized=True,
        target=1e-9,
        rng=0,
    )
    assert result.nfev == pytest.approx(57_300, rel=0.15)  # its Table V


def test_epsde_redraws_only_after_failure(rng):
    control = skde.EPSDE().recipe().control
    first = control.sample(parents(200), rng)
    control.adapt(outcome([1] * 100 + [0] * 100), rng)
    changed = control.sample(parents(200), rng)["cr"] != first["cr"]
    assert not changed[:100].any() and changed[100:].mean() > 0.75


def test_sansde(rng):
    control = skde.SaNSDE(learning_period=1).recipe().control
    draws = {"strategy": [0, 0, 1, 1], "cauchy": [0, 1, 1, 1], "cr": [0.2, 0.6, 1, 0]}
    control.adapt(outcome([1, 1, 1, 0], [2, 1, 1, 0], **draws), rng)
    expected = {"mean_cr": 0.5, "probability_rand_1": 2 / 3, "probability_normal_f": 0.6}
    assert control.state() == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["jade", "shade", "sade", "mdepbx", "gade", "jde", "dade", "cade", "sde"]
)
def test_de_borrows_a_control(name):
    opt = skde.DE(BOX, pop_size=20, max_evals=2000, control=name, random_state=0)
    history = opt.fit(rastrigin, vectorized=True).history_
    assert np.ptp(history["mean_f"]) + np.ptp(history["mean_cr"]) > 0


def test_jde_control_on_rand_1_bin_is_jde():
    borrowed = small(skde.DE, control=skde.JDE(tau_f=0.5)).fit(rastrigin)
    assert_array_equal(borrowed.population_, small(skde.JDE, tau_f=0.5).fit(rastrigin).population_)


@pytest.mark.parametrize(
    ("cls", "target", "published"),
    [(skde.DADE, 1e-6, 22_503), (skde.JADE, 1e-6, 25_580), (skde.JDE, 1e-6, 49_996)],
)
def test_evaluations_on_the_sphere_match_the_dade_paper(cls, target, published):
    opt = cls([(-100, 100)] * 30, max_evals=150_000, random_state=0)
    opt.fit(lambda X: (X * X).sum(axis=1), vectorized=True, target=target)
    assert opt.n_evals_ == pytest.approx(published, rel=0.12)
