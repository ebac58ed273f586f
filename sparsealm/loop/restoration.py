"""Looks for a feasible point when the outer loop finds none, and says so when there is none nearby."""

from itertools import islice

import numpy as np

from ..inner.penalties import phr
from ..inner.subproblem import Merit, PenaltyAlone
from ..inner.truncated_newton import TruncatedNewton
from ..linalg.sparse import Sparse
from ..model.scaled import Point
from ..problem import Problem
from ..result import Status
from ..support.arrays import EPS, Vector, dot, max_abs
from ..verdict.assessment import Assessment, Verdict
from ..verdict.monitor import Monitor
from ..verdict.optimality import room
from ..verdict.progress import Progress

STEPS, PATIENCE = 300, 8  # For one descent: in all, and without progress.
ESCAPES = 30
DRAGGED = 1e6  # An objective this low, this many times as far out as the start, is an unbounded one.
CONVERGED, LOWER, FLAT = 1e-9, 1e-7, 1e-4  # Shares of the violation: a last gain, a real one, and a slope.
ROUNDING = 1e3 * EPS  # Of a row's terms.
PUSHES = 1e-3, 3e-2, 1, 1e3  # In each variable's size: for a saddle, a ridge, a basin and a plateau.
WAYPOINTS = 10  # On the way back to the start.
COMPARABLE = 1e4  # Rows whose units differ by more would hide each other.
LONGEST_CHAIN = 200  # Of rows that each pass on a share of the force.
NAMED, NEGLIGIBLE = 3, 1e-6  # Rows in a message, and the share of the worst violation that counts as none.


class Restoration:
    """Minimises the squared violation alone, over the bounds."""

    def __init__(self, newton: TruncatedNewton, monitor: Monitor) -> None:
        self.newton, self.monitor = newton, monitor
        self.random = np.random.default_rng(0)

    def find_feasible(self, assessed: Assessment, start: Assessment) -> Assessment | Verdict | None:
        """A feasible point; the verdict `infeasible` at a least violation; or None if undecided.

        That verdict needs a stationary point of the violation to which a descent returns after a
        push, which it would not do at a saddle or a maximum, and no better luck from `start`.
        """
        least, stationary = assessed, False
        # An unbounded objective drags x out to where rounding hides the violation.
        dragged = (
            max_abs(assessed.point.x) > DRAGGED * max(1, max_abs(start.point.x))
            and assessed.point.f < -DRAGGED
        )
        if not self.monitor.has_been_feasible:
            least, stationary = self._settle(start.point if dragged else assessed.point, start.point)
        if stationary and not dragged:
            other, converged = self.descend(start.point, phase="escape")
            if _is_lower(other, least):
                least, stationary = self._settle(other.point, start.point) if converged else (other, False)
        if self.monitor.has_been_feasible:
            return self.monitor.best
        if stationary:
            least = self._in_user_units(least)
            if not self.monitor.has_been_feasible:
                return Verdict(Status.INFEASIBLE, _message(least.point), least)
        return None

    def descend(
        self, start: Point, weights: Vector | float = 1.0, phase: str = "inner"
    ) -> tuple[Assessment, bool]:
        """Where the descent ends, and whether that is an infeasible stationary point."""
        model, zero = start.model, np.zeros(start.model.m)
        merit: Merit = PenaltyAlone(start, lambda c: phr(c, model.cl, model.cu, zero, weights))
        assessed, gain, progress = self.monitor.assess(start, zero), 0.0, Progress()
        for lower in islice(self.newton.minimise(merit), 1, STEPS + 1):
            assessed = self.monitor.record(lower.point, zero, phase)
            merit, gain, last_gain = lower, merit.value - lower.value, gain
            if assessed.violation <= self.monitor.options.tol:
                return assessed, False
            if gain <= min(CONVERGED * merit.value, last_gain) and _is_stationary(merit):
                return assessed, True
            progress.note(merit.point.x, merit.value, 0, merit.error)
            if progress.idle >= PATIENCE:
                break
        return assessed, gain <= FLAT * merit.value and _is_stationary(merit)

    def _settle(self, point: Point, origin: Point) -> tuple[Assessment, bool]:
        least, stationary = self.descend(point)
        for _ in range(ESCAPES):
            if not (stationary and point.x.size):
                return least, stationary
            if (pushed := self._push(least.point, origin)) is None:
                return least, False
            other, converged = self.descend(pushed)
            if not _is_lower(other, least):
                return least, _is_a_certificate(least.point, pushed)
            least, stationary = other, converged
        return least, False

    def _push(self, point: Point, origin: Point) -> Point | None:
        """The least violated of a few points toward `origin`, and on random lines through `point`."""
        model, x = point.model, point.x
        d = self.random.uniform(-1, 1, x.size) * np.minimum(np.maximum(1, np.abs(x)), model.ub - model.lb)
        moves = [size * line for size in PUSHES for line in (d, -d, np.abs(d))]
        places = [2 * model.project(x + move) - x - move for move in moves]
        if max_abs(origin.x - x) > max_abs(d) / WAYPOINTS:
            places += [x + t * (origin.x - x) for t in np.linspace(0, 1, WAYPOINTS + 1)[1:]]
        trials = (model.at(model.project(place)) for place in places)
        finite = (trial for trial in trials if trial.has_finite_values())
        ranked = sorted(finite, key=_squared_violation)
        return next((trial for trial in ranked if trial.has_finite_derivatives()), None)

    def _in_user_units(self, least: Assessment) -> Assessment:
        """Where the violation is least depends on the rows' units; use the user's, unless they hide a row."""
        rows = least.point.model.scaling.rows
        if not 1 + CONVERGED < rows.max() / rows.min() <= COMPARABLE:
            return least
        moved, stationary = self.descend(least.point, (rows.min() / rows) ** 2)
        return moved if stationary else least


def _is_a_certificate(point: Point, elsewhere: Point) -> bool:
    """Farkas's test: the rows' forces must cancel on each linear variable with no bound in the way.

    A row that fails it proves nothing, and is struck out. Along a chain of rows, the first force can be far
    below any tolerance, and striking them out in turn leaves none.
    """
    model, here, there = point.model, point.jacobian, elsewhere.jacobian
    if not (isinstance(here, Sparse) and isinstance(there, Sparse) and here.pattern is there.pattern):
        return True
    is_linear = Sparse(here.pattern, np.abs(here.values - there.values)).tdot(np.ones(model.m)) == 0
    excess, sizes = point.excess, here.magnitudes()
    for _ in range(LONGEST_CHAIN):
        force = here.tdot(excess)
        unopposed = is_linear & (np.abs(force) > sizes.tdot(np.abs(excess)) / 2)
        unopposed &= room(-force, point.x, model.lb, model.ub) > DRAGGED
        if not unopposed.any():
            break
        excess = np.where(sizes.dot(unopposed.astype(float)) > 0, 0, excess)
    return max_abs(excess) > FLAT * max_abs(point.excess)


def _is_stationary(merit: Merit) -> bool:
    """Whether a violation that rounding cannot explain has no slope, relative to its own size."""
    point, model = merit.point, merit.point.model
    if (np.abs(point.excess) <= ROUNDING * point.row_sizes).all():
        return False
    free = room(-merit.gradient, point.x, model.lb, model.ub)
    noise = merit.terms.stiffness * ROUNDING / 10 * point.row_sizes
    slope = np.abs(merit.gradient) - max_abs(point.jacobian.tdot(noise))
    gains = np.maximum(slope, 0) * np.minimum(free, np.maximum(1, np.abs(point.x)))
    return max_abs(gains) <= FLAT * merit.value


def _squared_violation(point: Point) -> float:
    return dot(point.excess, point.excess)


def _is_lower(new: Assessment, old: Assessment) -> bool:
    return _squared_violation(new.point) < (1 - LOWER) * _squared_violation(old.point)


def worst_rows(point: Point) -> str:
    return name_worst(np.abs(point.excess / point.model.scaling.rows), point.model.problem)


def name_worst(violations: Vector, problem: Problem) -> str:
    """A few of the most violated rows."""
    names, paired = problem.constraint_names, problem.complementarity[:, 0]
    violated = np.count_nonzero(violations > NEGLIGIBLE * violations.max())
    listed = ", ".join(
        f"{'the pair of ' * (i in paired)}{names[i] if names else f'row {i}'} by {violations[i]:.5g}"
        for i in np.argsort(-violations, kind="stable")[: min(NAMED, violated)]
    )
    return listed + (f" and {violated - NAMED} more" if violated > NAMED else "")


def _message(point: Point) -> str:
    return (
        f"No point nearby violates the constraints less than this one: {worst_rows(point)}. Check those "
        "rows and the bounds. If the rows are not convex, another start may find a feasible point."
    )
