"""Keeps the steps going from a point that meets the tolerance until it also meets its own terms."""

import numpy as np

from ..support.arrays import EPS
from .assessment import Assessment
from .backward_error import LOOSER, BackwardErrors, Trail, backward_errors
from .face import least_gain

PATIENCE = 4  # Steps without progress. A barrier at its floor needs a few to fall further.
OUTWARD_STEPS = 20  # Along an asymptote the objective would keep falling for ever.


class Polish:
    """Where the terms of an equation vanish with its error, no step will meet them; so patience is short."""

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self.passed: Assessment | None = (
            None  # The best point that meets the tolerance but not its own terms.
        )
        self._errors = BackwardErrors(np.inf, np.inf)  # Of that point.
        self._idle = self._outward = 0
        self._violation = np.inf  # When it last halved.
        self.unmet: BackwardErrors | None = None  # Of the point that the last polishing had to end on.

    def review(self, assessed: Assessment, last: Assessment | None, trail: Trail) -> Assessment:
        """`assessed`, optimal only if nothing is left to gain; or the best earlier point, to end on."""
        errors = (
            backward_errors(assessed.point, assessed.y, trail, self.tol) if assessed.optimal else self._errors
        )
        if not max(errors) > 1:
            self._forget()
            return assessed
        travels = self._nears_rows(assessed) or (last is not None and self._descends(assessed, last, trail))
        self._idle = 0 if travels or max(errors) < max(self._errors) / 2 else self._idle + 1
        if assessed.optimal and (travels or max(errors) <= max(self._errors)):
            self.passed, self._errors = assessed, errors
        elif self.passed and self._is_outdone(self.passed, assessed):
            self._forget()
        return (self._idle > PATIENCE and self.give_up()) or assessed._replace(optimal=False)

    def give_up(self) -> Assessment | None:
        """Ends the polishing, and returns its best point."""
        passed, errors = self.passed, self._errors
        self._forget()
        self.unmet = errors if passed else None
        return passed

    def _forget(self) -> None:
        self.passed, self.unmet, self._errors, self._idle = None, None, BackwardErrors(np.inf, np.inf), 0
        self._violation = np.inf

    def _nears_rows(self, assessed: Assessment) -> bool:
        halved = assessed.violation < self._violation / 2
        self._violation = assessed.violation if halved else self._violation
        return halved and self._errors.rows > 1

    def _descends(self, assessed: Assessment, last: Assessment, trail: Trail) -> bool:
        """Whether a step of some length has lowered the objective."""
        point, size = assessed.point, np.abs(assessed.point.x)
        moved = np.abs(point.x - trail.previous) > (LOOSER * self.tol) ** 0.5 * np.maximum(size, trail.extent)
        if not (self._errors.forces > 1 and moved.any() and point.f < last.point.f - EPS * abs(point.f)):
            return False
        outward = bool((moved & (size >= trail.peak)).any())
        self._outward += outward
        return not outward or self._outward <= OUTWARD_STEPS

    def _is_outdone(self, passed: Assessment, assessed: Assessment) -> bool:
        fall = passed.point.f - assessed.point.f
        return assessed.violation <= self.tol and fall > LOOSER * least_gain(passed.point, self.tol)
