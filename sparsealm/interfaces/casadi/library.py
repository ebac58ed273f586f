"""CasADi itself, or an error that says how to get it."""

try:
    import casadi as ca
except ImportError as error:
    raise ImportError(f"This needs CasADi ({error}): pip install 'sparsealm[casadi]'") from error

__all__ = ["ca"]
