"""Recognises variables that have lost their effect, as when a long step has saturated a fitted curve."""

import numpy as np

from ..linalg.sparse import Sparse
from ..model.scaled import Point
from ..result import Status
from ..support.arrays import EPS, Mask, Vector
from .assessment import Assessment, Verdict
from .backward_error import curvature_sums
from .face import GAIN_ROUNDING, ActiveFace

DEAD = 1e-6  # A variable has lost its effect if this share of that at the start is left.
BISECTIONS, FINE = 60, 1e-3  # For the edge of the level stretch, to this share of the way that is left.
ABRUPT = 30  # Past the edge of a hinge, f grows by more than this over that distance; out of a tail, by less.
OUTWARD = 2.0 ** np.arange(-3, 8)  # Distances, beside its size, at which to look for a variable's effect.
HIGHEST_POWER = 12  # Of a flat minimum; a tail grows faster.
# So many variables that have grown by this factor are tried with these shares of their growth.
MOST_RECALLED, RUNAWAY, RECALLS = 2, 10, (1e-1, 1e-2, 0)
MOST_SEARCHED = 20  # Variables that are searched one by one.
BOWL_PROBES = 1 / 8, 1 / 4  # Shares of the way back to the start.


def leave_plateau(face: ActiveFace) -> Point | Verdict | None:
    """A lower point; a verdict on a plateau that it finds no way off; or None if this is no plateau."""
    point, start = face.point, face.trail.start
    effect, at_start = _effects(point), _effects(start)
    dead = face.free & (effect <= DEAD * at_start) & (at_start > 0)
    if dead.any():
        dead &= effect + curvature_sums(point, face.y, face.sizes, fresh=True) <= DEAD * at_start
    sizes = np.maximum(1, face.sizes)
    faint = face.free & ~dead & (effect > 0) & (effect * sizes <= EPS * abs(point.f))  # Since the start.
    if faint.any():  # Under a large constant, only the bend tells a minimum from a tail.
        faint &= curvature_sums(point, face.y, sizes) * sizes <= HIGHEST_POWER * EPS * abs(point.f)
    if lower := _search_each(face, dead | faint) or _recall_runaways(face, face.free & ~dead):
        return lower
    if faint.any() and all(_is_level(face, face.along(side * faint * sizes)) for side in (1, -1)):
        return _on_plateau(face, faint)
    vanishes = 0 <= point.f <= min(face.gain, face.tol * start.f)  # As low as a sum of squares goes.
    if vanishes or not dead.any():
        return None
    return _search_back(face, dead)


def without_effect(assessed: Assessment) -> Mask:
    """Those of the user's variables in which no function has any slope or bend at this point."""
    point, model = assessed.point, assessed.point.model
    return (
        model.user_direction(
            1.0 * (_effects(point) + curvature_sums(point, assessed.y, np.ones(model.n)) == 0)
        )
        != 0
    )


def _effects(point: Point) -> Vector:
    """The sum of each variable's slopes in all the functions."""
    jacobian = point.jacobian.magnitudes() if isinstance(point.jacobian, Sparse) else point.jacobian
    return np.abs(point.gradient) + np.abs(jacobian.tdot(np.ones(point.model.m)))


def _is_level(face: ActiveFace, trial: Point) -> bool:
    return abs(face.rise(trial)) <= GAIN_ROUNDING * abs(face.point.f)


def _search_each(face: ActiveFace, dead: Mask) -> Point | None:
    """Moves one variable at a time, to each side, until the function has clearly changed."""
    for j in np.flatnonzero(dead)[:MOST_SEARCHED]:
        axis = np.eye(1, dead.size, j)[0] * max(1, face.sizes[j])
        for side in (axis, -axis):
            for distance in OUTWARD:
                trial = face.along(distance * side)
                if face.is_lower(trial):
                    return trial
                if not face.rise(trial) <= face.gain or trial.x[j] != face.point.x[j] + distance * side[j]:
                    break
    return None


def _recall_runaways(face: ActiveFace, among: Mask) -> Point | None:
    """Takes a variable that has grown far beyond its start part of the way back, if no row holds it."""
    x = face.point.x
    growth = among * np.abs(x) / np.maximum(np.abs(face.trail.start.x), face.trail.extent)
    if face.active.any() or growth.max() < RUNAWAY:
        return None
    for j in np.argsort(-growth)[: min(MOST_RECALLED, np.count_nonzero(growth >= RUNAWAY))]:
        way = np.eye(1, x.size, j)[0] * (face.trail.start.x - x)
        if lower := next(filter(face.is_lower, (face.along((1 - left) * way) for left in RECALLS)), None):
            return lower
    return None


def _search_back(face: ActiveFace, lost: Mask) -> Point | Verdict | None:
    """Moves the variables back toward their start, to where the function wakes up, and beyond."""
    way = lost * (face.trail.start.x - face.point.x)
    if _is_level(face, face.along(way)):  # It is another variable's value that leaves these free.
        return None
    level, edge = 1.0, 0.0  # Shares of the way that are left.
    for _ in range(BISECTIONS):
        middle = (level + edge) / 2
        level, edge = (middle, edge) if _is_level(face, face.along((1 - middle) * way)) else (level, middle)
        if level - edge <= FINE**2 * edge:
            break
    shares = edge * (1 - np.r_[0, FINE, np.linspace(0, 1, MOST_SEARCHED)[1:]])
    trials = [face.along((1 - share) * way) for share in shares]
    if face.is_lower(lowest := min(trials, key=lambda trial: np.nan_to_num(face.rise(trial), nan=np.inf))):
        return lowest
    if face.rise(trials[1]) > ABRUPT * abs(face.rise(trials[0])) or _is_bowl(face, way):
        return None
    return _on_plateau(face, lost)


def _is_bowl(face: ActiveFace, way: Vector) -> bool:
    """Whether f rises to both sides no faster than a power of the distance does."""
    near, far = ([face.rise(face.along(side * share * way)) for side in (1, -1)] for share in BOWL_PROBES)
    return all(0 < low < high < 2**HIGHEST_POWER * low for low, high in zip(near, far, strict=True))


def _on_plateau(face: ActiveFace, lost: Mask) -> Verdict:
    model = face.point.model
    indices, names = np.arange(model.problem.n)[model.free][lost], model.problem.variable_names
    first = names[indices[0]] if names else f"x[{indices[0]}]"
    others = f" and {indices.size - 1} more" if indices.size > 1 else ""
    return Verdict(
        Status.STALLED,
        f"The point could not be verified, because it lies on a plateau: the functions have ceased to depend "
        f"on {first}{others}, as when a curve saturates. Start nearer, or add bounds.",
        face.assessed,
    )
