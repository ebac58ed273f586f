"""cyipopt's `minimize_ipopt`."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy  # Loads scipy.optimize on first use.

from ...support.arrays import Vector, as_vector
from ..ipopt.options import translate
from ..scipy.constraints import Function, listed, with_args
from ..scipy.minimize import state_problem, value_and_slope
from .session import Session, crossed_bounds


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
    _check(fun, kwargs, jac, hess, hessp, options, method)
    fun, jac, hess, hessp = (_with_kwargs(function, kwargs) for function in (fun, jac, hess, hessp))
    constraints = [_plain(given, keep_dictionary=method is not None) for given in listed(constraints)]
    x0, lower, upper = _broadcast(x0, bounds)
    if tol is not None:
        tol = _tolerance(tol)
    if method is not None:
        bounds = None if bounds is None else np.column_stack([lower, upper])
        return scipy.optimize.minimize(
            fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options
        )
    if callback is not None:
        raise NotImplementedError("minimize_ipopt takes no callback; sparsealm.minimize does")

    translation = translate(_ipopt_options(options or {}, tol))
    pairs = [(lower, upper), *((given.lb, given.ub) for given in constraints if hasattr(given, "lb"))]
    if any(np.greater(*pair).any() for pair in pairs):
        return _result(crossed_bounds(x0, 0), Counter(), 0)
    if translation.withhold_hessian:
        hess = hessp = None
    bounds = np.column_stack([lower, upper])
    problem, rows = state_problem(fun, x0, args, jac, hess, hessp, bounds, constraints)
    for name in translation.withheld:
        setattr(problem, name, None)
    session = Session(problem, translation)
    result, info = session.solve(problem.x0, None, None)
    sides = rows.as_dictionaries()
    info |= {"g": sides.values(info["g"]), "mult_g": sides.multipliers(info["mult_g"], translation.maximize)}
    return _result(info, Counter(result.stats.evaluations) + session.order.extra, result.stats.iterations)


def _result(info: dict[str, Any], calls: Counter[str], steps: int) -> "scipy.optimize.OptimizeResult":
    return scipy.optimize.OptimizeResult(
        x=info["x"],
        success=info["status"] == 0,
        status=info["status"],
        message=info["status_msg"],
        fun=info["obj_val"],
        info=info,
        nfev=calls["objective"],
        njev=calls["gradient"],
        nit=steps,
    )


def _broadcast(x0: Any, bounds: Any) -> list[Vector]:
    """The start and both sides of the bounds, spread over one another. NaN, as None becomes, is no bound."""
    if np.asarray(x0).dtype.kind in "SU":
        raise ValueError("`x0` must be a numeric array.")
    if isinstance(bounds, scipy.optimize.Bounds):
        sides = [bounds.lb, bounds.ub]
    else:
        pairs = np.atleast_2d(np.array((None, None) if bounds is None else bounds, object))
        if pairs.shape[1] != 2:
            raise ValueError("`bounds` must specify both lower and upper limits for each decision variable.")
        sides = list(pairs.T)
    try:
        lower, upper = (np.ravel(side).astype(float) for side in sides)
    except (TypeError, ValueError):
        raise ValueError("The bounds must be numeric.") from None
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    try:
        return [part.copy() for part in np.broadcast_arrays(as_vector(x0, "x0"), lower, upper)]
    except ValueError:
        raise ValueError(
            "The number of lower bounds, upper bounds, and decision variables must be equal or broadcastable."
        ) from None


def _tolerance(tol: Any) -> float:
    value = np.asarray(tol)
    if value.ndim or value.dtype.kind not in "iuf" or not value > 0:
        raise ValueError("`tol` must be a positive scalar.")
    return float(value)


def _check(fun: Any, kwargs: Any, jac: Any, hess: Any, hessp: Any, options: Any, method: Any) -> None:
    """cyipopt raises ValueError for all of these."""
    for name, value in {"kwargs": kwargs, "options": options}.items():
        if not isinstance(value, Mapping | None):
            raise ValueError(f"`{name}` must be a dictionary.")
    if not callable(fun):
        raise ValueError("`fun` must be callable.")
    if method is None and not (callable(jac) or isinstance(jac, bool | None)):
        raise ValueError("`jac` must be callable or boolean.")
    for name, value in {"hess": hess, "hessp": hessp}.items():
        if method is None and not (callable(value) or value is None):
            raise ValueError(f"`{name}` must be callable.")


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
