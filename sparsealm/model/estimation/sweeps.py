"""Moves all the variables of a colour at once, and fits lines and parabolas to what a function does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg.sparse import Pattern, Sparse
from ...support.arrays import EPS, Mask, Vector
from .colouring import colour_columns, members
from .steps import Steps

STEP = EPS ** (1 / 3)  # Balances rounding against truncation in a central difference.
ONE_SIDED_GAIN = 8  # Three points to one side magnify rounding this much more than central ones.

Stencil = tuple[Vector, Vector]


class Slopes(NamedTuple):
    """For each entry of a pattern."""

    values: Vector
    errors: Vector
    curvatures: Vector  # Half the second derivative.


class Fit(NamedTuple):
    """For each entry, from the parabola through three points."""

    slopes: Vector
    gains: Vector  # How much the slope magnifies an error in the function's values.
    curvatures: Vector
    scatter: Vector  # An estimate of that error, where five points give one.

    def take(self, other: "Fit", where: Mask) -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[where] = theirs[where]


class Sweeps:
    """Of `function`, on a known pattern, around the point last given to `move_to`."""

    def __init__(self, function: Callable[[Vector], Vector], pattern: Pattern, steps: Steps) -> None:
        self.function, self.pattern, self.steps = function, pattern, steps
        self.every_entry = np.ones(pattern.size, bool)
        self.met_tiny_variables = False  # Whether the usual steps have proved too long for any.
        self._colours = colour_columns(pattern)
        self._groups = list(zip(members(self._colours), members(self._colours[pattern.cols]), strict=True))

    def move_to(self, x: Vector, value: Vector) -> None:
        self.x, self.value = x, value

    def changes(self, offsets: Vector, wanted: Mask) -> Vector:
        """For each wanted entry, how its row changes when its variable moves by its offset."""
        x, rows, steps = self.x, self.pattern.rows, self.steps
        moved = np.zeros(x.size, bool)
        moved[self.pattern.cols[wanted]] = True
        target, point, values = np.where(moved, steps.project(x + offsets), x), x.copy(), np.zeros(rows.size)
        for colour in np.unique(self._colours[moved]):
            steps.check_time()
            columns, entries = self._groups[colour]
            point[columns] = target[columns]
            values[entries] = self.function(point)[rows[entries]]
            point[columns] = x[columns]
        return values - self.value[rows]

    def stencil(self, lengths: Vector) -> Stencil:
        """Two offsets for each variable: one to each side where they fit, else both to one side."""
        x, steps = self.x, self.steps
        near = steps.inward(x, lengths)
        central = np.minimum(x - steps.lb, steps.ub - x) >= np.abs(near)
        far = steps.exact(x, np.where(central, -near, 2 * near))
        # In a box one rounding unit wide there is only the other end.
        return near, np.where(near == 0, steps.exact(x, np.where(x < steps.ub, lengths, -lengths)), far)

    def parabolas(self, stencil: Stencil, wanted: Mask) -> Fit:
        near, far = (self.changes(offsets, wanted) for offsets in stencil)
        a, b = (offsets[self.pattern.cols] for offsets in stencil)
        curvature = np.where((a == 0) | (a == b), 0, (far / b - near / a) / (b - a))
        gain = np.where(a * b < 0, 1, ONE_SIDED_GAIN) / np.abs(b)
        return Fit(far / b - curvature * b, gain, curvature, np.zeros(b.size))

    def row_maxima(self, entries: Vector) -> Vector:
        """For each entry, the largest in its row."""
        maxima = np.zeros(self.value.size)
        np.fmax.at(maxima, self.pattern.rows, entries)
        return maxima[self.pattern.rows]

    def rounding(self, slopes: Vector) -> Vector:
        """For each entry, what rounding its row's terms leaves in the row's value."""
        terms = Sparse(self.pattern, np.nan_to_num(np.abs(slopes), posinf=0)).dot(np.abs(self.x))
        return EPS * (np.abs(self.value) + terms)[self.pattern.rows]

    def scale(self, slopes: Vector, curvatures: Vector, sizes: Vector) -> Vector:
        """For each entry, how much its row varies over the sizes of the variables."""
        terms = np.nan_to_num(np.abs(slopes), posinf=0) * sizes
        return self.row_maxima(np.fmax(terms, np.minimum(np.abs(curvatures) * sizes**2, 1)))

    def clear_rounding(self, fit: Fit) -> None:
        """Rounding must not pass for a tiny slope, which the scaling would magnify, nor for a bend."""
        misplaced = 2 * ONE_SIDED_GAIN * EPS * np.abs(fit.curvatures * self.x[self.pattern.cols])
        errors = self.rounding(fit.slopes) * fit.gains
        fit.slopes[np.abs(fit.slopes) <= errors / 2 + misplaced] = 0
        fit.curvatures[np.abs(fit.curvatures) <= errors * fit.gains] = 0
