"""A fast solver for large sparse nonlinear programs."""

import sys
from importlib import import_module as _import_module

from .support import compiled as _compiled  # noqa: F401  Before the modules that it chooses.

# isort: split
from .accelerator.newton_lagrange import newton_lagrange
from .diagnosis import Diagnosis, diagnose
from .interfaces.ampl.nl import read_nl
from .interfaces.casadi import nlpsol, solve_opti
from .interfaces.moved import MovedModules as _MovedModules
from .interfaces.scipy.minimize import minimize
from .parametric import sensitivity
from .problem import Problem
from .result import Result, Status
from .solver import Solver, solve
from .support.version import __version__ as __version__
from .switch import replace_ipopt
from .tools.check import check_derivatives
from .tools.linearly_constrained import linearly_constrained_lagrangian
from .tools.multistart import MultistartResult, multistart
from .tools.plot import plot_history

# Released examples import from the first of these paths, and stored pickles name the second.
for _name in ("plot", "multistart"):
    sys.modules[f"{__name__}.{_name}"] = sys.modules[f"{__name__}.tools.{_name}"]
plot = sys.modules[f"{__name__}.plot"]
sys.meta_path.append(_MovedModules())

__all__ = [
    "Diagnosis",
    "MultistartResult",
    "Problem",
    "Result",
    "Solver",
    "Status",
    "check_derivatives",
    "diagnose",
    "newton_lagrange",
    "linearly_constrained_lagrangian",
    "minimize",
    "multistart",
    "nlpsol",
    "plot_history",
    "read_nl",
    "replace_ipopt",
    "sensitivity",
    "solve",
    "solve_opti",
]


def __getattr__(name: str) -> object:
    """`sparsealm.jax` is imported when first used, since JAX is optional and slow to load."""
    if name != "jax":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _import_module(f"{__name__}.jax")
