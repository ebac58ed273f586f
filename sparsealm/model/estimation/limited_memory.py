"""A limited-memory BFGS matrix, in the compact form of Byrd, Nocedal and Schnabel (1994)."""

from collections import deque

import numpy as np

from ...linalg.sparse import Compact, Pattern, Symmetric
from ...support.arrays import EPS, Vector, dot
from ...support.deferred import lapack

Pair = tuple[Vector, Vector]  # A step s and the product H s.

# A step costs pairs^2 n operations. Within these limits, as many pairs are kept as that many allow.
WORK, FEWEST_PAIRS, MOST_PAIRS = 3e6, 5, 30
MOST_CHANGE = 2  # Of an entry of the diagonal beside the others, by one pair: a nearly flat one misleads.
CURVED = EPS**0.5  # The least cosine between a step and its product.


class LimitedMemory:
    """Learns from pairs (s, H s). Its first matrix is a diagonal, added to a `known` part if there is one.

    Alone, that diagonal follows the pairs as a BFGS matrix's would (Gilbert and Lemarechal, 1989), and so
    finds the units of the variables. Beside a known part it only makes up for the curvature that is missing.
    """

    def __init__(self, diagonal: Vector) -> None:
        self._diagonal, n = diagonal, diagonal.size
        capacity = int(np.clip((WORK / n) ** 0.5, FEWEST_PAIRS, MOST_PAIRS))
        self.pairs: deque[Pair] = deque(maxlen=capacity)
        self._identity = Pattern(np.arange(n), np.arange(n), (n, n))
        self._known: Pattern | None = None

    def learn(self, s: Vector, product: Vector, known: Symmetric | None) -> None:
        """A pair that shows no positive curvature is passed over."""
        diagonal = self._diagonal
        curvature, bend = dot(s, product), dot(s, diagonal * s)
        if not 0 < CURVED * (bend * dot(product, product / diagonal)) ** 0.5 < curvature < np.inf:
            return
        self.pairs.append((s / curvature**0.5, product / curvature**0.5))  # Steps span many orders.
        if known:
            missing = max(curvature - dot(s, known.dot(s)), CURVED * curvature)
            self._diagonal = diagonal * min(missing / bend, MOST_CHANGE)
        else:
            scaled = curvature / bend * diagonal
            change = 1 + (product**2 / scaled - scaled * s**2) / curvature
            self._diagonal = scaled * np.clip(change, 1 / MOST_CHANGE, MOST_CHANGE)

    def matrix(self, known: Symmetric | None) -> Compact:
        first, k, n = self._first(known), len(self.pairs), self._diagonal.size
        basis, steps = np.empty((2 * k, n)), np.empty((k, n))
        for i, (s, product) in enumerate(self.pairs):
            steps[i], basis[i], basis[k + i] = s, first.dot(s), product
        if k:
            gram = steps @ basis.T
            lower = np.tril(gram[:, k:], -1)
            *_, middle, singular = lapack.dgesv(
                np.block([[gram[:, :k], lower], [lower.T, -np.eye(k)]]), -np.eye(2 * k)
            )
            if not singular and 2 * k <= n:
                return Compact(first, basis, middle)
            if not singular:  # Each row of the basis costs a solve.
                return Compact(first, np.eye(n), basis.T @ middle @ basis)
        return Compact(first, basis[:0], np.empty((0, 0)))

    def _first(self, known: Symmetric | None) -> Symmetric:
        if known is None:
            return Symmetric(self._identity, self._diagonal)
        if known.pattern is not self._known:
            old, places = known.pattern, self._identity.rows
            self._known, self._sum = (
                old,
                Pattern.covering(np.r_[old.rows, places], np.r_[old.cols, places], old.shape),
            )
        pattern, places = self._sum
        return Symmetric(pattern, np.bincount(places, np.r_[known.values, self._diagonal]).astype(float))
