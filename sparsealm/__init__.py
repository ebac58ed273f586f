"""A fast solver for large sparse nonlinear programs."""

from .problem import Problem
from .result import Result, Status
from .solver import solve

__version__ = "0.1.0"
__all__ = ["Problem", "Result", "Status", "solve"]
