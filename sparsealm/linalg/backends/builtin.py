"""The package's own LDL': supernodal without pivoting, and multifrontal with it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...kernels.compiled.multifrontal import Multifrontal
from ...kernels.compiled.plan import Plan
from ...kernels.compiled.supernodal import OUTCOMES, Supernodal
from ...kernels.compiled.supernodes import Supernodes
from ...support.arrays import Indices, Vector
from ...support.stopping import Check, never
from ...support.threads import available_cores, side_by_side
from ..ordering import Elimination, best_elimination, in_order
from ..sparse import Pattern
from .base import too_large

BROKE_DOWN, NOT_CONVEX = OUTCOMES

THREAD_PAYS = 4e6  # Visits of entries, about a millisecond, that repay the start of a thread.
SPREAD_PAYS = 5e7  # The multiplications of one update that do.
SOLVE_PAYS = 2e6  # The entries of L that do in a solve.
MOST_THREADS = 8  # Beyond, the memory holds them back.
CUTS = 8  # Ever smaller limits on a subtree that are tried in search of an even share.
COPIES = 1 / 3  # The most that the threads' copies of the shared columns may add to L.
THRESHOLD = 1e-3  # The least share of its column that a pivot must have. More delays many on a mesh.


class Builtin:
    """Threads share the subtrees; the supernodes above them, the last part, follow."""

    def __init__(self, lower: Pattern, rows: int | None = None, check_time: Check = never) -> None:
        self._rows, self._whole, entries = rows, False, None
        try:
            found = best_elimination(lower, check_time)
            tree, entries = _supernodes(lower, found, True, check_time), found.entries
            self.order, self.work, self._entries = tree.order, found.work, found.entries
            del found
            self._threads, owners = _share_out(tree, with_copies=True)
            plan = Plan(lower.indptr, lower.cols, tree, owners, self._threads + 1, rows or 0, check_time)
            del tree, owners
            self._kernel = Supernodal(plan, _spread, SPREAD_PAYS)
        except MemoryError as error:
            raise too_large(lower.shape[0], entries) from error

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        kernel, threads, self._whole = self._kernel, self._threads, False
        kernel.assemble(values, check_time, convex_only and self._rows is not None)
        negative = 0
        if threads:
            counts = side_by_side(kernel.factorize, threads, check_time)
            negative = (
                NOT_CONVEX if NOT_CONVEX in counts else BROKE_DOWN if BROKE_DOWN in counts else sum(counts)
            )
        if negative >= 0:
            negative = kernel.factorize(check_time, threads, negative)
        if negative < 0:
            return (self._rows or 0) + 1 if negative == NOT_CONVEX else None
        self._whole = True
        return negative

    def solve(self, rhs: Vector) -> Vector:
        if not self._whole:
            return np.full(rhs.size, np.nan)
        if self._threads and self._entries > SOLVE_PAYS * self._threads:
            return _solve_in_threads(self._kernel, rhs, self._threads)
        return self._kernel.solve(rhs)

    def close(self) -> None:
        self._whole, self._kernel = False, None


class Fronts:
    """Multifrontal factors with 1x1, 2x2 and delayed pivots."""

    def __init__(self, lower: Pattern, order: Indices | None = None, check_time: Check = never) -> None:
        self._size, self._whole = lower.shape[0], False
        try:
            found = (
                best_elimination(lower, check_time) if order is None else in_order(lower, order, check_time)
            )
            tree, self._entries = _supernodes(lower, found, False, check_time), found.entries
            self._threads, owners = _share_out(tree, with_copies=False)
            self._kernel = Multifrontal(
                lower.indptr, lower.cols, tree, owners, self._threads + 1, THRESHOLD, check_time
            )
        except MemoryError as error:
            raise too_large(self._size) from error

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        self._whole, factorize = False, partial(self._kernel.factorize, values)
        try:
            counts = side_by_side(factorize, self._threads, check_time)
            if None in counts or (top := factorize(check_time, self._threads)) is None:
                return None
        except MemoryError as error:
            raise too_large(self._size, self._entries) from error
        self._whole = True
        return top + sum(counts)

    def solve(self, rhs: Vector) -> Vector:
        if not self._whole:  # The kernel's records would point at fronts that are gone.
            return np.full(rhs.size, np.nan)
        return _solve_in_threads(self._kernel, rhs, self._threads)

    def close(self) -> None:
        self._whole, self._kernel = False, None


def _supernodes(lower: Pattern, found: Elimination, singles: bool, check_time: Check) -> Supernodes:
    return Supernodes(lower.indptr, lower.cols, found.order, found.parents, found.counts, singles, check_time)


def _solve_in_threads(kernel: Any, rhs: Vector, threads: int) -> Vector:
    kernel.load(rhs)
    side_by_side(lambda _, part: kernel.forward(part), threads, never)
    kernel.forward(threads)
    kernel.backward(threads)
    side_by_side(lambda _, part: kernel.backward(part), threads, never)
    return kernel.unload()


def _spread(task: Callable[[Check, int, int], None], check_time: Check) -> None:
    threads = min(available_cores(), MOST_THREADS)
    side_by_side(lambda check, k: task(check, k, threads), threads, check_time)


def _share_out(tree: Supernodes, with_copies: bool) -> tuple[int, Indices]:
    """The number of threads, or zero if they would not pay, and the part of each supernode."""
    most = min(int(tree.total / THREAD_PAYS), MOST_THREADS)
    for threads in range(min(most, available_cores()) if most > 1 else 0, 1, -1):
        best, shortest = None, tree.total - THREAD_PAYS / 2
        for k in range(CUTS):
            owners, longest, shared = tree.share_out(threads, tree.total / (threads * 2 ** ((k - 1) / 2)))
            if with_copies and (threads - 1) * shared > COPIES:
                break
            if longest < shortest:
                best, shortest = owners, longest
        if best is not None:
            return threads, best
    return 0, np.zeros(tree.count, np.int32)
