"""sIPOPT's options and suffixes: the solution for other values of parameters, and the reduced Hessian.

A parameter is a variable that an equation fixes. The suffix `sens_init_constr` marks those equations,
`sens_state_k` marks the variables, and `sens_state_value_k` has their values for step k.
"""

import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ....problem import with_bounds
from ....result import Result
from ....support.arrays import Vector
from ...ipopt.options import truth_value
from ..nl import NlProblem
from ..sol import Suffix, bound_suffix, on_file_rows

if TYPE_CHECKING:
    from ....parametric import Sensitivity

OPTIONS = {
    "run_sens": "`yes` writes the solution for the parameters of sIPOPT's suffixes into the .sol file.",
    "n_sens_steps": "How many sets of parameters there are. Default: 1.",
    "sens_boundcheck": "`yes` follows the bounds and rows that become active or free.",
    "compute_red_hessian": "`yes` prints the inverse reduced Hessian on the suffix `red_hessian`.",
    "rh_eigendecomp": "`yes` prints its eigenvalues too.",
}
IGNORED = (
    *("compute_dsdp", "ignore_suffix_error", "sens_allow_inexact_backsolve", "sens_bound_eps"),
    *("sens_kkt_residuals", "sens_max_pdpert"),
)


class Request(NamedTuple):
    steps: int
    follows_bounds: bool
    reduced_hessian: bool
    eigenvalues: bool

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Request":
        def yes(name: str) -> bool:
            return truth_value(name, given.get(name, "no"))

        if not (steps := str(given.get("n_sens_steps", 1))).isdecimal():
            raise ValueError(f"n_sens_steps must be an integer >= 0, not {steps!r}")
        flags = map(yes, ("sens_boundcheck", "compute_red_hessian", "rh_eigendecomp"))
        return cls(int(steps) * yes("run_sens"), *flags)

    def check(self, problem: NlProblem) -> None:
        """Before the solve, so that a missing suffix does not cost one."""
        for step in range(1, self.steps + 1):
            _marked(problem, "variables", f"sens_state_{step}")
            rows = _marked(problem, "constraints", "sens_init_constr")
            if (np.not_equal(*problem.constraint_bounds) & rows).any():
                raise ValueError("the suffix sens_init_constr must mark equations alone")
        if self.reduced_hessian:
            _marked(problem, "variables", "red_hessian")

    def answer(self, problem: NlProblem, result: Result) -> tuple[list[Suffix], list[str]]:
        """Suffixes for the .sol file and lines to print. Without them, the solution is still of use."""
        if not (self.steps or self.reduced_hessian):
            return [], []
        from ....parametric import sensitivity

        try:
            found = sensitivity(problem, result)
            suffixes = [each for k in range(1, self.steps + 1) for each in self._step(problem, found, k)]
            return suffixes, list(self._reduced_hessian(problem, found)) if self.reduced_hessian else []
        except ValueError as error:
            warnings.warn(f"there are no sensitivities: {error}", stacklevel=1)
            return [], []

    def _step(self, problem: NlProblem, found: "Sensitivity", step: int) -> list[Suffix]:
        """With sIPOPT's signs: those of a minimisation's y, and none on the multipliers of bounds."""
        values = problem.suffixes["variables"].get(f"sens_state_value_{step}", 0.0)  # AMPL leaves out zeros.
        change = np.where(_marked(problem, "variables", f"sens_state_{step}"), values - found.x, 0)
        shift = np.where(
            _marked(problem, "constraints", "sens_init_constr"), problem.jacobian(found.x) @ change, 0
        )
        if self.follows_bounds:
            guess = found.predict(with_bounds(problem, None, problem.constraint_bounds + shift))
            x, y, z = guess.x, guess.y, guess.z
        else:
            dx, dy, dz = found.forward(constraints=-shift)
            x, y, z = found.x + dx, found.y + dy, found.z + dz
        name, side = f"sens_sol_state_{step}", np.sign(z if self.follows_bounds else found.z)
        return [
            _whole("variables", name, x),
            _whole("constraints", name, on_file_rows(problem, y)),
            bound_suffix(f"{name}_z_L", problem.bounds[0], np.where(side < 0, -z, 0)),
            bound_suffix(f"{name}_z_U", problem.bounds[1], np.where(side > 0, z, 0)),
        ]

    def _reduced_hessian(self, problem: NlProblem, found: "Sensitivity") -> Iterator[str]:
        """In sIPOPT's layout and under its name, since scripts read these lines."""
        numbers = problem.suffixes["variables"]["red_hessian"]
        chosen = np.flatnonzero(numbers > 0)
        matrix, name = found.covariance(chosen[np.argsort(numbers[chosen])]), "RedHessian unscaled"
        yield f'\nDenseSymMatrix "{name}" of dimension {chosen.size} (only lower triangular part printed):'
        for j, i in zip(*np.triu_indices(chosen.size), strict=True):
            yield f"{name}[{i:5},{j:5}]={matrix[i, j]:23.16e}"
        if self.eigenvalues:
            name = "Eigenvalues of reduced hessian matrix"
            yield f'DenseVector "{name}" with {chosen.size} elements:'
            yield from (
                f"{name}[{i:5}]={value:23.16e}" for i, value in enumerate(np.linalg.eigvalsh(matrix), 1)
            )


def _marked(problem: NlProblem, target: str, name: str) -> Any:
    if not np.any(marks := problem.suffixes[target].get(name, 0) > 0):
        raise ValueError(f"sIPOPT's options need the suffix {name} on some of the {target}")
    return marks


def _whole(target: str, name: str, values: Vector) -> Suffix:
    return Suffix(target, name, np.arange(values.size), values)
