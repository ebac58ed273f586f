"""Finds the rows that leave no interior: complementarity as a product, and an equation as two rows."""

import numpy as np

from ..kernels import arrays
from ..linalg.sparse import Sparse
from ..support.arrays import Indices, Mask, Vector
from .scaled import Evaluation

EULER = 1e-6  # How closely a row must keep to Euler's identity.
MATCH = 1e-8  # How closely the rates of two factors must add up to that of their product.
LEAST_SHARE = 1e3 * MATCH  # A factor with less of the rate, as a far bound has, would match anything.


def rows_without_interior(probe: Evaluation, curved: Mask, weights: Vector) -> Vector:
    """1 for such a row if it has only a lower bound, -1 if only an upper one, and 0 for all others."""
    cl, cu = probe.problem.constraint_bounds
    sides = np.isinf(cu).astype(float) - np.isinf(cl)
    tight = are_opposed(probe, sides, weights)
    if np.count_nonzero(candidates := curved & (sides != 0)):
        tight |= are_products(probe, candidates, weights)
    return tight * sides


def are_opposed(probe: Evaluation, sides: Vector, weights: Vector) -> Mask:
    """The rows g >= 0 for which another is a multiple of -g. Their gaps change at the same relative rates."""
    found, rows = np.zeros(sides.size, bool), np.flatnonzero(sides)
    if rows.size < 2:
        return found
    gap = sides[rows] * (probe.c - np.where(sides > 0, *probe.problem.constraint_bounds))[rows]
    rates = np.array([sides[rows] * probe.jacobian.dot(d)[rows] / gap for d in _directions(weights)])
    order = np.argsort(rates[0])
    rates, gap, rows = rates[:, order], gap[order], rows[order]
    same = (np.abs(np.diff(rates)) < MATCH * np.abs(rates[:, 1:])).all(axis=0) & (gap[1:] * gap[:-1] < 0)
    found[rows[1:][same]] = found[rows[:-1][same]] = True
    return found


def _directions(weights: Vector) -> tuple[Vector, Vector]:
    """Two with no pattern."""
    n = weights.size
    return weights * arrays.generic(n), weights * arrays.generic(n, n)


def are_products(probe: Evaluation, candidates: Mask, weights: Vector) -> Mask:
    """Of these one-sided rows. `weights` are the variables' sizes, and zero for fixed ones."""
    found = candidates & _are_forms(probe)
    if isinstance(probe.jacobian, Sparse) and np.count_nonzero(others := candidates & ~found):
        found[_products_of_gaps(probe, probe.jacobian, others, weights)] = True
    return found


def _are_forms(probe: Evaluation) -> Mask:
    """The rows that are quadratic forms in the distances to the bounds, as x * y <= 0 is over x, y >= 0.

    Euler's identity tells them: the slope along those distances is twice the value.
    """
    (lb, ub), (cl, cu) = probe.problem.bounds, probe.problem.constraint_bounds
    anchor = np.where(lb > -np.inf, lb, np.where(ub < np.inf, ub, 0))
    value = probe.c - np.where(cu < np.inf, cu, cl)
    return np.abs(probe.jacobian.dot(probe.x - anchor) / value - 2) < EULER


def _products_of_gaps(probe: Evaluation, jacobian: Sparse, candidates: Mask, weights: Vector) -> Indices:
    """The rows G * H <= 0 where G >= 0 and H >= 0 are other rows or bounds.

    Along any direction, the relative rates at which G and H change add up to their product's. So each guess
    of G names H by its rate, and a second direction confirms it.
    """
    n, (cl, cu) = probe.x.size, probe.problem.constraint_bounds
    gap, rate, check = _gaps(probe, jacobian, weights)
    own = n + np.arange(cl.size) + (cu < np.inf) * (n + cl.size)  # The gap of a one-sided row.
    factors = np.flatnonzero(np.isfinite(rate) & (rate != 0))
    factors = factors[np.argsort(rate[factors])]
    rates, entries = rate[factors], candidates[jacobian.pattern.rows]
    rows, cols = jacobian.pattern.rows[entries], jacobian.pattern.cols[entries]
    if not factors.size:
        return rows[:0]
    shortest = own[_shortest_rows(jacobian, np.isinf(cu - cl))[cols]]
    rows, first = np.tile(rows, 3), np.concatenate([cols, cols + n + cl.size, shortest])
    bounded = np.isfinite(gap[first])
    rows, first = rows[bounded], first[bounded]
    product = own[rows]
    second = factors[np.searchsorted((rates[1:] + rates[:-1]) / 2, rate[product] - rate[first])]
    found = gap[product] * gap[first] * gap[second] < 0
    for change in (rate, check):
        a, b = change[first], change[second]
        size = np.abs(a) + np.abs(b)
        found &= (np.abs(change[product] - a - b) < MATCH * size) & (np.abs(a * b) > LEAST_SHARE * size**2)
    return rows[found]


def _gaps(probe: Evaluation, jacobian: Sparse, weights: Vector) -> tuple[Vector, Vector, Vector]:
    """To the lower bounds of x and c and then to the upper ones, with relative rates along two directions."""
    low, high = map(np.concatenate, zip(probe.problem.bounds, probe.problem.constraint_bounds, strict=True))
    values = np.concatenate([probe.x, probe.c])
    gap = np.where(np.tile(low < high, 2), np.concatenate([values - low, high - values]), np.inf)

    def rate(direction: Vector) -> Vector:
        change = np.concatenate([direction, jacobian.dot(direction)])
        return np.concatenate([change, -change]) / gap

    first, second = _directions(weights)
    return gap, rate(first), rate(second)


def _shortest_rows(jacobian: Sparse, eligible: Mask) -> Indices:
    """For each variable. A factor has no more variables than its product."""
    pattern, m = jacobian.pattern, eligible.size
    lengths = np.where(eligible, np.bincount(pattern.rows, minlength=m), pattern.shape[1] + 1)
    keys = np.full(pattern.shape[1], np.iinfo(np.int64).max)
    np.minimum.at(keys, pattern.cols, (lengths * m + np.arange(m))[pattern.rows])
    return keys % m
