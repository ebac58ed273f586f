"""The kernels that only .nl files need. The parser is its own twin, so there may be no `Scanner`."""

from typing import TYPE_CHECKING, Any

from ....kernels import COMPILED

Scanner: Any = None
if COMPILED and not TYPE_CHECKING:
    try:
        from ....kernels.compiled.nl_graph import Operations, ReverseSweep, downward, upward
        from ....kernels.compiled.nl_segments import Scanner
        from ....kernels.compiled.recurrence import Recurrence
    except ImportError:
        pass
if TYPE_CHECKING or Scanner is None:
    from ....kernels.plain.nl_graph import Operations, ReverseSweep, downward, upward
    from ....kernels.plain.recurrence import Recurrence

__all__ = ["Operations", "Recurrence", "ReverseSweep", "Scanner", "downward", "upward"]
