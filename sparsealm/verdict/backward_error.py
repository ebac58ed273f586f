"""The half of the optimality test that has no units: the componentwise backward error of each equation.

A tolerance in any fixed units lets a large price excuse the other variables, and takes a tiny
constant for zero. docs/results.md states the test in full.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import errors as kernel
from ..linalg.sparse import Hessian, Jacobian, Sparse
from ..model.scaled import Point
from ..support.arrays import Mask, Vector, max_abs
from .optimality import dual_residual, room

# The share of its own terms that an equation may miss, as a multiple of tol.
LOOSER = 1e3
# A variable that one step shrinks to this share is on its way to zero. Newton's steps toward a root of
# multiplicity k leave 1 - 1/k.
VANISHING = 0.9
KEPT = 1e-3  # A cold start moves a variable further than this off its bound.
AT_REST = 0.1  # After a step of this times the root of that share, Newton's error is well within the share.
ZERO = 1e-14  # A variable that has never been larger is a zero with rounding, and no trace.
TINY = np.finfo(float).tiny


class Trail(NamedTuple):
    """What the steps so far say about each scaled variable."""

    start: Point
    previous: Vector  # Where it was one step ago.
    peak: Vector  # Its largest magnitude.

    @property
    def extent(self) -> Vector:
        """The size of a variable whose value says nothing: 1, unless it has always been smaller."""
        extent, model = np.minimum(self.peak, 1.0), self.start.model
        if np.count_nonzero(small := extent < KEPT):
            # One that has kept to its bound of zero has shown only the barrier's distance.
            kept = small & (self.start.x == 0) & ((model.lb == 0) | (model.ub == 0))
            return np.where(kept | (extent < ZERO), 1.0, extent)
        return extent


class BackwardErrors(NamedTuple):
    """The largest of each kind, as a multiple of what the terms allow."""

    rows: float
    forces: float


def backward_errors(point: Point, y: Vector, trail: Trail, tol: float) -> BackwardErrors:
    is_violated, is_pushed = max_abs(point.excess) != 0, point.gradient_norm != 0 or max_abs(y) != 0
    if not (is_violated or is_pushed):
        return BackwardErrors(0.0, 0.0)
    share, extent, jacobian = LOOSER * tol, trail.extent, _magnitudes(point.jacobian)
    rows = _row_error(point, jacobian, trail, extent, share) if is_violated else 0.0
    if not is_pushed:
        return BackwardErrors(rows, 0.0)
    sizes = kernel.magnitudes(point.x, extent)
    return BackwardErrors(rows, _force_error(point, y, jacobian, sizes, trail.previous, share))


def least_stake(point: Point, stake: Vector) -> float:
    """The unit of the objective's smallest part, which serves the variables that have no part in it."""
    return float(stake.min(where=point.gradient != 0, initial=max_abs(stake)))


def shortfall_at_limit(point: Point, vanishing: Mask) -> Vector:
    """How far each violated row is from its bound once these variables are zero.

    The terms of x * y = 0 vanish with its error. Only this limit tells it from x * y = 1e-14.
    """
    limit = point.model.at(point.model.project(np.where(vanishing, 0, point.x)))
    miss = np.abs(limit.c - np.clip(point.c, point.model.cl, point.model.cu))
    return np.nan_to_num(miss, nan=np.inf)


def _row_error(point: Point, jacobian: Jacobian, trail: Trail, extent: Vector, share: float) -> float:
    terms = np.abs(jacobian.dot(kernel.magnitudes(point.x, share**2 * extent))) + np.abs(point.c)
    if (worst := kernel.largest_ratio(point.excess, share * terms, TINY)) <= 1:
        return worst
    x, errors = np.abs(point.x), np.abs(point.excess) / (share * terms + TINY)
    vanishing = x < VANISHING * np.minimum(np.abs(trail.previous), extent / 2)
    # Where no step shows which variables are shrinking, smallness must do as the sign.
    vanishing |= x <= (share / LOOSER if vanishing.any() else share**0.5) * extent
    return max_abs(errors[shortfall_at_limit(point, vanishing) > 0]) if vanishing.any() else worst


def _force_error(
    point: Point, y: Vector, jacobian: Jacobian, sizes: Vector, previous: Vector, share: float
) -> float:
    """Compares works: a force times the distance over which it could act."""
    model, force = point.model, np.abs(y)
    slope, x_room = dual_residual(point, y)
    work = slope * np.minimum(x_room, sizes)
    stake = sizes * (np.abs(point.gradient) + np.abs(jacobian.tdot(force)))
    if kernel.largest_ratio(work, stake, TINY) > share:
        # Across a narrow valley the curvature dwarfs the slope along it, so it counts in full only at rest.
        move, curvature = np.abs(point.x - previous), curvature_sums(point, y, sizes)
        at_rest = (move <= AT_REST * share**0.5 * sizes) & (
            curvature_sums(point, y, move) <= share**0.5 * curvature
        )
        stake += np.where(at_rest, 1, share) * sizes * curvature
    least = least_stake(point, stake) + TINY
    error = kernel.largest_share(work, stake, least)
    if y.size:
        terms = np.abs(jacobian.dot(sizes)) + np.abs(point.c)
        work = force * np.minimum(room(y, point.c, model.cl, model.cu), terms)
        error = max(error, kernel.largest_share(work, force * terms, least))
    return error / share


def curvature_sums(point: Point, y: Vector, sizes: Vector, fresh: bool = False) -> Vector:
    """|H| sizes. Unless it must be `fresh`, H is the one that the last step used, which costs no call."""
    model, user_y = point.model, point.model.user_multipliers(y)
    hessian = model.derivatives.known_curvature(user_y)
    if hessian is None or (fresh and not model.derivatives.are_updates):
        hessian = point.user.hessian(user_y)
    sums = np.abs(_magnitudes(hessian).dot(model.user_direction(sizes)))[model.free]
    return np.where(sums < np.inf, model.gradient_scale * sums, 0)


def _magnitudes(matrix: Jacobian | Hessian) -> Jacobian:
    """An operator has no entries to take magnitudes of; its products stand in for theirs."""
    return matrix.magnitudes() if isinstance(matrix, Sparse) else matrix  # type: ignore[return-value]
