"""cyipopt's `Problem`."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Vector, as_finite_vector, as_floats
from ..ipopt.options import translate
from ..ipopt.units import Units
from .model import reread_structures, state_model
from .session import Session, crossed_bounds

INF = 10**19


class Problem:
    """Minimise f(x) subject to lb <= x <= ub and cl <= g(x) <= cu, stated as for cyipopt.

    The methods `objective`, `gradient`, `constraints`, `jacobian`, `jacobianstructure`, `hessian`,
    `hessianstructure` and `intermediate` are those of `problem_obj`, or else of a subclass.
    """

    # The attributes' names are mangled, to leave all others to a subclass.
    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
    ) -> None:
        if not isinstance(n, int | np.integer) or n < 1:
            raise TypeError(f"n must be a positive integer, not {n!r}")
        if not isinstance(m, int | np.integer) or m < 0:
            raise TypeError(f"m must be zero or a positive integer, not {m!r}")
        if m and cl is None and cu is None:
            raise ValueError("constraints need cl or cu")
        self.__n, self.__m = n, m
        self.__model = model = self if problem_obj is None else problem_obj
        for name in ("objective", "gradient", *(("constraints", "jacobian") if m else ())):
            if getattr(model, name, None) is None:
                raise ValueError(f"{type(model).__name__} must define the callback {name!r}")
        self.__bounds = _side(lb, "lb", n, -np.inf), _side(ub, "ub", n, np.inf)
        self.__row_bounds = (
            _side(cl if m else None, "cl", m, -np.inf),
            _side(cu if m else None, "cu", m, np.inf),
        )
        self.__options: dict[Any, Any] = {}
        self.__scaling: Units | None = None
        self.__session: Session | None = None
        self.__is_solving = False

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Takes IPOPT's options and sparsealm's. As in cyipopt, a bad name or value is a TypeError."""
        keyword = keyword.decode() if isinstance(keyword, bytes) else keyword
        try:  # The file of options is read by `solve`.
            translate({keyword: val} | {"option_file_name": ""})
        except ValueError as error:
            raise TypeError(str(error)) from None
        self.__options[keyword] = val
        self.__end_session()

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: Any = None, g_scaling: Any = None
    ) -> None:
        """Factors for f, x and g, if `nlp_scaling_method` is "user-scaling". One below 0 maximises."""
        variables, rows = (
            _side(x_scaling, "x_scaling", self.__n, 1),
            _side(g_scaling, "g_scaling", self.__m, 1),
        )
        try:
            objective = float(obj_scaling)
        except (TypeError, ValueError):
            raise ValueError(f"obj_scaling must be a number, not {obj_scaling!r}") from None
        sizes = np.r_[abs(objective), variables, rows]
        if not ((sizes > 0) & (sizes < np.inf)).all():
            raise ValueError("scaling factors must be finite and positive; only obj_scaling may be negative")
        self.__scaling = Units.nearest(objective, variables, rows)
        self.__end_session()

    def solve(
        self, x: ArrayLike, lagrange: ArrayLike = (), zl: ArrayLike = (), zu: ArrayLike = ()
    ) -> tuple[Vector, dict[str, Any]]:
        """Returns the point and cyipopt's `info`. Nonzero multipliers make the start a warm one."""
        if self.__is_solving:
            raise RuntimeError("this Problem is in the middle of a solve; use another in its callbacks")
        x0 = as_finite_vector(x, "x0", self.__n)
        y, lower, upper = (
            as_finite_vector(value, name, size) if value is not None and np.size(value) else np.zeros(size)
            for value, name, size in (
                (lagrange, "lagrange", self.__m),
                (zl, "zl", self.__n),
                (zu, "zu", self.__n),
            )
        )
        if self.__session is None:
            options = translate(self.__options)
            if any(np.greater(*sides).any() for sides in (self.__bounds, self.__row_bounds)):
                return x0, crossed_bounds(x0, self.__m)
            stated = state_model(self.__model, x0, self.__bounds, self.__row_bounds, options)
            self.__session = Session(stated, options, self.__scaling)
        else:
            reread_structures(self.__session.order.functions.values())
        warm = y if self.__session.options.starts_warm(y, lower, upper) else None
        self.__is_solving = True
        try:
            _, info = self.__session.solve(x0, warm, getattr(self.__model, "intermediate", None))
        finally:
            self.__is_solving = False
        return info["x"], info

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector] | None:
        """x, g and the multipliers, during a call of `intermediate`."""
        session = self.__reporting("get_current_iterate")
        return session.current_iterate(scaled) if session else None

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector] | None:
        """The residuals of the optimality conditions, during a call of `intermediate`."""
        session = self.__reporting("get_current_violations")
        return session.current_violations(scaled) if session else None

    def close(self) -> None:
        """Frees the factors. A later solve starts afresh."""
        self.__end_session()

    def addOption(self, *arguments: Any, **keywords: Any) -> None:
        deprecated("addOption", "add_option")
        self.add_option(*arguments, **keywords)

    def setProblemScaling(self, *arguments: Any, **keywords: Any) -> None:
        deprecated("setProblemScaling", "set_problem_scaling")
        self.set_problem_scaling(*arguments, **keywords)

    def __reporting(self, name: str) -> Session | None:
        if not self.__is_solving:
            raise RuntimeError(f"{name} can only be called during a call to solve, from `intermediate`")
        return self.__session if self.__session and self.__session.iterate else None

    def __end_session(self) -> None:
        if self.__session and not self.__is_solving:
            self.__session.close()
        self.__session = None


class problem(Problem):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        deprecated("problem", "Problem")
        super().__init__(*arguments, **keywords)


def deprecated(old: str, new: str) -> None:
    warnings.warn(f"{old!r} is a deprecated name of cyipopt's; use {new!r}", FutureWarning, stacklevel=3)


def _side(value: Any, name: str, size: int, absent: float) -> Vector:
    entries = np.full(size, None) if value is None else np.array(value, dtype=object).ravel()
    if entries.size != size:
        raise ValueError(f"{name} must be None or have length {size}, not {entries.size}")
    return as_floats(np.where(np.equal(entries, np.array(None)), absent, entries), name)
