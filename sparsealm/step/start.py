"""The first interior point of a run of steps."""

import numpy as np

from ..kernels import errors
from ..linalg.conjugate_gradients import conjugate_gradients
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse
from ..model.scaled import Point
from ..support.arrays import Vector, dot
from . import parameters as p
from .interior import Box, Interior


def cold_start(box: Box, point: Point, y: Vector | None = None) -> Interior | None:
    """A little inside the bounds, with unit multipliers on them, or smaller ones if they are many."""
    z = min(1.0, max(p.KAPPA_1, p.MANY_BOUNDS / max(1, box.count)))
    depth = p.KAPPA_1 * np.minimum(np.maximum(1, np.abs(box.bound)), box.width)
    state = _pushed(box, point, np.zeros(box.model.m) if y is None else y, depth)
    if state:
        state.z = z * np.minimum(p.FAR_BOUND / state.gap, 1)
        if y is None and state.y.size:
            state.y = _first_multipliers(state)
    return state


def _first_multipliers(state: Interior) -> Vector:
    """Least-squares ones beside the barrier's forces, as far as a few conjugate gradients find them.

    Factors would need the Hessian's pattern before there is a y to evaluate the Hessian with.
    """
    box, jacobian, y = state.box, state.point.jacobian, state.y
    assert isinstance(jacobian, Sparse)
    forces, slacks = box.bounds.scatter(state.z), np.full(y.size, p.DEPENDENT)
    rhs = jacobian.dot(forces[: box.n] - state.point.gradient)
    if box.rows.size:
        slacks[box.rows] = 1
        rhs[box.rows] -= forces[box.n :]
    diagonal = Sparse(jacobian.pattern, jacobian.values**2).dot(np.ones(box.n)) + slacks
    enough = p.ESTIMATE_ACCURACY**2 * dot(rhs, rhs / diagonal)

    def normal(v: Vector) -> Vector:
        return state.point.jacobian.dot(state.point.jacobian.tdot(v)) + slacks * v

    for it in conjugate_gradients(normal, lambda r: r / diagonal, rhs, p.ESTIMATE_STEPS, None, 0):
        y = it.solution
        if dot(it.residual, it.preconditioned) <= enough:
            break
    return y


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


def least_squares_multipliers(box: Box, point: Point, kkt: KKT) -> Vector:
    """For a point that may be nearly a solution: the nearer a bound, the more force it may take."""
    n, m, jacobian = box.n, box.model.m, point.jacobian
    assert isinstance(jacobian, Sparse)
    gap = box.gaps(np.concatenate([point.x, point.c[box.rows]]))
    stiffness = 1 + box.bounds.scatter(np.maximum(gap, p.DEPENDENT**0.5) ** -2, 1)
    dual = np.full(m, p.DEPENDENT)
    dual[box.rows] = 1 / stiffness[n:]
    kkt.load_jacobian(jacobian)
    return (
        kkt.solve_roughly(-point.gradient, np.zeros(m)).y
        if kkt.factorize(stiffness[:n], dual)
        else np.zeros(m)
    )
