"""The accelerator as Izmailov and Uskov publish it: Newton-Lagrange steps to finish the outer loop's work."""

from ..linalg.kkt import KKT
from ..options import Options
from ..support.arrays import norm
from ..verdict.monitor import Assessment, Monitor
from .newton_lagrange import LagrangeSystem

# The values of Izmailov and Uskov.
FIRST_TRIGGER = 1e-4
STEPS = 10

RETREAT = 0.1  # They do not say how the trigger falls; this makes each attempt start a digit closer.
RELEASE = 1e-2  # Each step that sigma has held back leaves this share of tau.


class FinalPhase:
    """Runs once the KKT residual is under a trigger, with the rows and bounds that are as near to active.

    Unless STEPS steps reach a solution they are all discarded, and the trigger falls to a tenth of
    the residual that set it off.

    Sigma is tau times the residual, with tau = 1 as published. But a step leaves sigma dy of the rows'
    violation, and on a fine mesh that is nearly all of it; tau falls after such a step.
    """

    def __init__(self, kkt: KKT, options: Options, monitor: Monitor) -> None:
        self.kkt, self.options, self.monitor = kkt, options, monitor
        self.trigger = FIRST_TRIGGER

    def attempt(self, assessed: Assessment) -> Assessment:
        if assessed.residual > self.trigger:
            return assessed
        system = LagrangeSystem(assessed.point, assessed.y, self.trigger)
        tau = float(self.options.accelerator == "stabilized")
        for _ in range(STEPS):
            sigma, violation, multipliers = tau * system.residual(), system.violation(), system.multipliers
            if not system.step(self.kkt, sigma, self.options.perturbation):
                break
            if sigma * norm(system.multipliers - multipliers) > violation / 2:
                tau *= RELEASE
            reached = self.monitor.record(system.point, system.y, "accelerator", 1 / sigma if sigma else 0)
            if reached.optimal:
                return reached
        self.trigger = max(RETREAT * assessed.residual, self.options.tol)
        return assessed
