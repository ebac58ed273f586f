"""The first interior point of a run of steps."""

import numpy as np

from ..kernels import errors
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse, Symmetric
from ..model.scaled import Point
from ..support.arrays import Vector
from . import parameters as p
from .interior import Box, Interior


def cold_start(box: Box, point: Point, y: Vector) -> Interior | None:
    """A little inside the bounds, with unit multipliers on them, or smaller ones if they are many."""
    z = min(1.0, max(p.KAPPA_1, p.MANY_BOUNDS / max(1, box.count)))
    depth = p.KAPPA_1 * np.minimum(np.maximum(1, np.abs(box.bound)), box.width)
    state = _pushed(box, point, y, depth)
    if state:
        state.z = z * np.minimum(p.FAR_BOUND / state.gap, 1)
    return state


def warm_start(box: Box, point: Point, y: Vector, mu: float) -> Interior | None:
    """On the central path at `mu`, keeping the active set that (x, y) implies."""
    z = np.maximum(box.bounds.gather(np.concatenate([point.lagrangian_gradient(y), -y[box.rows]])), 0)
    state = _pushed(box, point, y, mu / np.maximum(z, mu**0.5))
    if state:
        state.z = mu / state.gap
    return state


def _pushed(box: Box, point: Point, y: Vector, depth: Vector) -> Interior | None:
    """Moves x and the slacks `depth` inside, or less where the box is narrow or a function not finite.

    The caller sets z.
    """
    margin = np.minimum(depth, p.KAPPA_2 * box.width)
    for _ in range(p.RETREATS):
        w, gap = box.place(point, margin)
        moved = box.model.at(w[: box.n]) if errors.largest_change(w[: box.n], point.x) else point
        if moved.has_finite_values() and moved.has_finite_derivatives():
            if box.rows.size and moved is not point:
                w, gap = box.place(moved, margin)
            return Interior(box, moved, w[box.n :], gap, y, gap)
        margin = p.RETREAT * margin
    return None


class LeastSquares:
    """Multipliers that balance the gradient as well as any can."""

    def __init__(self, box: Box, kkt: KKT, start: Point) -> None:
        self.box, self.kkt = box, kkt
        # Zeros on the Hessian's pattern, so that the steps reuse this analysis.
        pattern = start.hessian(np.ones(box.model.m)).sparse.pattern
        self._zeros = Symmetric(pattern, np.zeros(pattern.size))

    def inside(self, state: Interior) -> Interior:
        """Beside the barrier's forces."""
        box = self.box
        imbalance = box.bounds.scatter(state.z)
        imbalance[: box.n] -= state.point.gradient
        y = self._solve(state.point, imbalance, np.ones(box.size))
        return Interior(box, state.point, state.s, state.gap, y, state.z)

    def on_face(self, point: Point) -> Vector:
        """At a point that may be nearly a solution: the nearer a bound, the more force it may take."""
        box, gradient = self.box, point.gradient
        gap = box.gaps(np.concatenate([point.x, point.c[box.rows]]))
        weights = 1 / (1 + box.bounds.scatter(np.maximum(gap, p.DEPENDENT**0.5) ** -2, 1))
        return self._solve(point, np.concatenate([-gradient, np.zeros(box.rows.size)]), weights)

    def _solve(self, point: Point, wanted: Vector, weights: Vector) -> Vector:
        """The y whose force on w is nearest to `wanted`, by the weighted sum of squares."""
        box, n, m = self.box, self.box.n, self.box.model.m
        assert isinstance(point.jacobian, Sparse)
        self.kkt.load(self._zeros, point.jacobian)
        dual, bottom = np.full(m, p.DEPENDENT), np.zeros(m)
        dual[box.rows], bottom[box.rows] = weights[n:], (weights * wanted)[n:]
        regular = self.kkt.factorize(1 / weights[:n], dual)
        return self.kkt.solve_roughly(wanted[:n], bottom).y if regular else np.zeros(m)
