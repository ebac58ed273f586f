"""The package's own LDL': row by row while the factors are very sparse, and multifrontal beyond."""

from functools import partial

import numpy as np

from ...kernels.compiled.multifrontal import Multifrontal
from ...kernels.compiled.simplicial import Simplicial
from ...kernels.compiled.supernodes import Supernodes
from ...support.arrays import Vector
from ...support.stopping import Check, never
from ...support.threads import available_cores, side_by_side
from ..ordering import Elimination, best_elimination
from ..sparse import Pattern
from .base import Backend

FRONTS_PAY = 40  # Operations for each entry of L from which dense blocks are faster than single rows.
THREAD_PAYS = 5e7  # The work, some milliseconds, that repays the start of a thread.
MOST_THREADS = 8  # Beyond, the top of the tree, which they do not share, takes most of the time.
CUTS = 8  # Ever smaller limits on a subtree that are tried in search of an even share.
THRESHOLD = 1e-3  # The least share of its column that a pivot must have. More delays many on a mesh.


class Builtin:
    def __init__(self, lower: Pattern, rows: int | None = None, check_time: Check = never) -> None:
        self.elimination = elimination = best_elimination(lower)
        if elimination.work > FRONTS_PAY * elimination.entries:
            self._factors = Fronts(lower, elimination, threshold=0)
        else:
            self._factors = Simplicial(
                lower.indptr, lower.cols, elimination.order, elimination.parents, elimination.counts
            )

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        return self._factors.factorize(values)

    def solve(self, rhs: Vector) -> Vector:
        return self._factors.solve(rhs)

    def close(self) -> None:
        del self._factors


def pivoting_fronts(lower: Pattern, elimination: Elimination | None) -> Backend:
    """Multifrontal factors with 1x1, 2x2 and delayed pivots."""
    return Fronts(lower, elimination or best_elimination(lower), THRESHOLD)


class Fronts:
    """Threads share the subtrees; the fronts above them, the last part, follow."""

    def __init__(self, lower: Pattern, elimination: Elimination, threshold: float) -> None:
        tree = Supernodes(
            lower.indptr, lower.cols, elimination.order, elimination.parents, elimination.counts
        )
        self._threads, owners = _share_out(tree)
        self._kernel = Multifrontal(tree, owners, self._threads + 1, threshold)
        self._whole = False

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        self._whole = False
        counts = side_by_side(partial(self._kernel.factorize, values), self._threads)
        if None in counts or (top := self._kernel.factorize(values, self._threads)) is None:
            return None
        self._whole = True
        return top + sum(counts)

    def solve(self, rhs: Vector) -> Vector:
        if not self._whole:  # The kernel's records would point at fronts that are gone.
            return np.full(rhs.size, np.nan)
        kernel, threads = self._kernel, self._threads
        kernel.load(rhs)
        side_by_side(kernel.forward, threads)
        kernel.forward(threads)
        kernel.backward(threads)
        side_by_side(kernel.backward, threads)
        return kernel.unload()

    def close(self) -> None:
        del self._kernel


def _share_out(tree: Supernodes) -> tuple[int, np.ndarray]:
    """The number of threads, or zero if they would not pay, and the part of each supernode."""
    total = tree.work[tree.parents < 0].sum()
    threads = min(int(total / THREAD_PAYS), MOST_THREADS)
    if threads > 1 and (threads := min(threads, available_cores())) > 1:
        shares = (tree.share_out(threads, total / (threads * 2 ** ((k - 1) / 2))) for k in range(CUTS))
        owners, longest = min(shares, key=lambda share: share[1])
        if longest < total - THREAD_PAYS / 2:
            return threads, owners
    return 0, np.zeros(tree.count, np.int32)
