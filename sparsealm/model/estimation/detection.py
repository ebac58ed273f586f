"""Finds which rows depend on which columns, by moving many columns at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...linalg.sparse import Pattern
from ...support.arrays import Indices, Mask

# Given some columns, says for every row whether it depends on any of them.
Probe = Callable[[Indices], Mask]

FEW_COLUMNS = 64
DENSE_ROW = 200
SPLIT = 4
# Past this many candidates, and so many more a row, a row counts as dense from that length on.
CANDIDATES, CANDIDATES_A_ROW = 10**6, 30
OUTLIERS = 8  # The few longest rows do not set the price: at worst they are taken for dense.


class Found(NamedTuple):
    """Entries that may be nonzero, and the rows that had too many to follow."""

    rows: Indices
    cols: Indices
    dense_rows: Indices


def sweep(probe: Probe, cols: Indices) -> Found:
    """One probe for each column."""
    hits = [np.flatnonzero(probe(column)) for column in cols[:, None]]
    nothing = cols[:0]
    return Found(np.concatenate([nothing, *hits]), np.repeat(cols, [hit.size for hit in hits]), nothing)


def detect(probe: Probe, rows: Indices, cols: Indices, rng: "np.random.Generator") -> Found:
    """Group testing, in O(d log n) probes for rows of d entries. It errs only by finding too much.

    Each row keeps the blocks of columns that it may depend on. The blocks are split, dealt into
    buckets, and struck from the rows that do not respond to their bucket.
    """
    if cols.size <= FEW_COLUMNS:
        return sweep(probe, cols)
    rows, dense = rows.astype(np.int32), [np.empty(0, np.intp)]
    blocks: Indices = np.zeros_like(rows)
    width = SPLIT ** int(np.ceil(np.log(cols.size + 0.5) / np.log(SPLIT)))
    budget = CANDIDATES + CANDIDATES_A_ROW * rows.size
    while width > 1 and rows.size:
        counts = np.bincount(rows)
        crowded = counts > (DENSE_ROW if rows.size <= budget else CANDIDATES_A_ROW)
        dense.append(np.flatnonzero(crowded))
        counts[crowded], kept = 0, ~crowded[rows]
        width //= SPLIT
        total = -(-cols.size // width)
        rows = np.repeat(rows[kept], SPLIT)
        blocks = np.add.outer(SPLIT * blocks[kept], np.arange(SPLIT, dtype=np.int32)).ravel()
        rows, blocks = rows[blocks < total], blocks[blocks < total]
        buckets = 2 * int(np.sort(counts)[-OUTLIERS:][0]) + SPLIT
        for bucket_of in _deals(total, buckets, rng) if rows.size else ():
            of_column = np.repeat(bucket_of, width)[: cols.size]
            hits = np.array([probe(cols[of_column == k]) for k in range(bucket_of.max() + 1)])
            kept = hits[bucket_of[blocks], rows]
            rows, blocks = rows[kept], blocks[kept]
    return Found(rows, cols[blocks], np.concatenate(dense))


def _deals(blocks: int, buckets: int, rng: "np.random.Generator") -> list[Indices]:
    """Two random ways to deal blocks into buckets with neighbours apart; or one each, if that is cheaper."""
    index = np.arange(blocks)
    if blocks <= 2 * buckets:
        return [index]
    shifts = rng.integers(buckets, size=(2, blocks // buckets + 1))
    return [(index + shift[index // buckets]) % buckets for shift in shifts]


def extended(pattern: Pattern, rows: Indices, cols: Indices) -> Pattern:
    """`pattern` with more entries: the same object if it has them all."""
    union, _ = Pattern.covering(
        np.concatenate([pattern.rows, rows]), np.concatenate([pattern.cols, cols]), pattern.shape
    )
    return union if union.size > pattern.size else pattern


def subset(pattern: Pattern, kept: Mask) -> Pattern:
    return pattern if kept.all() else Pattern(pattern.rows[kept], pattern.cols[kept], pattern.shape)


def block(rows: Indices, cols: Indices) -> tuple[Indices, Indices]:
    """Every pair of one of these rows and one of these columns."""
    return np.repeat(rows, cols.size), np.tile(cols, rows.size)
