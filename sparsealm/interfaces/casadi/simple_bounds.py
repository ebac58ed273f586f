"""CasADi's `detect_simple_bounds`: a row that is linear in one variable serves as that variable's bound."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Indices, Mask, Vector
from .evaluation import transposed_pattern
from .library import ca
from .statement import Statement

Sides = tuple[Vector, Vector]
PLACES = (
    0.618,
    -0.618,
    6.18e3 + 0.1,
    -6.18e3 - 0.1,
    6.18e9 + 0.1,
    -6.18e9 - 0.1,
)  # Where a line is put to the test.
ON_LINE = 1e-12  # As a share of its terms.


class Moved(NamedTuple):
    """The limits of one solve. A row that has become a bound stays, without limits."""

    bounds: Sides
    row_bounds: Sides
    owners: tuple[Indices, Indices]  # The row behind each variable's lower and upper bound, or -1.
    slopes: Vector  # Of each row in its one variable.

    def kept(self, y: Vector) -> Vector:
        """Starting multipliers for the rows that are left."""
        lower, upper = self.row_bounds
        return np.where((lower > -np.inf) | (upper < np.inf), y, 0.0)

    def to_rows(self, y: Vector, z: Vector) -> tuple[Vector, Vector]:
        """The multiplier of a bound goes back to the row behind it."""
        owner = np.where(z < 0, *self.owners)
        owned, y = owner >= 0, y.copy()
        y[owner[owned]] = z[owned] / self.slopes[owner[owned]]
        return y, np.where(owned, 0.0, z)


class SimpleBounds:
    def __init__(self, statement: Statement) -> None:
        x, p, _, g = statement.symbols()
        x, g = ca.vec(x), ca.vec(g)
        pattern = transposed_pattern(ca.jacobian_sparsity(g, x).T)
        is_linear = ~np.array(ca.which_depends(g, x, 2, True), bool)
        self._rows = np.flatnonzero((np.diff(pattern.indptr) == 1) & is_linear)
        self._variables = pattern.cols[pattern.indptr[self._rows]]
        simple = g[self._rows.tolist(), 0]
        slopes = ca.jtimes(simple, x, type(x).ones(x.shape))
        self._lines = ca.Function("lines", [x, p], [ca.densify(slopes), simple])
        self._are_lines = self._have_no_jumps(PLACES[0] * ca.DM.ones(p.sparsity()))

    def moved(self, p: ca.DM, bounds: Sides, row_bounds: Sides) -> Moved:
        slope, offset = (np.array(part.nonzeros()) for part in self._lines(0, p))
        with np.errstate(all="ignore"):
            ends = [(side[self._rows] - offset) / slope for side in row_bounds]
        low, high = np.where(slope > 0, ends, ends[::-1])
        usable = self._are_lines & (slope != 0) & (low <= high)
        lower, upper = self._tightest(bounds, low, high, usable)
        if (crossed := lower > upper).any():  # As rows they are found infeasible, and named.
            usable &= ~crossed[self._variables]
            lower, upper = self._tightest(bounds, low, high, usable)

        rows, variables = self._rows[usable], self._variables[usable]
        owners = np.full((2, lower.size), -1)
        for owner, own, tightest in zip(owners, (low[usable], high[usable]), (lower, upper), strict=True):
            binds = own == tightest[variables]
            owner[variables[binds]] = rows[binds]
        cl, cu, slopes = row_bounds[0].copy(), row_bounds[1].copy(), np.ones(row_bounds[0].size)
        cl[rows], cu[rows], slopes[rows] = -np.inf, np.inf, slope[usable]
        return Moved((lower, upper), (cl, cu), (owners[0], owners[1]), slopes)

    def _have_no_jumps(self, p: ca.DM) -> Mask:
        """CasADi calls a row linear if its slope is constant, as that of x + floor(x) is."""
        slope, offset = (np.array(part.nonzeros()) for part in self._lines(0, p))
        values = np.array([self._lines(place, p)[1].nonzeros() for place in PLACES])
        with np.errstate(all="ignore"):
            rise = np.outer(PLACES, slope)
            return np.asarray(
                (np.abs(values - offset - rise) <= ON_LINE * (np.abs(offset) + np.abs(rise))).all(0)
            )

    def _tightest(self, bounds: Sides, low: Vector, high: Vector, usable: Mask) -> Sides:
        lower, upper = bounds[0].copy(), bounds[1].copy()
        np.maximum.at(lower, self._variables[usable], low[usable])
        np.minimum.at(upper, self._variables[usable], high[usable])
        return lower, upper
