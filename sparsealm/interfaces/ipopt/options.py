"""What IPOPT's options mean here: one table for every front end that takes them."""

import math
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...linalg import backends
from ...loop.run import pardiso_or_auto
from ...options import Options, Tolerance
from ...support.arrays import Vector
from ..ampl.nl.records import as_utf8
from .names import IPOPT_NAMES

DEFAULT_FILE = "ipopt.opt"
NO_BOUND = 1e19
LOG_LEVEL = 5  # From here on IPOPT prints a line for each step.
_OWN = {option.name: option.type for option in fields(Options)}
_TRUTH = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("0", "false", "no", "off"), False)
_HIGHEST_LEVEL = 12
_FOREIGN_SOLVERS = ("ma27", "ma57", "ma77", "ma86", "ma97", "pardisomkl", "spral", "wsmp", "custom")
# A file holds names and values between blanks. A comment starts where a word would; a value may be quoted.
_WORD = re.compile(r'#[^\r\n]*|"([^"]*)"|(\S+)')


@dataclass
class Translation:
    """What a front end has to do for a set of options."""

    keywords: dict[str, Any] = field(default_factory=dict)  # For `solve`; only what the options set.
    warm_start: bool | None = None  # Whether to start from the given multipliers; None if not said.
    withheld: set[str] = field(default_factory=set)  # The derivatives that are to be approximated.
    user_scaling: bool = False
    maximize: bool = False  # Negate the objective; IPOPT reports its value with the user's sign.
    silent: bool = False  # The caller asked for no output at all.
    output_file: str = ""
    file_level: int = LOG_LEVEL
    file_append: bool = False
    lower_infinity: float = -NO_BOUND
    upper_infinity: float = NO_BOUND
    ignored: list[str] = field(default_factory=list)
    given: dict[str, Any] = field(default_factory=dict)  # Every option, those of the file included.

    @property
    def notice(self) -> str:
        """The line that names the ignored options, or "" without any."""
        names = ", ".join(self.ignored)
        return names and f"sparsealm: these IPOPT options have no effect here: {names}"

    @property
    def withhold_hessian(self) -> bool:
        return "hessian" in self.withheld

    @property
    def violation(self) -> float | None:
        """`constr_viol_tol`, if it was given."""
        return self.keywords["tol"].violation if "constr_viol_tol" in self.given else None

    def starts_warm(self, *multipliers: Vector) -> bool:
        """For a caller who always passes multipliers, and zeros for none."""
        return self.warm_start is not False and any(map(np.count_nonzero, multipliers))

    def bounds(self, lower: ArrayLike, upper: ArrayLike) -> tuple[Vector, Vector]:
        """With infinities where IPOPT would see no bound. Equal sides are an equation, however large."""
        lower, upper = np.asarray(lower, float), np.asarray(upper, float)
        apart = lower != upper
        return (
            np.where(apart & (lower <= self.lower_infinity), -np.inf, lower),
            np.where(apart & (upper >= self.upper_infinity), np.inf, upper),
        )


def translate(options: Mapping[str, Any], file_wins: bool = True) -> Translation:
    """Takes IPOPT's options and sparsealm's own, with values of their type or as text.

    The file `option_file_name`, or `ipopt.opt` if there is one, overrides them where `file_wins`.
    Raises TypeError for a name that neither solver knows, and TypeError or ValueError for a wrong value.
    """
    given = {_decoded(name): _decoded(value) for name, value in options.items()}
    filed = _read_file(given.get("option_file_name", DEFAULT_FILE))
    given = given | filed if file_wins else filed | given
    for name in given:
        _check_name(name)
    translation = Translation({name: _own_value(name, given[name]) for name in given if name in _OWN})
    translation.given = given
    _choose_linear_solver(translation)
    _choose_hessian(translation)
    Options.from_keywords(translation.keywords)
    for name, value in given.items():
        if name in EFFECTS:
            EFFECTS[name].apply(translation, name, value)
        elif name not in _OWN:
            translation.ignored.append(name)
    if translation.silent:
        translation.keywords["verbose"] = False
    return translation


def _absolute(residual: str, translation: Translation, name: str, value: Any) -> None:
    tol = translation.keywords.get("tol", Options.tol)
    limits = getattr(tol, "__dict__", {}) | {residual: _positive(name, value)}
    translation.keywords["tol"] = Tolerance.of(tol, **limits)


def _limit_time(translation: Translation, name: str, value: Any) -> None:
    seconds, earlier = _positive(name, value), translation.keywords.get("max_time")
    translation.keywords["max_time"] = seconds if earlier is None else min(seconds, earlier)


def _print_level(translation: Translation, name: str, value: Any) -> None:
    level = _level(name, value)
    translation.keywords["verbose"] = level >= LOG_LEVEL
    translation.silent |= level == 0


def _output_file(translation: Translation, name: str, value: Any) -> None:
    translation.output_file = str(value)


def _file_level(translation: Translation, name: str, value: Any) -> None:
    translation.file_level = _level(name, value)


def _file_append(translation: Translation, name: str, value: Any) -> None:
    translation.file_append = truth_value(name, value)


def _approximation(translation: Translation, name: str, value: Any) -> None:
    if _choice(name, value, "exact", "finite-difference-values") != "exact":
        translation.withheld.add(name.removesuffix("_approximation"))


def _suppress_output(translation: Translation, name: str, value: Any) -> None:
    translation.silent |= truth_value(name, value)


def _warm_start(translation: Translation, name: str, value: Any) -> None:
    translation.warm_start = truth_value(name, value)


def _scaling(translation: Translation, name: str, value: Any) -> None:
    method = _choice(name, value, "none", "user-scaling", "gradient-based", "equilibration-based")
    translation.user_scaling = method == "user-scaling"
    if method in ("none", "equilibration-based"):  # The solver always scales by gradients.
        translation.ignored.append(f"{name}={method}")


def _objective_factor(translation: Translation, name: str, value: Any) -> None:
    factor = _number(name, value, "a finite number other than 0", lambda v: 0 < abs(v) < math.inf)
    translation.maximize = factor < 0
    if abs(factor) != 1:
        translation.ignored.append(f"the size of {name}")


def _lower_infinity(translation: Translation, name: str, value: Any) -> None:
    translation.lower_infinity = _number(name, value, "a number", lambda v: v < math.inf)


def _upper_infinity(translation: Translation, name: str, value: Any) -> None:
    translation.upper_infinity = _number(name, value, "a number", lambda v: v > -math.inf)


def _nothing_left(translation: Translation, name: str, value: Any) -> None:
    pass


@dataclass(frozen=True)
class Effect:
    apply: Callable[[Translation, str, Any], None]
    doc: str


# `tol`, `max_iter` and `linear_solver` are options of both solvers. IPOPT's other names are ignored.
EFFECTS = {
    "constr_viol_tol": Effect(partial(_absolute, "violation"), "An absolute limit on the violation."),
    "dual_inf_tol": Effect(partial(_absolute, "stationarity"), "An absolute limit on dual infeasibility."),
    "compl_inf_tol": Effect(partial(_absolute, "complementarity"), "An absolute limit on complementarity."),
    "max_wall_time": Effect(_limit_time, "Lowers `max_time` to this value."),
    "max_cpu_time": Effect(_limit_time, "Lowers `max_time`, which is wall time, to this value."),
    "print_level": Effect(_print_level, "5 or more prints the log."),
    "suppress_all_output": Effect(_suppress_output, "`yes` is `print_level=0`."),
    "sb": Effect(_nothing_left, "There is no banner to suppress."),
    "output_file": Effect(_output_file, "A file that gets the log, in IPOPT's layout."),
    "file_print_level": Effect(_file_level, "Below 5 that file gets no steps."),
    "file_append": Effect(_file_append, "`yes` keeps what that file holds."),
    "gradient_approximation": Effect(_approximation, "`finite-difference-values` leaves a callback aside."),
    "jacobian_approximation": Effect(_approximation, "`finite-difference-values` leaves a callback aside."),
    "hessian_approximation": Effect(_nothing_left, "`limited-memory` takes quasi-Newton updates."),
    "warm_start_init_point": Effect(_warm_start, "`yes` starts from the given multipliers; `no` does not."),
    "nlp_scaling_method": Effect(_scaling, "`user-scaling` applies the model's scaling factors."),
    "obj_scaling_factor": Effect(_objective_factor, "A negative factor turns the objective's sense."),
    "nlp_lower_bound_inf": Effect(_lower_infinity, "A lower bound at or below this is no bound."),
    "nlp_upper_bound_inf": Effect(_upper_infinity, "An upper bound at or above this is no bound."),
    "option_file_name": Effect(_nothing_left, "A file of options, which add to the others."),
}


def _choose_linear_solver(translation: Translation) -> None:
    """The default serves in place of one of IPOPT's solvers that is not here."""
    name = str(translation.keywords.get("linear_solver")).lower()
    if name == "pardiso":
        translation.keywords["linear_solver"] = pardiso_or_auto()
    elif name == "mumps" and backends.first_available(name):
        translation.keywords["linear_solver"] = name
    elif name in ("mumps", *_FOREIGN_SOLVERS):
        del translation.keywords["linear_solver"]
        translation.ignored.append(f"linear_solver={name}" + " (not installed)" * (name == "mumps"))


def _choose_hessian(translation: Translation) -> None:
    """IPOPT's `exact` is our default."""
    name, keywords = "hessian_approximation", translation.keywords
    if name in keywords:
        choice = _choice(name, keywords.pop(name), "exact", "limited-memory", "sparse", "products", "auto")
        if choice == "limited-memory":
            translation.withheld.add("hessian")
        if choice != "exact":
            keywords[name] = choice


def is_ipopts_alone(name: str, value: str) -> bool:
    """Whether an option, or its choice of linear solver, is known only to IPOPT."""
    if name == "linear_solver":
        return value.lower() in _FOREIGN_SOLVERS
    if name == "hessian_approximation":
        return value.lower() in ("exact", "limited-memory")
    return name not in _OWN and _is_known(name)


def _is_known(name: Any) -> bool:
    return name in _OWN or str(name).removeprefix("resto.") in IPOPT_NAMES  # Its restoration has a set too.


def _check_name(name: Any) -> None:
    if _is_known(name):
        return
    nearest = get_close_matches(str(name).lower(), [*_OWN, *IPOPT_NAMES], n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(_OWN)}, or IPOPT's"
    raise TypeError(f"unknown option {name!r}; {hint}")


def _read_file(name: Any) -> dict[str, str]:
    if name == "" or (name == DEFAULT_FILE and not os.path.isfile(name)):
        return {}
    try:
        text = as_utf8(Path(name).read_bytes()).decode(errors="replace")
    except (OSError, TypeError) as error:
        raise ValueError(f"option_file_name={name!r} cannot be read: {error}") from None
    words = [word[word.lastindex] for word in _WORD.finditer(text) if word.lastindex]
    options: dict[str, str] = {}
    try:
        for option in words[::2]:
            _check_name(option)
    except TypeError as error:
        raise TypeError(f"{name}: {error}") from None
    if len(words) % 2:
        raise ValueError(f"{name}: {words[-1]} needs a value")
    for option, value in zip(words[::2], words[1::2], strict=True):
        options.setdefault(option, value)  # IPOPT keeps the first.
    return options


def _decoded(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value


def _own_value(name: str, value: Any) -> Any:
    """What does not convert stays as it is, and `Options` refuses it in its own words."""
    kinds = get_args(_OWN[name]) or (_OWN[name],)
    if isinstance(value, str):
        if type(None) in kinds and value.lower() == "none":
            return None
        if bool in kinds:
            return _TRUTH.get(value.lower(), value)
        if int in kinds or float in kinds:
            with suppress(ValueError):
                value = _float(value)
    return int(value) if int in kinds and isinstance(value, float) and value.is_integer() else value


def _float(value: Any) -> float:
    """IPOPT also reads Fortran's 1d-8."""
    return float(value.lower().replace("d", "e") if isinstance(value, str) else value)


def _number(name: str, value: Any, expected: str, holds: Callable[[float], bool]) -> float:
    with suppress(TypeError, ValueError):
        if holds(number := _float(value)):
            return number
    raise ValueError(f"{name} must be {expected}, not {value!r}")


def _level(name: str, value: Any) -> int:
    expected = f"an integer from 0 to {_HIGHEST_LEVEL}"
    return int(_number(name, value, expected, lambda v: v.is_integer() and 0 <= v <= _HIGHEST_LEVEL))


def _positive(name: str, value: Any) -> float:
    return _number(name, value, "a positive number", lambda v: v > 0)


def _choice(name: str, value: Any, *choices: str) -> str:
    if (word := str(value).lower()) not in choices:
        raise ValueError(f"{name}={value!r} is not a choice; choose from {', '.join(choices)}")
    return word


def truth_value(name: str, value: Any) -> bool:
    if (answer := _TRUTH.get(str(value).lower())) is None:
        raise ValueError(f"{name} must be yes or no, not {value!r}")
    return answer
