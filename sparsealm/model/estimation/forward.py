"""Differences from one call a colour wherever that will do, for functions that may be dear."""

import numpy as np

from ...linalg.sparse import Sparse
from ...support.arrays import EPS, Mask, Vector, max_abs
from .separable import Separable
from .sweeps import STEP, Slopes, Sweeps

FORWARD = 4 * EPS**0.5  # Balances truncation against the rounding of a few terms.
NEAR = 1e-3  # After a step this short, beside the sizes, the end may be near and slopes must be good.
DITHERS = 4  # More steps than this of next to no length are chasing rounding, and need better slopes.
ACCURACY = 3e-7  # Good enough then, as a share of the row's variation.
ROUGH_ACCURACY = 1e-3  # Good enough before.
TINY = 1e-4  # A variable that begins and is below this share of its assumed size may have a smaller one.
SHORTEST = 1e-2  # Share of the usual step, however near a bound: shorter ones would drown the updates.
TAME = 10  # A variable that bends its rows by at most this many times their variation meets no singularity.
FAINT = 1e-7  # Beside its row, a central slope this small may be nothing but truncation.


class ForwardSlopes:
    """Forward differences. Near the end a central sweep measures the bends, which then correct them."""

    def __init__(self, sweeps: Sweeps) -> None:
        self.sweeps, self.are_rough = sweeps, False
        self._last: Vector | None = None
        self._anchor = np.zeros(sweeps.pattern.shape[1])
        self._curvatures = np.zeros(sweeps.pattern.size)  # Measured at the anchor.
        self._forward_suffices, self._dithers = False, 0
        self._tame = np.zeros(sweeps.pattern.shape[1], bool)
        self._separable: Separable | None = None

    def __call__(self) -> Slopes | None:
        """None where only extrapolated differences will do."""
        x, steps = self.sweeps.x, self.sweeps.steps
        last, self._last, self.are_rough = self._last, x, False
        sizes, hints = steps.sizes(x), steps.hinted_sizes(x)
        tiny = (hints < TINY * sizes) & steps.free
        if self.sweeps.met_tiny_variables and tiny.any():
            return None
        lengths = self._lengths()
        if last is None:
            first = self._first(lengths)
            if tiny.any() and not (first and self._hold_at_own_scale(first, tiny * hints)):
                first, self._separable, self._forward_suffices = None, None, False  # Its steps were too long.
                self._curvatures = np.zeros(self._curvatures.size)
            return first
        moved = max_abs((x - last) / lengths)
        if predicted := self.of_a_line() or self._predicted(lengths, moved):
            return predicted
        self._dithers = self._dithers + 1 if moved <= NEAR**2 else 0
        if self._dithers > 2 * DITHERS:
            return None
        if moved > NEAR and (rough := self._forward(lengths, 0.0, ROUGH_ACCURACY)):
            self.are_rough = True
            return rough
        if (
            max_abs((x - self._anchor) / sizes) <= NEAR
            and self._forward_suffices
            and self._dithers <= DITHERS
        ):
            return self._forward(lengths, self._curvatures, ACCURACY)
        slopes = self._central(lengths)
        self._tame = self._are_tame(slopes)
        if (self._lengths() < lengths).any():  # A singularity has come near.
            slopes = self._central(lengths := self._lengths())
        if self._are_good(slopes, lengths, ACCURACY):
            return slopes
        # Extrapolated differences cost up to eight times as much, so they wait for the last steps.
        self.are_rough = moved > NEAR**2 and self._are_good(slopes, lengths, ROUGH_ACCURACY)
        return slopes if self.are_rough else None

    def of_a_line(self) -> Slopes | None:
        """Those of a linear function, even where care is asked for, if no term of it drowns another."""
        sweeps, line = self.sweeps, self._separable
        if not (line and line.is_linear and (slopes := line.at(sweeps.x, sweeps.value))):
            return None
        return slopes if (slopes.errors <= FAINT * np.maximum(1, np.abs(slopes.values))).all() else None

    def _lengths(self) -> Vector:
        """Short ones near a bound cost digits, so they are dropped where a sweep finds no singularity."""
        x, steps = self.sweeps.x, self.sweeps.steps
        sizes = steps.sizes(x)
        lengths = np.where(self._tame, sizes, steps.cautious_sizes(x))
        return np.clip(np.minimum(lengths, steps.hinted_sizes(x) / NEAR**0.5), SHORTEST * sizes, sizes)

    def _are_tame(self, slopes: Slopes) -> Mask:
        sweeps, cols = self.sweeps, self.sweeps.pattern.cols
        sizes = sweeps.steps.sizes(sweeps.x)[cols]
        mild = np.abs(slopes.curvatures) * sizes**2 <= TAME * sweeps.scale(
            slopes.values, slopes.curvatures, sizes
        )
        return np.bincount(cols, ~mild, sweeps.x.size) == 0

    def _first(self, lengths: Vector) -> Slopes | None:
        """The scaling takes a faint slope for a sign of a huge variable, so that must be no artefact."""
        slopes = self._central(lengths)
        self._separable = Separable(self.sweeps, slopes, lengths)
        if not self._are_good(slopes, lengths, ACCURACY):
            return None
        terms = np.abs(slopes.values) * lengths[self.sweeps.pattern.cols]
        faint = (terms > 0) & (terms <= FAINT * self.sweeps.row_maxima(terms + np.abs(slopes.curvatures)))
        return None if faint.any() else slopes

    def _hold_at_own_scale(self, slopes: Slopes, hints: Vector) -> bool:
        """Whether one move of the tiny variables, by about their own size, does what the slopes say."""
        sweeps, steps = self.sweeps, self.sweeps.steps
        move = steps.inward(sweeps.x, hints * steps.shares())
        jacobian = Sparse(sweeps.pattern, slopes.values)
        miss = np.abs(sweeps.function(sweeps.x + move) - sweeps.value - jacobian.dot(move))
        allowed = ROUGH_ACCURACY * jacobian.magnitudes().dot(np.abs(move)) + FORWARD**2 * np.abs(sweeps.value)
        return bool((miss <= allowed).all())

    def _predicted(self, lengths: Vector, moved: float) -> Slopes | None:
        """The first parabolas, while they hold, are good enough until the end is near."""
        if not (self._separable and (slopes := self._separable.at(self.sweeps.x, self.sweeps.value))):
            self._separable = None
            return None
        self.are_rough = moved > NEAR and self._are_good(slopes, lengths, ROUGH_ACCURACY)
        return slopes if self.are_rough else None

    def _forward(self, lengths: Vector, curvatures: Vector | float, accuracy: float) -> Slopes | None:
        sweeps = self.sweeps
        offsets = sweeps.steps.inward(sweeps.x, FORWARD * lengths)
        h = offsets[sweeps.pattern.cols]
        values = sweeps.changes(offsets, sweeps.every_entry) / h - curvatures * h
        slopes = Slopes(values, sweeps.rounding(values) / np.abs(h), self._curvatures)
        return slopes if self._are_good(slopes, lengths, accuracy) else None

    def _central(self, lengths: Vector) -> Slopes:
        sweeps = self.sweeps
        fit = sweeps.parabolas(sweeps.stencil(STEP * lengths), sweeps.every_entry)
        sweeps.clear_rounding(fit)
        slopes = Slopes(fit.slopes, sweeps.rounding(fit.slopes) * fit.gains, fit.curvatures)
        self._anchor, self._curvatures = sweeps.x, np.nan_to_num(fit.curvatures, posinf=0, neginf=0)
        forward_errors = sweeps.rounding(fit.slopes) / (FORWARD * lengths[sweeps.pattern.cols])
        self._forward_suffices = self._are_good(slopes._replace(errors=forward_errors), lengths, ACCURACY / 2)
        return slopes

    def _are_good(self, slopes: Slopes, lengths: Vector, accuracy: float) -> bool:
        sweeps, cols = self.sweeps, self.sweeps.pattern.cols
        scale = sweeps.scale(slopes.values, slopes.curvatures, sweeps.steps.sizes(sweeps.x)[cols])
        return bool(
            np.isfinite(slopes.values.sum()) and (slopes.errors * lengths[cols] <= accuracy * scale).all()
        )
