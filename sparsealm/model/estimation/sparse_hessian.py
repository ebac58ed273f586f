"""A sparse Hessian from products, on a pattern that is guessed, tested, and repaired when it fails."""

from typing import Any

import numpy as np

from ...linalg.sparse import Jacobian, Pattern, Sparse, Symmetric
from ...support.arrays import EPS, Indices, Mask, Vector
from ...support.deferred import sp
from .detection import FEW_COLUMNS, Probe, block, detect, extended, subset, sweep
from .products import Products
from .steps import Steps, only
from .substitution import Estimate, Substitution

# Up to this many variables every column is taken, and no pattern is sought.
SMALL = 8
# A Hessian that needs more products than this stays an operator.
MOST_PRODUCTS = 600
# Longer rows of the Jacobian say too little about the Hessian to guess from.
SHORT_ROW = 12
MOST_DIAGONALS = 16
# A pattern is at fault when a product is missed by this many times the expected error.
ALARM = 100
BACKOFF = 1.5  # Of the wait between repairs.
OFFSET_SAMPLES, DENSITY_SAMPLES = 4, 5  # Columns that tell a band, and that tell a dense matrix.
FEW_SUSPECTS = 3 * FEW_COLUMNS  # So many columns are sooner probed one by one than searched.


class SparseHessian:
    """Call `survey` first, unless it `has_pattern`."""

    def __init__(self, steps: Steps, given: Any) -> None:
        self.steps, self.free = steps, np.flatnonzero(steps.free)
        self._diagonal = Pattern(self.free, self.free, (steps.free.size,) * 2)
        self._last: Estimate | None = None
        self._planned: Substitution | None = None
        self._full = given is None and self.free.size <= SMALL
        self._calls = self._next_repair = 0
        self.width: float = self.free.size  # Of a typical column: the cost of an estimate.
        self.has_pattern = given is not None or self._full
        if self.has_pattern:
            entries = block(self.free, self.free) if given is None else given.nonzero()
            self._substitution = Substitution(_with(steps, self._diagonal, *entries))

    def survey(self, here: Jacobian, products: Products, there: Jacobian, widest: int) -> bool:
        """Finds the pattern from generic products, unless its columns prove wider than `widest`.

        The Jacobians of two points suggest cheap guesses.
        """
        guess, wrong, steps = self._diagonal, self.steps.free, self.steps
        if self.free.size > min(FEW_COLUMNS, widest):
            test = _Test(products, steps)
            guess, wrong = self._tried(_with(steps, guess, *_nonlinear_pairs(here, there)), test)
            if wrong.any():
                samples = np.unique(steps.rng.choice(np.flatnonzero(wrong), OFFSET_SAMPLES))
                found = sweep(self._prober(products), samples)
                self.width = float(np.median(np.bincount(found.cols, minlength=wrong.size)[samples]))
                if self.width > widest:
                    return False
                offsets = recurring_offsets(np.abs(found.rows - found.cols))
                pairs = _neighbours(here, wrong, np.ones(1, int) if offsets is None else offsets)
                guess, wrong = self._tried(_with(steps, guess, *pairs), test)
        pattern = self._repaired(self._diagonal, wrong, products, guess) if wrong.any() else guess
        if pattern is None:
            self.width = np.inf
            return False
        self._adopt(pattern)
        return True

    def expect_changes(self) -> None:
        """The next fault of the pattern is repaired at once, however many there have been."""
        self._calls = self._next_repair = 0

    def __call__(self, products: Products) -> Symmetric:
        self._calls += 1
        if self._full:
            return _estimate(self._substitution, products).matrix
        test = _Test(products, self.steps)
        if self._last and test.confirms(self._last):  # As it does at every step of a quadratic program.
            return self._last.matrix
        self._last = _estimate(self._substitution, products)
        if self._calls >= self._next_repair and (wrong := test.wrong_rows(self._last)).any():
            # Ever rarer, since each repair costs an analysis and noise can raise a false alarm.
            self._next_repair = int(BACKOFF * self._calls) + 2
            known = self._substitution.pattern
            if (repaired := self._repaired(known, wrong, products, known) or known) is not known:
                self._adopt(repaired)
                return self(products)
        return self._last.matrix

    def _tried(self, guess: Pattern, test: "_Test") -> tuple[Pattern, Mask]:
        """What is not zero of a guess, and the rows that it does not explain."""
        estimate = _estimate(self._plan(guess), test.products)
        return _significant(estimate), test.wrong_rows(estimate)

    def _adopt(self, pattern: Pattern) -> None:
        self._last, self._substitution, self.has_pattern = None, self._plan(pattern), True

    def _plan(self, pattern: Pattern) -> Substitution:
        """Kept, since a pattern that was tried is often the one adopted."""
        if self._planned is None or self._planned.pattern is not pattern:
            self._planned = Substitution(pattern)
        return self._planned

    def _prober(self, products: Products) -> Probe:
        step = products.step * self.steps.shares()
        return lambda columns: np.abs(products.along(only(columns, step))) > products.noise

    def _repaired(self, known: Pattern, wrong: Mask, products: Products, guess: Pattern) -> Pattern | None:
        """`known`, with what is not zero in `guess` and in the wrong rows. None if that is too dense."""
        probe, suspects = self._prober(products), np.flatnonzero(wrong)
        if suspects.size <= FEW_SUSPECTS:
            rows, cols, dense = sweep(probe, suspects)
        else:
            samples = self.steps.rng.choice(suspects, (DENSITY_SAMPLES, 1))
            if np.median([np.count_nonzero(probe(column)) for column in samples]) > MOST_PRODUCTS:
                return None
            rows, cols, dense = detect(probe, suspects, self.free, self.steps.rng)
            if dense.size > MOST_PRODUCTS:
                return None
            wrong = wrong.copy()
            wrong[dense] = False
            rows, cols = _mirrored(rows, cols, wrong)
        pattern = _with(self.steps, _with(self.steps, guess, rows, cols), *sweep(probe, dense)[:2])
        if pattern is known:
            return known
        substitution = self._plan(pattern)
        if len(substitution.groups) > MOST_PRODUCTS:
            return None
        found = _significant(_estimate(substitution, products))
        grown = extended(known, found.rows, found.cols)
        return pattern if grown.size == pattern.size > known.size else grown


class _Test:
    """One product with a random vector, to hold estimates against."""

    def __init__(self, products: Products, steps: Steps) -> None:
        self.products, self.v = products, steps.exact(products.x, products.step * steps.shares())
        self.product = products.along(self.v)

    def confirms(self, estimate: Estimate) -> bool:
        products = self.products
        allowed = products.noise + estimate.matrix.magnitudes().dot(products.accuracy * np.abs(self.v))
        return bool((self._miss(estimate) <= allowed)[self.v != 0].all())

    def wrong_rows(self, estimate: Estimate) -> Mask:
        allowed = estimate.errors.dot(np.abs(self.v)) + self.products.noise
        allowed += EPS * estimate.matrix.magnitudes().dot(np.abs(self.products.x))
        excess = np.where(self.v != 0, self._miss(estimate) - ALARM * allowed, 0)
        if not (excess > 0).any():
            return excess > 0
        # Where the Hessian is small beside its own change, differences miss it whatever the pattern.
        return excess > ALARM * np.abs(2 * self.products.along(self.v / 2) - self.product)

    def _miss(self, estimate: Estimate) -> Vector:
        return np.abs(estimate.matrix.dot(self.v) - self.product)


def recurring_offsets(distances: Indices) -> Indices | None:
    """The diagonals that a few sample columns share, as those of a band or a mesh do; None if too many."""
    offsets, counts = np.unique(distances, return_counts=True)
    offsets = offsets[(counts > 1) & (offsets > 0)]
    return offsets if offsets.size <= MOST_DIAGONALS else None


def guessed_pattern(steps: Steps, here: Jacobian, there: Jacobian, offsets: Indices) -> Pattern:
    """These diagonals and the main one, and the pairs that the rows suggest."""
    free = np.flatnonzero(steps.free)
    pattern = _with(steps, Pattern(free, free, (steps.free.size,) * 2), *_nonlinear_pairs(here, there))
    return _with(steps, pattern, *_neighbours(here, steps.free, offsets))


def _with(steps: Steps, pattern: Pattern, rows: Indices, cols: Indices) -> Pattern:
    kept = steps.free[rows] & steps.free[cols]
    return extended(pattern, np.maximum(rows, cols)[kept], np.minimum(rows, cols)[kept])


def _estimate(substitution: Substitution, products: Products) -> Estimate:
    return substitution(products.along, products.step, products.noise, products.accuracy)


def _significant(estimate: Estimate) -> Pattern:
    pattern = estimate.matrix.pattern
    negligible = np.abs(estimate.matrix.values) <= estimate.errors.values
    return subset(pattern, ~negligible | (pattern.rows == pattern.cols))


def _nonlinear_pairs(here: Jacobian, there: Jacobian) -> tuple[Indices, Indices]:
    """A row's Hessian lies among the variables whose derivatives differ between two points."""
    if not (isinstance(here, Sparse) and isinstance(there, Sparse)):
        return np.empty(0, int), np.empty(0, int)
    return _row_mates(here.to_scipy() != there.to_scipy())


def _neighbours(jacobian: Jacobian, among: Mask, offsets: Indices) -> tuple[Indices, Indices]:
    """Variables that lie these distances apart or share a row: the likely pairs of an objective."""
    rows, distances = block(np.flatnonzero(among), offsets)
    rows, cols = rows[rows >= distances], (rows - distances)[rows >= distances]
    if isinstance(jacobian, Sparse):
        pattern = subset(jacobian.pattern, among[jacobian.pattern.cols])
        mates = _row_mates(Sparse(pattern, np.ones(pattern.size)).to_scipy())
        rows, cols = np.concatenate([rows, mates[0]]), np.concatenate([cols, mates[1]])
    return rows, cols


def _row_mates(matrix: Any) -> tuple[Indices, Indices]:
    lengths = np.diff(matrix.indptr)
    short = matrix[np.flatnonzero((lengths > 1) & (lengths <= SHORT_ROW))]
    pairs = sp.tril(short.T @ short, -1)
    return pairs.row, pairs.col


def _mirrored(rows: Indices, cols: Indices, searched: Mask) -> tuple[Indices, Indices]:
    """Drops the candidates whose mirror image was looked for and not found."""
    pairs, places = Pattern.covering(np.maximum(rows, cols), np.minimum(rows, cols), (searched.size,) * 2)
    kept = np.bincount(places, 1 + ~searched[cols], pairs.size) > 1
    return pairs.rows[kept], pairs.cols[kept]
