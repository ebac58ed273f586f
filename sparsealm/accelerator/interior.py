"""A primal-dual point strictly inside the bounds, and the bookkeeping of those bounds.

Each inequality row gets a slack s, so the rows read c(x) - s - r = 0 and only w = (x, s) has bounds.
The elastic r is zero, except in a subproblem of the outer loop, which charges estimate.r + rho/2 |r|^2.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Vector, dot
from ..caching import cached_property
from ..model.scaled import Model, Point


class Elastic(NamedTuple):
    estimate: Vector
    rho: float


class Box:
    """The finite bounds on w, lower ones first, as one list: gap = sign * (w[index] - bound)."""

    def __init__(self, model: Model) -> None:
        self.model, self.n = model, model.n
        rows = np.flatnonzero(model.cl < model.cu)
        contiguous = rows.size and rows[-1] - rows[0] + 1 == rows.size
        self.rows = slice(rows[0], rows[-1] + 1) if contiguous else rows
        # A hair of room, so that rows with no interior between them still have a central path.
        slack = 1e-9 * np.minimum(1, model.scaling.rows[rows])
        self.lower = np.concatenate([model.lb, model.cl[rows] - slack])
        self.upper = np.concatenate([model.ub, model.cu[rows] + slack])
        below, above = np.flatnonzero(self.lower > -np.inf), np.flatnonzero(self.upper < np.inf)
        self.index = np.concatenate([below, above])
        self.sign = np.repeat([1.0, -1.0], [below.size, above.size])
        self.bound = np.concatenate([self.lower[below], self.upper[above]])
        self.size, self.count = self.lower.size, self.index.size
        # The barrier alone would push a variable with one bound to infinity.
        self.damping = 1e-5 * np.isinf(self.upper - self.lower)[self.index]

    def gather(self, dw: Vector) -> Vector:
        """The change of each gap."""
        return self.sign * dw.take(self.index)

    def scatter(self, values: Vector) -> Vector:
        return np.bincount(self.index, values, self.size) if self.count else np.zeros(self.size)

    def inside(self, w: Vector, margin: Vector | float) -> Vector:
        """The nearest point that keeps `margin` from each bound."""
        lower, upper = self.lower.copy(), self.upper.copy()
        moved, below = self.bound + self.sign * margin, self.sign > 0
        lower[self.index[below]], upper[self.index[~below]] = moved[below], moved[~below]
        return np.minimum(np.maximum(w, lower), upper)


@dataclass(eq=False)
class Interior:
    """The gaps are carried apart from w, so that they never round to zero."""

    box: Box
    point: Point
    s: Vector
    gap: Vector
    y: Vector
    z: Vector
    elastic: Elastic | None = None
    r: Vector | None = None

    @cached_property
    def mismatch(self) -> Vector:
        """c(x) - s."""
        target = self.box.model.cl.copy()
        target[self.box.rows] = self.s
        return self.point.c - target

    @cached_property
    def residual(self) -> Vector:
        return self.mismatch if self.r is None else self.mismatch - self.r

    @cached_property
    def infeasibility(self) -> float:
        return float(np.abs(self.residual).sum())

    @cached_property
    def cost(self) -> float:
        if self.elastic is None or self.r is None:
            return self.point.f
        return self.point.f + dot(self.r, self.elastic.estimate + self.elastic.rho / 2 * self.r)

    @cached_property
    def barrier(self) -> float:
        return dot(self.box.damping, self.gap) - float(np.log(self.gap).sum())

    def merit(self, mu: float) -> float:
        return self.cost + mu * self.barrier

    @cached_property
    def slope(self) -> Vector:
        """The gradient of the Lagrangian in w, without the bounds' multipliers."""
        return np.concatenate([self.point.lagrangian_gradient(self.y), -self.y[self.box.rows]])

    @cached_property
    def dual_residual(self) -> Vector:
        return self.slope - self.box.scatter(self.box.sign * self.z)

    @cached_property
    def row_residual(self) -> Vector:
        """What a Newton step must remove from the rows, with r eliminated."""
        if self.elastic is None:
            return self.mismatch
        return self.mismatch - (self.y - self.elastic.estimate) / self.elastic.rho

    @cached_property
    def complementarity(self) -> float:
        return dot(self.gap, self.z) / max(1, self.gap.size)


def cold_start(box: Box, point: Point, y: Vector) -> Interior | None:
    """Well inside the bounds, with unit multipliers on them."""
    width = (box.upper - box.lower)[box.index]
    margin = 1e-2 * np.minimum(np.maximum(1, np.abs(box.bound)), width)
    return _placed(box, point, y, margin, None)


def warm_start(box: Box, point: Point, y: Vector, mu: float) -> Interior | None:
    """Near the central path at `mu`, keeping the active set that (x, y) implies."""
    w = np.concatenate([point.x, (point.c - point.excess)[box.rows]])
    z = np.maximum(box.gather(np.concatenate([point.lagrangian_gradient(y), -y[box.rows]])), 0)
    width = (box.upper - box.lower)[box.index]
    margin = np.minimum(mu / np.maximum(z, mu**0.5), 0.1 * width)
    return _placed(box, point, y, margin, mu)


def _placed(box: Box, point: Point, y: Vector, margin: Vector, mu: float | None) -> Interior | None:
    """Moves x and the slacks inside by `margin`, or by less if the functions are not finite there."""
    for _ in range(10):
        x = box.inside(np.concatenate([point.x, point.c[box.rows]]), margin)[: box.n]
        moved = point if np.array_equal(x, point.x) else box.model.at(x)
        if moved.has_finite_values() and moved.has_finite_derivatives():
            w = box.inside(np.concatenate([x, moved.c[box.rows]]), margin)
            gap = np.maximum(box.gather(w) - box.sign * box.bound, margin)
            z = np.minimum(1 / gap, 1) if mu is None else mu / gap
            return Interior(box, moved, w[box.n :], gap, y, z)
        margin = margin / 10
    return None
