"""How other problems differ from the solved one, at its solution."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..model.derivatives import Derivatives
from ..model.functions import Functions
from ..model.scaled import Evaluation
from ..problem import Problem
from ..result import Stats
from ..support.arrays import EPS, Vector, all_finite, dot, max_abs
from .differences import Slope, differentiate
from .expansion import Expansion, variable_sizes
from .polish import Solution
from .quadratic import limit_at

FIRST_STEP = 2**-14  # Of a parameter: where a smooth function needs no second step.
SAME = 1e-6  # Of the largest term: residuals that differ by more belong to another problem.


def evaluate_near(here: Expansion, problem: Problem, name: str) -> Evaluation:
    """Another problem, as near to this point as its bounds allow."""
    if not isinstance(problem, Problem):
        raise TypeError(f"{name} must be a Problem, not {type(problem).__name__}")
    if (problem.n, problem.m) != (here.n, here.y.size):
        sizes = f"{problem.n} variables and {problem.m} rows, and the solved one {here.n} and {here.y.size}"
        raise ValueError(f"{name} has {sizes}")
    derivatives = Derivatives(Functions(problem, Stats()), wants_matrices=False)
    derivatives.typical_size = variable_sizes(problem, here.point.x)
    return Evaluation(derivatives, np.clip(here.point.x, *problem.bounds))


class Family:
    """Parameters act through a sample: the force, the gaps at the active limits, and last the Lagrangian."""

    def __init__(self, solution: Solution, problem_at: Callable[[Vector], Any], p: Vector) -> None:
        self._solution, self._problem_at, self._p = solution, problem_at, p
        here = solution.expansion
        lagrangian = EPS * abs(here.point.f) + max_abs(solution.multipliers * here.gap_noise)
        self._noise = np.concatenate([here.force_noise, here.gap_noise, [lagrangian]])
        self._base = self._sample_at(p.copy())
        if not max_abs((self._base - self._sample(here.point))[:-1]) <= SAME / here.precision * here.noise:
            raise ValueError("family(p) is not the problem that was solved; is p the one it was solved at?")

    def partials(self, j: int) -> tuple[Slope, float]:
        """Of the residuals, and of the Lagrangian, which has units and so a best step of its own."""
        p, failure = self._p, None

        @cache
        def change(t: float) -> Vector:
            nonlocal failure
            try:
                return self._sample_at(p + t * (np.arange(p.size) == j)) - self._base
            except (ValueError, ArithmeticError) as error:  # As of bounds that cross on this side of p.
                failure = error
                return np.full(self._base.size, np.nan)

        step = FIRST_STEP * np.exp2(np.frexp(p[j])[1])
        if step < FIRST_STEP and not change(step).any():  # p is as good as zero.
            step = FIRST_STEP
        blur = EPS * abs(p[j])
        residuals = differentiate(lambda t: change(t)[:-1], self._noise[:-1], step, blur)
        if not all_finite(residuals.value):
            raise ValueError(f"family(p) is undefined or not finite on both sides of p[{j}]") from failure
        return residuals, differentiate(lambda t: change(t)[-1:], self._noise[-1:], step, blur).value[0]

    def _sample_at(self, p: Vector) -> Vector:
        return self._sample(evaluate_near(self._solution.expansion, self._problem_at(p), "family(p)"))

    def _sample(self, point: Evaluation) -> Vector:
        here, multipliers, sides, *_ = self._solution
        force, gaps = here.residuals(point, multipliers)
        gaps, shift = limit_at(gaps, sides), (point.x - here.point.x) / here.scale
        lagrangian = point.f + dot(multipliers, here.moves(shift) - gaps)
        return np.concatenate([force, gaps, [lagrangian]])
