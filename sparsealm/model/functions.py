"""The one gate to the user's functions."""

from time import perf_counter
from typing import Any

import numpy as np

from ..linalg.sparse import Jacobian, Operator, Pattern, Sparse, Symmetric
from ..problem import Problem
from ..result import Stats
from ..support.arrays import Vector, all_finite, as_vector
from ..support.deferred import is_operator
from .assembly import Assembler, SymmetricAssembler
from .failures import means_undefined, original, refuse_truth_values

_UNDEFINED = object()  # Stands for the value of a call that failed.


class Functions:
    """Calls a problem's functions on copies, counts and times them, and returns clean copies.

    A wrong shape or type raises an error that names the function. NaN and infinity pass through.
    An exception that means "undefined here" becomes NaN, and is kept as `failure`.
    """

    def __init__(self, problem: Problem, stats: Stats) -> None:
        self.problem, self.stats = problem, stats
        self._assemble_jacobian = Assembler("jacobian(x)", (problem.m, problem.n))
        self._assemble_hessian = SymmetricAssembler("hessian(x, y)", problem.n)
        self._assemble_preconditioner = SymmetricAssembler("hessian_preconditioner", problem.n)
        self.failure: BaseException | None = None
        self._jacobian_pattern: Pattern | None = None
        self._hessian_pattern: Pattern | None = None
        self._constant_jacobian: Jacobian | None = None
        if problem.m == 0:
            nothing = Pattern.compressed(np.zeros(1, np.int32), np.empty(0, np.int32), (0, problem.n))
            self._constant_jacobian = Sparse(nothing, np.empty(0))
        elif is_operator(problem.jacobian):
            self._constant_jacobian = self._operator(problem.jacobian)
        elif problem.jacobian is not None and not callable(problem.jacobian):
            self._constant_jacobian = self._assemble_jacobian(problem.jacobian)

    def objective(self, x: Vector) -> float:
        value = self._call("objective", self.problem.objective, x)
        return float(value if isinstance(value, float) else _vector(value, "objective(x)", 1)[0])

    def gradient(self, x: Vector) -> Vector:
        return _vector(self._call("gradient", self.problem.gradient, x), "gradient(x)", self.problem.n)

    def constraints(self, x: Vector) -> Vector:
        if self.problem.m == 0:
            return np.empty(0)
        return _vector(
            self._call("constraints", self.problem.constraints, x), "constraints(x)", self.problem.m
        )

    def jacobian(self, x: Vector) -> Jacobian:
        if self._constant_jacobian is not None:
            return self._constant_jacobian
        matrix = self._call("jacobian", self.problem.jacobian, x)
        if matrix is _UNDEFINED:
            return self._undefined_jacobian()
        if is_operator(matrix):
            return self._operator(matrix)
        jacobian = self._assemble_jacobian(matrix)
        self._jacobian_pattern = jacobian.pattern
        return jacobian

    def hessian(self, x: Vector, y: Vector) -> Symmetric:
        matrix = self._call("hessian", self.problem.hessian, x, y)
        if matrix is _UNDEFINED:
            diagonal = np.arange(x.size)
            pattern = self._hessian_pattern or Pattern(diagonal, diagonal, (x.size, x.size))
            return Symmetric(pattern, np.full(pattern.size, np.nan))
        if is_operator(matrix):
            raise TypeError("hessian(x, y) returned a LinearOperator; pass its product as hessp instead")
        hessian = self._assemble_hessian(matrix)
        self._hessian_pattern = hessian.pattern
        return hessian

    def hessp(self, x: Vector, y: Vector, v: Vector) -> Vector:
        return _vector(self._call("hessp", self.problem.hessp, x, y, v), "hessp(x, y, v)", self.problem.n)

    def preconditioner(self, x: Vector, y: Vector) -> Symmetric | None:
        """None if there is none, or it is not finite here."""
        matrix = self.problem.hessian_preconditioner
        if callable(matrix):
            matrix = self._call("hessian_preconditioner", matrix, x, y)
        if is_operator(matrix):
            raise TypeError("hessian_preconditioner returned a LinearOperator; it must be a sparse matrix")
        if matrix is None or matrix is _UNDEFINED:
            return None
        assembled = self._assemble_preconditioner(matrix)
        return assembled if all_finite(assembled.values) else None

    def _undefined_jacobian(self) -> Jacobian:
        if pattern := self._jacobian_pattern:
            return Sparse(pattern, np.full(pattern.size, np.nan))
        return Operator(lambda _: np.full(self.problem.m, np.nan), lambda _: np.full(self.problem.n, np.nan))

    def _operator(self, matrix: Any) -> Operator:
        m, n = self.problem.m, self.problem.n
        if matrix.shape != (m, n):
            raise ValueError(f"jacobian(x) has shape {matrix.shape}, expected {(m, n)}")

        def rmatvec(v: Vector) -> Any:
            try:
                return matrix.rmatvec(v)
            except NotImplementedError as error:
                raise TypeError("a jacobian that is a LinearOperator needs rmatvec") from error

        return Operator(
            lambda v: _vector(self._call("jacobian products", matrix.matvec, v), "jacobian.matvec(v)", m),
            lambda v: _vector(self._call("jacobian products", rmatvec, v), "jacobian.rmatvec(v)", n),
        )

    def _call(
        self, name: str, function: Any, x: Vector, y: Vector | None = None, v: Vector | None = None
    ) -> Any:
        seconds, evaluations, start = self.stats.seconds, self.stats.evaluations, perf_counter()
        try:
            if y is None:
                value = function(x.copy())
            else:
                value = function(x.copy(), y.copy()) if v is None else function(x.copy(), y.copy(), v.copy())
        except (ArithmeticError, ValueError) as error:
            if not means_undefined(error):
                raise
            value, self.failure = _UNDEFINED, original(error)
        seconds["functions"] += perf_counter() - start
        evaluations[name] = calls = evaluations.get(name, 0) + 1
        if calls == 1:
            self._check_first(name, value)
        return value

    def _check_first(self, name: str, value: Any) -> None:
        """A function's first call is at the start, where there is no step to shorten."""
        if value is _UNDEFINED and self.failure:
            raise self.failure
        if name in ("objective", "constraints"):
            refuse_truth_values(
                value, f"{name}(x)", self.problem.constraint_names if name != "objective" else None
            )


def _vector(value: Any, name: str, size: int) -> Vector:
    return np.full(size, np.nan) if value is _UNDEFINED else as_vector(value, name, size)
