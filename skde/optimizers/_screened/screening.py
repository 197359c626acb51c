"""`ScreenedDE`'s steps: DE breeds many trials, and models pick the one to pay for."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skde._engine.algorithm import Algorithm, Run
from skde._engine.ledger import Generation
from skde._results.population import Population
from skde._utils.memory import check_fits_in_memory
from skde._utils.threads import one_blas_thread
from skde._utils.typing import Floats, Rows
from skde.optimizers._screened.acquisition import Acquisition, Evidence
from skde.optimizers._screened.archive import N_TRAINING, Archive, was_rejected
from skde.optimizers._screened.breeding import N_ELITE, N_TRIALS, Breeder
from skde.optimizers._screened.feasibility import Feasibility
from skde.optimizers._screened.improvement import ExpectedImprovement, Improvement
from skde.optimizers._screened.local_steps import LOCAL_RUN, LocalSteps
from skde.space._base import Space
from skde.space._sampling import is_among, starting_sample, with_point

#: Generations that the trials evolve on their scores, in a full step and in a quick one.
N_GENERATIONS = 4
N_QUICK_GENERATIONS = 1
#: Trials near the best result, beside those that are bred.
N_NEARBY = 40
#: Once known constraints have rejected so many trials in a row, models are not worth their time.
MOST_REJECTIONS = 10
#: If hardly a trial meets the optimizer's constraints, as with an equality, so many are projected.
N_PROJECTED = 40
#: Below any score of an acquisition function.
FORBIDDEN = -1e100


@dataclass(frozen=True, kw_only=True)
class Parts:
    """What differs between plain values, noisy ones and several objectives."""

    archive: Archive
    improvement: Improvement
    feasibility: Acquisition
    local: LocalSteps
    #: The most that generations x models x training results may be, which bounds a step's time.
    most_work: float = math.inf


def plain_parts(space: Space) -> Parts:
    return Parts(
        archive=Archive(space),
        improvement=ExpectedImprovement(space),
        feasibility=Feasibility(space),
        local=LocalSteps(space),
    )


class Screening(Algorithm):
    """A design comes first. Each later generation is one trial, from a local or a global step."""

    def __init__(
        self, run: Run, size: int | None, sampler: str, starts: Floats, parts: Parts | None = None
    ) -> None:
        space = run.space
        check_fits_in_memory("the surrogate's size", N_TRAINING**2 // 3 + space.dim, space.dim)
        self.run = run
        #: The number of parents.
        self.size = size or min(max(6, 2 * space.dim), N_TRAINING // 2)
        self.design: Floats | None = _design(run, sampler, starts)
        self.n_starts = len(starts)
        parts = parts or plain_parts(space)
        self.archive = parts.archive
        self.improvement = parts.improvement
        self.feasibility = parts.feasibility
        self.local = parts.local
        self.most_work = parts.most_work
        # The steps have their own generator, so that a replay which skips them leaves the run's.
        self.breeder = Breeder(space, np.random.default_rng(run.rng.integers(2**63)))
        #: The global steps so far, and up to which of them added results call for caution.
        self.n_steps = 0
        self.n_cautious_steps = 0
        self.n_rejected_in_a_row = 0
        #: Whether trials are put to the known constraints before one is chosen. That takes
        #: hundreds of calls a step, so the surrogate first tries to learn them.
        self.asks_constraints = run.problem.noisy

    @property
    def population(self) -> Population:  # type: ignore[override]
        return self.archive.results.best(self.size)

    # Learning

    def receive(self, generation: Generation, rows: Rows) -> None:
        results = generation.results(rows)
        if was_rejected(results).all():
            self.n_rejected_in_a_row += len(results)
        else:
            self.n_rejected_in_a_row = 0
        if self.n_rejected_in_a_row >= MOST_REJECTIONS:
            self.asks_constraints = True
        self.archive.add(results)
        if self.asks_constraints:
            self.archive.drop_rejected(self.size)

    def adopt(self, added: Population) -> None:
        self.archive.add(added)

    def adopt_refined(self, best: Population) -> None:
        """Take the run's best result, if another method has reached it from the best here."""
        if not (best.failed[0] or is_among(best.x, self.archive.results.x)[0]):
            self.archive.add(best)

    def forget(self, x: Floats) -> None:
        self.archive.forget_failures(x)

    def converged(self) -> bool:
        n_without_gain = self.archive.n_seen - self.archive.n_seen_at_best
        return n_without_gain > 50 + 10 * self.run.space.dim

    def has_stalled(self) -> bool:
        return True

    # Proposing

    def propose(self) -> Generation:
        x = self._rest_of_design()
        if not len(x):
            x = self.step()
        return Generation(x, owner=self, n_objectives=self.run.problem.n_objectives)

    def _rest_of_design(self) -> Floats:
        """Results that were added beforehand stand in for as many points of the design."""
        design = self.design
        if design is None:
            return np.empty((0, self.run.space.dim))
        self.design = None
        n_missing = len(design) - self.archive.n_seen
        if n_missing <= 0:
            self.n_cautious_steps = 3 * len(design)
        x = design[: max(self.n_starts, n_missing)]
        return x[~is_among(x, self.archive.results.x)]

    def step(self) -> Floats:
        """Return the next trial, with shape (1, dim)."""
        if self.run.stored is not None:
            return self.run.stored.copy()
        if len(self.archive.results) < 3:  # too few to breed from
            return self._far_from_the_others()
        if self.n_rejected_in_a_row >= MOST_REJECTIONS:
            return self._first_new(self.breeder.breed(self.population.x, N_ELITE))
        with one_blas_thread():
            x = self._local_step()
            if x is None:
                x = self._first_new(self._global_step())
        return x

    def _local_step(self) -> Floats | None:
        results = self.archive.results
        if not self.local.is_due(results, self.n_steps):
            return None
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            x = self.local.propose(
                results, self._pending(), self.n_steps, self.breeder.rng, self.run.feasible_set
            )
            if x is not None and self._is_new(x):
                return x
        return None

    def _global_step(self) -> Floats:
        """Return trials, best first."""
        self.n_steps += 1
        breeder = self.breeder
        try:
            evidence = self._learn()
        except np.linalg.LinAlgError:
            self.improvement.reset()
            self.feasibility.reset()
            return breeder.breed(self.population.x, N_TRIALS)

        parents = self.improvement.parents(self.archive.results, self.size)
        trials = breeder.breed(parents, N_TRIALS)
        feasible_set = self.run.feasible_set
        if feasible_set is not None and feasible_set.holds(trials).sum() < N_ELITE:
            trials[:N_PROJECTED] = [feasible_set.project(x) for x in trials[:N_PROJECTED]]
        if self.n_steps <= self.n_cautious_steps and self.n_steps % 3 != 0:
            # Added results may be clustered, and leave the surrogate curious about all the rest.
            # So for a while, two steps in three take the trial that is most surely good.
            scores = self.improvement.cautious_score(self.run.space.features(trials))
            return trials[np.argsort(-self.unless_forbidden(trials, scores))]

        if evidence.is_quick:
            trials = np.concatenate([trials, breeder.uniform(N_TRIALS // 10)])
            return breeder.evolve(trials, self._score, N_QUICK_GENERATIONS)
        nearby = breeder.around(parents[0], N_NEARBY)
        trials = np.concatenate([trials, breeder.uniform(N_TRIALS // 10), nearby])
        return breeder.evolve(trials, self._score, self._n_generations(evidence))

    def _n_generations(self, evidence: Evidence) -> int:
        n_models = self.improvement.n_models + self.feasibility.n_models
        affordable = self.most_work / (n_models * len(evidence.results))
        return int(min(max(affordable, 1), N_GENERATIONS))

    def evidence(self) -> Evidence:
        results, counts = self.archive.training_set(thinned=self.local.n_taken > 0)
        return Evidence(
            results=results,
            counts=counts,
            pending=self._pending(),
            n_results=self.archive.n_seen,
            n_steps=self.n_steps,
        )

    def _learn(self) -> Evidence:
        evidence = self.evidence()
        self.feasibility.learn(evidence, self.breeder.rng)
        are_modelled = self.feasibility.n_models > 0
        is_quick = self.local.n_taken > LOCAL_RUN and not are_modelled
        evidence = replace(evidence, constraints_are_modelled=are_modelled, is_quick=is_quick)
        self.improvement.learn(evidence, self.breeder.rng)
        return evidence

    def _score(self, trials: Floats) -> Floats:
        features = self.run.space.features(trials)
        scores = self.improvement.score(features) + self.feasibility.score(features)
        if self.run.preference is not None:
            scores = scores + self.run.preference(trials)
        return self.unless_forbidden(trials, scores)

    def unless_forbidden(self, trials: Floats, scores: Floats) -> Floats:
        """Rank last, by their violations, the trials that known constraints would reject."""
        known = self.run.problem.constraints
        if not (known.move_trials or (known.reject_trials and self.asks_constraints)):
            return scores
        violations = known.feasible_set.violations(trials)
        return np.where(violations == 0, scores, FORBIDDEN * (1 + np.fmin(violations, -FORBIDDEN)))

    def _pending(self) -> Floats:
        return self.run.ledger.pending().x[-N_TRAINING:]

    def _taken(self) -> Floats:
        """Return the features of the results and of the pending trials."""
        return self.run.space.features(np.concatenate([self.archive.results.x, self._pending()]))

    def _far_from_the_others(self) -> Floats:
        x = self.breeder.uniform(10)
        gaps = self.run.space.features(x)[:, None] - self._taken()  # (10, n_taken, n_features)
        distances = (gaps * gaps).sum(axis=2).min(axis=1, initial=np.inf)
        return x[[distances.argmax()]]

    def _is_new(self, trial: Floats) -> bool:
        return self.run.novelty.is_new(self.run.space.keys(trial)[0])

    def _first_new(self, trials: Floats) -> Floats:
        # With noise, a repeat is as useful as any other trial. But a cautious step would choose
        # the best added point every time, however many of its copies are pending.
        if self.run.problem.noisy and self.run.n_evals and self.n_steps > self.n_cautious_steps:
            return trials[:1]
        taken = self._taken()
        for row, features in enumerate(self.run.space.features(trials)):
            is_taken = (taken == features).all(axis=1).any()
            if not is_taken and self._is_new(trials[[row]]):
                return trials[[row]]
        return self.breeder.uniform(1)

    # Replaying

    def memo(self) -> dict[str, Any]:
        return {
            "n_steps": self.n_steps,
            "surrogates": [surrogate.memo() for surrogate in self.improvement.surrogates],
            "local": self.local.memo(),
            "step_rng": self.breeder.rng.bit_generator.state,
            "run_rng": self.run.rng.bit_generator.state,
        }

    def recall(self, memo: dict[str, Any]) -> None:
        self.n_steps = memo["n_steps"]
        for surrogate, part in zip(self.improvement.surrogates, memo["surrogates"], strict=True):
            surrogate.recall(part)
        self.local.recall(memo["local"])
        self.breeder.rng.bit_generator.state = memo["step_rng"]
        self.run.rng.bit_generator.state = memo["run_rng"]


def _design(run: Run, sampler: str, starts: Floats) -> Floats:
    """Return the starts, the centre and a sample: enough for a linear model, if affordable."""
    space = run.space
    n = int(max(4, min((run.budget or 100) / 4, space.dim + 2, 30)))
    is_unordered = np.isin(np.arange(space.dim), list(space.unordered))
    centre = np.where(is_unordered, run.rng.random(space.dim), 0.5)
    x = starting_sample(space, sampler, n, with_point(starts, space.from_unit(centre)), run.rng)
    if run.feasible_set is not None:
        # Moving the infeasible ones would put them all on the boundary, so draw others if possible.
        rows = np.flatnonzero(~run.feasible_set.holds(x))
        rows = rows[rows >= len(starts)]
        spare = space.from_unit(run.rng.random((20 * n, space.dim)))
        spare = spare[run.feasible_set.holds(spare)][: len(rows)]
        x[rows[: len(spare)]] = spare
    return x
