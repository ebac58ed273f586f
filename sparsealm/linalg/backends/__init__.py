"""The factorization libraries, and the choice among them."""

from collections.abc import Callable
from importlib import import_module

from ... import kernels
from ..sparse import Pattern
from .base import Backend

_INSTALL = {
    "builtin": "install sparsealm where there is a C compiler, and leave SPARSEALM_KERNELS unset",
    "lapack": "pip install scipy",
    "qdldl": "pip install qdldl",
    "pardiso": "pip install 'sparsealm[pardiso]' (x86-64 Linux with glibc, and Windows, only)",
    "cholmod": "install SuiteSparse (Debian: libsuitesparse-dev libopenblas0), "
    "then pip install 'sparsealm[cholmod]'",
    "mumps": "install MUMPS and MPI (Debian: libmumps-dev libopenmpi-dev openmpi-bin), "
    "then pip install 'sparsealm[mumps]'",
}

DENSE_SHARE = 1 / 3  # Of its triangle, from which a matrix has so little to gain that it is not ordered.
BEATS_QDLDL = 60  # The order from which LAPACK is the faster on a dense matrix.

if kernels.COMPILED:
    from . import builtin  # noqa: F401  Loaded now, so that no solve waits for it.


def load(name: str) -> Callable[..., Backend]:
    """The back end of this name, or an ImportError that says why it cannot work and how to install it."""
    try:
        if name == "builtin" and not kernels.COMPILED:
            raise ImportError("the compiled kernels are not in use")
        return getattr(import_module(f"{__name__}.{name}"), name.capitalize())
    except (ImportError, OSError) as error:
        raise ImportError(f"linear_solver={name!r} is not available ({error}): {_INSTALL[name]}") from error


def first_available(*names: str) -> str | None:
    for name in names:
        try:
            load(name)
        except ImportError:
            continue
        return name
    return None


def is_dense(lower: Pattern) -> bool:
    return 2 * lower.size > DENSE_SHARE * lower.shape[0] ** 2


def choose(lower: Pattern) -> str:
    """The built-in back end serves any matrix. The choice among the others needs a forecast."""
    if kernels.COMPILED:
        return "builtin"
    if is_dense(lower) and lower.shape[0] >= BEATS_QDLDL:
        return "lapack"
    from ..fill import fills_heavily

    return (fills_heavily(lower) and first_available("pardiso", "cholmod")) or "qdldl"
