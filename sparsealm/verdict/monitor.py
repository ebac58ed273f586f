"""Watches every step: keeps the history and the best point, and enforces the limits."""

from collections.abc import Callable
from time import perf_counter
from traceback import clear_frames
from typing import Any

import numpy as np

from ..kernels import errors
from ..model.scaled import Point
from ..options import Options
from ..result import Iterate, Record, Stats, Status
from ..support.arrays import Vector, max_abs
from . import log
from .assessment import Assessment, Stop
from .backward_error import Trail
from .divergence import diverges
from .optimality import hopeless, is_optimal, scaled_residual
from .polish import Polish
from .progress import better

__all__ = ["STOPPED_BY_CALLBACK", "Callback", "Monitor", "Assessment", "Stop"]

Callback = Callable[[Iterate], Any]
STOPPED_BY_CALLBACK = "The callback stopped the solve. Pass warm_start to go on."
NEARLY_FEASIBLE, NEARLY_FEASIBLE_FACTOR = 1e-6, 100  # A violation, and a multiple of tol, that mar no point.
USER_UNITS_FACTOR = 1e6  # Within this multiple of tol, the violation is also taken in the user's units.


class Monitor:
    def __init__(self, options: Options, stats: Stats, callback: Callback | None) -> None:
        self.options, self.stats, self.callback = options, stats, callback
        self.started = perf_counter()
        self.history: list[Record] = []
        tol = options.tol
        self.nearly_feasible = max(2 * tol, min(NEARLY_FEASIBLE_FACTOR * tol, NEARLY_FEASIBLE))
        self._hopeless = hopeless(tol)
        self.best: Assessment | None = None
        self._last: Assessment | None = None
        self._start: Point | None = None
        self._hessian = stats.hessian  # The model that the log last named.
        self.accident: BaseException | None = None  # It may strike anywhere, and leave anything half done.
        self.polish: Polish
        self.change_units()

    @property
    def seconds(self) -> float:
        return perf_counter() - self.started

    @property
    def has_been_feasible(self) -> bool:
        return self.best is not None and self.best.violation <= self.nearly_feasible

    def record(
        self, point: Point, y: Vector, phase: str, penalty: float = 0, barrier: float = 0
    ) -> Assessment:
        """Takes note of a step. Raises `Stop` at a limit, or if the objective is unbounded."""
        assessed, last = self.assess(point, y), self._last
        self._follow(point, last)
        self.best, self._last = (
            better(assessed, self.best, self.nearly_feasible) if last and self.best else assessed,
            assessed,
        )
        self._report(assessed, last, phase, penalty, barrier)
        if assessed.optimal or self.polish.passed:
            assessed = self.polish.review(assessed, last, self.trail(assessed))
        if not assessed.optimal:
            # Far out, rounding hides any gap, so a ray counts only after a feasible point.
            if last and self.has_been_feasible and diverges(last.point, point, self.nearly_feasible):
                message = "The objective falls without limit at feasible points. Look for a missing bound."
                raise Stop(Status.UNBOUNDED, message, assessed)
            self._check_limits()
        return assessed

    def assess(self, point: Point, y: Vector) -> Assessment:
        """Judges a point by the tolerance alone, and takes no note of it."""
        model, tol = point.model, self.options.tol
        violation = max_abs(point.excess) if y.size else 0.0
        if (
            violation <= tol and point.gradient_norm == 0
        ):  # Any feasible point will do, and needs no multiplier.
            y = np.zeros(y.size)
        residual = scaled_residual(point, y, violation)
        if 0 < violation < USER_UNITS_FACTOR * tol:
            violation = max(
                violation, errors.relative_violation(point.user.c, *model.problem.constraint_bounds)
            )
        if not residual <= self._hopeless or (
            (point.gradient_norm or point.f) and model.derivatives.are_rough(point.user.x)
        ):
            return Assessment(point, y, violation, residual, False)
        # Rounding is forgiven only once the steps have stopped paying.
        stuck = self._last is not None and residual > 0.5 * self._last.residual
        return Assessment(
            point, y, violation, residual, is_optimal(point, y, tol, stuck, self.options.limits)
        )

    def trail(self, assessed: Assessment) -> Trail:
        """The way to a recorded point."""
        assert self._start is not None and self._last is not None
        before = self._previous if assessed.point is self._last.point else self._last.point.x
        return Trail(self._start, before, self._peak)

    def change_units(self, warm: bool = False) -> None:
        """The next point recorded is a start, scaled anew. A warm one tells no variable's size."""
        self._last = self._start = None  # The best point stays until then, in case a limit comes first.
        self._peak = self._previous = np.array(float(warm))
        self.polish = Polish(self.options.tol)

    def check_time(self) -> None:
        if self.options.max_time is not None and self.seconds >= self.options.max_time:
            raise Stop(
                Status.TIME_LIMIT, "Reached max_time. Raise it, or pass warm_start to go on from here."
            )

    def stopped_by(self, error: BaseException) -> Stop:
        """How a solve ends that `error` has cut short."""
        if isinstance(error, Stop):
            return error
        self.accident = error
        if isinstance(error, MemoryError):
            clear_frames(error.__traceback__)  # They hold the arrays that took the memory.
            return Stop(Status.INTERRUPTED, "Out of memory. Pass warm_start to go on.")
        return Stop(Status.INTERRUPTED, "Interrupted. Pass warm_start to go on.")

    def _follow(self, point: Point, last: Assessment | None) -> None:
        self._start = self._start or point
        if last and last.point is not point:
            last.point.shed()
        self._previous, self._peak = (last.point if last else point).x, errors.magnitudes(point.x, self._peak)

    def _report(
        self, assessed: Assessment, last: Assessment | None, phase: str, penalty: float, barrier: float
    ) -> None:
        """To the history, the log and the callback."""
        stats, point, scaling = self.stats, assessed.point, assessed.point.model.scaling
        stats.iterations = len(self.history)
        stats.inner_iterations += phase == "inner"
        stats.accelerator_iterations += phase == "accelerator"
        record = Record(
            iteration=stats.iterations,
            phase=phase,
            outer_iteration=stats.outer_iterations,
            fun=point.user.f,
            violation=errors.largest_ratio(point.excess, scaling.rows),
            residual=assessed.residual,
            multiplier_norm=errors.works(assessed.y, scaling.rows, np.inf)[0] / scaling.objective,
            penalty=float(penalty),
            barrier=float(barrier),
            step_norm=errors.largest_change(point.x, last.point.x) if last else 0.0,
            seconds=self.seconds,
        )
        self.history.append(record)
        if self.options.verbose:
            if stats.hessian not in (self._hessian, "exact"):
                log.print_hessian(stats.hessian)
            self._hessian = stats.hessian
            log.print_record(record)
        if self.callback:
            user_y = point.model.user_multipliers(assessed.y)
            answer = self.callback(Iterate(**vars(record), x=point.user.x.copy(), y=user_y))
            if isinstance(answer, bool | np.bool_) and answer:
                raise Stop(Status.INTERRUPTED, STOPPED_BY_CALLBACK)

    def _check_limits(self) -> None:
        if self.stats.iterations >= self.options.max_iter:
            raise Stop(
                Status.ITERATION_LIMIT, "Reached max_iter. Raise it, or pass warm_start to go on from here."
            )
        self.check_time()
