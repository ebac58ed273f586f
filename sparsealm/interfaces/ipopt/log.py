"""The log of a solve, in the layout that readers of IPOPT's log expect."""

import math
from typing import TextIO

from ...problem import Problem
from ...result import Record, Result, Status
from ...support.version import __version__

_COLUMNS = "iter       objective   inf_pr residual lg(mu)    ||d|| lg(rg) alpha_du alpha_pr ls phase"
_EXITS = {
    Status.OPTIMAL: "Optimal Solution Found.",
    Status.INFEASIBLE: "Converged to a point of local infeasibility.",
    Status.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded.",
}


class IpoptLog:
    """Pyomo takes every line that begins with a number for a step with IPOPT's ten columns.

    It and IDAES also look for the phrases on the linear solver and the number of iterations.
    """

    def __init__(self, file: TextIO, linear_solver: str, has_steps: bool = True) -> None:
        self._file, self._linear_solver, self._has_steps = file, linear_solver, has_steps

    def begin(self, problem: Problem) -> None:
        self._print(f"This is sparsealm {__version__}, running with linear solver {self._linear_solver}.")
        self._print(repr(problem), *("", _COLUMNS) * self._has_steps)

    def step(self, record: Record) -> None:
        if self._has_steps:
            barrier = f"{math.log10(record.barrier):.1f}" if record.barrier > 0 else "-"
            self._print(
                f"{record.iteration:>4} {record.fun:>15.7e} {record.violation:8.2e} {record.residual:8.2e} "
                f"{barrier:>6} {record.step_norm:8.2e}      -        -        -  - {record.phase}"
            )

    def end(self, result: Result) -> None:
        self._print(
            f"\nNumber of Iterations....: {result.stats.iterations}\n",
            f"Objective...............: {result.fun:.16e}",
            f"Dual infeasibility......: {result.stationarity:.2e}",
            f"Constraint violation....: {result.violation:.2e}",
            f"Complementarity.........: {result.complementarity:.2e}",
            f"Total seconds in sparsealm = {result.stats.seconds['total']:.3f}\n",
            f"EXIT: {_EXITS.get(result.status, f'{result.status}.')} {result.message}",
        )

    def _print(self, *lines: str) -> None:
        print(*lines, sep="\n", file=self._file, flush=True)
