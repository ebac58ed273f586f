"""How other problems differ from the solved one, at its solution."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..model.derivatives import Derivatives
from ..model.functions import Functions
from ..model.scaled import Evaluation
from ..problem import Problem
from ..result import Stats
from ..support.arrays import EPS, Vector, all_finite, dot, max_abs
from ..support.deferred import is_operator, is_sparse
from .differences import differentiate
from .expansion import Expansion
from .polish import Solution

FIRST_STEP = 2**-12  # Of a parameter: where a smooth function needs no second step.
SAME = 1e-6  # Of the largest term: residuals that differ by more belong to another problem.


class Partials(NamedTuple):
    """Derivatives in one parameter: of the scaled residuals, with the gaps' rounding, and of the minimum."""

    force: Vector
    gaps: Vector
    noise: float
    fun: float


def evaluate_near(here: Expansion, problem: Problem, name: str) -> Evaluation:
    """Another problem, as near to this point as its bounds allow."""
    if not isinstance(problem, Problem):
        raise TypeError(f"{name} must be a Problem, not {type(problem).__name__}")
    if (problem.n, problem.m) != (here.n, here.y.size):
        sizes = f"{problem.n} variables and {problem.m} rows, and the solved one {here.n} and {here.y.size}"
        raise ValueError(f"{name} has {sizes}")
    derivatives = Derivatives(Functions(problem, Stats()), wants_matrices=False)
    derivatives.typical_size = here.sizes
    lb, ub = problem.bounds
    return Evaluation(derivatives, np.minimum(np.maximum(here.point.x, lb), ub))


class Family:
    """Parameters act through the objective, and through a sample: the force and the active gaps."""

    def __init__(self, solution: Solution, problem_at: Callable[[Vector], Any], p: Vector) -> None:
        self._here, self._multipliers, sides, *_ = solution
        self._problem_at, self._p, here = problem_at, p, solution.expansion
        self._active = active = np.flatnonzero(sides)
        self._places = active + sides.size * (sides[active] > 0)  # Among the lower and then the upper limits.
        self._weights = np.concatenate([here.scale, 1 / here.units[active]])
        self._noise = np.concatenate([here.force_noise, here.gap_noise[active]])
        point = self._point(p.copy())
        self._base, self._objective = self._sample(point), point.f
        force, gaps = here.residuals(here.point, np.r_[np.zeros(here.n), self._multipliers[here.n :]])
        if (
            not max_abs(self._base - np.r_[force, gaps.ravel()[self._places]])
            <= SAME / here.precision * here.noise
        ):
            raise ValueError("family(p) is not the problem that was solved; is p the one it was solved at?")

    def partials(self, j: int) -> Partials:
        here, p, failure = self._here, self._p, None
        rises: dict[float, float] = {}  # Of the objective, which has units and so a best step of its own.

        def change(t: float, is_whole: bool = True) -> Vector:
            nonlocal failure
            try:
                point = self._point(p + t * (np.arange(p.size) == j))
                rises[t] = point.f - self._objective - dot(here.point.gradient, point.x - here.point.x)
                return self._sample(point) - self._base if is_whole else np.array([rises[t]])
            except (ValueError, ArithmeticError) as error:  # As of bounds that cross on this side of p.
                failure = error
                return np.full(self._base.size if is_whole else 1, np.nan)

        def rise(t: float) -> Vector:
            return np.array([rises[t]]) if t in rises else change(t, is_whole=False)

        step, blur = FIRST_STEP * np.exp2(np.frexp(p[j])[1]), EPS * abs(p[j])
        slope, noise = differentiate(change, self._noise, step, blur)
        if step < FIRST_STEP and not slope.any():  # p is as good as zero.
            step = FIRST_STEP
            slope, noise = differentiate(change, self._noise, step, blur)
        if not all_finite(slope):
            raise ValueError(f"family(p) is undefined or not finite on both sides of p[{j}]") from failure
        gaps = np.zeros(here.units.size)
        gaps[self._active] = slope[here.n :]
        (own,), _ = differentiate(rise, np.array([EPS * abs(self._objective)]), step, blur)
        return Partials(slope[: here.n], gaps, noise * gaps.any(), own - dot(self._multipliers, gaps))

    def _point(self, p: Vector) -> Evaluation:
        return evaluate_near(self._here, self._problem_at(p), "family(p)")

    def _sample(self, point: Evaluation) -> Vector:
        """As `Expansion.residuals`, but only what is needed: this is most of the cost of a derivative."""
        here, (lb, ub), (cl, cu) = self._here, point.problem.bounds, point.problem.constraint_bounds
        gaps = (
            np.concatenate([lb, cl, ub, cu])[self._places] - np.concatenate([point.x, point.c])[self._active]
        )
        sample = self._weights * np.concatenate([point.gradient + _pull(point, here.y), gaps])
        if not np.array_equal(point.x, here.point.x):
            shift = (point.x - here.point.x) / here.scale
            sample += np.concatenate([-here.bend(shift), here.moves(shift)[self._active]])
        return sample


def _pull(point: Evaluation, y: Vector) -> Vector:
    """J'y. For one product, a sparse matrix is not worth sorting into a pattern."""
    jacobian, shape = point.problem.jacobian, (y.size, point.x.size)
    if callable(jacobian) and not is_operator(jacobian):
        jacobian = jacobian(point.x.copy())
    is_plain = (is_sparse(jacobian) or type(jacobian) is np.ndarray) and jacobian.shape == shape
    return jacobian.T @ y if is_plain else point.jacobian.tdot(y)
