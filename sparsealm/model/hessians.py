"""The models of the Hessian of the Lagrangian, and the choice among them. All work in the user's units."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..kernels import errors
from ..linalg.sparse import Compact, Hessian, Jacobian, Symmetric, SymmetricOperator
from ..support.arrays import Vector, dot, max_abs
from .estimation.forward import FORWARD
from .estimation.limited_memory import LimitedMemory, Pair
from .estimation.products import Products
from .estimation.sparse_hessian import MOST_PRODUCTS, SparseHessian
from .estimation.sparse_part import SparsePart
from .estimation.steps import Steps
from .estimation.sweeps import STEP
from .functions import Functions

NARROW = 30  # An estimate that takes no more products than this costs what CG would.
NEWTON_STEPS = 10  # Of a typical solve. Times the products of one step, that is what a change of model costs.
FIRST_UPDATES = 200  # Steps that updates get beyond that, since they need no search for a pattern.
SAMPLED = 12  # Of one step's products, at most so many are learnt from.
LONGEST_STEP = 10  # The first diagonal allows no step longer than this many sizes,
CONDITION = 1e3  # and spans at most this factor.
DAMPING = 0.2  # Powell's: an update leaves at least this share of the curvature along its step.
CLEAR = 4  # A change of slope must be this many times the error of the differences to teach anything.


class Sample(NamedTuple):
    """A point with its first derivatives."""

    x: Vector
    gradient: Vector
    jacobian: Jacobian
    rough: bool = False  # Whether the slopes still have the bias of forward differences.

    def slope(self, y: Vector) -> Vector:
        return self.gradient + self.jacobian.tdot(y)


class Source(Protocol):
    """What the models may ask of a problem's derivatives."""

    functions: Functions
    steps: Steps

    def products(self, here: Sample, y: Vector) -> Products: ...

    def generic_products(self, here: Sample) -> tuple[Products, Jacobian]: ...

    def error(self, y: Vector) -> Vector: ...

    def curvatures(self, y: Vector) -> Vector: ...


class HessianModel(Protocol):
    name: str

    def __call__(self, here: Sample, y: Vector) -> Hessian:
        """The Hessian of f + y.c, or what stands for it."""


class Exact:
    name = "exact"

    def __init__(self, source: Source) -> None:
        self._functions = source.functions

    def __call__(self, here: Sample, y: Vector) -> Hessian:
        return self._functions.hessian(here.x, y)


class Estimated:
    """A sparse matrix from one product for each colour."""

    name = "sparse"

    def __init__(self, source: Source, estimator: SparseHessian) -> None:
        self._source, self._estimator = source, estimator

    def __call__(self, here: Sample, y: Vector) -> Hessian:
        return self._estimator(self._source.products(here, y))


class Updates:
    """A quasi-Newton matrix, from the first derivatives that the steps have already paid for."""

    name = "limited-memory"

    def __init__(self, source: Source) -> None:
        self._source, self.steps = source, 0
        self.memory: LimitedMemory | None = None
        self._last: tuple[Sample, Compact] | None = None

    def __call__(self, here: Sample, y: Vector) -> Compact:
        return self.matrix(here, y, self._source.functions.preconditioner(here.x, y), [])

    def matrix(self, here: Sample, y: Vector, known: Symmetric | None, pairs: list[Pair]) -> Compact:
        """On top of a `known` part, having learnt from these pairs and from the step to here."""
        self.memory = self.memory or LimitedMemory(_first_diagonal(self._source, here, y, known))
        if self._last and not np.array_equal(here.x, self._last[0].x):
            pairs, self.steps = [*pairs, *self._damped_pair(*self._last, here, y)], self.steps + 1
        for pair in pairs:
            self.memory.learn(*pair, known)
        self._last = here, self.memory.matrix(known)
        return self._last[1]

    def _damped_pair(self, old: Sample, matrix: Compact, new: Sample, y: Vector) -> Iterator[Pair]:
        """That of a step, unless the error of differences drowns it."""
        source, steps = self._source, self._source.steps
        s, change, error = (
            new.x - old.x,
            np.where(steps.free, new.slope(y) - old.slope(y), 0),
            source.error(y),
        )
        if old.rough != new.rough:
            error = error + FORWARD * steps.sizes(new.x) * np.abs(source.curvatures(y)) / 2
        expected = steps.free * matrix.dot(s)
        curvature, true_curvature = dot(s, expected), dot(s, change)
        if CLEAR * dot(np.abs(s), error) < max(abs(true_curvature), curvature):
            if true_curvature < DAMPING * curvature:
                change = expected + (change - expected) * (1 - DAMPING) * curvature / (
                    curvature - true_curvature
                )
            yield s, change


class ByProducts:
    """True products, preconditioned by a quasi-Newton matrix that has learnt from those of earlier steps."""

    name = "products"

    def __init__(self, source: Source, part: SparsePart | None) -> None:
        self._source, self._part, self._updates = source, part, Updates(source)
        self._pairs: list[Pair] = []
        self.spent = 0  # Products in all.
        self._taken, self._stride = 0, 1  # Products at the latest point, and which of them are kept.

    def __call__(self, here: Sample, y: Vector) -> SymmetricOperator:
        products = self._source.products(here, y)
        known = self._part(products) if self._part else self._source.functions.preconditioner(here.x, y)
        approximation = self._updates.matrix(here, y, known, self._pairs)
        self._pairs, self._stride, self._taken = [], 1, 0
        return SymmetricOperator(lambda v: self._kept(v, products.dot(v)), approximation)

    def _kept(self, v: Vector, product: Vector) -> Vector:
        """An even sample of CG's directions preconditions better than its last ones (Morales and Nocedal)."""
        if self._taken % self._stride == 0:
            self._pairs.append((v.copy(), np.where(self._source.steps.free, product, 0)))
        if len(self._pairs) > SAMPLED:
            self._pairs, self._stride = self._pairs[::2], 2 * self._stride
        self._taken, self.spent = self._taken + 1, self.spent + 1
        return product


def _first_diagonal(source: Source, here: Sample, y: Vector, known: Symmetric | None) -> Vector:
    """From the slopes, and from the bends if differences have measured them. A known part needs little."""
    sizes, free = source.steps.sizes(here.x), source.steps.free
    curvatures = np.abs(source.curvatures(y)) * sizes**2
    slopes = np.where(free, np.abs(here.gradient), 0) * sizes
    least = max_abs(slopes) / LONGEST_STEP + max_abs(curvatures) / CONDITION or 1 / LONGEST_STEP
    if known:
        return least / (CONDITION * sizes) ** 2
    # A variable whose own bend bounds its own step keeps it, however small its part of the objective.
    credible = (slopes > 0) & (curvatures > np.maximum(slopes, CLEAR * source.error(y) * sizes / STEP))
    return np.where(credible, curvatures, np.maximum(curvatures, least)) / sizes**2


class Hessians:
    """Holds the model in use. With the choice "auto", a model serves until it has cost what the next would.

    A Hessian with narrow columns is estimated. Otherwise updates give way to products, and those to an
    estimate if one fits in memory. A user's `hessp` starts at products.
    """

    def __init__(self, source: Source, choice: str) -> None:
        self._source, self.choice = source, choice
        self._latest: tuple[Vector, Vector, Hessian] | None = None
        self._sparse: SparseHessian | None = None
        self._model: HessianModel | None = None
        self.begin()

    def begin(self) -> None:
        """Forgets all but the pattern."""
        self._may_update = False  # Whether "auto" may turn to updates, and may turn from them again.
        self._use(None)
        if self.choice == "limited-memory":
            self._use(Updates(self._source))
        elif self.choice != "products" and self._source.functions.problem.hessian is not None:
            self._use(Exact(self._source))
        elif self._sparse:
            self._sparse.expect_changes()

    @property
    def latest(self) -> Hessian | None:
        return self._latest[2] if self._latest else None

    @property
    def are_updates(self) -> bool:
        return isinstance(self._model, Updates)

    @property
    def moves(self) -> list[Vector]:
        """The directions that the updates remember."""
        memory = self._model.memory if isinstance(self._model, Updates) else None
        return [s for s, _ in memory.pairs] if memory else []

    def allow_updates(self, at_once: bool) -> None:
        """Lets "auto" turn to them while they are the cheapest model."""
        if self.choice == "auto":
            self._may_update = True
            if at_once:
                self._use(Updates(self._source))

    def keep_to_updates(self, fresh: bool = False) -> bool:
        """Unless another model was asked for. Returns whether that is a change.

        They learn a kink as a sharp bend, where a true Hessian sees nothing.
        """
        changed = self.choice == "auto" and not self.are_updates
        if changed or (fresh and self.are_updates):
            self._use(Updates(self._source))
        self._may_update = False
        return changed

    def leave_updates(self) -> bool:
        """For good, unless they were asked for. Returns whether that is a change."""
        if changed := self.choice == "auto" and self.are_updates:
            self.begin()
        self._may_update = self._source.steps.forward = False
        return changed

    def __call__(self, here: Sample, y: Vector) -> Hessian:
        # The optimality test and the step that follows it ask for the same matrix.
        if self._latest and self._latest[0] is here.x and errors.largest_change(self._latest[1], y) == 0:
            return self._latest[2]
        model = self._choose(here)
        self._use(model)  # Two matrices need not be held at once.
        self._source.functions.stats.hessian = model.name
        self._latest = here.x, y.copy(), model(here, y)
        return self._latest[2]

    def _use(self, model: HessianModel | None) -> None:
        self._model = model
        self._latest = None

    def _choose(self, here: Sample) -> HessianModel:
        if isinstance(self._model, Updates) and self._may_update:
            products = min(self._estimator.width, NARROW)
            if self._model.steps > FIRST_UPDATES + NEWTON_STEPS * products:
                self.leave_updates()
        model = self._model
        if (
            isinstance(model, ByProducts)
            and self.choice == "auto"
            and model.spent >= NEWTON_STEPS * self._estimator.width
        ):
            return self._estimated(here, MOST_PRODUCTS) or model
        if model:
            return model
        widest = NARROW if self.choice == "auto" else MOST_PRODUCTS
        if self.choice != "products" and (estimated := self._estimated(here, widest)):
            return estimated
        source, part = self._source, None
        if source.functions.problem.hessian_preconditioner is None:
            part = SparsePart.found(source.steps, here.jacobian, *source.generic_products(here))
        return Updates(source) if self._may_update and not part else ByProducts(source, part)

    def _estimated(self, here: Sample, widest: int) -> Estimated | None:
        estimator = self._estimator
        if estimator.has_pattern or estimator.survey(
            here.jacobian, *self._source.generic_products(here), widest
        ):
            return Estimated(self._source, estimator)
        return None

    @property
    def _estimator(self) -> SparseHessian:
        source = self._source
        self._sparse = self._sparse or SparseHessian(source.steps, source.functions.problem.hessian_sparsity)
        return self._sparse
