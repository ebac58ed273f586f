"""`check_derivatives`: finds the entries of a problem's derivatives that disagree with differences."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..linalg.sparse import Jacobian, Operator, Pattern, Sparse
from ..model.derivatives import Derivatives
from ..model.estimation.audit import TOLERANCE, Audit
from ..model.estimation.colouring import LONG_ROW
from ..model.estimation.detection import subset
from ..model.estimation.differences import Differences
from ..model.estimation.products import DifferenceProducts
from ..model.estimation.steps import balanced_multipliers, only
from ..model.estimation.substitution import Substitution
from ..model.functions import Functions
from ..model.scaled import Evaluation
from ..problem import Problem
from ..result import Stats
from ..support.arrays import Vector, as_finite_vector

MOST_MISTAKES = 10  # Of each derivative.
Entry = tuple[int, int, float, float]


class Mistake(NamedTuple):
    """`entry` is (j,) in the gradient and (i, j) in a matrix. A pattern gives 0 for what it leaves out."""

    name: str
    entry: tuple[int, ...]
    given: float
    estimated: float


@dataclass(frozen=True, eq=False, repr=False)
class DerivativeReport:
    """What `check_derivatives` found; `print` says it in words.

    Attributes:
        x: The point of the check.
        y: The multipliers for second derivatives.
        checked: The names of what was checked. Second derivatives wait until the first ones are right.
        mistakes: Each has the derivative's `name`, the `entry`, and its `given` and `estimated` values.
    """

    x: Vector
    y: Vector
    checked: tuple[str, ...]
    mistakes: tuple[Mistake, ...]
    _text: str

    @property
    def ok(self) -> bool:
        """Whether no mistake was found. It is also the report's truth value."""
        return not self.mistakes

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self._text


def check_derivatives(problem: Problem, x: ArrayLike | None = None) -> DerivativeReport:
    """Compares the derivatives and sparsity patterns that `problem` gives with differences.

    Right derivatives cost a few calls at any size, and a wrong entry some 3 log2(n) more. Up to ten
    wrong entries of each are named. No function is called outside the bounds.

    Args:
        x: Where to check. The default is a seeded random point near x0, since mistakes hide at 0 and 1.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sparsealm.Problem, not {type(problem).__name__}")
    with np.errstate(all="ignore"):
        checker = _Checker(problem, None if x is None else as_finite_vector(x, "x", problem.n))
        found = {name: _mistakes(name, entries) for name, entries in checker.first_derivatives()}
        postponed = any(mistakes for name, mistakes in found.items() if not name.endswith("sparsity"))
        if not postponed:
            found |= {name: _mistakes(name, entries) for name, entries in checker.second_derivatives()}
    lines = [line for name, mistakes in found.items() for line in _describe(problem, name, mistakes)]
    if postponed and (problem.hessian or problem.hessp or problem.hessian_sparsity is not None):
        lines.append("Second derivatives are checked once the first ones are right.")
    text = "\n".join(lines) or "The problem gives no derivatives to check."
    mistakes = tuple(mistake for mistakes in found.values() for mistake in mistakes)
    return DerivativeReport(checker.x, checker.y, tuple(found), mistakes, text)


class _Checker:
    def __init__(self, problem: Problem, x: Vector | None) -> None:
        self.problem, self.functions = problem, Functions(problem, Stats())
        self.derivatives = Derivatives(self.functions, wants_matrices=False)
        self.steps = steps = self.derivatives.steps
        start = steps.project(problem.x0 if x is None else x)
        steps.typical_size = np.where(
            start == 0, np.minimum(1, steps.ub - steps.lb + ~steps.free), abs(start)
        )
        for point in [*steps.generic_points(start), start] if x is None else [start]:
            self.here = Evaluation(self.derivatives, point)
            if np.isfinite(self.here.f + self.here.c.sum()):
                break
        else:
            raise ValueError("the objective or a constraint is not finite there; pass an x at which all are")
        self.x, self.y = point, np.zeros(problem.m)

    def first_derivatives(self) -> Iterator[tuple[str, Iterable[Entry]]]:
        problem, functions, here = self.problem, self.functions, self.here
        if problem.gradient is not None:
            yield "gradient", self._audit(lambda x: np.array([functions.objective(x)]), _row(here.gradient))
        if problem.jacobian is not None:
            jacobian = here.jacobian
            claim = jacobian if isinstance(jacobian, Sparse) else jacobian.dot
            yield "jacobian", self._audit(functions.constraints, claim)
            if isinstance(jacobian, Operator):
                yield "jacobian.rmatvec", self._transpose(functions.jacobian(self.x))
        if problem.jacobian_sparsity is not None and problem.m:
            yield "jacobian_sparsity", self._jacobian_pattern(problem.jacobian_sparsity)

    def second_derivatives(self) -> Iterator[tuple[str, Iterable[Entry]]]:
        problem, x, here = self.problem, self.x, self.here
        if not (problem.hessian or problem.hessp or problem.hessian_sparsity is not None):
            return
        self.y = y = balanced_multipliers(self.steps, x, here.gradient, here.jacobian)
        products = DifferenceProducts(
            self.derivatives.first,
            x,
            y,
            (here.gradient, here.jacobian),
            self.steps,
            self.derivatives.rounding(y),
        )

        def audit(claim: Any) -> Iterator[Entry]:
            return self._audit(products.change, claim, np.where(self.steps.free, products.noise, np.inf))

        if problem.hessian is not None:
            yield "hessian", _once(audit(self.functions.hessian(x, y)))
        if problem.hessp is not None:
            yield "hessp", audit(lambda v: self.functions.hessp(x, y, v))
        if problem.hessian_sparsity is not None:
            given = problem.hessian_sparsity + problem.hessian_sparsity.T
            (rows, cols), every = given.nonzero(), np.arange(problem.n)
            lower = rows > cols
            pattern, _ = Pattern.covering(np.r_[rows[lower], every], np.r_[cols[lower], every], given.shape)
            estimate = Substitution(pattern)(products.along, products.step, products.noise, products.accuracy)
            yield "hessian_sparsity", _once(_outside(given, audit(estimate.matrix), diagonal=False))

    def _audit(self, function: Any, claim: Any, noise: Vector | float = 0.0) -> Iterator[Entry]:
        return Audit(function, claim, self.x, self.steps, noise).wrong_entries()

    def _jacobian_pattern(self, given: Any) -> Iterator[Entry]:
        if self.problem.jacobian is not None and isinstance(jacobian := self.here.jacobian, Sparse):
            known = jacobian.to_scipy()
            missing = (known - known * given).tocoo()
            kept = self.steps.free[missing.col] & (missing.data != 0)
            return zip(
                missing.row[kept], missing.col[kept], 0 * missing.data[kept], missing.data[kept], strict=True
            )
        short = np.diff(given.indptr) <= LONG_ROW  # A long row would cost four calls an entry.

        def constraints(x: Vector) -> Vector:
            return self.functions.constraints(x) * short

        rows, cols = given.nonzero()
        pattern = subset(Pattern(rows, cols, given.shape), short[rows] & self.steps.free[cols])
        differences = Differences(constraints, pattern, self.steps)
        return _outside(given, self._audit(constraints, differences(self.x, constraints(self.x))))

    def _transpose(self, jacobian: Jacobian) -> Iterator[Entry]:
        """Holds rmatvec against matvec: first the column from one random product, then the row."""
        u, n = self.steps.rng.uniform(1, 2, self.problem.m), self.problem.n
        wrong = self._audit(lambda x: np.array([u @ jacobian.dot(x - self.x)]), _row(jacobian.tdot(u)))
        for _, j, _, _ in wrong:
            column, rows = jacobian.dot(np.eye(1, n, j)[0]), np.arange(u.size)
            while rows.size > 1:
                halves = np.array_split(rows, 2)
                misses = [abs(jacobian.tdot(only(half, u))[j] - u[half] @ column[half]) for half in halves]
                rows = halves[np.argmax(misses)]
            given = jacobian.tdot(np.eye(1, u.size, rows[0])[0])[j]
            if not np.isclose(given, column[rows[0]], rtol=TOLERANCE, atol=0):
                yield rows[0], j, given, column[rows[0]]


def _row(values: Vector) -> Sparse:
    return Sparse(Pattern(np.zeros(values.size, int), np.arange(values.size), (1, values.size)), values)


def _outside(pattern: Any, entries: Iterable[Entry], diagonal: bool = True) -> Iterator[Entry]:
    for i, j, _, estimated in entries:
        if not pattern[i, j] and estimated != 0 and (diagonal or i != j):
            yield i, j, 0.0, estimated


def _once(entries: Iterable[Entry]) -> Iterator[Entry]:
    """The entries of a symmetric matrix, in its lower triangle."""
    assessed = set()
    for i, j, given, estimated in entries:
        if (place := (max(i, j), min(i, j))) not in assessed:
            assessed.add(place)
            yield *place, given, estimated


def _mistakes(name: str, entries: Iterable[Entry]) -> list[Mistake]:
    return sorted(
        Mistake(name, (int(j),) if name == "gradient" else (int(i), int(j)), float(given), float(estimated))
        for i, j, given, estimated in islice(entries, MOST_MISTAKES)
    )


def _describe(problem: Problem, name: str, mistakes: list[Mistake]) -> Iterator[str]:
    if not mistakes:
        yield f"{name}: no mistake found"
    row_names = problem.constraint_names if name.startswith("jacobian") else problem.variable_names
    for _, index, given, estimated in mistakes:
        axes = (row_names, problem.variable_names)[-len(index) :]
        labels = [names[k] for names, k in zip(axes, index, strict=True) if names]
        place = f"{name}{list(index)}" + (f" ({', '.join(labels)})" if labels else "")
        claim = "is left out" if name.endswith("sparsity") else f"is {given:.7g}"
        yield f"{place} {claim}, estimated {estimated:.7g}"
    if len(mistakes) == MOST_MISTAKES:
        yield f"{name} may have more mistakes"
