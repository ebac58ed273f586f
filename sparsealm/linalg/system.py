"""Solves the KKT equations to a stated accuracy, with whichever factors reach it."""

from math import inf

from ..kernels import kkt
from ..support.arrays import EPS, Vector, max_abs
from .factors import Factors
from .refinement import refine

NEAR_ROUNDING = 1e-12  # The default accuracy, as a share of the right-hand side.
LEAST_ACCURACY = 1e-300  # Its inverse is still finite.
INFLATED = EPS ** (-1 / 4)  # Growth of y that costs a quarter of its digits.
MENDED = 0.1  # A residual that falls to this share has been dealt with.
STEPS = 10  # Of refinement: good factors need few.


class System:
    """One right-hand side. Residuals are multiples of the accuracy that is asked of their block."""

    def __init__(
        self, matrix: kkt.Matrix, factors: Factors, rhs: Vector, n: int, accuracy: tuple[float, float] | None
    ) -> None:
        self._matrix, self._factors, self._rhs, self._n = matrix, factors, rhs, n
        top, bottom = accuracy or (NEAR_ROUNDING * max_abs(rhs),) * 2
        self._weights = 1 / (top + LEAST_ACCURACY), 1 / (bottom + LEAST_ACCURACY)

    def solve(self) -> tuple[Vector, float]:
        """The solution and its largest residual."""
        factors = self._factors
        solution, error = self._refined()
        leapt = not factors.are_shifted and max_abs(solution[self._n :]) > INFLATED * factors.multipliers
        if (leapt or not error <= 1) and factors.has_other:
            solution, error = self._second_opinion(solution, leapt) or (solution, error)
        if not factors.are_shifted:
            factors.multipliers = max_abs(solution[self._n :])
        return solution, error

    def _refined(self) -> tuple[Vector, float]:
        factors, rhs = self._factors, self._rhs
        solution = factors.solve(rhs)
        residual = self._residual(rhs, solution)
        error = max_abs(residual)
        if not 1 < error < inf:
            return solution, error
        if factors.are_shifted:
            if not factors.shifts.tuned:
                factors.shifts.tune(*self._matrix.blame(residual, solution, *self._weights))
            return refine(self._residual, self._correct, rhs, solution, residual, STEPS)
        if max_abs(residual := self._beyond_rounding(rhs, solution)) <= 1:
            return solution, error
        solution, _ = refine(self._beyond_rounding, self._correct, rhs, solution, residual, STEPS)
        return solution, max_abs(self._residual(rhs, solution))

    def _second_opinion(self, solution: Vector, leapt: bool) -> tuple[Vector, float] | None:
        """What the other kind of factors gives, if `solution` missed or its y `leapt`, and that is better.

        Rounding is not held against either: the true solution of an ill-conditioned system is large, and can
        leave a larger residual than a wrong one.
        """
        factors, miss = self._factors, max_abs(self._beyond_rounding(self._rhs, solution))
        if miss <= 1 and not leapt:
            return None
        other, error = self._refined() if factors.try_other() else (solution, inf)
        shifted, exact = (other, solution) if factors.are_shifted else (solution, other)
        if not error < inf:
            better = False
        elif self._only_inflates_multipliers(shifted, exact):
            better = factors.are_shifted
        else:
            better = not miss <= max(1, max_abs(self._beyond_rounding(self._rhs, other)))
        factors.settle(better)
        return (other, error) if better else None

    def _only_inflates_multipliers(self, shifted: Vector, exact: Vector) -> bool:
        """Whether the exact y dwarfs the other, and the exact x meets the rows no better without it.

        Then the rows are dependent and contradict each other, often by mere rounding. The exact y is that
        contradiction divided by `dual`, and of no use.
        """
        n, mixed = self._n, kkt.join(exact[: self._n], shifted[self._n :])
        before, after = (max_abs(self._residual(self._rhs, v)[n:]) for v in (shifted, mixed))
        return max_abs(exact[n:]) > INFLATED * max_abs(shifted[n:]) and after > MENDED * max(before, 1)

    def _correct(self, residual: Vector) -> Vector:
        return self._factors.solve(self._matrix.weigh(residual, 1 / self._weights[0], 1 / self._weights[1]))

    def _residual(self, rhs: Vector | None, v: Vector) -> Vector:
        residual = self._matrix.residual(rhs, v, *self._weights)
        if term := self._factors.low_rank:
            residual[: self._n] -= self._weights[0] * term.low_rank_dot(v[: self._n])
        return residual

    def _beyond_rounding(self, rhs: Vector | None, v: Vector) -> Vector:
        residual = self._residual(rhs, v)
        return residual if rhs is None else self._matrix.discount(residual, v, *self._weights)
