"""Finds the direction along a face in which the Lagrangian curves least."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..kernels import arrays
from ..linalg.conjugate_gradients import Map, conjugate_gradients
from ..linalg.kkt import KKT, RIGID
from ..linalg.sparse import Sparse, Symmetric
from ..support.arrays import EPS, Vector, dot, max_abs
from .face import ActiveFace

MARGIN = 1e-7  # Curvature above minus this share of a variable's entries counts as none.
STIFFNESS = 1e8  # Of the active rows beside the Hessian; its root where nothing preconditions.
PRODUCTS, ACCURACY = 50, 1e-8  # Of conjugate gradients.
CALLS, CALLS_ACCURACY = 10, 1e-2  # Where each product is a call, or a difference of few digits.
DEAR_STEP = 1e-3  # Of a difference of slopes that may be differences themselves.
EXPLORED = 1e-4  # A direction counts as tried if it has this share in the steps.


class Softest(NamedTuple):
    direction: Vector
    curvature: float  # d'Hd; NaN if it is too rough to hold against the function.


def softest_direction(face: ActiveFace, kkt: KKT | None, convex: bool) -> Softest | None:
    """One of negative curvature if there is any, and else one step of inverse iteration.

    With `convex`, the factors of the last step are those of the face, and serve as they are.
    """
    if face.point.model.derivatives.are_updates:
        face.factors = kkt if convex else None
        return _where_no_step_went(face)
    if not (convex and kkt and isinstance(face.point.model.derivatives.hessians.latest, Symmetric)):
        return _by_the_hessian(face, kkt)
    face.factors = kkt
    return by_the_factors(face, kkt)


def by_the_factors(face: ActiveFace, kkt: KKT) -> Softest:
    force = face.free * arrays.generic(face.free.size) / face.sizes
    d = kkt.solve_roughly(force, np.zeros(face.y.size)).x
    return Softest(d, dot(d, force))


def _by_the_hessian(face: ActiveFace, kkt: KKT | None) -> Softest | None:
    free, active, hessian, jacobian = face.free, face.active, face.point.hessian(face.y), face.point.jacobian
    force = free * arrays.generic(free.size)
    size = max_abs(hessian.dot(force)) or 1.0
    if not size < np.inf:
        return None
    margin, stiffness = np.full(free.size, MARGIN * size), STIFFNESS**0.5 * size
    if kkt and isinstance(jacobian, Sparse):
        margin = MARGIN * (hessian.sparse.magnitudes().dot(free.astype(float)) + MARGIN * size)
        stiffness = STIFFNESS * size
        kkt.load(hessian.approximation, jacobian)
        primal, dual = np.where(free, margin, RIGID * size), np.where(active, 1 / stiffness, RIGID / size)
        if (shift := kkt.factorize_convexified(primal, dual)) is None:
            return None
        face.factors = kkt
        if not np.any(shift) and isinstance(hessian, Symmetric):
            return by_the_factors(face, kkt)

    def multiply(v: Vector) -> Vector:
        return free * (hessian.dot(v) + margin * v + stiffness * jacobian.tdot(active * jacobian.dot(v)))

    if isinstance(hessian, Symmetric):
        return _by_conjugate_gradients(face, multiply, force, PRODUCTS, ACCURACY)
    return _by_conjugate_gradients(face, multiply, force, CALLS, CALLS_ACCURACY)


def _where_no_step_went(face: ActiveFace) -> Softest | None:
    """Quasi-Newton steps do not converge to a saddle unless symmetry keeps them out of its descent."""
    point, model, sizes = face.point, face.point.model, face.sizes
    moves = np.reshape(model.derivatives.hessians.moves, (-1, model.problem.n))[:, model.free] / (
        model.sizes * sizes
    )
    moves = face.free * moves
    moves /= np.linalg.norm(moves, axis=1, keepdims=True) + EPS
    generic = face.free * arrays.generic(model.n)
    force = (generic - moves.T @ np.linalg.lstsq(moves.T, generic, EXPLORED)[0]) / sizes
    if not face.factors and face.active.any():
        return None
    if dot(force, _preconditioned(face, force)) <= EXPLORED * dot(
        generic / sizes, _preconditioned(face, generic / sizes)
    ):
        return None

    def multiply(v: Vector) -> Vector:
        length = DEAR_STEP / max_abs(v / sizes)
        there = model.at(model.project(point.x + length * v))
        return face.free * (there.lagrangian_gradient(face.y) - point.lagrangian_gradient(face.y)) / length

    d, curvature = _by_conjugate_gradients(face, multiply, force, CALLS, CALLS_ACCURACY)
    return Softest(d, curvature if curvature < 0 else np.nan)


def _preconditioned(face: ActiveFace, force: Vector) -> Vector:
    return face.free * face.factors.solve_roughly(force, np.zeros(face.y.size)).x if face.factors else force


def _by_conjugate_gradients(
    face: ActiveFace, multiply: Map, force: Vector, most: int, accuracy: float
) -> Softest:
    """On a generic right-hand side they cannot converge without meeting any negative curvature."""
    precondition, solution = partial(_preconditioned, face), np.zeros(force.size)
    enough = accuracy**2 * dot(force, precondition(force))
    for it in conjugate_gradients(multiply, precondition, force, most, face.point.model.stats):
        if not it.curvature > 0:
            return Softest(it.direction, it.curvature)
        solution = it.solution
        if dot(it.residual, it.preconditioned) <= enough:
            break
    return Softest(solution, dot(solution, force))
