"""Looks for a lower point near a stationary one: past a saddle, an inflection or a degenerate row."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..kernels import errors
from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse
from ..model.scaled import Point
from ..support.arrays import EPS, Vector, dot, max_abs
from .assessment import Assessment, Verdict
from .backward_error import Trail
from .curvature import Softest, by_the_factors, softest_direction
from .face import FLAT, ActiveFace, row_slopes
from .plateau import leave_plateau

# Of scaled steps along negative curvature: ever shorter, and then, lest f be too flat for those, longer.
LENGTHS = np.r_[0.25 ** np.arange(13), 10.0 ** np.arange(1, 7)]
NEAR = 1e-3  # At this distance, beside the sizes, a regular minimum is its parabola,
FIDELITY = 0.2  # to within this share.
FAR = 0.7  # Where the function is level this far out, it is a flat valley.
RUNGS = FAR / 5.0 ** np.arange(3, -1, -1)  # The distances at which higher orders are looked for.
TANGENT = 1e-2  # A direction keeps to a row if it changes it by less than this share of its terms.
LARGE_MULTIPLIER, BALANCE = 1e3, 1e-2  # Of a singular row, and the share of the gradient that it carries.
PUSHES, PROJECTIONS = (1, 0.1), 8  # The steps off such a row, and those back onto it.


def find_lower(assessed: Assessment, trail: Trail, kkt: KKT | None, tol: float) -> Point | Verdict | None:
    """A nearby point that keeps to the rows with a clearly lower Lagrangian, or None if none is found.

    On a plateau that it finds no way off, it returns that verdict.
    """
    model, convex = assessed.point.model, assessed.convex
    if model.is_square and (convex or assessed.point.gradient_norm == 0):  # The rows alone settle x.
        return None
    face, exact = ActiveFace(assessed, trail, tol), not model.derivatives.are_updates
    if lower := _off_singular_rows(face):
        return lower
    if not np.count_nonzero(face.free) or (convex and exact and face.freedom == 0) or _has_no_objective(face):
        return None
    softest = softest_direction(face, kkt, convex)
    if (
        softest
        and softest.curvature < 0
        and (lower := _descend(face, (softest.direction, -softest.direction)))
    ):
        return lower
    if not (convex and exact) and (lower := _descend(face, _off_idle_bounds(face))):
        return lower
    if face.freedom == 0 or (softest and _is_parabola(face, softest)):
        return None
    directions = list(_flat_directions(face, softest))
    face.correct_by_least_distance()
    for d in directions:
        if lower := _look_for_higher_orders(face, face.free * d):
            return lower
    return leave_plateau(face)


def _off_singular_rows(face: ActiveFace) -> Point | None:
    """With a large multiplier, a row whose gradient vanishes balances any force, as x * y = 0 does at 0.

    So this steps downhill, each variable by another share, and then back onto the rows as they are there.
    """
    point, model, y = face.point, face.point.model, face.y
    if max_abs(y) < LARGE_MULTIPLIER or not isinstance(point.jacobian, Sparse):
        return None
    slopes = row_slopes(point)
    singular = (slopes < FLAT) & (slopes * np.abs(y) > BALANCE * max(1, point.gradient_norm))
    if not singular.any():
        return None
    shares = (point.jacobian.magnitudes().tdot(singular.astype(float)) > 0) * np.random.default_rng(0).random(
        model.n
    )
    trials = (_onto_rows(face, point.x - length * shares * np.sign(point.gradient)) for length in PUSHES)
    lowest = point.f - BALANCE * PUSHES[-1] * point.gradient_norm
    return next((trial for trial in trials if trial and trial.f < lowest), None)


def _onto_rows(face: ActiveFace, x: Vector) -> Point | None:
    """A point as feasible as the solution, by Cimmino's simultaneous projections."""
    model = face.point.model
    trial = model.at(model.project(x))
    for _ in range(PROJECTIONS):
        if not trial.is_finite():
            return None
        if max_abs(trial.excess) <= max(face.assessed.violation, EPS * face.tol):
            return trial
        assert isinstance(jacobian := trial.jacobian, Sparse)
        squares = Sparse(jacobian.pattern, jacobian.values**2).dot(np.ones(model.n))
        trial = model.at(model.project(trial.x - jacobian.tdot(trial.excess / (squares + EPS**2))))
    return None


def _has_no_objective(face: ActiveFace) -> bool:
    """Whether f is level here and the same at another point, as where only the rows are to be solved."""
    point, model = face.point, face.point.model
    if point.gradient_norm or face.trail.start.f != point.f or (point.f and not face.active.any()):
        return False
    if face.freedom <= 0:
        return True
    step = np.maximum(1, np.abs(point.x)) * np.linspace(RUNGS[-2], FAR, model.n)
    other = np.where(point.x + step <= model.ub, point.x + step, point.x - step)
    return model.at(model.project(other)).f == point.f


def _descend(face: ActiveFace, directions: Iterable[Vector]) -> Point | None:
    trials = (face.along(length / max_abs(d) * d) for d in directions for length in LENGTHS)
    return next(filter(face.is_lower, trials), None)


def _off_idle_bounds(face: ActiveFace) -> Iterator[Vector]:
    """Inward from the bounds that hold nothing back: the descent there may be of higher order."""
    x, model = face.point.x, face.point.model
    inward = face.free * (np.equal(x, model.lb).astype(float) - np.equal(x, model.ub))
    if inward.any():
        yield inward


def _flat_directions(face: ActiveFace, softest: Softest | None) -> Iterator[Vector]:
    yield face.point.x - face.trail.previous  # Slow convergence is along them.
    if softest:
        yield softest.direction
    if face.factors and face.point.model.derivatives.are_updates:
        yield by_the_factors(face, face.factors).direction


def _is_parabola(face: ActiveFace, softest: Softest) -> bool:
    """Whether the function itself confirms positive curvature, which then settles the matter."""
    (d, curvature), point = softest, face.point
    if not 0 < curvature < np.inf:
        return False
    length = NEAR / errors.largest_ratio(d, face.sizes)
    expected = curvature * length**2 / 2
    if FIDELITY * expected <= EPS * abs(point.f):
        return False
    rise = _rise_above_tangent(face, length * d)
    if abs(rise - expected) <= FIDELITY * expected:
        return True
    # The factors also count the barrier's curvature, so a lower rise is held against a longer step's.
    if not (point.model.m and EPS * abs(point.f) < FIDELITY * rise < FIDELITY * expected):
        return False
    return abs(_rise_above_tangent(face, 2 * length * d) / 2**2 - rise) <= FIDELITY * rise


def _rise_above_tangent(face: ActiveFace, step: Vector) -> float:
    point = face.point
    trial = point.model.at(point.model.project(point.x + step))
    return face.rise(trial) - dot(point.lagrangian_gradient(face.y), trial.x - point.x)


def _look_for_higher_orders(face: ActiveFace, d: Vector) -> Point | None:
    """Goes out to each side until the function has clearly risen or fallen."""
    point, model = face.point, face.point.model
    if not 0 < (length := errors.largest_ratio(d, face.sizes)) < np.inf:
        return None
    d = d / length
    if face.freedom < 0 and max_abs(
        (point.jacobian.dot(d) / (row_slopes(point) + EPS))[face.active]
    ) > TANGENT * max_abs(d):
        return None
    for side in (d, -d):
        reach = np.min(
            np.where(side > 0, model.ub - point.x, point.x - model.lb) / np.abs(side),
            where=np.abs(side) > NEAR * face.sizes,
            initial=FAR,
        )
        if reach < RUNGS[0]:
            continue
        for distance in np.unique(np.minimum(RUNGS, reach)):
            trial = face.along(distance * side)
            if face.is_lower(trial):
                return trial
            if not face.rise(trial) <= face.gain:
                break
    return None
