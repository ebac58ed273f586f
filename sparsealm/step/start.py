"""The first interior point of a run of steps."""

from dataclasses import replace

import numpy as np

from ..kernels import errors
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse, Symmetric
from ..model.scaled import Point
from ..support.arrays import Vector, max_abs
from .interior import Box, Interior

PUSH = 1e-2  # How far inside a cold start goes, as a share of the bound's size or the box's width.
DEEPEST = 0.25  # As a share of the width.
RETREAT, RETREATS = 0.1, 10  # A push to where a function is not finite is cut by this, this often.
# The barrier of more bounds than this would drown the objective, which keeps early steps on course.
MANY_BOUNDS = 2000
FAR = 1 / PUSH  # A bound further away starts with a multiplier that is smaller in proportion.
CREDIBLE = 1e3  # Larger least-squares multipliers tell of nearly dependent rows, not of the solution.
DEPENDENT = 1e-10  # Keeps the least-squares problem regular.


def cold_start(box: Box, point: Point, y: Vector) -> Interior | None:
    """A little inside the bounds, with unit multipliers on them, or smaller ones if they are many."""
    z = min(1.0, max(PUSH, MANY_BOUNDS / max(1, box.count)))
    depth = PUSH * np.minimum(np.maximum(1, np.abs(box.bound)), box.width)
    state = _pushed(box, point, y, _sparing_traces(box, point, depth) if y.size else depth)
    if state:
        state.z = z * np.minimum(FAR / state.gap, 1)
    return state


def warm_start(box: Box, point: Point, y: Vector, mu: float) -> Interior | None:
    """On the central path at `mu`, keeping the active set that (x, y) implies."""
    z = np.maximum(box.bounds.gather(np.concatenate([point.lagrangian_gradient(y), -y[box.rows]])), 0)
    state = _pushed(box, point, y, mu / np.maximum(z, mu**0.5))
    if state:
        state.z = mu / state.gap
    return state


def _sparing_traces(box: Box, point: Point, depth: Vector) -> Vector:
    """A variable that the user has put just inside is pushed no further than its rows' own terms reach."""
    gap = box.gaps(np.concatenate([point.x, point.c[box.rows]]))
    traces = (box.index < box.n) & (gap > 0) & (gap < depth)
    if not (traces.any() and isinstance(jacobian := point.jacobian, Sparse)):
        return depth
    sizes = point.row_sizes
    _, leverage = jacobian.pattern.layout.largest(
        jacobian.values, (sizes > 0) / (sizes + (sizes == 0)), np.ones(box.n)
    )
    depth[traces] = np.minimum(depth[traces], 1 / leverage[box.index[traces]])
    return depth


def _pushed(box: Box, point: Point, y: Vector, depth: Vector) -> Interior | None:
    """Moves x and the slacks `depth` inside, or less where the box is narrow or a function not finite.

    The caller sets z.
    """
    margin = np.minimum(depth, DEEPEST * box.width)
    for _ in range(RETREATS):
        w, gap = box.place(point, margin)
        moved = box.model.at(w[: box.n]) if errors.largest_change(w[: box.n], point.x) else point
        if moved.has_finite_values() and moved.has_finite_derivatives():
            if box.rows.size and moved is not point:
                w, gap = box.place(moved, margin)
            return Interior(box, moved, w[box.n :], gap, y, gap)
        margin = RETREAT * margin
    return None


class LeastSquares:
    """Multipliers that balance the gradient as well as any can."""

    def __init__(self, box: Box, kkt: KKT, start: Point) -> None:
        self.box, self.kkt = box, kkt
        # Zeros on the Hessian's pattern, so that the steps reuse this analysis.
        pattern = start.hessian(np.ones(box.model.m)).sparse.pattern
        self._zeros = Symmetric(pattern, np.zeros(pattern.size))

    def inside(self, state: Interior) -> Interior:
        """Beside the barrier's forces, unless they come out too large to believe."""
        box = self.box
        imbalance = box.bounds.scatter(state.z)
        imbalance[: box.n] -= state.point.gradient
        y = self._solve(state.point, imbalance, np.ones(box.size))
        return replace(state, y=y) if max_abs(y) <= CREDIBLE * max(1, box.model.scaling.objective) else state

    def on_face(self, point: Point) -> Vector:
        """At a point that may be nearly a solution: the nearer a bound, the more force it may take."""
        box, gradient = self.box, point.gradient
        gap = box.gaps(np.concatenate([point.x, point.c[box.rows]]))
        weights = 1 / (1 + box.bounds.scatter(np.maximum(gap, DEPENDENT**0.5) ** -2, 1))
        return self._solve(point, np.concatenate([-gradient, np.zeros(box.rows.size)]), weights)

    def _solve(self, point: Point, wanted: Vector, weights: Vector) -> Vector:
        """The y whose force on w is nearest to `wanted`, by the weighted sum of squares."""
        box, n, m = self.box, self.box.n, self.box.model.m
        assert isinstance(point.jacobian, Sparse)
        self.kkt.load(self._zeros, point.jacobian)
        dual, bottom = np.full(m, DEPENDENT), np.zeros(m)
        dual[box.rows], bottom[box.rows] = weights[n:], (weights * wanted)[n:]
        regular = self.kkt.factorize(1 / weights[:n], dual)
        return self.kkt.solve_roughly(wanted[:n], bottom).y if regular else np.zeros(m)
