"""Derivatives of a solution with respect to the data of its problem.

`expansion` is the problem to second order in equilibrated `units`, `system` its KKT equations on an active
set, and `quadratic` finds that set. `polish` removes the barrier's trace from a result, `family` takes
`differences` in the parameters, and `sensitivity` is what users call.
"""

from .sensitivity import Sensitivity, sensitivity, sensitivity_at

__all__ = ["Sensitivity", "sensitivity", "sensitivity_at"]
