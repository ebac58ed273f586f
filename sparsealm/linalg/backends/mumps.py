"""MUMPS: multifrontal with threshold pivoting, on one process or across MPI ranks.

Every rank must make every call to MUMPS. So rank 0, which alone holds the matrix, announces each job
to the ranks that wait in `serve`. Outside `leading`, a process factorizes by itself.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from threading import RLock

import numpy as np
from mumps import DMumpsContext

# isort: split
from mpi4py import MPI  # Second, since it starts MPI, and without MPI fails with no ImportError.

from ...support.arrays import Vector
from ...support.stopping import Check, never
from ..sparse import DENSE_ROW, Pattern

WORLD = MPI.COMM_WORLD

# Jobs, controls and errors, by their numbers in the MUMPS users' guide.
START, ANALYSE, FACTORIZE, SOLVE, RELEASE = -1, 1, 2, 3, -2
MATCHING, ORDERING, SCALING, COMPRESSION, SERIAL_ROOT, SPARE_WORKSPACE = 6, 7, 8, 12, 13, 14
PIVOT_THRESHOLD, NEGATIVE_PIVOTS = 1, 12
AMF, QAMD = 2, 6
SINGULAR, OUT_OF_MEMORY, SMALL_WORKSPACE = (-6, -10), (-5, -7, -13, -19), (-8, -9, -14, -15, -17, -20)

# Pivot thresholds. Less than the first can lose every digit, and the second, MUMPS's own, delays many pivots.
LENIENT, STRICT = 1e-6, 1e-2
LEAST_SPARE, MOST_SPARE = 20, 1e8  # Percent of workspace: MUMPS's default, and what an integer still holds.

# Inside `leading`: the ranks, and what closes the matrices that they share.
_lead: ContextVar[tuple[MPI.Intracomm, ExitStack]] = ContextVar("lead")
_library = RLock()  # MUMPS keeps state in Fortran modules, which all its instances share.


class Mumps:
    def __init__(
        self, lower: Pattern, rows: int | None = None, check_time: Check = never, strict: bool = False
    ) -> None:
        self._team, cleanup = _lead.get((MPI.COMM_SELF, ExitStack()))
        self._announce(START)
        self._context = context = _start(self._team)
        cleanup.callback(self.close)  # The garbage collector would free it on one rank only, and hang.
        context.set_icntl(ORDERING, _ordering(lower))
        context.set_icntl(MATCHING, 0)  # This and the next would tie the analysis to one set of values.
        context.set_icntl(COMPRESSION, 1)
        context.set_icntl(SCALING, 7)
        context.set_icntl(SERIAL_ROOT, 1)  # ScaLAPACK would not count its negative pivots.
        context.set_cntl(PIVOT_THRESHOLD, STRICT if strict else LENIENT)
        context.set_shape(lower.shape[0])
        context.set_centralized_assembled_rows_cols(lower.rows + 1, lower.cols + 1)
        if code := self._run(ANALYSE):
            self.close()
            _check(code)

    def factorize(self, values: Vector, check_time: Check = never, convex_only: bool = False) -> int | None:
        if not np.isfinite(values).all():
            return None
        context = self._context
        context.set_centralized_assembled_values(np.array(values, float))
        # Delayed pivots need room that the analysis could not foresee.
        while (code := self._run(FACTORIZE)) in SMALL_WORKSPACE:
            if (percent := context.get_icntl(SPARE_WORKSPACE)) > MOST_SPARE:
                break
            context.set_icntl(SPARE_WORKSPACE, 2 * percent + LEAST_SPARE)
        if code in SINGULAR:
            return None
        _check(code)
        return int(context.get_infog(NEGATIVE_PIVOTS))

    def solve(self, rhs: Vector) -> Vector:
        solution = np.array(rhs, float)
        self._context.set_rhs(solution)
        _check(self._run(SOLVE))
        return solution

    def close(self) -> None:
        if not self._context.destroyed:
            self._run(RELEASE)

    def _run(self, job: int) -> int:
        self._announce(job)
        return _run(self._context, job)

    def _announce(self, job: int) -> None:
        if self._team.size > 1:
            self._team.bcast((job, id(self)))


def serve(team: MPI.Intracomm) -> None:
    """Takes part in the jobs of rank 0 until it stops `leading`. Errors are for rank 0 to act on."""
    contexts = {}
    for job, matrix in iter(lambda: team.bcast(None), None):
        if job == START:
            contexts[matrix] = _start(team)
        else:
            _run(contexts.pop(matrix) if job == RELEASE else contexts[matrix], job)


@contextmanager
def leading(team: MPI.Intracomm) -> Iterator[None]:
    """Shares the matrices made inside with the ranks that `serve`, and then lets those ranks go."""
    with ExitStack() as cleanup:
        cleanup.callback(team.bcast, None)
        cleanup.callback(_lead.reset, _lead.set((team, cleanup)))
        yield


def is_leading() -> bool:
    return _lead.get(None) is not None


def _ordering(lower: Pattern) -> int:
    """Minimum fill, unless a dense row would make its analysis quadratic.

    Left to itself, a MUMPS without METIS picks PORD, which takes far longer here and fills more.
    """
    size = lower.shape[0]
    degree = np.diff(lower.indptr) + np.bincount(lower.cols, minlength=size)
    return QAMD if degree.max() > DENSE_ROW * size**0.5 else AMF


def _start(team: MPI.Intracomm) -> DMumpsContext:
    with _library:
        context = DMumpsContext(par=1, sym=2, comm=team)  # Rank 0 works too; symmetric indefinite.
    context.set_silent()
    return context


def _run(context: DMumpsContext, job: int) -> int:
    """Returns the error code, which is the same on every rank, or zero."""
    with _library:
        try:
            context.destroy() if job == RELEASE else context.run(job)
        except RuntimeError:
            return context.get_infog(1)
    return 0


def _check(code: int) -> None:
    if code in OUT_OF_MEMORY + SMALL_WORKSPACE:
        raise MemoryError("MUMPS has too little memory for the factors; try more ranks on more machines")
    if code:
        raise RuntimeError(f"MUMPS failed with error {code}")
