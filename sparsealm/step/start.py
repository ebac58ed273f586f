"""The first interior point of a run of steps."""

import numpy as np

from ..kernels import errors
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse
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
        if moved.is_finite():
            if box.rows.size and moved is not point:
                w, gap = box.place(moved, margin)
            return Interior(box, moved, w[box.n :], gap, y, gap)
        margin = p.RETREAT * margin
    return None


def first_multipliers(state: Interior, kkt: KKT) -> Vector:
    """They balance the objective and the slacks' bounds. The z of x is arbitrary, and might drown f."""
    box = state.box
    return _least_squares(box, state.point, box.bounds.scatter(state.z)[box.n :], np.ones(box.size), kkt)


def multipliers_on_face(box: Box, point: Point, kkt: KKT) -> Vector:
    """For a point that may be nearly a solution: the nearer a bound, the more of the gradient it may take."""
    gap = box.gaps(np.concatenate([point.x, point.c[box.rows]]))
    stiffness = 1 + box.bounds.scatter(np.maximum(gap, p.DEPENDENT**0.5) ** -2, 1)
    return _least_squares(box, point, np.zeros(box.rows.size), stiffness, kkt)


def _least_squares(box: Box, point: Point, on_slacks: Vector, stiffness: Vector, kkt: KKT) -> Vector:
    """The y that leaves the least dual residual, with each entry's square divided by its `stiffness`."""
    n, m, jacobian = box.n, box.model.m, point.jacobian
    assert isinstance(jacobian, Sparse)
    dual, bottom = np.full(m, p.DEPENDENT), np.zeros(m)
    if box.rows.size:
        dual[box.rows], bottom[box.rows] = 1 / stiffness[n:], on_slacks / stiffness[n:]
    kkt.load_jacobian(jacobian)
    return kkt.solve_roughly(-point.gradient, bottom).y if kkt.factorize(stiffness[:n], dual) else np.zeros(m)
