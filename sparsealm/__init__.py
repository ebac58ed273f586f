"""A fast solver for large sparse nonlinear programs."""

from .interfaces.scipy import minimize
from .multistart import MultistartResult, multistart
from .problem import Problem
from .result import Result, Status
from .solver import solve

__version__ = "0.1.0"
__all__ = ["MultistartResult", "Problem", "Result", "Status", "minimize", "multistart", "solve"]
