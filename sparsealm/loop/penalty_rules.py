"""How the penalty parameter moves: the rules M1 to M4 of Izmailov and Uskov."""

from enum import Enum, auto

import numpy as np

from ..model.scaled import Point
from ..options import Options
from ..support.arrays import dot, max_abs

LARGEST_PENALTY = 1e20
GROWTH = 10.0  # Of rho, under all rules but M2.
BALANCE = 10.0  # At first the violation weighs so many times as much as the objective.
LEAST_BALANCED = 0.1
NEARLY_MET = 1e-3  # Rows that hold this well are not what keeps a subproblem from finishing.
HANDOVER_RANGE = 1e-6, 1e4  # Of the first rho after the fast path, whose last point may be anywhere.


class Ending(Enum):
    """Of a subproblem."""

    SOLVED = auto()
    UNFINISHED = auto()  # Out of steps.
    STUCK = auto()
    RAN_AWAY = auto()  # The objective outran the penalty.


def balanced_penalty(point: Point) -> float:
    """ALGENCAN's rule, that the violation weigh ten times as much as the objective, within a narrow range.

    The rows are scaled already. Far less lets the objective drag x away; far more makes steps crawl.
    """
    balance = BALANCE * max(1, abs(point.f)) / max(1, dot(point.excess, point.excess) / 2)
    return min(max(balance, LEAST_BALANCED), BALANCE)


def penalty_for_many_rows(point: Point) -> float:
    """A rho that grows with the number of rows that can be active, while their mean violation is small.

    With a multiplier of 1, each lets the objective gain 1/(2 rho) by breaking it. Unless their sum is small
    beside f, the first subproblems ignore the dynamics of a mesh, and end where those cannot be met again.
    """
    rows = min(point.model.m, point.model.n)
    return BALANCE * rows / max(1, abs(point.f), dot(point.excess, point.excess) / max(rows, 1))


class PenaltyRule:
    """M1 raises rho tenfold unless the rows' error has halved. M2 doubles it; M3 and M4 raise it tenfold.

    M2 and M3 start at 1. M1 and M4 start balanced, at `least` or more, and restart when the rows hold
    but the subproblems have become too stiff to solve.
    """

    def __init__(self, options: Options, start: Point, least: float, after_fast_path: bool) -> None:
        self.rule, self.tol = options.penalty_rule, options.tol
        self.restarts = self.rule in ("m1", "m4")
        self.rho = max(balanced_penalty(start), least) if self.restarts else 1.0
        if (
            self.restarts and after_fast_path
        ):  # The fast path has failed here: pull on the worst row by BALANCE.
            low, high = HANDOVER_RANGE
            self.rho = max(BALANCE / max(max_abs(start.excess), BALANCE / high), low)
        elif self.restarts and _takes_newton_steps(options):
            self.rho = max(self.rho, penalty_for_many_rows(start))
        self._row_error, self._floor, self._failures = np.inf, LEAST_BALANCED, 0

    def update(self, point: Point, row_error: float, ending: Ending) -> None:
        """After a subproblem that ended at `point`."""
        solved = ending is Ending.SOLVED
        feasible, halved = row_error <= self.tol, row_error <= 0.5 * self._row_error
        too_stiff = (feasible and not solved) or (ending is Ending.UNFINISHED and row_error <= NEARLY_MET)
        self._row_error = row_error
        self._failures = self._failures + 1 if feasible and not solved else 0
        if self.restarts and self._failures >= 2:
            # The floor rises so that restarts cannot cycle.
            self.rho = min(max(min(balanced_penalty(point), self.rho / GROWTH), self._floor), self.rho)
            self._floor, self._failures = GROWTH * self._floor, 0
        elif self.rule != "m1":
            self.rho *= 2 if self.rule == "m2" else GROWTH
        elif not (halved or too_stiff):
            self.rho *= GROWTH

    def discard(self) -> None:
        """After a subproblem in which the objective outran the penalty."""
        self.rho = self._floor = max(GROWTH**2 * self.rho, 1.0)


def _takes_newton_steps(options: Options) -> bool:
    """Whether truncated Newton steps minimise the subproblems. Their preconditioner bears a high rho."""
    return options.inner == "truncated-newton" or (
        options.inner == "auto" and options.linear_solver == "none"
    )
