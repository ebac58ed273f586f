"""The kernels of the sweeps, which only some hosts need and `sparsealm.kernels` therefore does not load."""

from typing import TYPE_CHECKING

from .. import kernels

COMPILED = kernels.COMPILED
if COMPILED and not TYPE_CHECKING:
    try:
        from ..kernels.compiled.recurrence import Recurrence
        from ..kernels.compiled.sweeps import Operations, ReverseSweep, downward, upward
    except ImportError:
        COMPILED = False
if TYPE_CHECKING or not COMPILED:
    from ..kernels.plain.recurrence import Recurrence
    from ..kernels.plain.sweeps import Operations, ReverseSweep, downward, upward

__all__ = ["COMPILED", "Operations", "Recurrence", "ReverseSweep", "downward", "upward"]
