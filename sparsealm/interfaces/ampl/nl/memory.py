"""Refuses a model that cannot fit in memory, before the memory is spent.

A short file can describe a dense matrix, and a system that runs out of memory may kill the process unasked.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import reduce
from operator import matmul
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ....support.arrays import Indices, Mask
from .graph import NONE, Graph
from .operators import DIVIDE, MINUS, NEGATE, PLUS, SELECTIONS, STEPS, TIMES

# Peak bytes while loading, at the low end of what was measured, so that a model that fits is not refused.
PER_FILE_BYTE = 10
PER_ENTRY = 30  # Of a Jacobian, or of both triangles of a Hessian.
PER_SYMBOLIC_ENTRY = 400  # Of one triangle of a Hessian that CasADi has to write out.

_SAMPLED_ROWS = 100
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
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


@contextmanager
def refusing_large_models(path: Path) -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "bad_alloc" not in str(error):  # CasADi's MemoryError.
            raise
        cause = isinstance(error, MemoryError) and str(error) or "an allocation failed"
        raise ValueError(f"{path}: the model is too large for memory: {cause}") from None


def require_file(size: int) -> None:
    _require(size * PER_FILE_BYTE, f"a file of {size / 1e6:.0f} MB", "")


def require_product(name: str, *factors: sp.csr_array) -> None:
    """For the product of these matrices of positive entries."""
    rows, columns = factors[0].shape[0], factors[-1].shape[1]
    paths = np.ones(columns)
    for factor in reversed(factors):
        paths = factor @ paths
    entries = np.minimum(paths, columns).sum()
    if entries * PER_ENTRY > memory_limit():  # That count is too high where many terms share their variables.
        sample = factors[0][:: math.ceil(rows / _SAMPLED_ROWS)]
        entries = min(entries, reduce(matmul, factors[1:], sample).nnz * rows / sample.shape[0])
        _require(entries * PER_ENTRY, f"a {name} of about {entries:.1e} entries", f"; {_ADVICE}")


def require_symbols(
    graph: Graph, operations: Mask, leaves: Indices, element: Indices, sizes: Indices
) -> None:
    """For the Hessians of the elements. `element` labels the nodes; `sizes` counts a label's arguments."""
    dense = sizes * (sizes + 1.0) / 2
    if dense.sum() * PER_SYMBOLIC_ENTRY <= memory_limit():
        return
    widths, entries = [0] * graph.size, np.zeros(sizes.size)  # At most so many arguments lie below a node.
    for leaf in leaves.tolist():
        widths[leaf] = 1
    for node in np.flatnonzero(operations).tolist():
        if (operator := int(graph.operators[node])) not in STEPS:
            a, b, c = (0 if operand == NONE else widths[operand] for operand in graph.operands[node])
            widths[node] = width = min(a + b + c, int(sizes[element[node]]))
            if operator in (TIMES, DIVIDE):
                entries[element[node]] += a * b + (operator == DIVIDE) * b * b / 2
            elif operator not in (PLUS, MINUS, NEGATE, *SELECTIONS):
                entries[element[node]] += width * width / 2
    total = np.minimum(entries, dense).sum()
    _require(total * PER_SYMBOLIC_ENTRY, f"a Hessian of about {2 * total:.1e} entries", f"; {_ADVICE}")


def _require(size: float, what: str, advice: str) -> None:
    if size > (limit := memory_limit()):
        raise MemoryError(
            f"{what} needs {size / 1e9:.3g} GB or more, and there are {limit / 1e9:.3g}{advice}"
        )
