"""Preconditions Newton's equations with their own band, in bounded memory and without the KKT matrix."""

from collections.abc import Callable

import numpy as np

from ..kernels import arrays
from ..linalg.conjugate_gradients import Map
from ..linalg.convexity import Convexity, metric
from ..linalg.sparse import Sparse, Symmetric
from ..linalg.woodbury import Woodbury
from ..support.arrays import EPS, Indices, Vector
from ..support.deferred import lapack, sp
from .band_layout import FEW_ROWS, NARROW, BandLayout
from .face import Face, Inverse
from .probing import Entries, probe_band
from .subproblem import Merit

FEW_COLUMNS = 32  # So small a product of rows is probed whole.
ROUNDING = 100 * EPS  # Of the diagonal, which is raised by this share so that rounding fails no pivot.


class Band:
    """The Cholesky factor of the band of H + J'DJ.

    Each entry outside the band is added to the diagonal instead, which keeps a positive definite matrix so.
    Rows that are known only by products are probed. A term of low rank is added by Woodbury's formula.
    """

    def __init__(self, check_time: Callable[[], None]) -> None:
        self.check_time, self.random = check_time, np.random.default_rng(0)
        self.layout: BandLayout | None = None
        self.convexity = Convexity()

    def __call__(self, merit: Merit, face: Face) -> Inverse:
        layout, hessian = self._layout(merit), merit.lagrangian_hessian.approximation
        stored = hessian.sparse
        i, j = layout.place[stored.pattern.rows], layout.place[stored.pattern.cols]
        rows, whole = self._rows(merit, face, layout)
        band, fits = _assemble(
            Entries(np.maximum(i, j), np.minimum(i, j), stored.values).plus(rows), face, layout
        )
        factor, shift = self._cholesky(band, metric(stored, np.ones(layout.n)), layout.order)

        def apply(residual: Vector) -> Vector:
            return face.free * lapack.dpbtrs(factor, residual[layout.order], lower=1)[0][layout.place]

        if isinstance(hessian, Symmetric):
            return Inverse(apply, shift if whole and fits else 0.0, exact=False)
        if hessian.basis.size and (woodbury := Woodbury(apply, layout.n, hessian)).keeps_inertia:
            return Inverse(lambda residual: woodbury.corrected(apply(residual)), 0.0, exact=False)
        return Inverse(apply, 0.0, exact=False)

    def _layout(self, merit: Merit) -> BandLayout:
        hessian, rows, n = merit.lagrangian_hessian.sparse.pattern, merit.point.jacobian, merit.point.x.size
        jacobian = rows.pattern if isinstance(rows, Sparse) else None
        old = self.layout
        if not (old and old.hessian is hessian and old.jacobian is jacobian):
            self.layout = BandLayout(n, hessian, jacobian)
        assert self.layout
        return self.layout

    def _rows(self, merit: Merit, face: Face, layout: BandLayout) -> tuple[Entries, bool]:
        """J'DJ in the band's order, and whether that is all of it."""
        jacobian, stiffness, places = merit.point.jacobian, face.stiffness, np.arange(layout.n)
        if not stiffness.any():
            return Entries(places[:0], places[:0], np.zeros(0)), True
        if not isinstance(jacobian, Sparse):
            return self._probe(lambda v: jacobian.tdot(stiffness * jacobian.dot(v)), layout)
        pattern, long = jacobian.pattern, np.where(layout.short_rows, 0.0, stiffness)
        values = jacobian.values * np.sqrt(stiffness - long)[pattern.rows]
        root = sp.csr_array((values, layout.place[pattern.cols], pattern.indptr), pattern.shape, copy=True)
        root.eliminate_zeros()
        square = (root.T @ root).tocoo()
        lower = square.row >= square.col
        entries = Entries(square.row[lower], square.col[lower], square.data[lower])
        if np.count_nonzero(long) > FEW_ROWS:
            diagonal = Sparse(pattern, jacobian.values**2).tdot(long)[layout.order]
            entries = entries.plus(Entries(places, places, diagonal))
        return entries, not long.any()

    def _probe(self, multiply: Map, layout: BandLayout) -> tuple[Entries, bool]:
        def ordered(v: Vector) -> Vector:
            self.check_time()
            return multiply(v[layout.place])[layout.order]

        reach = layout.n if layout.n <= FEW_COLUMNS else NARROW
        return probe_band(ordered, layout.n, reach, self.random)

    def _cholesky(self, band: Vector, weights: Vector, order: Indices) -> tuple[Vector, Vector | float]:
        """The factor of the band plus the first shift that has one, and that shift."""
        diagonal = band[0] * (1 + ROUNDING)
        for shift in self.convexity.shifts() if np.isfinite(band.sum()) else ():
            self.check_time()
            band[0] = diagonal + shift * weights[order]
            factor, failed = lapack.dpbtrf(band, lower=1)
            if not failed and np.isfinite(factor[0].sum()):
                return factor, shift * weights
        return np.ones((1, diagonal.size)), 0.0


def _assemble(entries: Entries, face: Face, layout: BandLayout) -> tuple[Vector, bool]:
    """The face's matrix as LAPACK stores a lower band, and whether all of it fits."""
    n, free = layout.n, face.free[layout.order]
    rows, cols, values = entries
    values = np.where(free[rows] & free[cols], values, 0.0)
    offsets = rows - cols
    in_dense = (rows >= layout.first_dense) & (offsets > 0)
    width = int(offsets.max(initial=0, where=(values != 0) & ~in_dense))
    width = width if width <= layout.widest else layout.width
    inside = (offsets <= width) & ~in_dense
    places = cols[inside].astype(np.int64) * (width + 1) + offsets[inside]
    band = arrays.sum_into(places, values[inside], n * (width + 1)).reshape(n, -1).T
    spilled = np.where(inside | in_dense, 0.0, np.abs(values))
    band[0] += arrays.sum_into(rows, spilled, n) + arrays.sum_into(cols, spilled, n)
    band[0] += np.where(face.free, face.shift + face.barrier, 1.0)[layout.order]
    return band, not values[~inside].any()
