"""Products with matrices in compressed rows, and their equilibration."""

import numpy as np


class Layout:
    """Where the entries of a matrix lie, as 32-bit indices. Each method takes the values."""

    def __init__(self, indptr: np.ndarray, cols: np.ndarray, width: int) -> None:
        import scipy.sparse as sp  # The compiled kernels read this module's neighbours, and need no SciPy.

        self._matrix = sp.csr_array((np.empty(cols.size), cols, indptr), (indptr.size - 1, width))
        self._transposed = self._matrix.T
        self._rows, self._cols = expand(indptr), cols
        self._diagonal = np.flatnonzero(self._rows == cols)

    def dot(self, values: np.ndarray, v: np.ndarray) -> np.ndarray:
        self._matrix.data = values
        return self._matrix @ v

    def tdot(self, values: np.ndarray, v: np.ndarray) -> np.ndarray:
        self._transposed.data = values
        return self._transposed @ v

    def diagonal(self, values: np.ndarray) -> np.ndarray:
        """Of a lower triangle."""
        diagonal = np.zeros(self._matrix.shape[0])
        diagonal[self._rows[self._diagonal]] = values[self._diagonal]
        return diagonal

    def symmetric_dot(self, values: np.ndarray, v: np.ndarray) -> np.ndarray:
        """With the symmetric matrix of which this is the lower triangle."""
        return self.dot(values, v) + self.tdot(values, v) - self.diagonal(values) * v

    def largest(
        self, values: np.ndarray, rows: np.ndarray, cols: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The largest magnitude in each row, and in each column, of diag(rows) A diag(cols)."""
        sizes = np.abs(self.scaled(values, rows, cols))
        in_rows, in_cols = np.zeros(rows.size), np.zeros(cols.size)
        np.fmax.at(in_rows, self._rows, sizes)
        np.fmax.at(in_cols, self._cols, sizes)
        return in_rows, in_cols

    def scaled(self, values: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The values of diag(rows) A diag(cols)."""
        return values * rows[self._rows] * cols[self._cols]

    def dense(self, values: np.ndarray) -> np.ndarray:
        """The whole array, in Fortran's order."""
        array = np.zeros(self._matrix.shape, order="F")
        array[self._rows, self._cols] = values
        return array


def expand(indptr: np.ndarray) -> np.ndarray:
    """The row of each entry."""
    return np.repeat(np.arange(indptr.size - 1, dtype=np.int32), np.diff(indptr))


def is_canonical(indptr: np.ndarray, cols: np.ndarray, width: int) -> bool:
    """Whether these are compressed rows whose columns rise strictly and lie inside the matrix."""
    if indptr[0] != 0 or indptr[-1] != cols.size or (np.diff(indptr) < 0).any():
        return False
    keys = expand(indptr).astype(np.int64) * width + cols
    return bool(((cols >= 0) & (cols < width)).all() and (keys[1:] > keys[:-1]).all())
