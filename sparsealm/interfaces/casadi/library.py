"""CasADi itself, or an error that says how to get it."""

from importlib import import_module
from typing import Any

try:
    import casadi as ca
except ImportError as error:
    raise ImportError(f"This needs CasADi ({error}): pip install 'sparsealm[casadi]'") from error

__all__ = ["IllPosed", "ca", "compiled"]

compiled: Any = import_module("casadi._casadi")  # Each function and method of CasADi's looks its own up here.


class IllPosed(RuntimeError, ValueError):
    """Bad input. Scripts for CasADi catch every refusal as a RuntimeError."""
