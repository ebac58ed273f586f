"""Explains a stall that has come by itself: a function that is noisy, ends, or has a kink."""

import numpy as np

from ..model.estimation.noise import LEAST_NOISE, line_through, measure_noise
from ..model.scaled import Point
from ..result import Status
from ..support.arrays import EPS, Mask, Vector
from .assessment import Assessment, Verdict
from .backward_error import curvature_sums
from .optimality import dual_residual

NEAR_BOUND = 0.03  # A row that is further from its bounds is not what holds the steps.
# Over a kink, a second difference shrinks as the distance does; over a smooth bend, as its square.
SHRINK = 4
DISTANCES = 1e-2 / SHRINK ** np.arange(9)
KINK_RATIOS = 0.75 * SHRINK, 1.5 * SHRINK
EDGE = 1e-10  # Nearer than this to where a function is undefined, beside the sizes, steps have no room.
CLEAR = 1e3 * EPS  # A second difference above this share of the terms is no rounding.
MOST_DOUBT = 1e-5  # The error of differences that `optimal` can bear, beside the gradient.
SPREAD = 1e2  # The gradient counts up to this many times a variable's own slope and the unit.


def blame(assessed: Assessment) -> Verdict | None:
    """The ending that names a function that is noisy, ends or has a kink at this point, if one does."""
    return blame_noise(assessed) or blame_edge(assessed) or blame_kink(assessed)


def blame_noise(assessed: Assessment) -> Verdict | None:
    noise, scaling = (
        np.where(_matter(assessed.point), _noise(assessed.point), 0),
        assessed.point.model.scaling,
    )
    if not noise.any():
        return None
    worst = int(np.argmax(noise * np.r_[scaling.objective, scaling.rows]))
    fault = (
        f"has noise of about {noise[worst]:.0e} here, as single precision, rounding or an inner iteration "
        "leaves. Use the point, compute more digits, or give exact derivatives"
    )
    return _unverified(assessed, worst, fault)


def blame_edge(assessed: Assessment) -> Verdict | None:
    """Names a function that is undefined just downhill of this point, though no bound is there."""
    point, model = assessed.point, assessed.point.model
    downhill = -np.sign(point.lagrangian_gradient(assessed.y)) * EDGE * np.maximum(1, np.abs(point.x))
    room = np.minimum(point.x - model.lb, model.ub - point.x)
    x = point.x + np.where(room > 2 * np.abs(downhill), downhill, 0)
    undefined = np.flatnonzero(np.isnan(_values(point, model.at(x).user.x)))
    fault = "is undefined just beyond it. State its domain as bounds, on a new variable if need be"
    return _unverified(assessed, int(undefined[0]), fault) if undefined.size else None


def blame_kink(assessed: Assessment) -> Verdict | None:
    kinks = np.flatnonzero(_matter(assessed.point) & _kinks(assessed.point))
    fault = (
        "is not smooth here: it has a kink, as abs, min, max and norms do. Replace that term by extra "
        "variables and rows"
    )
    return _unverified(assessed, int(kinks[0]), fault) if kinks.size else None


def _matter(point: Point) -> Mask:
    """The objective, and the rows that are near a bound or beyond it."""
    c, model = point.c, point.model
    return np.r_[True, np.minimum(c - model.cl, model.cu - c) <= NEAR_BOUND]


def _unverified(assessed: Assessment, function: int, fault: str) -> Verdict:
    names, row = assessed.point.model.problem.constraint_names, function - 1
    name = "the objective" if function == 0 else names[row] if names else f"row {row}"
    return Verdict(Status.STALLED, f"The point could not be verified, because {name} {fault}.", assessed)


def differences_are_in_doubt(assessed: Assessment) -> bool:
    """Whether the slopes just taken at this point may vanish only because they cannot be resolved."""
    point, model = assessed.point, assessed.point.model
    if not model.derivatives.are_estimates:
        return False
    error = model.derivatives.rounding(model.user_multipliers(assessed.y))
    assert error is not None
    slope, x_room = dual_residual(point, assessed.y)
    error = error[model.free] * model.gradient_scale
    unit: Vector | float = min(1, model.scaling.objective)
    if not model.derivatives.are_noisy:
        unit = unit + curvature_sums(point, assessed.y, np.maximum(1, np.abs(point.x)))
    # One large price does not excuse the other variables.
    forces = np.minimum(
        point.gradient_norm, SPREAD * (min(1, model.scaling.objective) + np.abs(point.gradient))
    )
    free_to_move = np.where(slope > error, np.minimum(x_room, 1), np.minimum(model.ub - model.lb, 1))
    return not (error * free_to_move <= MOST_DOUBT * np.maximum(unit, forces)).all()


def blame_differences(assessed: Assessment) -> Verdict:
    message = (
        "The point could not be verified, because rounding hides the slopes from differences. Remove large "
        "constants from the functions, or give exact derivatives."
    )
    return blame(assessed) or Verdict(Status.STALLED, message, assessed)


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
