"""The KKT conditions, in the user's units and in scaled ones. docs/results.md states the whole test."""

from typing import NamedTuple

import numpy as np

from ..kernels import errors
from ..linalg.sparse import Sparse, Symmetric
from ..model.scaled import Evaluation, Point
from ..options import Tolerance
from ..support.arrays import EPS, Vector, all_finite, max_abs

# The first-order estimate of f's error sums over all variables and rows, so it is allowed more than one.
GAP_FACTOR = 100
ROUNDING = 4 * EPS  # Of a sum of a few terms.
# Large enough multipliers would pass any error off as rounding. So they count only up to these multiples
# of the gradient: in the Hessian, in J'y, and times the rounding of their rows and variables.
MOST_BENDING, MOST_PULL, MOST_SLACKNESS = 1e9, 1e10, 1e-6
RELAXATION = 1e-5  # The steps widen each inequality by this share of tol, so complementarity starts there.
HOPELESS, HOPELESS_FACTOR = 1e-5, 1e3  # A residual, and a multiple of tol, that rounding cannot excuse.
CHANGE = 10  # A Hessian is taken to grow by less than this factor in a step near a solution.

room, box_error = errors.room, errors.box_error


def scaled_residual(point: Point, y: Vector, violation: float | None = None) -> float:
    """The KKT error of the scaled problem. `violation` is the largest excess, if that is at hand."""
    violation = max_abs(point.excess) if violation is None else violation
    model = point.model
    stationarity = box_error(point.lagrangian_gradient(y), point.x, model.lb, model.ub)
    complementarity = box_error(y, point.c - point.excess, model.cl, model.cu, -1) if y.size else 0.0
    return max(max(stationarity, complementarity) / max(1, point.gradient_norm), violation)


class Residuals(NamedTuple):
    """In the user's units."""

    z: Vector
    violation: float
    stationarity: float
    complementarity: float


def user_residuals(user: Evaluation, y: Vector) -> Residuals:
    problem = user.derivatives.functions.problem
    (lb, ub), (cl, cu) = problem.bounds, problem.constraint_bounds
    push = -(user.gradient + user.jacobian.tdot(y))
    distance = room(push, user.x, lb, ub)
    near = distance < 1
    z = np.where(near, push, 0.0)
    products = errors.works(z, distance, 1.0)[0], errors.works(y, room(y, user.c, cl, cu), 1.0)[0]
    violation = max_abs(errors.excess(user.c, cl, cu))
    return Residuals(z, violation, max_abs(np.where(near, 0.0, push)), max(products))


def dual_residual(point: Point, y: Vector) -> tuple[Vector, Vector]:
    """|grad f + J'y| beyond the error of differences, and each variable's room to yield to it."""
    model, push = point.model, -point.lagrangian_gradient(y)
    slope = np.abs(push)
    if model.derivatives.are_estimates:
        noise = model.derivatives.noise(model.user_multipliers(y))
        slope = np.maximum(slope - noise[model.free] * model.gradient_scale, 0)
    return slope, room(push, point.x, model.lb, model.ub)


def promised_gain(point: Point, y: Vector) -> float:
    """What all the slopes together promise over unit steps, beside f. On a fine mesh each alone is small."""
    model = point.model
    work = errors.works(*dual_residual(point, y), 1.0)[1]
    return (work + errors.works(y, room(y, point.c, model.cl, model.cu), 1.0)[1]) / max(1, abs(point.f))


def is_optimal(
    point: Point, y: Vector, tol: float, forgive_rounding: bool, limits: Tolerance | None = None
) -> bool:
    """Whether the KKT conditions hold, both in the user's units and in scaled ones.

    The first keeps scaling from hiding an error; the second keeps tiny units from passing for accuracy.
    With `forgive_rounding`, a residual is first reduced by what rounding alone would leave of it.
    """
    model = point.model
    found = _Errors(*dual_residual(point, y), np.abs(point.excess), room(y, point.c, model.cl, model.cu))
    return found.pass_at(point, y, tol, limits) or (
        forgive_rounding and _is_rounding(found, point, y, tol, limits)
    )


def _is_rounding(found: "_Errors", point: Point, y: Vector, tol: float, limits: Tolerance | None) -> bool:
    """The last step's Hessian shows whether it is worth calling for this point's."""
    model, x = point.model, np.abs(point.x)
    if max_abs(found.slope) == 0:  # Only rows are missed, and no Hessian bears on those.
        return found.beyond_rounding(point, y, np.zeros(x.size)).pass_at(point, y, tol, limits)
    if not _may_be_rounding(found, point, tol):
        return False
    known = model.derivatives.known_curvature(y) if model.problem.hessian else None
    if isinstance(known, Symmetric):
        curvature = CHANGE * model.scale_hessian(known).magnitudes().dot(x)
        if all_finite(curvature) and not found.beyond_rounding(point, y, curvature).pass_at(
            point, y, tol, limits
        ):
            return False
    most = MOST_BENDING * _gradient_unit(point)
    hessian = point.hessian(np.clip(y, -most, most))
    curvature = hessian.magnitudes().dot(x) if isinstance(hessian, Symmetric) else np.abs(hessian.dot(x))
    return found.beyond_rounding(point, y, np.nan_to_num(curvature, posinf=0)).pass_at(point, y, tol, limits)


def _may_be_rounding(found: "_Errors", point: Point, tol: float) -> bool:
    """A slope that is plain to see in the user's units is excused only if it passes in the scaled ones."""
    model, slope, x_room = point.model, found.slope, found.x_room
    unit = max(model.objective_scale, errors.largest_ratio(point.gradient, model.sizes))
    is_faint = errors.works(slope, x_room, 1 / model.sizes)[0] <= hopeless(tol) * unit
    return is_faint or errors.works(slope, x_room, 1.0)[0] <= tol * max(1.0, point.gradient_norm)


def hopeless(tol: float) -> float:
    """The residual beyond which no allowance is made."""
    return max(HOPELESS_FACTOR * tol, HOPELESS)


def _gradient_unit(point: Point) -> float:
    return max(point.gradient_norm, min(1, point.model.scaling.objective))


class _Errors(NamedTuple):
    """In scaled units, none negative."""

    slope: Vector
    x_room: Vector
    excess: Vector
    c_room: Vector

    def pass_at(self, point: Point, y: Vector, tol: float, limits: Tolerance | None) -> bool:
        (slope, x_room, excess, c_room), model = self, point.model
        bound, scaling = point.c - point.excess, model.scaling

        def holds(sizes: Vector | float, gradient: float, rows: Vector | float) -> bool:
            """The test after a change of units to x * sizes and c / rows, where f has this slope."""
            return (
                errors.works(slope, x_room, 1 / sizes)[0] <= tol * gradient
                and errors.largest_share(excess, bound, rows) <= tol
                and errors.works(y, c_room, rows)[0] <= tol * gradient
            )

        if not holds(1.0, max(1, point.gradient_norm), 1.0):
            return False
        if limits is not None and not self.are_within(limits, point, y):
            return False
        if not holds(
            model.sizes,
            max(scaling.objective, errors.largest_ratio(point.gradient, model.sizes)),
            scaling.rows,
        ):
            return False
        gap = (
            errors.works(slope, x_room, errors.magnitudes(point.x, 1.0))[1] + errors.works(y, c_room, 1.0)[1]
        )
        return gap <= GAP_FACTOR * tol * max(min(1, scaling.objective), abs(point.f))

    def are_within(self, limits: Tolerance, point: Point, y: Vector) -> bool:
        """In the user's units and relative to nothing. As in a result, only a near bound takes a force."""
        (slope, x_room, excess, c_room), model = self, point.model
        near, binds = x_room * model.sizes < 1, (c_room < np.inf) & (model.cl < model.cu)
        c_gap = c_room + np.maximum(excess - RELAXATION * limits, 0)
        products = max(max_abs(slope[near] * x_room[near]), max_abs(y[binds] * c_gap[binds]))
        return (
            max_abs(excess / model.scaling.rows) <= limits.violation
            and max_abs((slope / model.gradient_scale)[~near]) <= limits.stationarity
            and products <= limits.complementarity * model.scaling.objective
        )

    def beyond_rounding(self, point: Point, y: Vector, curvature: Vector) -> "_Errors":
        """Less what the last places of x and y do to each. `curvature` is |H| |x|."""
        gradient, x, force, jacobian = _gradient_unit(point), np.abs(point.x), np.abs(y), point.jacobian
        pull = np.abs((jacobian.magnitudes() if isinstance(jacobian, Sparse) else jacobian).tdot(force))
        slope = np.abs(point.gradient) + curvature + np.minimum(pull, MOST_PULL * gradient)
        rows, slackness = ROUNDING * point.row_sizes, MOST_SLACKNESS * gradient
        x_room = np.fmin(ROUNDING * x, slackness / np.maximum(self.slope, EPS * slackness))
        rounding = ROUNDING * slope, x_room, rows, np.fmin(rows, slackness / force)
        return _Errors(*(np.maximum(error - part, 0) for error, part in zip(self, rounding, strict=True)))
