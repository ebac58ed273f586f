"""Units in which the KKT matrix is equilibrated, and which do not depend on the user's.

Ruiz's method has many fixed points, and in most, slacks and multipliers cannot be compared. So it starts
from sizes that the point itself gives: over its size, each variable does about the same work.
"""

from collections.abc import Callable

import numpy as np

from ..linalg.sparse import Sparse
from ..model.scaled import Evaluation
from ..problem import Problem
from ..support.arrays import Vector

SWEEPS = 10  # Each halves the exponent of what is left to even out.
EVEN = 2.0  # Rows within this factor of 1 need no more.
FAINT = 1e-6  # Of the largest term of a row: what a solve can leave of a zero.
PARTED = 1e4  # The work is at least this many times the products of slacks and multipliers.


def equilibrate(
    point: Evaluation, y: Vector, jacobian: Sparse, diagonal: Vector, curvatures: Callable[[Vector], Vector]
) -> Vector:
    """Powers of two, for the variables and then the rows.

    `curvatures(s)` has the size of each row of the Hessian in x / s. Its `diagonal` is zero if unknown.
    """
    problem, n, largest = point.problem, point.x.size, jacobian.pattern.layout.largest
    magnitudes, known = jacobian.magnitudes(), np.maximum(np.abs(point.x), np.abs(problem.x0))
    forces = np.abs(point.gradient) + magnitudes.tdot(np.abs(y))
    guess = variable_sizes(problem, point.x)
    is_zero = (known <= FAINT**2 * guess).all()
    along = guess if is_zero else known
    pull, bend = np.mean(forces * along), np.mean(curvatures(along))
    # Where the whole solution is about zero, the work is that of a Newton step, or of the barrier.
    newton = min(pull**2 / bend, np.mean(forces * guess)) if bend else 0.0
    work = newton + PARTED * _complementarity(point, y, jacobian) / n + (0 if is_zero else pull + bend) or 1.0

    # A variable near zero gets the step over which its force, its curvature or a row would tell.
    width = np.subtract(*problem.bounds[::-1])
    per_size = np.max([forces / work, np.sqrt(np.abs(diagonal) / work), _inverse(width)], axis=0)
    least_terms = _inverse(largest(_inverse(_significant(magnitudes, guess)), np.ones(y.size), per_size)[0])
    rows = 1 / or_one(np.maximum(magnitudes.dot(known), least_terms))
    per_size = np.maximum(per_size, largest(jacobian.values, rows, np.ones(n))[1])
    scale = or_one(np.maximum(known, _inverse(per_size))) / np.sqrt(work)

    rows = 1 / or_one(largest(jacobian.values, np.ones(y.size), scale)[0])
    for _ in range(SWEEPS):
        in_rows, in_columns = largest(jacobian.values, rows, scale)
        sizes = or_one(np.concatenate([np.maximum(in_columns, curvatures(scale)), in_rows]))
        if sizes.min() > 1 / EVEN and sizes.max() < EVEN:
            break
        scale, rows = scale / np.sqrt(sizes[:n]), rows / np.sqrt(sizes[n:])
    return np.exp2(np.round(np.log2(np.concatenate([scale, 1 / rows]))))


def or_one(sizes: Vector) -> Vector:
    return np.where(sizes > 0, sizes, 1.0)


def variable_sizes(problem: Problem, x: Vector) -> Vector:
    """A guess that needs no derivatives: a variable near zero gets the size of its start or its box, or 1."""
    lb, ub = problem.bounds
    hint = np.minimum(np.where(problem.x0 == 0, 1, np.abs(problem.x0)), np.where(lb < ub, ub - lb, np.inf))
    return np.maximum(np.abs(x), hint)


def _significant(magnitudes: Sparse, sizes: Vector) -> Vector:
    """Without the entries that may be zero at the exact solution, as those of x^2 at zero are."""
    layout, (m, _) = magnitudes.pattern.layout, magnitudes.pattern.shape
    rows = 1 / or_one(layout.largest(magnitudes.values, np.ones(m), sizes)[0])
    return magnitudes.values * (layout.scaled(magnitudes.values, rows, sizes) > FAINT)


def _inverse(sizes: Vector) -> Vector:
    """Zero stands for unknown, and stays so."""
    return np.where(sizes > 0, 1 / sizes, 0.0)


def _complementarity(point: Evaluation, y: Vector, jacobian: Sparse) -> float:
    problem, total = point.problem, 0.0
    for values, multipliers, (lower, upper) in (
        (point.x, -point.gradient - jacobian.tdot(y), problem.bounds),
        (point.c, y, problem.constraint_bounds),
    ):
        products = np.abs(multipliers) * np.minimum(values - lower, upper - values)
        total += np.sum(products, where=(products > 0) & (products < np.inf))
    return total
