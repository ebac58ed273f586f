"""`Solver` and `solve`: from a problem and options to a result."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import TracebackType
from typing import Any, Self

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
from .verdict.monitor import Callback, Monitor
from .verdict.seen import Verdict


class Solver:
    """Solves one problem again and again, while the data behind its functions may change.

    Patterns, colourings and the analysis of the KKT matrix are kept between calls, until `close` or the
    end of a `with` block. It serves one call at a time. The options are those of `solve`.
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._problem, self._options = problem, checked_options(problem, options)
        self._kkt = KKT(self._options.linear_solver, Stats())
        self._derivatives: Derivatives | None = None
        self._busy = threading.Lock()

    def solve(
        self,
        x0: ArrayLike | None = None,
        warm_start: Result | ArrayLike | None = None,
        bounds: Any = None,
        constraint_bounds: Any = None,
        callback: Callback | None = None,
    ) -> Result:
        """As `sparsealm.solve`. `bounds` and `constraint_bounds` replace the problem's, for this call."""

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

        with self._exclusively():
            return together(as_leader) if is_collective(self._options.linear_solver) else alone()

    def close(self) -> None:
        """Frees the factors and the patterns. A later call starts afresh."""
        with self._exclusively():
            self._free()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    @contextmanager
    def _exclusively(self) -> Iterator[None]:
        if not self._busy.acquire(blocking=False):
            raise RuntimeError(
                "this Solver is in the middle of a solve; "
                "use another in a callback, in the problem's functions or in a second thread"
            )
        try:
            yield
        finally:
            self._busy.release()

    def _free(self) -> None:
        self._kkt.close()
        self._derivatives = None

    def _solve(self, request: Request, warm: bool) -> Result:
        monitor = Monitor(self._options, Stats(), request.callback)
        self._kkt.begin(monitor.stats, monitor.check_time)
        known, self._derivatives = self._derivatives, None  # An exception may leave them half built.
        if known:
            derivatives = known.renewed(request.problem, monitor.stats)
        else:
            derivatives = Derivatives.for_solve(request.problem, monitor.stats, self._options)
        result = run(partial(self._minimise, request.problem, warm), request, derivatives, monitor)
        self._derivatives = derivatives if result.success else derivatives.without_estimates()
        return result

    def _minimise(
        self, problem: Problem, warm: bool, start: Evaluation, y: Vector, _: Result | None, monitor: Monitor
    ) -> Verdict | Result:
        if problem.complementarity.size:
            return solve_with_pairs(problem, start, y, warm, self._kkt, monitor)
        return find_minimum(start, y, warm, self._kkt, monitor)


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
