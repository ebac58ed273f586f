"""MKL PARDISO: threaded and supernodal, with Bunch-Kaufman pivots.

pypardiso brings the library. Its own methods would repeat the analysis, so the phases are driven here.
"""

import os
from contextlib import suppress
from ctypes import CDLL, byref, c_int64, c_void_p
from importlib import import_module, metadata, util
from time import perf_counter, process_time
from typing import Any

import numpy as np

from ...support.arrays import Vector
from ...support.stopping import Check, never
from ..sparse import Pattern, by_columns
from .base import UNKNOWN, identity_values

# Phases, codes and the places in `iparm`, counted from zero, as in MKL's reference.
ANALYSE, FACTORIZE, SOLVE, RELEASE = 11, 22, 33, -1
SYMMETRIC_INDEFINITE = -2
MINIMUM_DEGREE, DISSECTION = 0, 2
OUT_OF_MEMORY, ZERO_PIVOT = -2, -4
SETTINGS = 64
NO_DEFAULTS, ORDERING, PERTURBATION, SCALING, MATCHING, PERTURBED = 0, 1, 9, 10, 12, 13
OPERATIONS, PAIRED_PIVOTS, POSITIVE, NEGATIVE, SERIAL_SOLVE = 18, 20, 21, 22, 24
REPEATABLE, FROM_ZERO = 33, 34
MILLION = 1e6  # The unit of OPERATIONS.

# Decimal digits below the largest entry at which a pivot is perturbed. Huge barrier terms need "never".
NEVER, AT_ROUNDING = 30, 13
COSTLY_ROW = 5e4  # Operations of a factorization, for each row, from which dissection is tried.
# Threads that get fewer cores than this between them, so many times in a row, only wait for each other.
FEW_CORES, PATIENCE = 1.2, 2


def _load_mkl() -> Any:
    """Importing pypardiso searches the disk for a quarter of a second, so ask MKL's wheel first."""
    if util.find_spec("pypardiso") is None:
        raise ImportError("No module named 'pypardiso'")
    with suppress(metadata.PackageNotFoundError, OSError):
        for file in metadata.files("mkl") or ():
            if "mkl_rt" in file.name and "PYPARDISO_MKL_RT" not in os.environ:
                return CDLL(str(file.locate()))
    return CDLL(import_module("pypardiso").ps.libmkl._name)


_mkl = _load_mkl()
try:
    # The integers of `pardiso` change their width with MKL_INTERFACE_LAYER; those of this one do not.
    _pardiso, _set_threads = _mkl.pardiso_64, _mkl.MKL_Set_Num_Threads_Local
except AttributeError as error:
    raise ImportError(f"the library that was found is not MKL: {error}") from None
_pardiso.restype = None


class Pardiso:
    def __init__(self, lower: Pattern, rows: int | None = None, check_time: Check = never) -> None:
        self._size = lower.shape[0]
        self._order, indices, indptr = by_columns(lower)  # The upper triangle by rows.
        self._indices, self._indptr = indices.astype(np.int64), indptr.astype(np.int64)
        self._values = identity_values(lower)[self._order]
        self._handle, self._settings = np.zeros(SETTINGS, np.int64), np.zeros(SETTINGS, np.int64)
        # One thread solves as fast as several, and with the same rounding on every run.
        self._settings[[NO_DEFAULTS, PAIRED_PIVOTS, SERIAL_SOLVE, FROM_ZERO]] = 1
        self._settings[PERTURBATION] = NEVER
        self._settings[REPEATABLE] = threads = _mkl.MKL_Get_Max_Threads()
        self._alone, self._starved = threads == 1, 0
        self._prepare()

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        self._values = values[self._order]
        if self._starved >= PATIENCE and not self._alone:
            self.close()
            self._alone = True
            self._analyse(self._settings[ORDERING])  # An analysis holds only for its number of threads.
        clock, cores = perf_counter(), process_time()
        done = self._run(FACTORIZE)
        starved = process_time() - cores < FEW_CORES * (perf_counter() - clock)
        self._starved = self._starved + 1 if starved else 0
        positive, negative, perturbed = self._settings[[POSITIVE, NEGATIVE, PERTURBED]]
        return int(negative) if done and positive + negative == self._size and not perturbed else None

    def solve(self, rhs: Vector) -> Vector:
        solution = np.empty(self._size)
        self._run(SOLVE, np.ascontiguousarray(rhs), solution)
        return solution

    def close(self) -> None:
        if self._handle.any():
            self._run(RELEASE)
            self._handle[:] = 0

    def _prepare(self) -> None:
        """Minimum degree orders several times faster, so dissection is tried only where much is at stake."""
        work = self._analyse(MINIMUM_DEGREE)
        if work > COSTLY_ROW * self._size and self._analyse(DISSECTION) > work:
            self._analyse(MINIMUM_DEGREE)

    def _analyse(self, ordering: int) -> float:
        """Returns the operations that a factorization will take."""
        self.close()
        self._settings[ORDERING], self._settings[OPERATIONS] = ordering, -1
        self._run(ANALYSE)
        return MILLION * float(self._settings[OPERATIONS])

    def _run(self, phase: int, rhs: Vector | None = None, solution: Vector | None = None) -> bool:
        one, error = _integer(1), c_int64(0)
        threads = _set_threads(1) if self._alone else None
        _pardiso(
            _address(self._handle), one, one, _integer(SYMMETRIC_INDEFINITE), _integer(phase),
            _integer(self._size), _address(self._values), _address(self._indptr), _address(self._indices),
            None, one, _address(self._settings), _integer(0), _address(rhs), _address(solution), byref(error),
        )  # fmt: skip
        if threads is not None:
            _set_threads(threads)
        if error.value == OUT_OF_MEMORY:
            raise MemoryError("PARDISO has too little memory for the factors; try linear_solver='none'")
        if error.value not in (0, ZERO_PIVOT):
            raise RuntimeError(f"PARDISO failed in phase {phase} with error {error.value}")
        return error.value == 0


class MatchingPardiso(Pardiso):
    """Pairs its pivots by a weighted matching, which needs an analysis of each matrix."""

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        self._values = values[self._order]
        self._analyse(DISSECTION)
        negative = super().factorize(values)
        return UNKNOWN if self._settings[PERTURBED] else negative

    def _prepare(self) -> None:
        self._settings[[SCALING, MATCHING]], self._settings[PERTURBATION] = 1, AT_ROUNDING


def _integer(value: int) -> Any:
    return byref(c_int64(value))


def _address(array: np.ndarray | None) -> Any:
    return None if array is None else c_void_p(array.ctypes.data)
