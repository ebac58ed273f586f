"""`read_nl`: from a file to a `Problem`."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ....expressions import memory
from ....problem import Problem
from ....support.arrays import Indices
from .functions import GraphFunctions
from .header import AmplOptions
from .parser import NlFile
from .records import as_utf8

PER_FILE_BYTE = 5  # Peak bytes while loading, at the low end of what was measured.
# What a terminal would act on: control codes, line separators and changes of the writing direction.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class NlProblem(Problem):
    """A problem read from an .nl file. A maximisation is stated as the minimisation of -f.

    Attributes:
        maximize: Whether the model maximises, so that its own objective value is `-result.fun`.
        suffixes: `suffixes[target][name]` is an array, zero where the file gives no value. The targets
            are "variables", "constraints", "objectives" and "problem".
    """

    maximize: bool
    suffixes: dict[str, dict[str, np.ndarray]]
    _ampl_options: AmplOptions
    _repeated: Indices  # The rows of the file that the last constraints repeat.


def read_nl(path: str | os.PathLike[str]) -> NlProblem:
    """Reads an AMPL .nl file, text or binary, with the names in the .row and .col files beside it.

    Raises:
        ValueError: The file is malformed, uses what is not supported, calls an external function that
            no library in AMPLFUNC has, or is too large for memory.
    """
    path = Path(path)
    with _refusing_large_models(path):
        _require_file(path.stat().st_size)
        file = NlFile(str(path), path.read_bytes())
        functions = GraphFunctions(file.graph, -1.0 if file.maximize else 1.0)
    rows = _names(path.with_suffix(".row"), file.header.constraints, followed_by=file.header.objectives)
    problem = NlProblem(
        functions.objective,
        file.x0,
        gradient=functions.gradient,
        bounds=file.bounds,
        constraints=functions.constraints if file.m else None,
        jacobian=functions.jacobian if file.m else None,
        constraint_bounds=file.constraint_bounds if file.m else None,
        hessian=functions.hessian,
        complementarity=file.complementarity,
        y0=None if file.duals is None else file.duals if file.maximize else -file.duals,
        variable_names=_names(path.with_suffix(".col"), file.n),
        constraint_names=rows and rows + [f"sign of {rows[row]}" for row in file.repeated],
    )
    problem.maximize, problem.suffixes = file.maximize, file.suffixes
    problem._ampl_options, problem._repeated = file.header.options, file.repeated
    return problem


@contextmanager
def _refusing_large_models(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        cause = str(error) or "an allocation failed"
        raise ValueError(f"{path}: the model is too large for memory: {cause}") from None


def _require_file(size: int) -> None:
    if size * PER_FILE_BYTE > (limit := memory.memory_limit()):
        needs = f"needs {size * PER_FILE_BYTE / 1e9:.3g} GB or more"
        raise MemoryError(f"a file of {size / 1e6:.0f} MB {needs}, and there are {limit / 1e9:.3g}")


def _names(path: Path, count: int, followed_by: int = 0) -> list[str] | None:
    if not path.is_file() or path.stat().st_size == 0:  # Pyomo leaves empty files when it writes no names.
        return None
    lines = list(filter(None, map(bytes.strip, as_utf8(path.read_bytes()).splitlines())))
    if len(lines) in (count, count + followed_by):
        text = b"\n".join(lines).decode(errors="backslashreplace")
        return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text).split("\n")[:count]
    expected = count + followed_by
    warnings.warn(f"{path} is ignored: it has {len(lines)} names, and the model {expected}", stacklevel=3)
    return None
