"""`Solver` and `solve`: from a problem and options to a result."""

from collections.abc import Callable
from functools import partial
from types import TracebackType
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .complementarity import solve_with_pairs
from .linalg.kkt import KKT
from .linalg.ranks import across_ranks, is_collective, together
from .loop.restarts import find_minimum
from .loop.run import Request, checked_options, run
from .model.derivatives import Derivatives
from .model.scaled import Evaluation
from .problem import Problem, with_bounds
from .result import Result, Stats
from .support.arrays import Vector, as_finite_vector, max_abs
from .verdict.assessment import Verdict
from .verdict.monitor import Callback, Monitor

Value = TypeVar("Value")


class _Kept(NamedTuple):
    """What one solve leaves to the next."""

    kkt: KKT
    derivatives: Derivatives


class Solver:
    """Solves one problem again and again, while the data behind its functions may change.

    Patterns, colourings and the analysis of the KKT matrix are kept between calls, until `close` or the
    end of a `with` block. It serves one call at a time. The options are those of `solve`.
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._problem, self._options = problem, checked_options(problem, options)
        self._kept: _Kept | None = None
        self._calls: dict[str, object] = {}  # The one in progress.

    def solve(
        self,
        x0: ArrayLike | None = None,
        warm_start: Result | ArrayLike | None = None,
        bounds: Any = None,
        constraint_bounds: Any = None,
        callback: Callback | None = None,
    ) -> Result:
        """Solves the problem with its data as they now are.

        Args:
            x0: Replaces the starting point of the problem, or of `warm_start`.
            warm_start: An earlier result, or the rows' multipliers at the start.
            bounds: Replace the problem's, for this call.
            constraint_bounds: Likewise.
            callback: Gets the current `Iterate` after every step, and stops the solve by returning True.
        """

        def alone() -> Result:
            problem = with_bounds(self._problem, bounds, constraint_bounds)
            earlier = warm_start if isinstance(warm_start, Result) else None
            request = Request.checked(problem, x0, earlier, callback)
            if earlier is None and warm_start is not None:
                request = request._replace(y=_bare_multipliers(warm_start, problem.m))
            return self._solve(request, warm=warm_start is not None or max_abs(request.y) > 0)

        def as_leader() -> Result:
            try:
                return alone()
            finally:  # The other ranks hold their part of the factors only during a call.
                self._free()

        collective = is_collective(self._options.linear_solver)
        return self._exclusively(partial(together, as_leader) if collective else alone)

    def close(self) -> None:
        """Frees the factors and the patterns. A later call starts afresh."""
        self._exclusively(self._free)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def _exclusively(self, work: Callable[[], Value]) -> Value:
        """An interrupt can come between a lock and its `try`, or in a `finally`, so this has neither."""
        call = object()
        try:
            if self._calls.setdefault("busy", call) is not call:
                raise RuntimeError(
                    "this Solver is in the middle of a solve; "
                    "use another in a callback, in the problem's functions or in a second thread"
                )
            value = work()
            self._calls.clear()
        except BaseException:
            if self._calls.get("busy") is call:
                self._calls.clear()
            raise
        return value

    def _free(self) -> None:
        kept, self._kept = self._kept, None
        if kept:
            kept.kkt.close()

    def _solve(self, request: Request, warm: bool) -> Result:
        """An exception or an interrupt may leave anything half built, so then nothing is kept."""
        problem, options = request.problem, self._options
        monitor = Monitor(options, Stats(), request.callback)
        kept, self._kept = self._kept, None
        if kept:
            kkt, derivatives = kept.kkt, kept.derivatives.renewed(problem, monitor.stats)
            kkt.begin(monitor.stats, monitor.check_time)
        else:
            kkt = KKT(options.linear_solver, monitor.stats, monitor.check_time)
            derivatives = Derivatives.for_solve(problem, monitor.stats, options)
        try:
            result = run(partial(_minimise, problem, warm, kkt), request, derivatives, monitor)
            if monitor.accident is None:
                self._kept = _Kept(kkt, derivatives if result.success else derivatives.without_estimates())
        finally:
            if self._kept is None:
                kkt.close()
        return result


def _minimise(
    problem: Problem, warm: bool, kkt: KKT, start: Evaluation, y: Vector, _: Result | None, monitor: Monitor
) -> Verdict | Result:
    if problem.complementarity.size:
        return solve_with_pairs(problem, start, y, warm, kkt, monitor)
    return find_minimum(start, y, warm, kkt, monitor)


def _bare_multipliers(warm_start: Any, rows: int) -> Vector:
    if not hasattr(warm_start, "shape") and not isinstance(warm_start, list | tuple):
        kind = type(warm_start).__name__
        raise TypeError(f"warm_start must be a Result or the rows' multipliers, not {kind}")
    if isinstance(warm_start, list | tuple) and len(warm_start) == 2 and max(map(np.size, warm_start)) > 1:
        raise TypeError(
            "warm_start takes the rows' multipliers y alone, not a pair such as (y, z): "
            "those of the bounds follow from x and y, and the point goes in x0"
        )
    return as_finite_vector(warm_start, "the multipliers warm_start", rows)


@across_ranks
def solve(
    problem: Problem,
    x0: ArrayLike | None = None,
    warm_start: Result | ArrayLike | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Finds a local minimum of `problem`.

    Args:
        x0: Replaces the starting point of the problem, or of `warm_start`.
        warm_start: An earlier result for a problem of the same size, or the rows' multipliers at the start.
        callback: Gets the current `Iterate` after every step, and stops the solve by returning True.
        options: See docs/options.md.
    """
    with Solver(problem, **options) as solver:
        return solver.solve(x0, warm_start, callback=callback)
