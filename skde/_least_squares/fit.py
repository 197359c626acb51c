"""What `least_squares` does after the search: it finds the slopes, and reports."""

import numpy as np
from scipy.optimize import OptimizeResult

from skde._engine.engine import Engine
from skde._least_squares.finish import LEAST_MOVE, Finish, promising_steps
from skde._least_squares.parameters import Parameters
from skde._least_squares.slopes import Measurement, Slopes, modelled_slopes, n_to_measure
from skde._least_squares.uncertainty import Uncertainty, uncertainty
from skde._local.basin import SETTLED, Basin
from skde._local.moves import Moves
from skde._local.residual_model import ResidualModel
from skde._minimize.minimization import Minimization
from skde._run.driver import Driver
from skde._run.stopping import Reason
from skde._utils.typing import Floats
from skde.optimizers._basins.basins import Basins

#: At most this share of a budget is kept for measuring the slopes, if a model can stand in; and
#: this share if none can. What is kept is lost to the search for a better basin.
KEPT_BESIDE_A_MODEL = 1 / 8
KEPT_WITHOUT_A_MODEL = 1 / 2
#: Within that share, evaluations are also kept for so many steps on the measured slopes.
N_KEPT_STEPS = 5
#: Another minimum fits nearly as well if its sum of squares is higher by at most so many variances
#: of a residual (three standard errors), or by this share.
NEARLY_AS_WELL = 9.0
NEAR_SHARE = 0.1
#: It is another minimum if the slopes at the best predict so many times its rise, and some
#: variances more.
DISTINCT = 4.0

NO_MORE_EVALUATIONS = (Reason.TIME, Reason.CALLBACK)
BY_BUDGET = (Reason.BUDGET, Reason.POLISHED)


class Fit:
    def __init__(self, minimization: Minimization) -> None:
        self.minimization = minimization
        #: None if there were no evaluations for it.
        self.finish: Finish | None = None

    @property
    def engine(self) -> Engine:
        return self.minimization.engine

    def run(self) -> OptimizeResult:
        reason = self.minimization.run(self._measure, self._n_kept())
        return self._result(reason)

    # Spending the last evaluations

    def _n_kept(self) -> int:
        minimization = self.minimization
        n_directions = int(np.count_nonzero(minimization.space.continuous))
        fewest, most = n_to_measure(n_directions)
        share = KEPT_WITHOUT_A_MODEL
        if minimization.models_residuals:
            # A model of many noisy results beats any difference of two.
            share = 0 if minimization.options.noisy else KEPT_BESIDE_A_MODEL
            most += N_KEPT_STEPS * fewest
        n_kept = min(most, int(share * minimization.total))
        return n_kept if n_directions and n_kept >= fewest else 0

    def _measure(self, driver: Driver, reason: Reason) -> Reason:
        engine = self.engine
        total = self.minimization.total
        basins = self._basins()
        is_falling = basins and not _is_at_its_bottom(basins[0]) and reason is Reason.BUDGET
        n_steps_left = (total - engine.run.n_evals) // n_to_measure(engine.space.dim)[0]
        if is_falling and n_steps_left < N_KEPT_STEPS:
            engine.set_budget(total)  # getting down matters more than exact slopes
            return driver.run()
        if reason in NO_MORE_EVALUATIONS or engine.ledger.n_pending:
            return reason
        if not engine.outlook.best.exists or (basins and engine.problem.noisy):
            return reason

        # A resumed measurement is made where the first was, and finds its evaluations remembered.
        centre = engine.outlook.recommended()
        if not (self.minimization.polishes or engine.problem.noisy):
            centre = engine.probes.best_before or centre
        assert centre.x is not None
        measurement = Measurement(driver, total)
        residuals = getattr(centre.residuals, "vector", None)
        if residuals is None:
            (residuals,) = measurement.residuals_at([centre.x])
        if residuals is not None:
            self.finish = Finish(measurement, self._moves)
            may_step = bool(basins) and reason is not Reason.TARGET
            self.finish.run(centre.x, residuals, may_step=may_step)
        return reason

    def _basins(self) -> list[Basin]:
        algorithm = self.engine.outlook.settled()
        return algorithm.basins if isinstance(algorithm, Basins) else []

    def _moves(self, x: Floats) -> Moves:
        constraints = self.engine.problem.constraints
        return Moves(self.engine.space, constraints.feasible_set if constraints else None, x)

    # Reporting

    def _result(self, reason: Reason) -> OptimizeResult:
        engine = self.engine
        result = self.minimization.result(reason)
        result.pop("fun_stderr", None)
        best = engine.outlook.recommended()
        x = engine.space.encode(result.x)[0] if best.x is None else best.x
        given_space = self.minimization.given_space
        parameters = Parameters(self._moves(x), given_space)
        basins = self._basins()
        residuals, slopes = self._residuals_and_slopes(x, parameters, basins)
        cost = result.fun / 2
        if np.isfinite(residuals).all():
            cost = float(residuals @ residuals) / 2
        result.update(x=parameters.in_order(result.x), fun=residuals, cost=cost)

        known = None if slopes is None else uncertainty(slopes, residuals)
        result.update(_statistics(parameters, len(residuals), slopes, known))
        result.other_minima = []
        if slopes is not None and known is not None:
            result.other_minima = [
                OptimizeResult(
                    x=parameters.in_order(engine.space.decode(basin.centre.x[None])[0]),
                    cost=basin.centre.value / 2,
                )
                for basin in _other_minima(basins, parameters, 2 * cost, slopes, known)
            ]
        result.converged = best.feasible and _has_converged(reason, basins, known, 2 * cost)
        if best.feasible:
            has_violations = any(name.startswith("violation_") for name in result.trials)
            # The slopes know nothing of constraints from the run.
            if not has_violations and self._could_go_on(parameters.moves, residuals, slopes, known):
                result.converged = False
            has_constraints = has_violations or bool(engine.problem.constraints)
            result.message = _message(result, reason, known, has_constraints=has_constraints)
            has_succeeded = result.converged or reason is Reason.TARGET
            result.success = has_succeeded and not result.interrupted
        elif not best.exists:
            result.on_bound = []
            result.message += " One NaN fails a whole run, so leave out missing observations."
        return result

    def _could_go_on(
        self, moves: Moves, residuals: Floats, slopes: Slopes | None, known: Uncertainty | None
    ) -> bool:
        """Whether the slopes promise a step of over a standard error, which was never tried."""
        if slopes is None or known is None or known.gain <= known.variance:
            return False
        if self.finish is not None and self.finish.has_arrived:
            return False
        return bool(promising_steps(moves, residuals, slopes, known.variance))

    def _residuals_and_slopes(
        self, x: Floats, parameters: Parameters, basins: list[Basin]
    ) -> tuple[Floats, Slopes | None]:
        """The residuals are NaN if the best point has none, as when it came as a plain value."""
        engine = self.engine
        told = engine.outlook.recommended().residuals or engine.probes.residuals.get(bytes(x))
        residuals = np.full(engine.layout.n_residuals or 1, np.nan)
        if told is not None:
            residuals = told.vector.copy()
        slopes = None if self.finish is None else self.finish.slopes
        if slopes is None and basins:
            near = basins[0].survey()
            assert isinstance(near.model, ResidualModel)
            if near.neighbours.samples:
                slopes = modelled_slopes(near, x, parameters.free_features)
            if engine.outlook.estimate() is not None:
                residuals = near.model.residuals(near.moves.offset_of(x))
        if np.isnan(residuals).any():
            return residuals, None
        return residuals, slopes


def _statistics(
    parameters: Parameters, n_residuals: int, slopes: Slopes | None, known: Uncertainty | None
) -> dict[str, object]:
    """Return the result's fields that are in the user's units."""
    n = len(parameters.names)
    is_free = ~parameters.is_held
    jac = np.full((n_residuals, n), np.nan)
    cov = np.full((n, n), np.nan)
    unit_errors = np.zeros(parameters.rates.shape[1])
    is_unknown = is_free
    is_vague = np.zeros(n, bool)
    if slopes is not None and known is not None:
        rates = parameters.rates[is_free]
        by_feature = slopes.jacobian @ np.linalg.pinv(slopes.directions)
        jac[:, is_free] = by_feature[:, abs(rates).argmax(axis=1)] / rates.sum(axis=1)
        cov[np.ix_(is_free, is_free)] = rates @ known.covariance @ rates.T
        unit_errors = np.sqrt(known.covariance.diagonal())
        is_unknown = parameters.of_features(known.is_unknown) > 0
        is_vague = parameters.of_features(unit_errors) > 1  # the error exceeds the whole range

    is_on_a_bound = parameters.on_a_bound(unit_errors)
    has_no_error = is_unknown | is_on_a_bound
    if known is not None and not known.has_variance:
        has_no_error = has_no_error | is_free
    cov[has_no_error] = cov[:, has_no_error] = np.nan
    cov[has_no_error, has_no_error] = np.inf
    return {
        "names": parameters.names,
        "jac": jac,
        "cov": cov,
        "stderr": parameters.like_x(np.sqrt(cov.diagonal())),
        "undetermined": parameters.named(is_unknown | is_vague),
        "on_bound": parameters.named(is_on_a_bound),
    }


def _other_minima(
    basins: list[Basin], parameters: Parameters, value: float, slopes: Slopes, known: Uncertainty
) -> list[Basin]:
    """Return those that fit nearly as well as the best, and that its slopes do not explain."""
    space = parameters.space
    triangle = np.linalg.qr(slopes.jacobian, mode="r") @ np.linalg.pinv(slopes.directions)
    rounding = 1e-16 * float((triangle**2).sum())
    variance = known.variance if known.has_variance else 0.0
    allowed = max(NEARLY_AS_WELL * variance, NEAR_SHARE * value) + rounding
    kept = []
    # A model may be nearly linear on the space's scales, or in the user's own units.
    places = [parameters.places(parameters.moves.centre)]
    for basin in basins[1:]:
        rise = basin.centre.value - value
        if rise > allowed or not (basin.centre.is_feasible and _is_at_its_bottom(basin)):
            continue
        place = parameters.places(basin.centre.x)
        offsets = np.array(places) - place  # (n_places, 2, n_features)
        offsets[..., known.is_unknown] = 0  # along a ridge, every point would be another minimum
        predicted = ((offsets @ triangle.T) ** 2).sum(axis=2).min(axis=1)
        has_other_integers = offsets[:, 0, : space.dim][:, space.discrete].any(axis=1)
        is_distinct = predicted > DISTINCT * (rise + rounding) + 2 * NEARLY_AS_WELL * variance
        if (has_other_integers | is_distinct).all():
            kept.append(basin)
            places.append(place)
    return kept


def _is_at_its_bottom(basin: Basin) -> bool:
    return basin.has_settled or basin.is_within_noise


def _has_converged(
    reason: Reason, basins: list[Basin], known: Uncertainty | None, value: float
) -> bool:
    if reason in (Reason.CONVERGED, Reason.EXHAUSTED) or (basins and _is_at_its_bottom(basins[0])):
        return True
    if known is None or known.is_unknown.any() or not known.has_variance:
        return False
    return known.gain <= max(SETTLED * value, LEAST_MOVE**2 * known.variance)


def _message(
    result: OptimizeResult, reason: Reason, known: Uncertainty | None, *, has_constraints: bool
) -> str:
    if result.converged:
        sentences = ["The fit has converged."]
        if reason not in (Reason.CONVERGED, *BY_BUDGET):
            sentences.append(reason.value)
    elif reason in BY_BUDGET:
        sentences = ["The budget ran out while the fit was still improving. Raise max_evals."]
    elif reason is Reason.CONVERGED:
        sentences = ["The fit was still improving, and slowly. Narrow the ranges."]
    else:
        sentences = [f"{reason.value} The fit may still improve."]

    if not result.converged and "failed" in result.trials["state"]:
        sentences.append("If the fit is at the edge of where runs fail, make that a constraint.")

    has_no_variance = known is not None and not known.has_variance
    if len(result.fun) == 1 and (result.undetermined or has_no_variance):
        sentences.append("There is one residual. If it is a sum of squares, return its terms.")
    elif result.undetermined and known is None:
        sentences.append("No evaluations were left to find the standard errors.")
    elif result.undetermined and result.converged:
        sentences.append(f"The data do not determine {_listed(result.undetermined)}.")
    elif result.undetermined:
        sentences.append(f"So far, nothing determines {_listed(result.undetermined)}.")
    elif has_no_variance:
        sentences.append("Standard errors need more residuals than parameters.")
    if result.on_bound:
        sentences.append(f"On a bound: {_listed(result.on_bound)}.")
    elif has_constraints and result.converged and known and known.gain > known.variance:
        sentences.append("A constraint holds the fit back, and the errors do not allow for that.")
    if result.other_minima:
        sentences.append(f"Other minima that fit nearly as well: {len(result.other_minima)}.")
    return " ".join(sentences)


def _listed(names: list[object]) -> str:
    return ", ".join(name if isinstance(name, str) else f"x[{name}]" for name in names)
