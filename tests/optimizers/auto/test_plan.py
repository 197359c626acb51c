"""The manual's table of methods, read as rules and compared with `choose_plan`."""

import itertools
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import ROOT

from skde import AutoDE, Integer
from skde._constraints.known import KnownConstraints
from skde._engine.problem import Budget, Problem
from skde._results.objectives import Objectives
from skde.optimizers._auto.plan import Method, Models, choose_plan
from skde.space._parse import make_space

NOISY = "Noisy"
SEARCH = "In `DESearchCV`"
FRONT = "Several objectives"
CONSTRAINED = "Results with constraints"
DISCRETE = "Integers or choices"
EQUALITY = "Real variables with a known equality"
#: Both sides of each limit in the table.
DIMENSIONS = [1, 2, 4, 10, 11, 20, 21, 50, 51, 100, 101, 500, 501]


def budgets():
    limits = [300, 1000, 20_000]
    fixed = [Budget(limit + step) for limit in limits for step in (0, 1)]
    return [*fixed, Budget(None), Budget(10**6, open_ended=True)]


def problem_of(dim, budget, traits=()):
    space = make_space([Integer(0, 9) if DISCRETE in traits else (0, 1)] + [(0, 1)] * (dim - 1))
    equality = NonlinearConstraint(np.sum, 1, 1) if EQUALITY in traits else None
    return Problem(
        space=space,
        constraints=KnownConstraints.of_optimizer(equality, space),
        budget=budget,
        objectives=Objectives.of(2 if FRONT in traits else 1, None),
        noisy=NOISY in traits,
        costly=SEARCH in traits,
    )


def read_table():
    text = (ROOT / "docs/choosing.md").read_text()
    table = text[text.index("| Problem | Largest budget") :].split("\n\n")[0]
    table = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", table)
    return [line[2:-2].split(" | ") for line in table.splitlines()[2:]]


def limit_in(cell):
    return np.inf if cell == "any" else int(cell.replace(",", ""))


def first_fitting_row(rows, dim, budget, traits):
    for number, (trait, largest_budget, without_budget, largest_dim, _) in enumerate(rows):
        if budget.open_ended:
            fits = without_budget == "yes"
        elif budget.max_evals is None:
            fits = without_budget in ("yes", "in ask/tell")
        else:
            fits = budget.max_evals <= limit_in(largest_budget)
        if fits and trait in ("Any", *traits) and dim <= limit_in(largest_dim):
            return number
    raise AssertionError("no row fits")


def in_words(plan, traits):
    at_first = f"`ScreenedDE` for {plan.n_modelled} trials"
    if plan.method is not Method.PORTFOLIO:
        return {
            Method.SCREENING: "`ScreenedDE`",
            Method.NOISY_EVOLUTION: "DE with repeats",
            Method.FRONT_PORTFOLIO: f"{at_first}, then DE by dominance",
            Method.FRONT_EVOLUTION: "DE by dominance",
        }[plan.method]
    models = plan.models_for_constraints if CONSTRAINED in traits else plan.first_models
    return {
        Models.SURROGATE: f"{at_first}, then global runs",
        Models.LOCAL: f"Local models for {plan.n_modelled} trials, then global runs",
        Models.NONE: "Descents, then global runs",
    }[models]


def test_the_manual_says_which_method_each_problem_gets():
    rows = read_table()
    traits = [NOISY, SEARCH, FRONT, CONSTRAINED, DISCRETE, EQUALITY]
    kinds = [kind for n in range(3) for kind in itertools.combinations(traits, n)]
    kinds.remove((NOISY, FRONT))  # which is refused
    used = set()
    for kind, dim in itertools.product(kinds, DIMENSIONS):
        if dim == 1 and kind == (DISCRETE, EQUALITY):  # which has no real variable
            continue
        problem = problem_of(dim, Budget(), kind)
        for budget in budgets():
            number = first_fitting_row(rows, dim, budget, kind)
            plan = choose_plan(replace(problem, budget=budget))
            assert in_words(plan, kind) == rows[number][-1], (kind, dim, budget)
            used.add(number)
    assert used == set(range(len(rows)))


@pytest.mark.parametrize("traits", [(), (DISCRETE,), (FRONT,), (SEARCH,)])
def test_without_local_search_only_a_small_budget_is_screened(traits):
    def screens(budget):
        plan = choose_plan(problem_of(3, Budget(budget), traits), local_search=False)
        assert not plan.descends
        assert plan.first_models is plan.models_for_constraints is Models.NONE
        return plan.method in (Method.SCREENING, Method.FRONT_PORTFOLIO)

    assert [screens(300), screens(301), screens(None)] == [True, False, False]


@pytest.mark.parametrize(
    ("dim", "budget", "traits", "pop_size", "allowed"),
    [
        (2, 400, (), None, True),
        (2, 399, (), None, False),
        (1, None, (), None, False),
        (200, None, (), None, True),
        (201, None, (), None, False),
        (5, None, (DISCRETE,), None, False),
        (5, None, (), 30, False),
    ],
)
def test_what_rules_out_cma_es(dim, budget, traits, pop_size, allowed):
    plan = choose_plan(problem_of(dim, Budget(budget), traits), pop_size=pop_size)
    assert plan.allows_cma == allowed


def test_questions_change_nothing():
    opt = AutoDE([(-4, 5)] * 2, random_state=0)
    for _ in range(30):
        trials = opt.ask()
        opt.tell(trials, [np.sum((x - 1) ** 4) for x in trials])
        portfolio = opt._engine.algorithm
        before = pickle.dumps(portfolio)
        portfolio.converged()
        for phase in portfolio.phases:
            phase.is_over()
        assert pickle.dumps(portfolio) == before
