"""Explains a stall that has come by itself: a function that is noisy, ends, or has a kink."""

import numpy as np

from ..model.estimation.noise import LEAST_NOISE, line_through, measure_noise
from ..model.scaled import Point
from ..result import Status
from ..support.arrays import EPS, Mask, Vector
from .optimality import unbalanced_force
from .own_terms import bends
from .seen import Seen, Verdict

NEAR_BOUND = 0.03  # A row that is further from its bounds is not what holds the steps.
# Over a kink, a second difference shrinks as the distance does; over a smooth bend, as its square.
SHRINK = 4
DISTANCES = 1e-2 / SHRINK ** np.arange(9)
KINK_RATIOS = 0.75 * SHRINK, 1.5 * SHRINK
EDGE = 1e-10  # Nearer than this to where a function is undefined, beside the sizes, steps have no room.
CLEAR = 1e3 * EPS  # A second difference above this share of the terms is no rounding.
MOST_DOUBT = 1e-5  # The error of differences that `optimal` can bear, beside the gradient.
SPREAD = 1e2  # The gradient counts up to this many times a variable's own slope and the unit.


def listen(point: Point, moving: Mask | None = None) -> bool:
    """Measures the noise here for the differences, if any are taken. Returns whether they will change."""
    user, derivatives = point.user, point.model.derivatives
    return derivatives.listen(user.x, user.f, user.c, derivatives.steps.free if moving is None else moving)


def choose_hessians(stalled: Seen, kink: Verdict | None) -> bool:
    """Updates if a run has stalled on a kink, and else true Hessians. Returns whether that is a change."""
    derivatives = stalled.point.model.derivatives
    return derivatives.hessians.keep_to_updates() if kink else derivatives.take_care()


def blame(seen: Seen) -> Verdict | None:
    """The ending that names a function that is noisy, ends or has a kink at this point, if one does."""
    return blame_noise(seen) or blame_edge(seen) or blame_kink(seen)


def blame_noise(seen: Seen) -> Verdict | None:
    noise, scaling = np.where(_matter(seen.point), _noise(seen.point), 0), seen.point.model.scaling
    if not noise.any():
        return None
    worst = int(np.argmax(noise * np.r_[scaling.objective, scaling.rows]))
    fault = (
        f"has noise of about {noise[worst]:.0e} here, as single precision, rounding or an inner iteration "
        "leaves. Use the point, compute more digits, or give exact derivatives"
    )
    return _unverified(seen, worst, fault)


def blame_edge(seen: Seen) -> Verdict | None:
    """Names a function that is undefined just downhill of this point, though no bound is there."""
    point, model = seen.point, seen.point.model
    downhill = -np.sign(point.lagrangian_gradient(seen.y)) * EDGE * np.maximum(1, np.abs(point.x))
    room = np.minimum(point.x - model.lb, model.ub - point.x)
    x = point.x + np.where(room > 2 * np.abs(downhill), downhill, 0)
    undefined = np.flatnonzero(np.isnan(_values(point, model.at(x).user.x)))
    fault = "is undefined just beyond it. State its domain as bounds, on a new variable if need be"
    return _unverified(seen, int(undefined[0]), fault) if undefined.size else None


def blame_kink(seen: Seen) -> Verdict | None:
    kinks = np.flatnonzero(_matter(seen.point) & _kinks(seen.point))
    fault = (
        "is not smooth here: it has a kink, as abs, min, max and norms do. Replace that term by extra "
        "variables and rows"
    )
    return _unverified(seen, int(kinks[0]), fault) if kinks.size else None


def _matter(point: Point) -> Mask:
    """The objective, and the rows that are near a bound or beyond it."""
    c, model = point.c, point.model
    return np.r_[True, np.minimum(c - model.cl, model.cu - c) <= NEAR_BOUND]


def _unverified(seen: Seen, function: int, fault: str) -> Verdict:
    names, row = seen.point.model.problem.constraint_names, function - 1
    name = "the objective" if function == 0 else names[row] if names else f"row {row}"
    return Verdict(Status.STALLED, f"The point could not be verified, because {name} {fault}.", seen)


def differences_are_in_doubt(seen: Seen) -> bool:
    """Whether the slopes just taken at this point may vanish only because they cannot be resolved."""
    point, model = seen.point, seen.point.model
    if not model.derivatives.are_estimates:
        return False
    error = model.derivatives.rounding(model.user_multipliers(seen.y))
    assert error is not None
    slope, x_room = unbalanced_force(point, seen.y)
    error = error[model.free] * model.gradient_scale
    unit: Vector | float = min(1, model.scaling.objective)
    if not model.derivatives.are_noisy:
        unit = unit + bends(point, seen.y, np.maximum(1, np.abs(point.x)))
    # One large price does not excuse the other variables.
    forces = np.minimum(point.steepness, SPREAD * (min(1, model.scaling.objective) + np.abs(point.gradient)))
    free_to_move = np.where(slope > error, np.minimum(x_room, 1), np.minimum(model.ub - model.lb, 1))
    return not (error * free_to_move <= MOST_DOUBT * np.maximum(unit, forces)).all()


def blame_differences(seen: Seen) -> Verdict:
    message = (
        "The point could not be verified, because rounding hides the slopes from differences. Remove large "
        "constants from the functions, or give exact derivatives."
    )
    return blame(seen) or Verdict(Status.STALLED, message, seen)


def _values(point: Point, x: Vector) -> Vector:
    functions = point.model.derivatives.functions
    return np.r_[functions.objective(x), functions.constraints(x)]


def _noise(point: Point) -> Vector:
    user, steps = point.user, point.model.derivatives.steps
    line = line_through(lambda x: _values(point, x), user.x, steps, steps.free)
    noise = measure_noise(line, np.r_[user.f, user.c])
    return np.where(noise > LEAST_NOISE * _terms(point), noise, point.model.derivatives.known_noise)


def _terms(point: Point) -> Vector:
    """The size of what is summed in the objective and in each row. Its rounding outlasts a sum of zero."""
    user, scaling = point.user, point.model.scaling
    linear = np.r_[np.abs(point.gradient * point.x).sum() / scaling.objective, point.row_sizes / scaling.rows]
    return np.abs(np.r_[user.f, user.c]) + linear


def _kinks(point: Point) -> Mask:
    """For the objective and each row, from second differences along a random line."""
    user, steps = point.user, point.model.derivatives.steps
    x, here = user.x, np.r_[user.f, user.c]
    reach = np.minimum(steps.sizes(x), np.minimum(x - steps.lb, steps.ub - x) / DISTANCES[0])
    d = reach * steps.shares() * steps.rng.choice([-1, 1], x.size)
    seconds = np.abs(
        [sum(_values(point, steps.project(x + k * d)) - here for k in (t, -t)) for t in DISTANCES]
    )
    ratios = seconds[:-1] / seconds[1:]
    linear = (ratios > KINK_RATIOS[0]) & (ratios < KINK_RATIOS[1]) & (seconds[1:] > CLEAR * _terms(point))
    return np.asarray((linear[:-1] & linear[1:]).any(axis=0))
