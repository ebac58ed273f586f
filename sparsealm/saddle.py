"""Leaves a stationary point that is not a minimum, which symmetry can otherwise keep for ever."""

from collections.abc import Callable, Iterator

import numpy as np

from .arrays import Vector, dot, max_abs, norm
from .linalg.kkt import KKT
from .linalg.sparse import Sparse, Symmetric
from .model.scaled import Point
from .monitor import Seen
from .optimality import room

Map = Callable[[Vector], Vector]


def leave_saddle(seen: Seen, kkt: KKT | None, tol: float) -> Point | None:
    """A nearby point with a clearly lower Lagrangian, or None if none is found."""
    point, y, model = seen.point, seen.y, seen.point.model
    push = -point.lagrangian_gradient(y)
    free = room(push, point.x, model.lb, model.ub) + tol >= np.abs(push)
    active = (room(y, point.c, model.cl, model.cu) + tol < np.abs(y)) | (model.cl == model.cu)
    if not free.any():
        return None

    def merit(trial: Point) -> float:
        drift = np.where(active, trial.c - point.c, trial.excess)
        return trial.f + dot(y, trial.c) + 10 * dot(drift, drift)

    enough = merit(point) - 10 * tol * max(1, abs(point.f))
    for d in _directions(seen, free, active, kkt):
        for step in 0.25 ** np.arange(7) / max_abs(d):
            trial = model.at(model.project(point.x + step * d))
            if trial.has_finite_values() and merit(trial) < enough and trial.has_finite_derivatives():
                return trial
    return None


def _directions(seen: Seen, free: np.ndarray, active: np.ndarray, kkt: KKT | None) -> Iterator[Vector]:
    point, model = seen.point, seen.point.model
    d = _negative_curvature(point, seen.y, free, active, kkt)
    if d is not None:
        yield d
        yield -d
    # Off the bounds that hold nothing back: the descent there may be of higher order.
    inward = free * (np.equal(point.x, model.lb).astype(float) - np.equal(point.x, model.ub))
    if inward.any():
        yield inward


def _negative_curvature(
    point: Point, y: Vector, free: np.ndarray, active: np.ndarray, kkt: KKT | None
) -> Vector | None:
    """Of the Lagrangian, in the free variables and along the active rows."""
    hessian, jacobian = point.hessian(y), point.jacobian
    start = free * np.random.default_rng(0).standard_normal(free.size)
    size = max_abs(hessian.dot(start))
    if not 0 < size < np.inf:
        return None
    margin, stiffness = 1e-7 * size, 1e4 * size
    precondition: Map = np.copy
    if kkt and isinstance(jacobian, Sparse) and isinstance(hessian, Symmetric):
        stiffness = 1e8 * size
        kkt.load(hessian, jacobian)
        primal, dual = np.where(free, margin, 1e20 * size), np.where(active, 1 / stiffness, 1e20 / size)
        if not kkt.factorize_convexified(primal, dual):
            return None

        def precondition(v: Vector) -> Vector:
            return free * kkt.solve_roughly(v, np.zeros(y.size)).x

    def multiply(v: Vector) -> Vector:
        return free * (hessian.dot(v) + margin * v + stiffness * jacobian.tdot(active * jacobian.dot(v)))

    return _first_concave_direction(multiply, precondition, start)


def _first_concave_direction(multiply: Map, precondition: Map, residual: Vector) -> Vector | None:
    """Conjugate gradients on a random right-hand side cannot converge without meeting such a direction."""
    d = precondition(residual)
    product, small = dot(residual, d), 1e-8 * norm(residual)
    for _ in range(50):
        bent = multiply(d)
        curvature = dot(d, bent)
        if not curvature > 0:
            return d if curvature < 0 else None
        residual = residual - product / curvature * bent
        if norm(residual) <= small:
            break
        z = precondition(residual)
        product, previous = dot(residual, z), product
        d = z + product / previous * d
    return None
