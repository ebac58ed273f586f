"""The dictionary that CasADi's `nlpsol` takes, as a `Problem`."""

from typing import Any

import numpy as np

from ...problem import Problem
from .model import Model
from .statement import Statement


def from_casadi(nlp: Any, x0: Any, lbx: Any, ubx: Any, lbg: Any, ubg: Any, p: Any, lam_g0: Any) -> Problem:
    model = Model(Statement.of(nlp), {"parameter_slope"})
    if p is None and model.p.size:
        raise ValueError("nlp has parameters, so it needs their values as p")
    model.set_parameters(model.p.read(p, "p"))
    x, g = model.x, model.g
    limits = (g.read(lbg, "lbg", -np.inf), g.read(ubg, "ubg", np.inf))
    return Problem(
        x0=x.read(x0, "x0"),
        bounds=(x.read(lbx, "lbx", -np.inf), x.read(ubx, "ubx", np.inf)),
        constraint_bounds=limits if g.size else None,
        y0=None if lam_g0 is None else g.read(lam_g0, "lam_g0"),
        **model.functions(for_scipy=True),
    )
