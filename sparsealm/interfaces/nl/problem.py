"""`read_nl`: from a file to a `Problem`."""

import os
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ...problem import Problem
from .header import AmplOptions
from .records import as_utf8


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


def read_nl(path: str | os.PathLike[str]) -> NlProblem:
    """Reads an AMPL .nl file, text or binary, with the names in the .row and .col files beside it.

    Raises:
        ValueError: The file is malformed or uses what is not supported. The message names the line.
    """
    if find_spec("casadi") is None:
        raise ImportError("reading .nl files needs CasADi: pip install 'sparsealm[nl]'")
    from .callbacks import Callbacks
    from .parser import NlFile

    path = Path(path)
    file = NlFile(str(path), path.read_bytes())
    callbacks = Callbacks(file)
    problem = NlProblem(
        callbacks.objective,
        file.x0,
        gradient=callbacks.gradient,
        bounds=file.bounds,
        constraints=callbacks.constraints if file.m else None,
        jacobian=callbacks.jacobian if file.m else None,
        constraint_bounds=file.constraint_bounds if file.m else None,
        hessian=callbacks.hessian,
        complementarity=file.complementarity,
        y0=None if file.duals is None else file.duals if file.maximize else -file.duals,
        variable_names=_names(path.with_suffix(".col"), file.n),
        constraint_names=_names(path.with_suffix(".row"), file.m, followed_by=file.header.objectives),
    )
    problem.maximize, problem.suffixes = file.maximize, file.suffixes
    problem._ampl_options = file.header.options
    return problem


def _names(path: Path, count: int, followed_by: int = 0) -> list[str] | None:
    if not path.is_file():
        return None
    lines = as_utf8(path.read_bytes()).splitlines()
    names = [line.strip().decode(errors="backslashreplace") for line in lines if line.strip()]
    if len(names) in (count, count + followed_by):
        return names[:count]
    expected = count + followed_by
    warnings.warn(f"{path} is ignored: it has {len(names)} names, and the model {expected}", stacklevel=3)
    return None
