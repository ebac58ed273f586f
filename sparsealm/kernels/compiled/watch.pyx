"""Lets Ctrl-C and a time limit reach a loop that runs without the GIL."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport monotonic

cdef double VISITS = 2e5  # Between two looks at the clock: at most some milliseconds.
PERIOD = 0.05  # Seconds between checks. Each may have to wait for the GIL.


@cython.final
cdef class Watch:
    """Calls `check` now and then, and keeps what it or a signal raises. It belongs to one thread."""

    def __init__(self, check):
        self.check, self.left = check, VISITS

    cdef bint look(self) noexcept nogil:
        if not self.stopped and monotonic() >= self.due:
            with gil:
                try:
                    PyErr_CheckSignals()
                    self.check()
                    self.due = monotonic() + PERIOD
                except BaseException as error:
                    self.error, self.stopped = error, True
        self.left = -1 if self.stopped else VISITS
        return self.stopped

    cdef int finish(self) except -1:
        if self.stopped:
            error, self.error = self.error, None
            raise error
        return 0
