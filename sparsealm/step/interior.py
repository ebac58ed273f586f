"""A primal-dual point strictly inside the bounds, and the bookkeeping of those bounds.

Each inequality row gets a slack s, so the rows read c(x) - s - r = 0 and only w = (x, s) has bounds.
The elastic r is zero, except in a subproblem of the outer loop, which charges estimate.r + rho/2 |r|^2.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import barrier, errors
from ..model.scaled import Model, Point
from ..support.arrays import Vector, dot, max_abs
from ..verdict.optimality import RELAXATION
from . import parameters as p


class Elastic(NamedTuple):
    estimate: Vector
    rho: float
    r: Vector

    def change(self, y: Vector) -> Vector:
        """The step in r that goes with new multipliers y."""
        return (y - self.estimate) / self.rho - self.r


class Box:
    """The finite bounds on w, lower ones first, as one list: gap = sign * (w[index] - bound)."""

    def __init__(self, model: Model, tol: float, start: Point | None = None) -> None:
        self.model, self.n = model, model.n
        self.rows = rows = (model.cl < model.cu).nonzero()[0].astype(np.int32)
        lower, upper = model.lb, model.ub
        if rows.size:  # Inequalities are a little wider, so that even a cusp has an interior.
            widening = RELAXATION * tol * np.minimum(model.scaling.rows[rows], 1)
            if start:  # A goal kept from an earlier solve may be attainable only as closely as it was met.
                missed = np.abs(start.excess[rows])
                if (kept := (missed > 0) & (missed < tol * np.minimum(model.scaling.rows[rows], 1))).any():
                    widening += np.where(kept & (missed < tol * start.row_sizes[rows]), missed, 0)
            lower = np.concatenate([lower, model.cl[rows] - widening])
            upper = np.concatenate([upper, model.cu[rows] + widening])
        below, above = (lower > -np.inf).nonzero()[0], (upper < np.inf).nonzero()[0]
        self.index, self._split = np.concatenate([below, above], dtype=np.int32), below.size
        self.bound, self.width = np.concatenate([lower[below], upper[above]]), (upper - lower)[self.index]
        self.size, self.count = lower.size, self.index.size
        self.bounds = barrier.Bounds(self.index, below.size, rows, self.n, p.KAPPA_D * np.isinf(self.width))

    @property
    def sizes(self) -> Vector:
        """The least size of each variable: 1, or the width of a box that is no mere stand-in for infinity."""
        width = self.model.ub - self.model.lb
        return np.where(width <= p.WIDEST, np.maximum(width, 1), 1)

    def gaps(self, w: Vector) -> Vector:
        """Negative beyond a bound."""
        gap = w[self.index] - self.bound
        gap[self._split :] *= -1
        return gap

    def place(self, point: Point, margin: Vector) -> tuple[Vector, Vector]:
        """The w nearest to the point's that keeps `margin` from each bound, and its gaps."""
        w = np.concatenate([point.x, point.c[self.rows]])
        below, above, split = self.index[: self._split], self.index[self._split :], self._split
        w[below] = np.maximum(w[below], self.bound[:split] + margin[:split])
        w[above] = np.minimum(w[above], self.bound[split:] - margin[split:])
        return w, np.maximum(self.gaps(w), margin)


class Interior:
    """The gaps are carried apart from w, so that they never round to zero. `relaxation` is added to the rows.

    A line search may set y and z, until it asks for an error.
    """

    def __init__(
        self,
        box: Box,
        point: Point,
        s: Vector,
        gap: Vector,
        y: Vector,
        z: Vector,
        elastic: Elastic | None = None,
        relaxation: Vector | None = None,
    ) -> None:
        self.box, self.point, self.s, self.gap, self.y, self.z = box, point, s, gap, y, z
        self.elastic, self.relaxation = elastic, relaxation
        self.mismatch = box.bounds.mismatch(point.c, s, box.model.cl)  # c(x) - s
        self.offset = self.mismatch if relaxation is None else self.mismatch + relaxation
        self.residual = self.offset if elastic is None else self.offset - elastic.r
        self.infeasibility = errors.sum_abs(self.residual)
        self._barrier: float | None = None
        self._errors: tuple[float, float, float] | None = None

    def with_elastic(self, estimate: Vector, rho: float) -> "Interior":
        """With an r that absorbs what the rows lack."""
        elastic = Elastic(estimate, rho, self.offset)
        return Interior(self.box, self.point, self.s, self.gap, self.y, self.z, elastic, self.relaxation)

    def with_relaxation(self, relaxation: Vector) -> "Interior":
        return Interior(self.box, self.point, self.s, self.gap, self.y, self.z, self.elastic, relaxation)

    def to_remove(self, offset: Vector) -> Vector:
        """What a Newton step must take out of the rows, once r is eliminated."""
        return offset - (self.y - self.elastic.estimate) / self.elastic.rho if self.elastic else offset

    @property
    def cost(self) -> float:
        if not self.elastic:
            return self.point.f
        estimate, rho, r = self.elastic
        return self.point.f + dot(r, estimate + rho / 2 * r)

    def merit(self, mu: float) -> float:
        if self._barrier is None:
            self._barrier = self.box.bounds.barrier(self.gap)
        return self.cost + mu * self._barrier

    @property
    def slope(self) -> Vector:
        """The gradient of the Lagrangian in x, without the bounds' multipliers."""
        return self.point.lagrangian_gradient(self.y)

    @property
    def dual_error(self) -> float:
        return self._kkt_errors()[0]

    @property
    def primal_error(self) -> float:
        return self._kkt_errors()[1]

    @property
    def complementarity(self) -> float:
        return self._kkt_errors()[2]

    def _kkt_errors(self) -> tuple[float, float, float]:
        if self._errors is None:
            self._errors = (
                self.box.bounds.dual_error(self.slope, self.y, self.z),
                max_abs(self.to_remove(self.offset)),
                dot(self.gap, self.z) / max(1, self.box.count),
            )
        return self._errors

    def error(self, mu: float) -> float:
        return max(self.dual_error, self.primal_error, barrier.off_centre(self.gap, self.z, mu))
