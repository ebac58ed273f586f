"""Newton's method on c(x) = 0, for a problem with as many equations as free variables.

The rows alone then settle x, so no Hessian, barrier or push from the bounds is needed, and the
multipliers follow from J'y = -grad f.
"""

from collections.abc import Iterator

import numpy as np

from ..linalg.kkt import KKT
from ..linalg.sparse import Sparse
from ..model.scaled import Point
from ..support.arrays import Vector, norm
from ..verdict.monitor import Assessment, Monitor
from ..verdict.progress import Progress

KEPT = 1e-2  # The most of its gap that a variable keeps when its step would cross a bound.
SHORTEST = 1e-3  # A step that must be cut further has met a fold, where Newton's method is of no use.
PATIENCE = 4  # Steps without progress.
FAST = 0.2  # The share of the violation that a step leaves near a regular root; at a singular one, 1/4.
TRACE = 1e-8  # Changes of a smaller variable are weighed as if it had this size.
DECREASE = 1e-2  # The share of what a step promises that it must deliver.


def find_root(assessed: Assessment, kkt: KKT, monitor: Monitor) -> Assessment:
    """The root, or else the last point reached."""
    progress = Progress()
    for point in _newton(assessed.point, kkt):
        before, violation = norm(assessed.point.excess), norm(point.excess)
        assessed = monitor.record(point, _multipliers(point, kkt), "accelerator")
        if assessed.optimal:
            return assessed.with_inertia(point, True)
        progress.note(point.x, 0.0, violation, violation)
        # Slow steps may end at any of several roots, among which an objective must have a say.
        if progress.idle >= PATIENCE or (point.gradient_norm and violation > FAST * before):
            break
    return assessed


def _newton(point: Point, kkt: KKT) -> Iterator[Point]:
    while isinstance(point.jacobian, Sparse) and kkt.square.factorize(point.jacobian):
        if (trial := _damped(point, -kkt.square.solve(point.excess), kkt)) is None:
            return
        yield (point := trial)


def _damped(point: Point, d: Vector, kkt: KKT) -> Point | None:
    """The longest step along d that lowers |c|, or else Deuflhard's |J^-1 c|, which has no units of rows."""
    weights = 1 / (np.abs(point.x) + np.abs(point.x + d) + TRACE)
    violation, distance, step = norm(point.excess), norm(weights * d), 1.0
    while step >= SHORTEST and np.isfinite(distance):
        trial, share = point.model.at(_within_bounds(point, step * d)), 1 - DECREASE * step
        if trial.has_finite_values():
            nearer = norm(trial.excess) < share * violation
            nearer = nearer or norm(weights * kkt.square.solve(trial.excess)) < share * distance
            if nearer and trial.has_finite_derivatives():
                return trial
        step /= 2
    return None


def _within_bounds(point: Point, d: Vector) -> Vector:
    """x + d, with each entry that crosses a bound mirrored in it, but not far."""
    x, ahead = point.x, point.x + d
    bound = point.model.project(ahead)
    beyond, gap = bound - ahead, x - bound
    return bound + np.sign(beyond) * np.minimum(np.abs(beyond), KEPT * np.abs(gap))


def _multipliers(point: Point, kkt: KKT) -> Vector:
    """By the factors at the point before, refined once."""
    if point.gradient_norm == 0:
        return np.zeros(point.x.size)
    y = -kkt.square.solve(point.gradient, transposed=True)
    return np.nan_to_num(y - kkt.square.solve(point.lagrangian_gradient(y), transposed=True))
