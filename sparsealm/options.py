"""Every option, with its default and its documentation, in one place."""

import math
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Literal, get_args, get_origin

import numpy as np


def _option(default: Any, doc: str) -> Any:
    return field(default=default, metadata={"doc": doc})


class Tolerance(float):
    """A `tol` that also carries IPOPT's absolute limits, in the problem's own units. Only hosts make one."""

    violation = stationarity = complementarity = math.inf

    @classmethod
    def of(cls, tol: float, **limits: float) -> "Tolerance":
        tolerance = cls(tol)
        vars(tolerance).update(limits)
        return tolerance


@dataclass(frozen=True)
class Options:
    tol: float = _option(1e-8, "Tolerance of the optimality test.")
    max_time: float | None = _option(None, "Limit in seconds. A call of your functions is not cut short.")
    max_iter: int = _option(20_000, "Limit on the steps of all kinds together.")
    verbose: bool = _option(False, "Print a line for each step, and a summary.")
    hessian_approximation: Literal["auto", "sparse", "products", "limited-memory"] = _option(
        "auto",
        "What stands for the Hessian. `auto` takes yours, or else chooses by the calls that each would cost. "
        "`sparse` estimates the matrix from products, `products` runs CG on them, and `limited-memory` "
        "updates a quasi-Newton matrix from the steps.",
    )
    accelerator: Literal["auto", "stabilized", "newton", "none"] = _option(
        "auto",
        "`auto` takes stabilized Newton-Lagrange steps from the start and falls back on the outer loop. "
        "`stabilized` and `newton` take them only as a final phase.",
    )
    inner: Literal["auto", "truncated-newton", "trust-region"] = _option(
        "auto",
        "What minimises the augmented Lagrangian. `auto` takes barrier steps where a matrix can be "
        "factorized and truncated Newton steps elsewhere.",
    )
    linear_solver: Literal["auto", "builtin", "lapack", "qdldl", "pardiso", "cholmod", "mumps", "none"] = (
        _option(
            "auto",
            "What factorizes the KKT matrix. `auto` chooses by cost; `none` factorizes only a band, for CG.",
        )
    )
    penalty: Literal["phr", "exponential"] = _option(
        "phr", "The penalty on inequalities: Powell-Hestenes-Rockafellar, or the modified exponential."
    )
    beta: float = _option(1.0, "Where the exponential penalty continues as a quadratic.")
    penalty_rule: Literal["m1", "m2", "m3", "m4"] = _option(
        "m1",
        "How the penalty parameter moves. `m1`: tenfold when the violation has not halved, with restarts. "
        "`m2`, `m3`: from 1, doubled or tenfold every time. `m4`: tenfold every time, with restarts.",
    )
    inner_tolerance: Literal["adaptive", "fixed"] = _option(
        "adaptive", "`adaptive` solves a subproblem only as accurately as its constraints hold."
    )
    perturbation: bool = _option(
        True, "Shift the diagonal when the final phase meets a singular matrix or the wrong inertia."
    )

    @property
    def limits(self) -> Tolerance | None:
        """Compiled code would take `tol` for a plain number."""
        return self.tol if isinstance(self.tol, Tolerance) else None

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        for name in keywords:
            if name not in _FIELDS:
                raise TypeError(f"unknown option {name!r}; {_suggest(name, _FIELDS)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is (option := _FIELDS[name]).default:
                continue
            if get_origin(option.type) is Literal and str(value) not in (choices := get_args(option.type)):
                raise ValueError(f"{name}={value!r} is not a choice; {_suggest(str(value), choices)}")
            if option.type is bool and not isinstance(value, Integral | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        check_number("tol", self.tol, Real, "positive and finite", lambda v: 0 < v < math.inf)
        check_number("max_iter", self.max_iter, Integral, "an integer >= 0", lambda v: v >= 0)
        check_number("beta", self.beta, Real, "a number >= 0", lambda v: v >= 0)
        if self.max_time is not None:
            check_number("max_time", self.max_time, Real, "seconds >= 0, or None", lambda v: v >= 0)
        for name, kind in _PLAIN.items():  # Compiled code takes no NumPy scalar for a number.
            if (value := getattr(self, name)) is not None and type(value) not in (kind, Tolerance):
                object.__setattr__(self, name, kind(value))
        if self.linear_solver == "none" and self.accelerator in ("stabilized", "newton"):
            raise ValueError(f"accelerator={self.accelerator!r} needs factors, but linear_solver='none'")


_FIELDS = {option.name: option for option in fields(Options)}
_PLAIN = {
    "tol": float,
    "max_time": float,
    "beta": float,
    "max_iter": int,
    "verbose": bool,
    "perturbation": bool,
}


def check_number(name: str, value: Any, kind: type, expected: str, holds: Any) -> None:
    usual = (int, float) if kind is Real else (int,)  # The first test against an abstract class is slow.
    if type(value) not in usual and (isinstance(value, bool) or not isinstance(value, kind)):
        raise TypeError(f"{name} must be {expected}, not {value!r}")
    if not holds(value):
        raise ValueError(f"{name} must be {expected}, not {value!r}")


def _suggest(word: str, choices: Any) -> str:
    if nearest := get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(choices)}"
