"""Units taken from the terms at a point, where the usual ones would make a verdict meaningless."""

from dataclasses import replace

import numpy as np

from ..kernels import errors as kernel
from ..linalg.sparse import Sparse
from ..model.scaled import Evaluation, Model, Point, Scaling
from ..model.scaling import choose_scaling
from ..support.arrays import EPS, Mask, Vector, max_abs
from .assessment import Assessment
from .backward_error import LOOSER, TINY, BackwardErrors, Trail, curvature_sums, shortfall_at_limit
from .optimality import dual_residual

MUCH = 1e3  # Units that differ by less than this factor are not worth another solve.
CLEARLY = 10  # Nor is a row that misses what its terms allow by less than this.


def with_small_variables(start: Evaluation, scaling: Scaling) -> Scaling:
    """Takes a tiny start for a variable's size if the objective, in whatever unit, is that steep in it.

    So it is for a capacitance of 1e-9 beside a resistance.
    """
    x = np.abs(start.x) / scaling.variables
    if not np.count_nonzero(small := (x > 0) & (x < 1 / MUCH)):
        return scaling
    point = Model(start.derivatives, scaling).adopt(start)
    x, slopes, small = x[point.model.free], np.abs(point.gradient), small[point.model.free]
    if start.derivatives.are_updates:  # Differences have measured the bends, which tell as much.
        slopes = np.maximum(slopes, curvature_sums(point, np.zeros(point.model.m), x))
    others = max_abs(slopes[~small])
    small &= (slopes > MUCH * others) & (slopes * x > max(abs(point.f), max_abs(slopes * x)) / MUCH)
    if not (others and small.any() and isinstance(point.jacobian, Sparse)):
        return scaling
    sizes = np.where(small, x, 1)
    return _rescaled(point, point.jacobian.magnitudes(), sizes, max_abs(slopes * sizes))


def own_units(assessed: Assessment, trail: Trail, errors: BackwardErrors, tol: float) -> Scaling | None:
    """None if only equations without a size of their own are unmet, or the units would hardly change."""
    if not isinstance(assessed.point.jacobian, Sparse):
        return None
    share = LOOSER * tol
    for_rows = (
        _for_rows(assessed.point, assessed.point.jacobian.magnitudes(), trail, share)
        if errors.rows > 1
        else None
    )
    return for_rows or (
        _for_forces(assessed, assessed.point.jacobian.magnitudes(), trail, share)
        if errors.forces > 1
        else None
    )


def units_of_tiny_rows(point: Point) -> Scaling | None:
    """Sizes the variables that a barrier took for zero, if a row forbids zero, as x * y >= 1e-20 does."""
    model = point.model
    if not (np.count_nonzero(model.cl < model.cu) and isinstance(point.jacobian, Sparse)):
        return None
    x, bound = np.abs(point.x), np.minimum(np.abs(model.cl), np.abs(model.cu))
    least = 1 / MUCH if max_abs(x) < 1 / MUCH else 1 / MUCH**2
    tiny = (bound + point.row_sizes < least) & (model.cl < model.cu) & (point.excess == 0)
    if not tiny.any():
        return None
    small, jacobian = x < 1 / MUCH, point.jacobian.magnitudes()
    limit = model.at(model.project(np.where(small, 0, point.x)))
    # A linear row's tiny constant is more likely rounding in its data.
    miss = np.abs(limit.c - point.c - point.jacobian.dot(limit.x - point.x))
    forbids = tiny & (np.abs(limit.excess) > 0) & (small.all() | (MUCH * miss > point.row_sizes))
    involved = small & (x > 0) & (jacobian.tdot(1.0 * forbids) > 0)
    if not involved.any():
        return None
    sizes = np.where(involved, x, 1)
    return _rescaled(point, jacobian, sizes, max_abs(point.gradient * sizes))


def finer_units(point: Point) -> Scaling | None:
    """Units for this solution, if a function is tiny here both in the user's units and in the old ones."""
    old, size = point.model.scaling, max(abs(point.f), point.gradient_norm)
    tiny_objective = size < min(1, old.objective) / MUCH and not (size == 0 and point.model.is_square)
    if not (tiny_objective or _has_a_faint_row(point)):
        return None
    new = choose_scaling(point.user)
    finer = max(new.objective / max(1, old.objective), kernel.largest_share(new.rows, old.rows, 1.0))
    return new if finer > MUCH else None


def _has_a_faint_row(point: Point) -> bool:
    """Whether a row is missed by a noticeable share of its terms."""
    return max_abs(point.excess) > 0 and kernel.largest_ratio(point.excess, point.row_sizes, TINY) > MUCH**-2


def differ(new: Scaling, old: Scaling) -> bool:
    ratios = np.r_[new.variables / old.variables, new.objective / old.objective, new.rows / old.rows]
    return max_abs(np.log(ratios)) > np.log(MUCH)


def _for_rows(point: Point, jacobian: Sparse, trail: Trail, share: float) -> Scaling | None:
    """Sizes the small variables of the rows that miss a tiny constant, as x * y >= 1e-14 does at 1e-10."""
    x, excess = np.abs(point.x), np.abs(point.excess)
    small, terms = x < 1 / MUCH, jacobian.dot(x)
    curved = point.jacobian.dot(x) != trail.start.jacobian.dot(x)  # Units cannot hide a linear row's root.
    unmet = curved & (excess > CLEARLY * share * terms) & (shortfall_at_limit(point, small) > 0)
    rows, cols, involved = jacobian.pattern.rows, jacobian.pattern.cols, np.zeros(x.size, bool)
    involved[cols[unmet[rows] & small[cols] & (MUCH * jacobian.values * x[cols] > terms[rows])]] = True
    if not involved.any():
        return None
    growth = max(1, max_abs((excess / terms)[unmet & (terms > 0)]))  # A product needs its root from each.
    sizes = np.where(involved, np.minimum(x * growth**0.5, 1), 1)
    return _rescaled(point, jacobian, sizes, max_abs(point.gradient * sizes))


def _for_forces(assessed: Assessment, jacobian: Sparse, trail: Trail, share: float) -> Scaling | None:
    """Gives the least unsettled part of the objective the size 1, and shrinks the stiffer variables."""
    point, sizes = assessed.point, np.maximum(np.abs(assessed.point.x), trail.extent)
    slope, x_room = dual_residual(point, assessed.y)
    curvature, pull = (
        curvature_sums(point, assessed.y, sizes),
        np.abs(point.gradient) + jacobian.tdot(np.abs(assessed.y)),
    )
    stake = sizes * (pull + curvature)
    unsettled: Mask = (slope * np.minimum(x_room, sizes) > share * stake) & (
        np.abs(point.gradient) > share**0.5 * slope
    )
    unsettled &= stake > MUCH * EPS * abs(point.f)  # Or else no step could show a gain.
    if not unsettled.any() or (unit := float(stake[unsettled].min())) > 1 / MUCH:
        return None
    shrunk = np.fmin(sizes, np.fmin(unit / pull, np.sqrt(unit * sizes / curvature)))
    return _rescaled(point, jacobian, np.maximum(shrunk, np.abs(point.x)), unit)


def _rescaled(point: Point, jacobian: Sparse, sizes: Vector, objective: float) -> Scaling:
    """With these sizes in the present units, and each row magnified until its terms reach 1."""
    model, old = point.model, point.model.scaling
    variables, sizes = old.variables.copy(), np.exp2(np.round(np.log2(sizes)))
    variables[model.free] *= sizes
    terms = np.maximum(jacobian.dot(sizes), np.abs(point.excess))
    rows = old.rows / np.where(terms > 0, np.minimum(terms, 1), 1)
    return replace(old, variables=variables, objective=old.objective / (min(objective, 1) or 1), rows=rows)
