"""Running, interrupting and resuming."""

import numpy as np
import pytest

from skde import DE, JADE, minimize
from skde.benchmarks import Problem, Results, get_problem, run

QUICK = {"dim": 2, "seeds": 2, "max_evals": 300, "progress": False}


class Logged:
    """The sphere, keeping its values, with Ctrl-C pressed after `limit` of them."""

    def __init__(self, limit=np.inf):
        self.values, self.limit = [], limit

    def __call__(self, x):
        if len(self.values) >= self.limit:
            raise KeyboardInterrupt
        self.values.extend((x**2).sum(axis=1) + 7)
        return self.values[-len(x) :]

    @property
    def problem(self):
        return Problem("logged", self, [(-1, 1)] * 2, optimum=7)


def outcome(results):
    return {**results.columns, "seconds": None, "curves": results.curves.tolist()}


def test_a_run_is_minimize_with_that_seed():
    results = run("jade", "rastrigin", **{**QUICK, "seeds": [5]})
    direct = minimize(get_problem("rastrigin", 2), method="jade", max_evals=300, rng=5)
    assert results.columns["best"] == [direct.fun]
    assert results.columns["n_evals"] == [300]


@pytest.mark.parametrize("optimizer", [DE(pop_size=17), "auto"])
def test_counts_and_curve_are_exact_to_the_evaluation(optimizer):
    log = Logged()
    results = run(
        optimizer, log.problem, seeds=1, max_evals=1000, target=1e-3, zero=None, progress=False
    )
    errors = np.array(log.values) - 7
    assert results.columns["n_evals"] == [len(errors)]
    assert results.columns["evals_to_target"] == [np.flatnonzero(errors <= 1e-3)[0] + 1]
    expected = [errors[: round(1000 * share)].min() for share in results.fractions]
    assert results.curves.tolist() == [expected]


def test_zero_ends_the_run_and_the_best_value_is_kept():
    results = run(DE(pop_size=10), "sphere", dim=2, seeds=1, progress=False)
    assert results.columns["n_evals"][0] < results.columns["max_evals"][0] == 20_000
    assert results.columns["error"][0] == 0 < results.columns["best"][0] <= 1e-8


def test_a_problem_without_a_finite_value_is_reported():
    problem = Problem("void", lambda x: np.full(len(x), np.nan), [(0, 1)] * 2)
    results = run(["de", "jade"], problem, **QUICK)
    assert results.summary()["mean"] == [np.inf, np.inf]
    assert "inf (=)" in results.report()


def test_results_do_not_depend_on_workers_or_other_runs():
    serial = run(["de", "jade"], "noisy_quartic", **QUICK)
    assert outcome(run(["de", "jade"], "noisy_quartic", n_jobs=2, **QUICK)) == outcome(serial)
    assert run("jade", "noisy_quartic", **QUICK).columns["best"] == serial.columns["best"][2:]


def test_an_interrupted_benchmark_resumes(tmp_path):
    path = tmp_path / "new" / "runs.csv"
    with pytest.raises(KeyboardInterrupt):
        run(["de", "jade"], Logged(limit=1000).problem, path=path, **QUICK)
    assert len(Results.read_csv(path)) == 3
    log = Logged()
    resumed = run(["de", "jade"], log.problem, path=path, **QUICK)
    assert len(log.values) == 300
    assert outcome(resumed) == outcome(run(["de", "jade"], Logged().problem, **QUICK))
    assert outcome(resumed) == outcome(Results.read_csv(path))


def test_a_file_grows_and_only_the_requested_runs_return(tmp_path):
    path = tmp_path / "runs.csv"
    run("de", "sphere", path=path, **QUICK)
    assert len(run("jade", ["sphere", "step"], path=path, **QUICK)) == 4
    assert len(Results.read_csv(path)) == 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_evals": 400}, "max_evals 300 in one run and 400"),
        ({"target": 1e-3}, "target"),
        ({"zero": None}, "zero"),
        ({"optimizers": {"mine": JADE(pop_size=20)}}, r"JADE\(pop_size=20\)"),
        ({"problems": Problem("sphere", np.sum, [(0, 1)] * 2)}, "box and optimum"),
    ],
)
def test_other_settings_are_refused_and_the_file_is_kept(tmp_path, change, message):
    path = tmp_path / "runs.csv"
    arguments = {"optimizers": {"mine": "jade"}, "problems": "sphere", "path": path, **QUICK}
    run(**arguments)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"Cannot resume.*{message}"):
        run(**{**arguments, **change})
    assert path.read_bytes() == before


def test_labels_suites_and_budgets():
    optimizer = JADE(pop_size=10)
    options = {**QUICK, "seeds": 1, "max_evals": lambda problem: 5 * problem.dim}
    results = run(["de", optimizer], ["atoms", "sphere"], **options)
    assert results.optimizers == ["DE", "JADE(pop_size=10)"]
    assert results.columns["n_evals"] == [150] * 6 + [10] * 2
    assert not hasattr(optimizer, "best_x_")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"optimizers": "jdae"}, "Did you mean"),
        ({"optimizers": []}, "no optimizers"),
        ({"optimizers": ["jade", JADE()]}, "JADE 2 times"),
        ({"optimizers": {"two\nlines": "de"}}, "one line of text"),
        ({"optimizers": JADE(checkpoint="state")}, "share its checkpoint"),
        ({"problems": "clasic"}, "Did you mean 'classic'"),
        ({"problems": ["classic", "sphere"]}, "sphere in 2-D 2 times"),
        ({"problems": np.sum}, "Wrap a function"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": [1, 1]}, "seeds hold 1"),
        ({"max_evals": 0.5}, "max_evals must be"),
        ({"target": -1}, "target must be"),
        ({"target": 1e-12}, "Lower zero"),
    ],
)
def test_bad_input_fails_before_a_file_is_made(tmp_path, change, message):
    path = tmp_path / "runs.csv"
    with pytest.raises((ValueError, TypeError), match=message):
        run(**{"optimizers": "de", "problems": "sphere", "path": path, **QUICK, **change})
    assert not path.exists()
