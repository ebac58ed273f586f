"""First derivatives by coloured differences of the second order, within the bounds."""

from collections.abc import Callable

import numpy as np

from ...arrays import EPS, Mask, Vector
from ...linalg.sparse import Pattern, Sparse
from .colouring import colour_columns, members
from .steps import Steps

STEP = EPS ** (1 / 3)
# Rounding above this share of a row's largest derivative is worth a second try with a longer step.
ACCURACY = 1e-9


class Differences:
    """The Jacobian of `function` on a known pattern, from two calls a colour."""

    def __init__(self, function: Callable[[Vector], Vector], pattern: Pattern, steps: Steps) -> None:
        self.function, self.pattern, self.steps = function, pattern, steps
        self._colours = colour_columns(pattern)
        self._groups = list(zip(members(self._colours), members(self._colours[pattern.cols]), strict=True))
        # What rounding may have left in each entry of the latest result.
        self.errors = Sparse(pattern, np.zeros(pattern.size))

    def __call__(self, x: Vector, value: Vector) -> Sparse:
        pattern, steps = self.pattern, self.steps
        rows, cols = pattern.rows, pattern.cols
        sizes, lengths = steps.sizes(x), STEP * steps.cautious_sizes(x)
        slopes, gains, bends = self._finite_slopes(x, value, lengths)

        # Variables that look tiny get shorter steps, if two of those agree on another slope.
        hints = steps.hinted_sizes(x)
        if (tiny := (hints < 1e-2 * sizes)[cols]).any():
            short, longer = (
                self._slopes(x, value, self._stencil(x, share * STEP * hints), tiny)
                for share in (1, 10 * np.pi)
            )
            tiny &= (short[0] != 0) | (short[2] != 0)
            tiny &= ~(np.abs(short[0] - longer[0]) >= 1e-3 * np.abs(short[0] - slopes)) & np.isfinite(
                longer[0]
            )
            slopes[tiny], gains[tiny], bends[tiny] = short[:, tiny]

        terms = Sparse(pattern, np.nan_to_num(np.abs(slopes), posinf=0))
        rounding = EPS * (np.abs(value) + terms.dot(np.abs(x)))[rows]
        errors, scale = rounding * gains, np.zeros(value.size)
        np.fmax.at(scale, rows, np.fmax(terms.values * sizes[cols], np.minimum(bends * sizes[cols] ** 2, 1)))

        # Slopes lost in rounding get longer steps, which are believed as far as the shorter ones confirm them.
        rough = ~tiny
        for _ in range(3):
            rough &= errors * sizes[cols] > ACCURACY * scale[rows]
            if not rough.any():
                break
            lengths = np.minimum(30 * lengths, 0.2 * sizes)
            wide, gains, _ = self._slopes(x, value, self._stencil(x, lengths), rough)
            rough &= np.abs(wide - slopes) <= errors
            slopes[rough], errors[rough] = wide[rough], (rounding * gains)[rough]
        self.errors = Sparse(pattern, errors)
        return Sparse(pattern, slopes)

    def _finite_slopes(self, x: Vector, value: Vector, lengths: Vector) -> Vector:
        """Where a probe is not finite, tries each side alone, and then shorter steps."""
        found = self._slopes(x, value, self._stencil(x, lengths), np.ones(self.pattern.size, bool))
        for share in (1e-2, 1, -1, 1e-4, -1e-4):
            failed = ~np.isfinite(found[0]) & np.isfinite(value)[self.pattern.rows]
            if not failed.any():
                break
            far = self.steps.exact(x, 2 * share * lengths)
            stencil = (
                self._stencil(x, share * lengths) if share == 1e-2 else (self.steps.exact(x, far / 2), far)
            )
            failed &= stencil[1][self.pattern.cols] != 0
            found[:, failed] = self._slopes(x, value, stencil, failed)[:, failed]
        return found

    def _stencil(self, x: Vector, lengths: Vector) -> tuple[Vector, Vector]:
        """Two offsets for each variable: one to each side where they fit, else both to one side."""
        steps = self.steps
        near = steps.inward(x, lengths)
        central = np.minimum(x - steps.lb, steps.ub - x) >= np.abs(near)
        far = steps.exact(x, np.where(central, -near, 2 * near))
        # In a box one rounding unit wide there is only the other end.
        return near, np.where(near == 0, steps.exact(x, np.where(x < steps.ub, lengths, -lengths)), far)

    def _slopes(self, x: Vector, value: Vector, stencil: tuple[Vector, Vector], wanted: Mask) -> Vector:
        """Of the parabola through three points: slope, gain of rounding errors, and |curvature|."""
        rows, cols = self.pattern.rows, self.pattern.cols
        moved = np.zeros(x.size, bool)
        moved[cols[wanted]] = True
        changes = np.zeros((2, rows.size))
        for change, offsets in zip(changes, stencil, strict=True):
            target, point = np.where(moved, self.steps.project(x + offsets), x), x.copy()
            for colour in np.unique(self._colours[moved]):
                columns, entries = self._groups[colour]
                point[columns] = target[columns]
                change[entries] = self.function(point)[rows[entries]]
                point[columns] = x[columns]
        changes -= value[rows]
        a, b = stencil[0][cols], stencil[1][cols]
        line = (a == 0) | (a == b)
        bend = np.where(line, 0, (changes[1] / b - changes[0] / a) / (b - a))
        gain = np.where(a * b < 0, 1, 8) / np.abs(b)
        return np.array([changes[1] / b - bend * b, gain, np.abs(bend)])
