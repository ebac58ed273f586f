"""AMPL's .nl files.

`records` and `parser` read a file into a `graph` of `operators`. `functions` has the sweeps evaluate it,
with the `calls` of external `libraries`. `problem` puts them together.
"""

from .problem import NlProblem, read_nl

__all__ = ["NlProblem", "read_nl"]
