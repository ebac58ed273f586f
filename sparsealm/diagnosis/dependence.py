"""Which active constraints have dependent gradients A: those on which a solution of A'w = 0 is nonzero.

The point is inexact, so "= 0" means |A'w| <= |V w|, where V is how much each gradient changes within the
point's error. That finds gradients which are dependent only in the limit, and passes those of a fine
mesh, which are ill-conditioned but change still less. Random vectors are filtered down to such a w.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Mask, Vector, dot, max_abs, norm
from ..support.deferred import sp
from .activity import Activity
from .local import MARGIN, LocalModel
from .saddle import Saddle

ROUNDING = 1e-13  # The least uncertainty of a gradient, and the least shift that factors of AA' can bear.
LEAST_RADIUS, MOST_RADIUS = 1e-7, 1e-3  # Of the point's error. Rounding alone blurs a double root by 1e-8.
PROBES = 3  # One may by chance be nearly orthogonal to a dependency.
PASSES, MOST_STEPS = 6, 100  # Of filtering and of polishing; both mostly end sooner, as the probe dies.
# An entry of w counts if it is above its spill: never below the noise of a solve, always if plain to see.
LEAST_SPILL, MOST_SPILL = 1e-5, 1e-2
SURVIVAL = 0.05  # A standard normal probe keeps a length of about 1 for each dependency.


class Dependence(NamedTuple):
    involved: Mask
    combination: Vector  # A random w, along which the multipliers can move.
    uncertainty: Vector  # V.
    ill_conditioned: bool  # Some independent directions are too weak for the factors to resolve.


def find_dependence(local: LocalModel, activity: Activity, saddle: Saddle, last_step: float) -> Dependence:
    active, identity, none = activity.active, np.ones(saddle.n), sp.csr_array((saddle.n, saddle.n))
    combination, weight = np.zeros((2, active.size))
    if not active.any():
        return Dependence(active, combination, weight, False)
    squares = saddle.normals.power(2)
    shift = ROUNDING * np.maximum(1, squares @ squares.sum(axis=0))

    # Near a multiple root, the shortest step to the constraints is a half or a third of the error.
    saddle.factorize(none, identity, shift)
    step, _ = saddle.solve(0 * identity, np.where(activity.strong, local.slack, 0)[active])
    along = MARGIN * local.normal_change([step * MOST_RADIUS / max(max_abs(step), MOST_RADIUS)])
    around = local.normal_change(local.random_steps(np.clip(MARGIN * last_step, LEAST_RADIUS, MOST_RADIUS)))
    uncertainty = along + around + ROUNDING

    variance = uncertainty[active] ** 2
    saddle.factorize(none, identity, shift + variance)
    ill_conditioned = False
    for _ in range(PROBES):
        rough = _filter(saddle, local.rng.standard_normal(saddle.m))
        w = _polish(saddle, rough, variance)
        ill_conditioned |= norm(rough - w) > max(SURVIVAL, norm(w) / 2)
        if norm(w) > SURVIVAL:
            # An inexact w spills onto other rows by its residual times their condition number.
            spill = np.clip(MARGIN * np.sqrt(max_abs(saddle.normals.T @ w)), LEAST_SPILL, MOST_SPILL)
            weight[active] = np.maximum(weight[active], np.abs(w) / spill)
            combination[active] = w / max_abs(w)
    return Dependence(weight > 1, combination, uncertainty, ill_conditioned)


def _filter(saddle: Saddle, w: Vector) -> Vector:
    """Each pass multiplies by (AA' + D)^-1 D, with D the dual diagonal of the factors."""
    for _ in range(PASSES):
        if norm(w) <= SURVIVAL:
            break
        w = w - saddle.solve(saddle.normals.T @ w, np.zeros(saddle.m))[1]
    return w


def _polish(saddle: Saddle, start: Vector, variance: Vector) -> Vector:
    """Minimises |A'w|^2 + |V (w - start)|^2 by preconditioned conjugate gradients.

    This removes what the factors' shift let through: the few smoothest modes of a fine mesh.
    """
    normals, w = saddle.normals, start
    image, direction, previous = normals.T @ w, np.zeros(saddle.m), 1.0
    for _ in range(MOST_STEPS):
        if norm(w) <= SURVIVAL:
            break
        slope = normals @ image + variance * (w - start)
        descent = saddle.solve(np.zeros(saddle.n), slope)[1]
        progress = -dot(slope, descent)
        if not (max_abs(descent) > MARGIN * ROUNDING and progress > 0):
            break
        direction, previous = descent + progress / previous * direction, progress
        change = normals.T @ direction
        length = -dot(slope, direction) / (dot(change, change) + dot(direction, variance * direction))
        w, image = w + length * direction, image + length * change
    return w
