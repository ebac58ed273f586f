"""Matrices whose pattern outlives their values.

Building a SciPy matrix costs more than a whole step on a small problem, and the KKT layer must know
cheaply that a pattern is unchanged. So a pattern is built once and recognised by identity.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels import arrays, sparse
from ..support.arrays import Indices, Vector
from ..support.caching import cached_property
from ..support.deferred import sp

_LARGEST = np.iinfo(np.int64).max
DENSE_ROW = 10  # A row is dense at this many times the root of the matrix's order, as in AMD.


class Pattern:
    """Distinct positions, sorted by row and then by column. It belongs to one solve."""

    def __init__(self, rows: Indices, cols: Indices, shape: tuple[int, int]) -> None:
        self.rows, self.shape, self.size = rows.astype(np.int32), shape, rows.size
        self.cols: Indices = cols.astype(np.int32)

    @classmethod
    def compressed(cls, indptr: Indices, cols: Indices, shape: tuple[int, int]) -> "Pattern":
        """The pattern of sorted compressed rows with 32-bit indices, which it keeps without a copy."""
        pattern = cls.__new__(cls)
        pattern.indptr, pattern.cols, pattern.shape, pattern.size = indptr, cols, shape, cols.size
        return pattern

    @classmethod
    def covering(cls, rows: Indices, cols: Indices, shape: tuple[int, int]) -> tuple["Pattern", Indices]:
        """The pattern of entries in any order, repeats allowed, and each entry's place in it."""
        keys = rows.astype(np.int64) * shape[1] + cols
        if (keys[1:] > keys[:-1]).all():
            return cls(rows, cols, shape), np.arange(keys.size)
        ordered, order = _sorted(keys, int(shape[0]) * int(shape[1]))
        first = np.concatenate(([True], ordered[1:] != ordered[:-1]))
        places = np.empty_like(order)
        places[order] = np.cumsum(first) - 1
        distinct = order[first]
        return cls(rows[distinct], cols[distinct], shape), places

    def equals(self, other: "Pattern") -> bool:
        return other is self or (
            self.shape == other.shape
            and arrays.same(self.indptr, other.indptr)
            and arrays.same(self.cols, other.cols)
        )

    @cached_property
    def rows(self) -> Indices:
        return sparse.expand(self.indptr)

    @cached_property
    def indptr(self) -> Indices:
        indptr = np.zeros(self.shape[0] + 1, np.int32)
        np.cumsum(np.bincount(self.rows, minlength=self.shape[0]), out=indptr[1:])
        return indptr

    @cached_property
    def diagonal(self) -> Indices:
        """The places of the entries on the diagonal."""
        return np.flatnonzero(self.rows == self.cols)

    @cached_property
    def layout(self) -> sparse.Layout:
        return sparse.Layout(self.indptr, self.cols, self.shape[1])


def _sorted(keys: Indices, bound: int) -> tuple[Indices, Indices]:
    """The keys in order, and where each came from."""
    bits = keys.size.bit_length()
    if bound << bits > _LARGEST:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    packed = keys << bits | np.arange(keys.size)  # A plain sort is several times as fast as an indirect one.
    packed.sort()
    return packed >> bits, packed & ((1 << bits) - 1)


def by_columns(pattern: Pattern) -> tuple[Indices, Indices, Indices]:
    """The pattern in CSC form: the order in which to take the values, the row indices and the pointers."""
    columns = sp.csr_array((np.arange(pattern.size), pattern.cols, pattern.indptr), pattern.shape).tocsc()
    return columns.data, columns.indices.astype(np.int32), columns.indptr.astype(np.int32)


@dataclass(eq=False)
class Sparse:
    pattern: Pattern
    values: Vector

    def dot(self, v: Vector) -> Vector:
        return self.pattern.layout.dot(self.values, v)

    def tdot(self, v: Vector) -> Vector:
        return self.pattern.layout.tdot(self.values, v)

    def magnitudes(self) -> "Sparse":
        return type(self)(self.pattern, np.abs(self.values))

    def to_scipy(self) -> Any:
        pattern = self.pattern
        return sp.csr_array((self.values, pattern.cols, pattern.indptr), pattern.shape, copy=True)


class Symmetric(Sparse):
    """A symmetric matrix, stored as its lower triangle."""

    @cached_property
    def diagonal(self) -> Vector:
        return self.pattern.layout.diagonal(self.values)

    def dot(self, v: Vector) -> Vector:
        return self.pattern.layout.symmetric_dot(self.values, v)

    tdot = dot

    @property
    def sparse(self) -> "Symmetric":
        return self

    @property
    def approximation(self) -> "Symmetric":
        return self

    def times(self, factor: float) -> "Symmetric":
        return Symmetric(self.pattern, factor * self.values)

    def to_scipy(self) -> Any:
        lower = super().to_scipy()
        return (lower + sp.triu(lower.T, 1)).tocsr()


@dataclass(frozen=True, eq=False)
class Operator:
    """A matrix known only by its products."""

    dot: Callable[[Vector], Vector]
    tdot: Callable[[Vector], Vector]


@dataclass(frozen=True, eq=False)
class Compact:
    """sparse + basis' middle basis: a quasi-Newton matrix in compact form. The basis has few rows."""

    sparse: Symmetric
    basis: Vector
    middle: Vector

    @property
    def approximation(self) -> "Compact":
        return self

    def dot(self, v: Vector) -> Vector:
        return self.sparse.dot(v) + self.low_rank_dot(v)

    def low_rank_dot(self, v: Vector) -> Vector:
        return (self.middle @ (self.basis @ v)) @ self.basis

    def times(self, factor: float) -> "Compact":
        return Compact(self.sparse.times(factor), self.basis, factor * self.middle)


@dataclass(frozen=True, eq=False)
class SymmetricOperator:
    """A Hessian known only by its products. Its approximation preconditions, and tells nothing of inertia."""

    dot: Callable[[Vector], Vector]
    approximation: Compact

    @property
    def sparse(self) -> Symmetric:
        return self.approximation.sparse

    def times(self, factor: float) -> "SymmetricOperator":
        return SymmetricOperator(lambda v: factor * self.dot(v), self.approximation.times(factor))


Jacobian = Sparse | Operator
# Each has `dot` and `times`, an `approximation` that costs no calls, and the `sparse` part of that.
Hessian = Symmetric | Compact | SymmetricOperator
