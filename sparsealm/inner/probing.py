"""The band of a symmetric matrix that is known only by its products."""

from typing import NamedTuple

import numpy as np

from ..kernels import arrays
from ..linalg.conjugate_gradients import Map
from ..support.arrays import Indices, Vector, norm

AGREEMENT = 1e-5  # A product that is met this closely is explained; differences of gradients are no better.


class Entries(NamedTuple):
    """Of a lower triangle. Repeated places add up."""

    rows: Indices
    cols: Indices
    values: Vector

    def plus(self, other: "Entries") -> "Entries":
        return Entries(*(np.concatenate([a, b]) for a, b in zip(self, other, strict=True)))  # type: ignore[arg-type]


def probe_band(multiply: Map, n: int, reach: int, random: "np.random.Generator") -> tuple[Entries, bool]:
    """The entries within `reach` of the diagonal, from 2 reach + 2 products, and whether there are no others.

    Each product takes every (2 reach + 1)th column, with random signs. Entries outside the band fall on
    those inside, but differently above and below the diagonal. What the two sides agree on is kept, and the
    rest goes on the diagonal, on the safe side of positive.
    """
    period, places, signs = min(2 * reach + 1, n), np.arange(n), random.choice([-1.0, 1.0], n)
    products = np.array([multiply(np.where(places % period == k, signs, 0.0)) for k in range(period)])
    products = np.nan_to_num(products, copy=False, posinf=0, neginf=0)
    offsets, cols = np.nonzero(places + np.arange(1, n if period == n else reach + 1)[:, None] < n)
    rows = cols + offsets + 1
    below, above = products[cols % period, rows] * signs[cols], products[rows % period, cols] * signs[rows]
    agreed = np.clip(below, np.minimum(above, 0), np.maximum(above, 0))
    diagonal = products[places % period, places] * signs

    test = random.standard_normal(n)
    explained = (
        diagonal * test
        + arrays.sum_into(rows, agreed * test[cols], n)
        + arrays.sum_into(cols, agreed * test[rows], n)
    )
    whole = period == n or norm(multiply(test) - explained) <= AGREEMENT * norm(explained)
    if not whole:
        disputed = arrays.sum_into(rows, np.abs(below - agreed), n) + arrays.sum_into(
            cols, np.abs(above - agreed), n
        )
        diagonal = np.abs(diagonal) + disputed
    kept = agreed != 0
    return Entries(np.r_[places, rows[kept]], np.r_[places, cols[kept]], np.r_[diagonal, agreed[kept]]), whole
