"""The factorization libraries, and the choice among them."""

from importlib import import_module

from ..fill import fills_heavily
from ..sparse import Pattern
from .base import Backend

_INSTALL = {
    "qdldl": "pip install qdldl",
    "pardiso": "pip install pypardiso (x86-64 Linux and Windows only)",
    "cholmod": "install SuiteSparse (Debian: libsuitesparse-dev), then pip install 'sparsealm[cholmod]'",
    "mumps": "install MUMPS and MPI (Debian: libmumps-dev libopenmpi-dev openmpi-bin), "
    "then pip install 'sparsealm[mumps]'",
}


def load(name: str) -> type[Backend]:
    """The back end of this name, or an ImportError that says how to install it."""
    try:
        return getattr(import_module(f"{__name__}.{name}"), name.capitalize())
    except ImportError as error:
        raise ImportError(f"linear_solver={name!r} is not available ({error}): {_INSTALL[name]}") from error


def first_available(*names: str) -> str | None:
    for name in names:
        try:
            load(name)
        except ImportError:
            continue
        return name
    return None


def choose(lower: Pattern) -> str:
    """QDLDL is the fastest while the factors stay sparse; dense fronts need a supernodal code."""
    return (fills_heavily(lower) and first_available("pardiso", "cholmod")) or "qdldl"
