"""Refuses a model that cannot fit in memory, before the memory is spent.

A short file can describe a dense matrix, and a system that runs out of memory may kill the process unasked.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Peak bytes while loading, at the low end of what was measured, so that a model that fits is not refused.
PER_ENTRY = 30  # Of a Jacobian, or of one triangle of a Hessian.

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_MOST_INDICES = 2**31 - 1  # Patterns have 32-bit indices.
_ADVICE = "give long sums and products variables and equations of their own"


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, the container's limit and the process's."""
    if sys.platform == "win32":  # There an allocation that is too large fails at once.
        return math.inf
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def most_entries() -> int:
    return int(min(memory_limit() / PER_ENTRY, _MOST_INDICES))


@contextmanager
def counting_entries(name: str, most: int) -> Iterator[None]:
    """Explains the MemoryError of a pattern that outgrows `most` entries."""
    try:
        yield
    except MemoryError:
        limit = f"there is room for {most:.1e} entries in {memory_limit() / 1e9:.3g} GB"
        raise MemoryError(f"its {name} is too dense, since {limit}; {_ADVICE}") from None
