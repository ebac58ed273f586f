"""Turns the matrices that users return, in any format, into values on a lasting pattern."""

from typing import Any

import numpy as np

from ..kernels import arrays, sparse
from ..linalg.sparse import Pattern, Sparse, Symmetric
from ..support.arrays import Indices, Vector, as_floats, max_abs
from ..support.deferred import is_sparse

# A dense array of up to this many entries keeps its zeros, so that its pattern never changes.
SMALL_ARRAY = 400
# Two triangles agree within these shares of the entry and of the largest entry: loose enough for differences.
OF_ENTRY, OF_LARGEST = 1e-3, 1e-6

_NO_ENTRIES = np.empty(0, np.int32)


class Assembler:
    """Sums duplicates and sorts. The pattern only grows, so one that varies soon settles."""

    def __init__(self, name: str, shape: tuple[int, int]) -> None:
        self.name, self.shape = name, shape
        self.pattern = Pattern(_NO_ENTRIES, _NO_ENTRIES, shape)
        self._type: Any = None  # That of the last matrix, if it was in compressed rows or columns.
        self._layout: tuple[str, Indices, Indices] | None = None
        self._places: Indices | None = None  # None when the entries already lie in pattern order.
        self._everywhere: tuple[Indices, ...] = ()

    def __call__(self, matrix: Any) -> Sparse:
        if isinstance(matrix, Sparse):  # A host's, on a pattern that it keeps, with values that it gives up.
            return matrix
        known = self._layout
        if known and type(matrix) is self._type and self._repeats(matrix, known[1], known[2]):
            data = as_floats(matrix.data, self.name)
        else:
            form, major, minor, data = self._entries(matrix)
            if not (
                known and known[0] == form and arrays.same(known[1], major) and arrays.same(known[2], minor)
            ):
                self._learn(form, major, minor)
            self._type = None if form == "coo" else type(matrix)
        if self._places is None:
            return Sparse(self.pattern, data)
        return Sparse(self.pattern, arrays.sum_into(self._places, data, self.pattern.size))

    def _repeats(self, matrix: Any, indptr: Indices, indices: Indices) -> bool:
        same_places = arrays.same(indptr, matrix.indptr) and arrays.same(indices, matrix.indices)
        return same_places and matrix.shape == self.shape and matrix.data.size == indices.size

    def _entries(self, matrix: Any) -> tuple[str, Indices, Indices, Vector]:
        if type(matrix) is np.ndarray or not is_sparse(matrix):
            array = as_floats(matrix, self.name)
            if 1 in self.shape and array.squeeze().ndim < 2 and array.size == self.shape[0] * self.shape[1]:
                array = array.reshape(self.shape)
            self._check_shape(array.shape)
            if array.size <= SMALL_ARRAY:
                self._everywhere = self._everywhere or np.nonzero(np.ones(self.shape))
                return "coo", self._everywhere[0], self._everywhere[1], array.ravel()
            rows, cols = np.nonzero(array)
            return "coo", rows, cols, array[rows, cols]
        if matrix.ndim == 1:
            matrix = matrix.reshape((1, -1))
        self._check_shape(matrix.shape)
        if matrix.format in ("csr", "csc"):
            used = matrix.indptr[-1]
            return (
                matrix.format,
                matrix.indptr,
                matrix.indices[:used],
                as_floats(matrix.data[:used], self.name),
            )
        matrix = matrix.tocoo()
        return "coo", matrix.row, matrix.col, as_floats(matrix.data, self.name)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.shape:
            raise ValueError(f"{self.name} has shape {shape}, expected {self.shape}")

    def _learn(self, form: str, major: Indices, minor: Indices) -> None:
        self._layout = form, major, minor = form, major.copy(), minor.copy()
        if form == "csr" and not self.pattern.size:
            indptr, indices = major.astype(np.int32, copy=False), minor.astype(np.int32, copy=False)
            if indptr.size == self.shape[0] + 1 and sparse.is_canonical(indptr, indices, self.shape[1]):
                self.pattern = (
                    Pattern.compressed(indptr, indices, self.shape) if indices.size else self.pattern
                )
                self._places = None
                return
        if form != "coo":
            major = np.repeat(np.arange(major.size - 1, dtype=np.int32), np.diff(major))
        rows, cols = (minor, major) if form == "csc" else (major, minor)
        outside = (rows < 0) | (rows >= self.shape[0]) | (cols < 0) | (cols >= self.shape[1])
        if outside.any():
            self._layout, k = None, outside.argmax()
            raise ValueError(f"{self.name} has an entry at ({rows[k]}, {cols[k]}), outside {self.shape}")
        old = self.pattern
        union, places = Pattern.covering(
            np.concatenate([old.rows, rows]), np.concatenate([old.cols, cols]), self.shape
        )
        if union.size > old.size:
            self.pattern = union
        places = places[old.size :]
        self._places = None if arrays.same(places, np.arange(union.size)) else places


class SymmetricAssembler:
    """Reads a symmetric matrix given whole or as either triangle."""

    def __init__(self, name: str, size: int) -> None:
        self._assemble = Assembler(name, (size, size))
        self._given: Pattern | None = None

    def __call__(self, matrix: Any) -> Symmetric:
        if isinstance(matrix, Symmetric):
            return matrix
        given = self._assemble(matrix)
        if given.pattern is not self._given:
            self._learn(given.pattern)
        if self._is_lower:
            return Symmetric(given.pattern, given.values)
        pattern = self._pattern
        lower, upper = arrays.sum_into(self._places, given.values, 2 * pattern.size).reshape(2, -1)
        diagonal = lower[pattern.diagonal]
        lower[pattern.diagonal] = 0
        values = lower + upper
        if lower.any() and upper.any():
            self._check_agreement(lower, upper, max_abs(given.values))
            values /= 2
        values[pattern.diagonal] = diagonal
        return Symmetric(pattern, values)

    def _learn(self, given: Pattern) -> None:
        rows, cols = given.rows, given.cols
        self._given, self._is_lower = given, bool((rows >= cols).all())
        if not self._is_lower:
            self._pattern, places = Pattern.covering(
                np.maximum(rows, cols), np.minimum(rows, cols), given.shape
            )
            self._places = places + self._pattern.size * (rows < cols)

    def _check_agreement(self, lower: Vector, upper: Vector, largest: float) -> None:
        excess = np.abs(lower - upper) - OF_ENTRY * np.abs(lower) - OF_LARGEST * largest
        if excess[k := excess.argmax()] > 0:
            i, j = self._pattern.rows[k], self._pattern.cols[k]
            raise ValueError(
                f"{self._assemble.name} has two triangles that disagree: entry ({i}, {j}) is {lower[k]:g} "
                f"and entry ({j}, {i}) is {upper[k]:g}. Return the whole matrix or one triangle"
            )
