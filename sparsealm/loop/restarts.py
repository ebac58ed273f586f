"""Runs the outer loop, and again from a lower point, in better units or with better derivatives."""

from itertools import count
from typing import NamedTuple

import numpy as np

from ..linalg.kkt import KKT
from ..model.scaled import Evaluation, Model, Point, Scaling
from ..model.scaling import choose_scaling
from ..result import Status
from ..support.arrays import Vector, max_abs
from ..verdict import roughness, units
from ..verdict.assessment import Assessment, Verdict
from ..verdict.face import least_gain
from ..verdict.monitor import Monitor
from ..verdict.plateau import without_effect
from ..verdict.probes import LARGE_MULTIPLIER, find_lower
from .outer import OuterLoop
from .remedies import choose_hessians, estimate_noise

RESTARTS, ESCAPES = 3, 20
NO_MINIMUM = "The steps keep ending at a stationary point that is no minimum. Try another start."


class Attempt(NamedTuple):
    """Where a run of the outer loop begins, and in which units."""

    start: Evaluation
    y: Vector
    warm: bool
    scaling: Scaling


class KKTPoint(NamedTuple):
    """A point that has passed the test, and the doubts that remain."""

    assessed: Assessment
    in_doubt: bool  # Whether differences were too coarse to show a slope.
    blinded: bool  # Whether rounding, found only now, hid a variable from them.
    own_units: Scaling | None  # Those in which the equations that miss their own terms could be met.
    doubt: Verdict | None = None  # A probe's.

    @property
    def is_blurred(self) -> bool:
        return self.in_doubt or self.blinded


def find_minimum(start: Evaluation, y: Vector, warm: bool, kkt: KKT, monitor: Monitor) -> Verdict:
    """Units and noise are measured at the start, which may be nothing like the place where steps end."""
    start.derivatives.steps.check_time = monitor.check_time
    attempt: Attempt | None = Attempt(start, y, warm, _first_units(start, warm))
    solution, restarts = None, 0
    feasible: Verdict | None = None  # The last stall with a feasible point.
    while attempt:
        found, may_restart, restarts = _descend(attempt, kkt, monitor), restarts < RESTARTS, restarts + 1
        if isinstance(found, KKTPoint):
            if (
                solution
                and found.is_blurred > solution.is_blurred
                and not _is_outdone(solution.assessed, monitor)
            ):
                break
            solution, attempt = found, _after_a_solution(found) if may_restart else None
        elif solution and not _is_outdone(solution.assessed, monitor):
            break
        elif found.status == Status.INFEASIBLE and feasible:
            return feasible
        elif found.status != Status.STALLED or not found.assessed:
            return found
        else:
            cause = roughness.blame(found.assessed)
            stall = (cause or found)._replace(assessed=monitor.best)
            feasible = stall if monitor.has_been_feasible else feasible
            if not (attempt := _after_a_stall(found.assessed, bool(cause)) if may_restart else None):
                return feasible or stall
    assert solution is not None
    if solution.doubt:
        return solution.doubt
    if solution.is_blurred:
        return roughness.blame_differences(solution.assessed)
    return Verdict.optimal(solution.assessed)


def _descend(attempt: Attempt, kkt: KKT, monitor: Monitor) -> KKTPoint | Verdict:
    """Solves, and solves again from any lower point that a probe finds near the solution."""
    first = _begin(attempt, monitor)
    loop = OuterLoop(first.point, kkt, monitor.options, monitor)
    found = _solve(loop, first, attempt.warm, monitor)
    for escapes in count():
        if isinstance(found, Verdict):
            break
        assessed, derivatives = found.assessed, found.assessed.point.model.derivatives
        if found.blinded or (found.in_doubt and derivatives.are_updates):
            break  # Probes would only creep down the stairs.
        lower = find_lower(
            assessed, monitor.trail(assessed), kkt if loop.factorizes else None, monitor.options.tol
        )
        if not isinstance(lower, Point):
            return found._replace(doubt=lower)
        y = 0 * assessed.y if max_abs(assessed.y) >= LARGE_MULTIPLIER else assessed.y
        escape = monitor.record(lower, y, "escape")
        if escapes == ESCAPES:
            return Verdict(Status.STALLED, NO_MINIMUM, escape)
        other = _solve(loop, escape, True, monitor)
        if isinstance(other, Verdict):
            return other if _is_outdone(assessed, monitor) else found
        if not _is_clearly_lower(other.assessed.point, assessed.point, monitor):
            if escape.violation <= monitor.options.tol and _is_clearly_lower(lower, assessed.point, monitor):
                return Verdict(Status.STALLED, NO_MINIMUM, escape)
            break
        found = other
    return found


def _first_units(start: Evaluation, warm: bool) -> Scaling:
    """In a warm start, a tiny value is more likely a zero than a size."""
    scaling = choose_scaling(start)
    return scaling if warm else units.with_small_variables(start, scaling)


def _begin(attempt: Attempt, monitor: Monitor) -> Assessment:
    start, y, warm, scaling = attempt
    model = Model(start.derivatives, scaling)
    start.derivatives.typical_size = scaling.variables
    monitor.change_units(warm)
    return monitor.record(model.adopt(start), model.scaled_multipliers(y), "start")


def _solve(loop: OuterLoop, start: Assessment, warm: bool, monitor: Monitor) -> KKTPoint | Verdict:
    """If the loop gives up while polishing a point that meets the tolerance, that point stands."""
    verdict = loop.solve(start, warm)
    if not (assessed := verdict.assessed if verdict.status == Status.OPTIMAL else monitor.polish.give_up()):
        return verdict
    unmet = monitor.polish.unmet
    own_units = (
        units.own_units(assessed, monitor.trail(assessed), unmet, monitor.options.tol) if unmet else None
    )
    return KKTPoint(
        assessed, roughness.differences_are_in_doubt(assessed), _finds_rounding(assessed), own_units
    )


def _finds_rounding(assessed: Assessment) -> bool:
    """Looks for steps in the functions along the variables in which differences show no effect at all."""
    if not assessed.point.model.derivatives.are_estimates:
        return False
    blind = without_effect(assessed)
    return bool(blind.any()) and estimate_noise(assessed.point, blind)


def _after_a_solution(solution: KKTPoint) -> Attempt | None:
    """From this solution, if better differences or better units would remove a doubt."""
    if solution.doubt:
        return None
    point, model = solution.assessed.point, solution.assessed.point.model
    y = model.user_multipliers(solution.assessed.y)
    if model.derivatives.are_estimates and _improve_differences(solution):
        return Attempt(
            Evaluation(model.derivatives, point.user.x), y, True, solution.own_units or model.scaling
        )
    scaling = solution.own_units or units.units_of_tiny_rows(point) or units.finer_units(point)
    return Attempt(point.user, y, True, scaling) if scaling else None


def _after_a_stall(best: Assessment, is_explained: bool) -> Attempt | None:
    """From the best point with fresh multipliers, if derivatives or units would be different this time."""
    point = best.point
    other_derivatives = estimate_noise(point) or choose_hessians(best, roughness.blame_kink(best))
    start = Evaluation(point.model.derivatives, point.user.x) if other_derivatives else point.user
    scaling = choose_scaling(start)
    if other_derivatives or (not is_explained and units.differ(scaling, point.model.scaling)):
        return Attempt(start, np.zeros(best.y.size), False, scaling)
    return None


def _improve_differences(solution: KKTPoint) -> bool:
    """Returns whether they have changed."""
    point, doubted = solution.assessed.point, solution.in_doubt or solution.own_units is not None
    return solution.blinded or (
        doubted and (estimate_noise(point) or point.model.derivatives.prefer_accuracy())
    )


def _is_outdone(solution: Assessment, monitor: Monitor) -> bool:
    best = monitor.best or solution
    return best.violation <= monitor.nearly_feasible and _is_clearly_lower(
        best.point, solution.point, monitor
    )


def _is_clearly_lower(new: Point, old: Point, monitor: Monitor) -> bool:
    return new.user.f < old.user.f - least_gain(new, monitor.options.tol) / new.model.scaling.objective
