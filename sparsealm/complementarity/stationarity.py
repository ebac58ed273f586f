"""What the multipliers say about a solution of one branch (Scheel and Scholtes' kinds of stationarity).

Write a pair as 0 <= G, 0 <= H, GH = 0, with G the variable's distance from its nearer bound and H the
row, turned to match. A negative multiplier of G or H says that f would fall if that one could grow.
It can, on the neighbouring branch, where the pair is biactive: G = H = 0.
"""

from typing import NamedTuple, get_args

import numpy as np

from ..model.scaled import Evaluation, Scaling
from ..result import StationarityKind
from ..support.arrays import Indices, Mask, Vector, max_abs
from ..verdict.optimality import room
from .pairs import Pairs

KINDS = get_args(StationarityKind)  # The strongest first.
MARGIN = 10  # An error that is estimated from the point itself is right only in its order of magnitude.
CLEARLY = MARGIN**2  # A quantity of this many tolerances is no error of the solve.


class Multipliers(NamedTuple):
    """For each pair. A multiplier is relative to the objective's slope, and zero if lost in the error."""

    side: Indices  # Of the nearer bound.
    g: Vector
    h: Vector
    of_g: Vector
    of_h: Vector
    biactive: Mask

    @property
    def kind(self) -> StationarityKind:
        low, high = (pick(self.of_g, self.of_h)[self.biactive] for pick in (np.minimum, np.maximum))
        if (low >= 0).all():
            return "strong"
        if ((low >= 0) | (high == 0)).all():
            return "M"
        return "C" if ((low >= 0) | (high <= 0)).all() else "weak"


def pair_multipliers(pairs: Pairs, user: Evaluation, y: Vector, scaling: Scaling, tol: float) -> Multipliers:
    """`user` evaluates the user's own problem, for a branch knows no slopes of the variables it holds."""
    problem, x, c, rows, variables = pairs.problem, user.x, user.c, pairs.rows, pairs.variables
    side, gap = pairs.nearer_bounds(x)
    sizes = scaling.variables
    free = np.less(*problem.bounds)
    gradient_norm = max_abs(np.nan_to_num(user.gradient * sizes * free, posinf=0, neginf=0))
    unit = max(gradient_norm, min(1, 1 / scaling.objective))
    z = -(user.gradient + user.jacobian.tdot(y)) * sizes / unit
    y = y / scaling.rows / unit
    g, h = gap / sizes[variables], side * (c * scaling.rows)[rows]
    of_g, of_h = -side * z[variables], -side * y[rows]

    # Where a slack and its multiplier both vanish, each is known only to the square root of tol.
    rooms = room(z, x, *problem.bounds) / sizes, room(y, c, *problem.constraint_bounds) * scaling.rows
    slacks = np.concatenate([rooms[0], rooms[1], g, np.abs(h)])
    forces = np.abs(np.concatenate([z * free, y * np.isfinite(rooms[1]), of_g, of_h]))
    error = float(np.clip(MARGIN * max_abs(np.fmin(slacks, forces)), CLEARLY * tol, MARGIN * np.sqrt(tol)))

    # A variable that another of its pairs holds on its bound has no say in this one.
    pinned = np.isin(variables, variables[(h > error) & (g <= error)])
    biactive = (g <= error) & (h <= error)
    of_g = np.where((np.abs(of_g) <= error) | (pinned & biactive), 0, np.nan_to_num(of_g))
    return Multipliers(side, g, h, of_g, np.where(np.abs(of_h) <= error, 0, of_h), biactive)
