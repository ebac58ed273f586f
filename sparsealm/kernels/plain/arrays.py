"""Norms and products of vectors."""

import numpy as np

LONG = 8000  # Entries from which a temporary, or BLAS's threads, cost more than a second call.


def max_abs(v: np.ndarray) -> float:
    """The infinity norm: zero for an empty vector, NaN if there is one."""
    if v.size > LONG:
        return abs(float(max(v.max(), -v.min())))
    return float(np.maximum.reduce(np.abs(v), axis=None, initial=0.0))


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """a.b on one thread: BLAS threads would spin afterwards and slow those of the factorization."""
    return float(np.einsum("i,i", a, b) if a.size > LONG else a.dot(b))


def norm(v: np.ndarray) -> float:
    return dot(v, v) ** 0.5


def all_finite(v: np.ndarray) -> bool:
    return bool(np.isfinite(v).all())


def same(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two vectors of indices are equal."""
    return a.size == b.size and bool((a == b).all())


def generic(size: int, first: int = 0) -> np.ndarray:
    """Entries in (-1, 1) with no pattern: SplitMix64's hashes of the numbers that follow `first`."""
    bits = np.arange(first + 1, first + size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (bits ^ bits >> np.uint64(31)).view(np.int64) * 2.0**-63


def sum_into(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(places, values, size).astype(float, copy=False)


def orthonormalize(v: np.ndarray, basis: list[np.ndarray]) -> list[float]:
    """Modified Gram-Schmidt, in place. Returns v's share of each vector, and last the length that is left."""
    shares = []
    for q in basis:
        shares.append(dot(q, v))
        v -= shares[-1] * q
    if length := norm(v):
        v /= length
    return [*shares, length]


def combine(start: np.ndarray, shares: list[float], vectors: list[np.ndarray]) -> np.ndarray:
    """start + the sum of share * vector."""
    total = start.copy()
    for share, vector in zip(shares, vectors, strict=True):
        total += share * vector
    return total
