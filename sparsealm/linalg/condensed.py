"""The KKT matrix with its rows eliminated, for a library that takes only positive definite matrices."""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Indices, Vector
from ..support.deferred import lapack
from .sparse import Pattern, Sparse

MOST_PRODUCTS = 20  # For each entry of the KKT matrix; with more, J'J is too dense to be worth forming.
MOST_LONG_ROWS = 50  # Each costs a solve in every factorization, and a dense vector.


class Condensed:
    """[[H, J'], [J, -D]] has the right inertia exactly when H + J' D^-1 J is positive definite.

    A long row would make that product dense, so those stay as a border, with a small dense Schur complement.
    """

    @classmethod
    def of(cls, lower: Pattern, rows: int) -> "Condensed | None":
        """None if too many rows are long, or the others make too many products."""
        lengths = np.diff(lower.indptr[lower.shape[0] - rows :]).astype(np.int64) - 1
        long = lengths**2 > lower.shape[0]
        if long.sum() > MOST_LONG_ROWS or (lengths[~long] ** 2).sum() > MOST_PRODUCTS * lower.size:
            return None
        return cls(lower, long)

    def __init__(self, lower: Pattern, long: np.ndarray) -> None:
        self._n = n = lower.shape[0] - long.size
        self._top, self._diagonal, self._long = lower.indptr[n], lower.indptr[n + 1 :] - 1, long
        self._entries = np.flatnonzero((lower.rows >= n) & (lower.cols < n))
        self._rows = rows = Pattern(lower.rows[self._entries] - n, lower.cols[self._entries], (long.size, n))
        self.long_rows: Indices = np.flatnonzero(long)
        # Each entry of a short row is multiplied by itself and by those before it.
        entries = np.arange(rows.size)
        partners = np.where(long[rows.rows], 0, entries - rows.indptr[rows.rows] + 1)
        self._later = np.repeat(entries, partners)
        self._earlier = self._later - (
            np.repeat(np.cumsum(partners), partners) - np.arange(partners.sum()) - 1
        )
        self.pattern, self._places = Pattern.covering(
            np.concatenate([lower.rows[: self._top], rows.cols[self._later]]),
            np.concatenate([lower.cols[: self._top], rows.cols[self._earlier]]),
            (n, n),
        )

    def load(self, values: Vector) -> bool:
        """False unless D is positive."""
        self._dual, self._hessian = -values[self._diagonal], values[: self._top].copy()
        self._jacobian = Sparse(self._rows, values[self._entries])
        if not (self._dual > 0).all():
            return False
        self._stiffness = np.where(self._long, 0, 1 / self._dual)
        return True

    def values(self) -> Vector:
        """Of H + J' D^-1 J over the short rows, on `pattern`."""
        entries = self._jacobian.values
        products = (entries * self._stiffness[self._rows.rows])[self._later] * entries[self._earlier]
        return np.bincount(self._places, np.concatenate([self._hessian, products])).astype(float, copy=False)

    def border(self, solve: Callable[[Vector], Vector]) -> bool:
        """Factorizes the Schur complement of the long rows, given a solve with the matrix of `values`."""
        if not self.long_rows.size:
            return True
        border = self._jacobian.to_scipy()[self.long_rows]
        self._responses = solve(border.T.toarray())
        self._schur, failed = lapack.dpotrf(border @ self._responses + np.diag(self._dual[self.long_rows]))
        return not failed

    def solve(self, solve: Callable[[Vector], Vector], rhs: Vector) -> Vector:
        top, bottom, long = rhs[: self._n], rhs[self._n :], self.long_rows
        x, of_long = solve(top + self._jacobian.tdot(self._stiffness * bottom)), np.empty(0)
        if long.size:
            of_long = lapack.dpotrs(self._schur, (self._jacobian.dot(x) - bottom)[long])[0]
            x -= self._responses @ of_long
        y = self._stiffness * (self._jacobian.dot(x) - bottom)
        y[long] = of_long
        return np.concatenate([x, y])
