"""Chooses the units in which the algorithms work."""

import numpy as np

from ..arrays import Vector, max_abs
from ..linalg.sparse import Jacobian, Sparse
from .scaled import Evaluation, Scaling


def choose_scaling(start: Evaluation) -> Scaling:
    problem = start.derivatives.functions.problem
    lb, ub = problem.bounds
    sizes = np.ones(problem.n)
    sizes[lb == ub] = 0
    slope = max_abs(np.where(sizes > 0, start.gradient, 0) * sizes)
    rows = _row_sizes(start.jacobian, sizes)
    if isinstance(start.jacobian, Sparse):
        rows = np.maximum(rows, np.minimum(1, start.jacobian.magnitudes().dot(sizes)))
    sizes[lb == ub] = 1
    objective = 1.0 if slope == 0 else np.clip(slope, 1, 100) / slope
    rows[rows == 0] = 1
    return Scaling(sizes, float(objective), np.clip(rows, 1e-2, 100) / rows)


def _row_sizes(jacobian: Jacobian, sizes: Vector) -> Vector:
    if not isinstance(jacobian, Sparse):
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, sizes.size))
        return np.max([np.abs(jacobian.dot(sizes * sign)) for sign in signs], axis=0)
    pattern = jacobian.pattern
    largest = np.zeros(pattern.shape[0])
    np.fmax.at(largest, pattern.rows, np.abs(jacobian.values) * sizes[pattern.cols])
    return largest
