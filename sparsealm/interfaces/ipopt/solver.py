"""A `Solver` under IPOPT's options, for the hosts that call it from Python."""

from dataclasses import replace
from typing import Any

from ...problem import Problem, with_bounds
from ...result import Iterate, Result
from ...solver import Solver
from ...support.arrays import Vector
from ...verdict.monitor import Callback
from .log import IpoptLog
from .options import LOG_LEVEL, Translation


class IpoptSolver:
    """Names the options that have no effect, and writes `output_file`.

    The objective of `problem` is `factor` times the user's, which is the one that the file shows.
    """

    def __init__(self, problem: Problem, options: Translation, factor: float) -> None:
        self._problem, self._options, self._factor = problem, options, factor
        self._solver = Solver(problem, **options.keywords)
        self._appends = options.file_append
        if options.notice and not options.silent:
            print(options.notice)

    def solve(
        self, x0: Vector, y0: Vector | None, callback: Callback | None, bounds: Any = None, rows: Any = None
    ) -> Result:
        options = self._options
        if not options.output_file:
            return self._solver.solve(x0, y0, bounds, rows, callback)

        def report(iterate: Iterate) -> Any:
            log.step(replace(iterate, fun=iterate.fun / self._factor))
            return callback and callback(iterate)

        with open(options.output_file, "a" if self._appends else "w", encoding="utf-8") as file:
            self._appends = True  # The file is the log of every solve of this solver.
            log = IpoptLog(
                file, options.keywords.get("linear_solver", "auto"), options.file_level >= LOG_LEVEL
            )
            log.begin(with_bounds(self._problem, bounds, rows))
            result = self._solver.solve(x0, y0, bounds, rows, report)
            log.end(replace(result, fun=result.fun / self._factor))
        return result

    def restate(self, problem: Problem) -> None:
        """The same problem, through other functions."""
        self._solver.close()
        self._problem, self._solver = problem, Solver(problem, **self._options.keywords)

    def close(self) -> None:
        self._solver.close()
