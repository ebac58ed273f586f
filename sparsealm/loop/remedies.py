"""Changes the estimates of derivatives, once a run has stalled or left a doubt."""

from ..model.scaled import Point
from ..support.arrays import Mask
from ..verdict.assessment import Assessment, Verdict


def estimate_noise(point: Point, moving: Mask | None = None) -> bool:
    """Measures the noise here for the differences, if any are taken. Returns whether they will change."""
    user, derivatives = point.user, point.model.derivatives
    return derivatives.estimate_noise(
        user.x, user.f, user.c, derivatives.steps.free if moving is None else moving
    )


def choose_hessians(stalled: Assessment, kink: Verdict | None) -> bool:
    """Updates if a run has stalled on a kink, and else true Hessians. Returns whether that is a change."""
    derivatives = stalled.point.model.derivatives
    return derivatives.hessians.keep_to_updates() if kink else derivatives.prefer_accuracy()
