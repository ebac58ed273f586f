"""Chooses the units in which the algorithms work, from the start and one probe near it."""

import numpy as np

from ..kernels import errors
from ..linalg.sparse import Jacobian, Sparse
from ..support.arrays import Mask, Vector, all_finite, max_abs
from ..support.caching import cached_property
from .interiors import rows_without_interior
from .scaled import Evaluation, Scaling
from .sizes import variable_sizes

PROBE = 1e-2  # How far away the probe is, as a share of each variable's size.
GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread the probe's entries, so that no symmetry hides a change.
ROW_RANGE = 100  # Slopes of rows within this factor of 1 are left: the user's units carry meaning.
FURTHEST = 100  # A row is magnified only until its bound is this far away, in steps of unit length.
FAINTEST = 1e-7  # An objective is not magnified so far that its own rounding passes for a slope.
ZERO = 1e-100  # A smaller slope cannot be made 1.
CURVED = 1e-6  # A row whose slopes change by less than this share of the probe's distance is no product.
SAMPLES = 4  # Random products that stand for the rows of an operator.


def choose_scaling(start: Evaluation) -> Scaling:
    """Variables of ordinary size, an objective of slope 1, and rows of slope within ROW_RANGE of 1.

    The probe tells a function that is tiny from one that merely has a stationary point at the start.
    """
    problem = start.problem
    free, found = np.less(*problem.bounds), variable_sizes(start, start.x)
    sizes = np.ones(problem.n) if found is None else found
    probe = _Probe(start, sizes, free)
    if found is not None and (more := variable_sizes(probe.point, start.x)) is not None:
        sizes = np.where(sizes == 1, more, sizes)
    objective = _objective_scale(start, probe, sizes, free)
    if problem.m == 0:
        return Scaling(sizes, objective, np.empty(0))

    weights, one_sided = sizes * free, np.isinf(np.subtract(*problem.constraint_bounds))
    if isinstance(start.jacobian, Sparse) and not np.count_nonzero(one_sided):
        largest = _largest_entries(start.jacobian, weights)
        if errors.span(largest)[0] >= 1 / ROW_RANGE:  # Then no probe can change a row's unit.
            return Scaling(sizes, objective, np.minimum(ROW_RANGE / largest, 1))
    largest, total, change = _row_slopes(start.jacobian, probe.rows.jacobian, weights)
    slopes = np.maximum(largest, np.minimum(1, np.maximum(total, change / PROBE)))
    slopes[slopes < ZERO] = 1
    # A row that is flat here, but far from its bound, is not tiny.
    distance = np.abs(start.c - problem.constraint_bounds).min(axis=0)
    slopes = np.maximum(slopes, np.minimum(1, distance / FURTHEST))
    rows = np.minimum(np.maximum(slopes, 1 / ROW_RANGE), ROW_RANGE) / slopes
    curved = change > CURVED * PROBE * total
    return Scaling(sizes, objective, rows, rows_without_interior(probe.rows, curved, weights))


class _Probe:
    """A point nearby, evaluated as far as needed. Where its slopes are not finite, the start stands in."""

    def __init__(self, start: Evaluation, sizes: Vector, free: Mask) -> None:
        self._start, self._sizes, self._free = start, sizes, free

    @property
    def gradient(self) -> Vector:
        return (self._nearby if all_finite(self._nearby.gradient[self._free]) else self._start).gradient

    @property
    def point(self) -> Evaluation:
        return self.rows if all_finite(self._nearby.gradient[self._free]) else self._start

    @cached_property
    def rows(self) -> Evaluation:
        near, m = self._nearby, self._start.problem.m
        return near if not m or all_finite(near.jacobian.tdot(np.ones(m))[self._free]) else self._start

    @cached_property
    def _nearby(self) -> Evaluation:
        x, (lb, ub) = self._start.x, self._start.problem.bounds
        multiples = np.arange(1.0, x.size + 1) * (2 * GOLDEN)
        shares = (PROBE / 2) * (1 + (multiples - np.floor(multiples)))
        step = shares * np.minimum(errors.magnitudes(x, self._sizes), ub - lb)
        ahead = x + step
        return Evaluation(self._start.derivatives, np.where(ahead <= ub, ahead, np.maximum(x - step, lb)))


def _objective_scale(start: Evaluation, probe: _Probe, sizes: Vector, free: Mask) -> float:
    here = (start.gradient * sizes)[free]
    if (slope := max_abs(here)) < 1:
        slope = max(slope, errors.largest_change((probe.gradient * sizes)[free], here) / PROBE)
        slope = slope and min(1, max(slope, FAINTEST * abs(start.f)))
    return 1 / slope if slope > ZERO else 1.0


def _largest_entries(jacobian: Sparse, weights: Vector) -> Vector:
    return jacobian.pattern.layout.largest(jacobian.values, np.ones(jacobian.pattern.shape[0]), weights)[0]


def _row_slopes(here: Jacobian, there: Jacobian, weights: Vector) -> tuple[Vector, Vector, Vector]:
    """For each row: its largest entry, the sum of its entries, and how much they differ at the probe."""
    if not (isinstance(here, Sparse) and isinstance(there, Sparse)):
        trials = weights * np.random.default_rng(0).choice([-1.0, 1.0], (SAMPLES, weights.size))
        products, others = (np.array([jacobian.dot(v) for v in trials]) for jacobian in (here, there))
        largest = np.abs(products).max(axis=0)
        return largest, largest, np.abs(products - others).max(axis=0)

    def sums(jacobian: Sparse, values: Vector) -> Vector:
        # A slope in a fixed variable may be infinite.
        sizes = np.abs(values) if all_finite(values) else np.nan_to_num(np.abs(values), posinf=0)
        return Sparse(jacobian.pattern, sizes).dot(weights)

    largest, total = _largest_entries(here, weights), sums(here, here.values)
    if there.pattern is here.pattern:
        return largest, total, sums(here, there.values - here.values)
    return largest, total, np.abs(sums(there, there.values) - total)
