"""A fast solver for large sparse nonlinear programs."""

from .accelerator.newton_lagrange import newton_lagrange
from .check import check_derivatives
from .diagnosis import Diagnosis, diagnose
from .interfaces.nl import read_nl
from .interfaces.scipy import minimize
from .linearly_constrained import linearly_constrained_lagrangian
from .multistart import MultistartResult, multistart
from .plot import plot_history
from .problem import Problem
from .result import Result, Status
from .solver import solve

__version__ = "0.1.0"
__all__ = [
    "Diagnosis",
    "MultistartResult",
    "Problem",
    "Result",
    "Status",
    "check_derivatives",
    "diagnose",
    "newton_lagrange",
    "linearly_constrained_lagrangian",
    "minimize",
    "multistart",
    "plot_history",
    "read_nl",
    "solve",
]
