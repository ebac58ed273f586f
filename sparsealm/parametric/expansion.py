"""A problem to second order around a point, in units in which its KKT matrix is equilibrated.

Variables and rows are stacked as n + m constraints, with the values (x, c) and the multipliers (z, y).
"""

from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..linalg.sparse import Pattern, Sparse, Symmetric
from ..model.scaled import Evaluation
from ..support.arrays import EPS, Vector, all_finite, max_abs
from ..support.deferred import sp
from .differences import differentiate
from .units import equilibrate, or_one, variable_sizes

Matrix = TypeVar("Matrix", bound=Sparse)

DIFFERENCE_ERROR = 1e5  # The factor by which a derivative by differences is noisier than its function.
DIFFERENCE_STEP = 1e-5  # Of a variable's size: about the cube root of the rounding unit.
CRAMPED = 1e-2  # With less than this share of its size to a bound, a variable is moved only away from it.
PROBES = 2  # Random products that measure the rows of a Hessian which is no matrix.
LARGEST_JACOBIAN = 1e7  # Entries of one that has to be read from its products.


class Undefined(ValueError):
    """There is no expansion at this point."""


class Residuals(NamedTuple):
    force: Vector  # grad f + J'y + z.
    gaps: Vector  # Two rows: the lower and the upper limits, less the values.


class Expansion:
    """A value divided by its entry of `units` is scaled, and so is a multiplier times it.

    `hessian` is the Lagrangian's if `is_exact`. Otherwise it is an estimate or None, and `bend` is exact.
    """

    def __init__(self, point: Evaluation, y: Vector, units: Vector | None = None) -> None:
        self.point, self.y = point, y
        self.problem = problem = point.problem
        self.n, self.is_exact = problem.n, problem.hessian is not None
        has_slopes = problem.gradient is not None and (problem.jacobian is not None or not problem.m)
        self.precision = EPS if has_slopes else DIFFERENCE_ERROR * EPS
        is_given = self.is_exact or problem.hessp is not None
        self.curvature_precision = EPS if is_given else DIFFERENCE_ERROR * self.precision

        self.sizes = variable_sizes(problem, point.x)
        self._jacobian = jacobian = _as_matrix(point)
        self._slope = point.gradient + jacobian.tdot(y)
        self._terms = np.abs(point.gradient) + jacobian.magnitudes().tdot(np.abs(y))
        hessian = self._hessian_matrix()
        if not (
            all_finite(self._terms) and all_finite(point.c) and (not hessian or all_finite(hessian.values))
        ):
            raise Undefined("a function or a derivative of the problem is not finite at the solution")

        if units is None:
            diagonal = hessian.diagonal if hessian else np.zeros(self.n)
            units = equilibrate(point, y, jacobian, diagonal, partial(self._curvatures, hessian))
        self.units = units
        self.scale, rows = self.units[: self.n], 1 / self.units[self.n :]
        self.jacobian = scaled(jacobian, rows, self.scale)
        self.hessian = hessian and scaled(hessian, self.scale, self.scale)
        x = np.abs(point.x) / self.scale
        self.force_noise = self.precision * (self._terms * self.scale + x)
        self.gap_noise = EPS * np.r_[x, self.jacobian.magnitudes().dot(x) + rows * np.abs(point.c)]
        self.noise = max(max_abs(self.force_noise), max_abs(self.gap_noise))

    def bend(self, step: Vector) -> Vector:
        """The Hessian of the Lagrangian times a step."""
        if self.hessian and self.is_exact:
            return self.hessian.dot(step)
        return self._product(step, self.scale)

    def moves(self, step: Vector) -> Vector:
        """How the values change along a step."""
        return np.concatenate([step, self.jacobian.dot(step)])

    def pull(self, multipliers: Vector) -> Vector:
        """z + J'y."""
        return multipliers[: self.n] + self.jacobian.tdot(multipliers[self.n :])

    def residuals(self, point: Evaluation, multipliers: Vector) -> Residuals:
        """Of the KKT conditions here, for the problem of `point`, which is as near as its bounds allow."""
        problem, y = point.problem, (multipliers / self.units)[self.n :]
        force = self.scale * (point.gradient + point.jacobian.tdot(y)) + multipliers[: self.n]
        gaps = np.hstack([problem.bounds, problem.constraint_bounds]) - np.concatenate([point.x, point.c])
        gaps /= self.units
        if (shift := (point.x - self.point.x) / self.scale).any():
            return Residuals(force - self.bend(shift), gaps + self.moves(shift))
        return Residuals(force, gaps)

    def _hessian_matrix(self) -> Symmetric | None:
        hessian = self.point.hessian(self.y)
        if not isinstance(hessian, Symmetric):
            return None
        if all_finite(hessian.values):
            return hessian
        # As of x^1.5 at zero. The bound holds such a variable, so its curvature is never used.
        held = (self.point.x == np.array(self.problem.bounds)).any(axis=0)
        unused = (held[hessian.pattern.rows] | held[hessian.pattern.cols]) & ~np.isfinite(hessian.values)
        return Symmetric(hessian.pattern, np.where(unused, 0.0, hessian.values))

    def _product(self, step: Vector, scale: Vector) -> Vector:
        """With the Hessian in the variables x / scale."""
        x, v, (lb, ub) = self.point.x, scale * step, self.problem.bounds
        if self.problem.hessp is not None:
            return scale * self.point.derivatives.functions.hessp(x, self.y, v)
        scaled_x = np.abs(x) / or_one(scale)
        sizes = np.maximum(self.sizes, scale * scaled_x.mean())

        def difference(v: Vector) -> Vector:
            def change(t: float) -> Vector:
                there = Evaluation(self.point.derivatives, x + t * v)
                if (((there.x < lb) | (there.x > ub)) & (lb < ub)).any():
                    return np.full(self.n, np.nan)
                return scale * (there.gradient + there.jacobian.tdot(self.y) - self._slope)

            if not v.any():
                return np.zeros(self.n)
            blur = self.precision * max_abs(scaled_x[v != 0]) / max_abs(v / or_one(scale))
            noise = self.precision * self._terms * scale
            return differentiate(change, noise, DIFFERENCE_STEP / max_abs(v / sizes), blur).value

        ahead, behind = np.where(v > 0, [ub - x, x - lb], [x - lb, ub - x])
        backward = v * ((ahead < CRAMPED * sizes) & (ahead < behind))
        return difference(v - backward) - difference(-backward)

    def _curvatures(self, hessian: Symmetric | None, scale: Vector) -> Vector:
        if hessian:
            return np.maximum(*hessian.pattern.layout.largest(hessian.values, scale, scale))
        probes = np.random.default_rng(0).standard_normal((PROBES, self.n))
        return np.sqrt(np.mean([self._product(probe, scale) ** 2 for probe in probes], axis=0))


def _as_matrix(point: Evaluation) -> Sparse:
    jacobian, m, n = point.jacobian, point.problem.m, point.problem.n
    if isinstance(jacobian, Sparse):
        return jacobian
    if m * n > LARGEST_JACOBIAN:
        raise ValueError("sensitivity needs a sparse jacobian, but this is an operator of a large dense one")
    rows = sp.coo_array(np.array([jacobian.tdot(np.eye(1, m, i)[0]) for i in range(m)]))
    return Sparse(Pattern(rows.row, rows.col, (m, n)), rows.data)


def scaled(matrix: Matrix, left: Vector, right: Vector) -> Matrix:
    return type(matrix)(matrix.pattern, matrix.pattern.layout.scaled(matrix.values, left, right))
