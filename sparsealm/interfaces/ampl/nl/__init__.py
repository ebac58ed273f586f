"""AMPL's .nl files.

`records` and `parser` read a file into a `graph` of `operators`. `layers` separates the graph into sparse
linear maps and small nonlinear `elements`, which CasADi differentiates; `external` adds the calls of
functions from `libraries`. `problem` puts them together.
"""

from .problem import NlProblem, read_nl

__all__ = ["NlProblem", "read_nl"]
