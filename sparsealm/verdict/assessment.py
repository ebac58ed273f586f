"""A judged point, and how a run ends."""

from typing import NamedTuple

from ..model.scaled import Point
from ..result import Status
from ..support.arrays import Vector


class Assessment(NamedTuple):
    """A recorded point, and how good it is."""

    point: Point
    y: Vector
    violation: float  # Scaled; near feasibility, the larger of that and the user's.
    residual: float
    optimal: bool
    convex: bool = False  # Known to have no negative curvature, by the factors last made.

    def with_inertia(self, point: Point, convex: bool) -> "Assessment":
        """That of the step to `point`, which says nothing of an earlier point that the polishing ended on."""
        return self._replace(convex=convex and point is self.point)


class Verdict(NamedTuple):
    """What a run returns."""

    status: Status
    message: str
    assessed: Assessment | None

    @classmethod
    def optimal(cls, assessed: Assessment) -> "Verdict":
        return cls(Status.OPTIMAL, "The optimality conditions hold to the tolerance.", assessed)


class Stop(Exception):
    """Ends the whole solve from wherever it is: at a limit, at the user's wish, or far out on a ray.

    Without `assessed`, the best point is returned.
    """

    def __init__(self, status: Status, message: str, assessed: Assessment | None = None) -> None:
        self.status, self.message, self.assessed = status, message, assessed
