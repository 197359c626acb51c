"""Seeded combinations of the forms of input, given to SciPy's function and to ours."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import skde

DISC = NonlinearConstraint(lambda x: x[:1] ** 2 + x[1:] ** 2, 0, 30)
PAIRS, REVERSED = [(-1, 2), (0, 3)], [(2, -1), (0, 3)]
CALLBACKS = ["x, convergence", "xk, conv=None", "xk, *args", "*args", "intermediate_result"]

#: argument -> (forms that SciPy takes, forms that it refuses)
FORMS = {
    "bounds": (
        [
            PAIRS,
            np.array(PAIRS),
            np.array(PAIRS, np.float32).view(np.matrix),
            pd.DataFrame(PAIRS, columns=["low", "high"]),
            Bounds([-1, 0], [2, 3]),
            REVERSED,
            [("-1", "2"), (1, 1)],
        ],
        [[(0, np.inf), (0, 1)], [(0, None), (0, 1)], [(0, 1, 2), (0, 1, 2)], []],
    ),
    "args": ([(1, 0.5), [1, 0.5], np.array([1, 0.5]), pd.Series([1, 0.5]), range(2)], [(1,)]),
    "constraints": (
        [
            (),
            DISC,
            [DISC, Bounds(-9, 9)],
            {DISC},
            {"disc": DISC}.values(),
            np.array([DISC]),
            LinearConstraint(sparse.csr_array([[1.0, 1.0]]), ub=9),
        ],
        [sum, [None], LinearConstraint([1, 1, 1], ub=9)],
    ),
    "strategy": (["best1bin", "rand1exp", lambda i, population, rng=None: population[i]], ["x"]),
    "mutation": ([0.5, (0.9, 0.5), [0.2, 0.4], np.array([0.2, 0.4, 0.6]), np.float32(1)], [2, -1]),
    "recombination": ([0, 0.7, 1.5], []),
    "popsize": ([3, np.int64(4), 1.5, 0], ["3"]),
    "maxiter": ([0, 2, np.int32(1), -1], [1.5]),
    "init": (
        ["sobol", "halton", "random", np.ones((6, 2)).tolist(), pd.DataFrame(np.eye(7, 2))],
        ["lhs", np.zeros((4, 2)), np.zeros((6, 3))],
    ),
    "x0": ([None, [1, 1], (0.5, 1), pd.Series([1, 1]), 1], [[9, 1], [1, 1, 1]]),
    "integrality": ([None, [0, 1], True, np.array([True, False]), [False] * 3], [[1, 0, 1]]),
    "workers": ([1, map, lambda f, xs: np.array([f(x) for x in xs])], [lambda f, xs: [1.0]]),
    "updating": (["immediate", "deferred"], []),
    "vectorized": ([False, True], []),
    "rng": ([0, np.int8(3), [1, 2], np.random.SeedSequence(1)], [-1, "a"]),
    "callback": ([None, *CALLBACKS], [3]),
}


def outcome(function, options):
    calls, options = [], dict(options)
    if options.get("callback") in CALLBACKS:
        note = "calls.append([type(v).__name__ for v in locals().values()][:1])"
        note = note if options["callback"] != "*args" else "calls.append(len(args))"
        options["callback"] = eval(f"lambda {options['callback']}: {note}", {"calls": calls})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = function(lambda x, a, b: (x[0] - a) ** 2 + (x[1] - b) ** 2, **options)
    except Exception:
        return "refused"
    result.constr = np.concatenate([[], *result.get("constr", [])])
    return {name: np.shape(value) for name, value in result.items()}, result.nit, calls


@pytest.mark.parametrize("seed", range(150))
def test_the_same_calls_are_accepted_and_refused(seed):
    rng = np.random.default_rng(seed)
    options = {"bounds": PAIRS, "args": (1, 2), "maxiter": 1, "popsize": 3}
    for name, (good, _) in FORMS.items():
        if rng.random() < 0.5:
            options[name] = good[rng.integers(len(good))]
    if options["bounds"] is REVERSED:  # where SciPy finds no integer
        options.pop("integrality", None)
    bad = [(name, form) for name, (_, forms) in FORMS.items() for form in forms]
    if seed < len(bad):
        options.update([bad[seed]])
    options |= {"polish": False, "tol": 0, "atol": -1}
    theirs = outcome(optimize.differential_evolution, options)
    assert outcome(skde.differential_evolution, options) == theirs
    assert (theirs == "refused") == (seed < len(bad))


def test_forms_that_only_we_take_still_work():
    seen, data = [], np.array([1.0, 2.0, 3.0])
    result = skde.differential_evolution(
        lambda x, data: ((x - data) ** 2).sum(), [(0, 5)], data, maxiter=2, callback=seen.append
    )
    assert result.x == pytest.approx([2], abs=1e-5) and seen[0].nit == 1
