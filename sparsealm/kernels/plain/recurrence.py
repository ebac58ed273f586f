"""Sparse rows that are weighted sums of earlier rows: a sparse product, or a triangular solve."""

import numpy as np

from .sweeps import groups, heights, ranges

_BATCH = 2**20  # Products formed at once.
_REMEMBERED = 2**23  # Products whose places are kept from one run to the next.


class Recurrence:
    """`count` rows after the given ones, which are sorted compressed rows with `width` columns.

    Term k adds factors[picks[k]] times row sources[k] to the later row targets[k]. New row k leaves out the
    columns beyond caps[k]. `indptr` and `cols` are the pattern of all the rows, the given ones first.
    More than `limit` new entries are a MemoryError.
    """

    def __init__(
        self,
        indptr: np.ndarray,
        cols: np.ndarray,
        width: int,
        count: int,
        targets: np.ndarray,
        sources: np.ndarray,
        picks: np.ndarray,
        caps: np.ndarray | None,
        limit: int,
    ) -> None:
        given, order = indptr.size - 1, np.argsort(targets, kind="stable")
        self._targets, self._sources = targets[order].astype(np.int64), sources[order]
        self._picks = picks[order]
        self._caps = np.r_[np.zeros(given, int), np.full(count, width) if caps is None else caps]
        self._starts, self._sizes = (
            np.r_[part, np.zeros(count, int)] for part in (indptr[:-1], np.diff(indptr))
        )
        self._width, self.cols, self._batches = width, cols, []
        used = cols.size
        for level in groups(heights(self._targets, self._sources, given + count)[self._targets]):
            rows, sizes = self._targets[level], self._sizes[self._sources[level]]
            before = (np.cumsum(sizes) - sizes)[np.searchsorted(rows, rows)]  # A row stays in one batch.
            for batch in groups(before // _BATCH):
                self._batches.append(level[batch])
                owners, new = np.divmod(np.unique(self._products(level[batch])[2]), width)
                if used + new.size - cols.size > limit:
                    raise MemoryError
                if used + new.size > self.cols.size:
                    self.cols = np.resize(self.cols, 2 * (used + new.size))
                filled, firsts, counts = np.unique(owners, return_index=True, return_counts=True)
                self._starts[filled], self._sizes[filled] = used + firsts, counts
                self.cols[used : used + new.size] = new
                used += new.size
        self.cols, self.indptr = (
            self.cols[ranges(self._starts, self._sizes)],
            np.r_[0, np.cumsum(self._sizes)],
        )
        self._starts, self.indptr = self.indptr[:-1], self.indptr.astype(np.int32)
        self._keys = np.repeat(np.arange(given + count), self._sizes) * width + self.cols
        is_small = self._sizes[sources].sum() <= _REMEMBERED
        self._known = list(map(self._places, self._batches)) if is_small else None

    def run(self, factors: np.ndarray, given: np.ndarray) -> np.ndarray:
        """The entries of all the rows, from those of the given ones."""
        values = np.zeros(self.cols.size)
        values[: given.size] = given
        with np.errstate(all="ignore"):
            for picks, entries, places in self._known or map(self._places, self._batches):
                np.add.at(values, places, factors[picks] * values[entries])
        return values

    def _products(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each product, its term, the entry that it takes, and its row and column as one key."""
        sources = self._sources[terms]
        entries = ranges(self._starts[sources], self._sizes[sources])
        terms = np.repeat(terms, self._sizes[sources])
        rows, cols = self._targets[terms], self.cols[entries]
        kept = cols <= self._caps[rows]
        return terms[kept], entries[kept], (rows * self._width + cols)[kept]

    def _places(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        terms, entries, keys = self._products(batch)
        return self._picks[terms], entries, np.searchsorted(self._keys, keys)
