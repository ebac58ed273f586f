"""Loops over arrays, compiled where a compiler was at hand.

Each module of `plain` states its kernels in NumPy. Its namesake in `compiled` is tested against it, and takes
its place unless it was not built or the environment has SPARSEALM_KERNELS=numpy.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

COMPILED = os.environ.get("SPARSEALM_KERNELS") != "numpy"

if COMPILED and not TYPE_CHECKING:
    try:
        # These, with what they import, order and factorize. Their twins are libraries: QDLDL and SuperLU.
        for name in ("dissection", "lu", "minimum_degree", "multifrontal", "multilevel", "supernodal"):
            import_module(f"{__name__}.compiled.{name}")
        from .compiled import arrays, barrier, errors, kkt, sparse
    except ImportError:
        COMPILED = False
if TYPE_CHECKING or not COMPILED:
    from .plain import arrays, barrier, errors, kkt, sparse

IMPLEMENTATION = "compiled" if COMPILED else "numpy"

__all__ = ["COMPILED", "IMPLEMENTATION", "arrays", "barrier", "errors", "kkt", "sparse"]
