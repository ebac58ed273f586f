"""AMPL's .nl files.

`records` and `parser` read a file into a `graph` of `operators`. `functions` evaluates it, with the `calls`
of external `libraries`, and `derivatives` has its sparse chain rule. `problem` puts them together.
"""

from .problem import NlProblem, read_nl

__all__ = ["NlProblem", "read_nl"]
