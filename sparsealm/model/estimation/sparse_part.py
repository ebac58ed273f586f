"""The sparse part of a Hessian that is dense only through a few large terms of low rank.

CG removes such terms in a step each, so that part preconditions it. It is probed with vectors that those
terms do not see.
"""

import numpy as np

from ...linalg.sparse import Jacobian, Symmetric
from ...support.arrays import Vector, max_abs, norm
from .products import Products
from .sparse_hessian import OFFSET_SAMPLES, guessed_pattern, recurring_offsets
from .steps import Steps
from .substitution import Substitution

RANK = 3
LARGE_GROUP = 10 * RANK  # A smaller one has too little freedom to avoid those terms.
LEAST_ENTRY = 0.3  # Of a probe; dividing by a smaller one would magnify errors.
PROMINENT = 1e-2  # An entry of the sparse part is at least this share of the largest in its column.
EXPLAINED = 1e-2  # The share of a product that the sparse part may miss.


class SparsePart:
    def __init__(self, steps: Steps, substitution: Substitution) -> None:
        self._steps, self._substitution = steps, substitution
        self._matrix: Symmetric | None = None

    @classmethod
    def found(cls, steps: Steps, here: Jacobian, products: Products, there: Jacobian) -> "SparsePart | None":
        """On the diagonals that stand out in a few columns, unless those leave the products unexplained."""
        view = _View(products, steps)
        columns = np.unique(steps.rng.choice(np.flatnonzero(steps.free), OFFSET_SAMPLES))
        distances = []
        for j in columns:
            entries = np.abs(view.blind(view.multiply(np.eye(1, steps.free.size, j)[0])))
            distances.append(np.abs(np.flatnonzero(entries > PROMINENT * max_abs(entries)) - j))
        if (offsets := recurring_offsets(np.concatenate(distances))) is None:
            return None
        part = cls(steps, Substitution(guessed_pattern(steps, here, there, offsets)))
        part._estimate(view)
        return part if part._explains(view) else None

    def __call__(self, products: Products) -> Symmetric:
        """The last one, for as long as it explains a product."""
        if not self._explains(_View(products, self._steps, self._dominant)):
            self._estimate(_View(products, self._steps))
        assert self._matrix
        return self._matrix

    def _explains(self, view: "_View") -> bool:
        assert self._matrix
        v = view.blind(view.signs())
        product = view.multiply(v)
        miss = product - view.sizes * self._matrix.dot(view.sizes * v)
        return norm(view.blind(miss)) <= EXPLAINED * norm(view.blind(product))

    def _estimate(self, view: "_View") -> None:
        pattern, sizes, probe = self._substitution.pattern, view.sizes, view.signs()
        for group in self._substitution.groups:
            if group.size > LARGE_GROUP:
                basis = view.dominant[group]
                part = probe[group] - basis @ np.linalg.lstsq(basis, probe[group])[0]
                probe[group] = np.where(np.abs(part) > LEAST_ENTRY, part, probe[group])
        sparse = self._substitution(view.multiply, probe, np.zeros(sizes.size), 0.0).matrix
        # What the pattern leaves unexplained goes on the diagonal, on the safe side of positive.
        tests = [view.blind(view.signs()) for _ in range(RANK)]
        missed = np.sqrt(np.mean([(view.multiply(v) - sparse.dot(v)) ** 2 for v in tests], axis=0))
        values = sparse.values.copy()
        values[pattern.diagonal] += missed[pattern.rows[pattern.diagonal]]
        self._matrix = Symmetric(pattern, values / (sizes[pattern.rows] * sizes[pattern.cols]))
        self._dominant = view.dominant


class _View:
    """The Hessian in variables of size 1, and its dominant directions by two rounds of subspace iteration."""

    def __init__(self, products: Products, steps: Steps, dominant: Vector | None = None) -> None:
        self._products, self._rng, self.sizes = products, steps.rng, steps.typical_size * steps.free
        if dominant is None:
            dominant = np.array([self.signs() for _ in range(RANK)]).T
            for _ in range(2):
                dominant = np.linalg.qr(np.array([self.multiply(v) for v in dominant.T]).T)[0]
        self.dominant = dominant

    def multiply(self, v: Vector) -> Vector:
        return np.nan_to_num(self.sizes * self._products.dot(self.sizes * v), posinf=0, neginf=0)

    def signs(self) -> Vector:
        return self._rng.choice([-1.0, 1.0], self.sizes.size)

    def blind(self, v: Vector) -> Vector:
        return v - self.dominant @ (v @ self.dominant)
