"""cyipopt's `minimize_ipopt`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy  # Loads scipy.optimize on first use.

from ..ipopt.options import translate
from ..scipy.constraints import Function, listed, with_args
from ..scipy.minimize import state_problem, value_and_slope
from .session import Session


def minimize_ipopt(
    fun: Function,
    x0: Any,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> "scipy.optimize.OptimizeResult":
    """As `scipy.optimize.minimize`, with IPOPT's `options`; a `method` hands the problem to SciPy.

    `kwargs` go to the objective and its derivatives. A constraint's dictionary may have its own "kwargs",
    a "hess", and `True` for "jac" if "fun" returns both.
    """
    _check(fun, kwargs, jac, hess, options, method)
    fun, jac, hess, hessp = (_with_kwargs(function, kwargs) for function in (fun, jac, hess, hessp))
    constraints = [_plain(given, keep_dictionary=method is not None) for given in listed(constraints)]
    if method is not None:
        return scipy.optimize.minimize(
            fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options
        )
    if callback is not None:
        raise NotImplementedError("minimize_ipopt takes no callback; sparsealm.minimize does")

    translation = translate(_ipopt_options(options or {}, tol))
    if np.shape(bounds if isinstance(bounds, list | tuple | np.ndarray) else ()) == (2,):
        bounds = [bounds]  # One pair for all.
    problem, rows = state_problem(fun, x0, args, jac, hess, hessp, bounds, constraints)
    result, info = Session(problem, translation).solve(problem.x0, None, None)
    sides = rows.as_dictionaries()
    info |= {"g": sides.values(info["g"]), "mult_g": sides.multipliers(info["mult_g"], translation.maximize)}
    calls = result.stats.evaluations
    return scipy.optimize.OptimizeResult(
        x=info["x"],
        success=result.success,
        status=info["status"],
        message=info["status_msg"],
        fun=info["obj_val"],
        info=info,
        nfev=calls.get("objective", 0),
        njev=calls.get("gradient", 0),
        nit=result.stats.iterations,
    )


def _check(fun: Any, kwargs: Any, jac: Any, hess: Any, options: Any, method: Any) -> None:
    """cyipopt raises ValueError for all of these."""
    for name, value in {"kwargs": kwargs, "options": options}.items():
        if not isinstance(value, Mapping | None):
            raise ValueError(f"`{name}` must be a dictionary.")
    if not callable(fun):
        raise ValueError("`fun` must be callable.")
    if method is None and not (callable(jac) or isinstance(jac, bool | None)):
        raise ValueError("`jac` must be callable or boolean.")
    if method is None and not (callable(hess) or hess is None):
        raise ValueError("`hess` must be callable.")


def _ipopt_options(given: Mapping[Any, Any], tol: float | None) -> dict[str, Any]:
    options = {name.decode() if isinstance(name, bytes) else name: value for name, value in given.items()}
    options.pop("eps", None)  # The solver chooses the steps of its differences.
    defaults = {
        "print_level": int(options.pop("disp", 0)),
        "max_iter": options.pop("maxiter", None),
        "tol": tol,
    }
    if options.get("verbose"):
        del defaults["print_level"]
    return {name: value for name, value in defaults.items() if value is not None} | options


def _with_kwargs(function: Any, kwargs: Mapping[str, Any] | None) -> Any:
    return partial(function, **kwargs) if kwargs and callable(function) else function


def _plain(given: Any, keep_dictionary: bool) -> Any:
    """A constraint without cyipopt's additions to SciPy's dictionary."""
    if not isinstance(given, Mapping):
        return given
    fun, jac, hess = (
        with_args(_with_kwargs(given.get(key), given.get("kwargs")), given.get("args", ()))
        for key in ("fun", "jac", "hess")
    )
    if given.get("jac") is True:
        fun, jac = value_and_slope(fun)
    if keep_dictionary or hess is None or given.get("type") not in ("eq", "ineq"):
        return {"type": given.get("type"), "fun": fun, "jac": jac}
    return scipy.optimize.NonlinearConstraint(fun, 0, 0 if given["type"] == "eq" else np.inf, jac, hess)
