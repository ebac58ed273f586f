"""A benchmark model: one set of callbacks, with the same triplets for every solver.

What a worker imports before it has chosen its checkout, as this module, imports sparsealm only in functions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.integer]
DERIVATIVES = ("hessian", "products", "gradients")
# (rows, columns, values), broadcast against each other. Repeated positions add up.
Blocks = list[tuple[Any, Any, Any]]


class Triplets:
    """The positions of a matrix that is written as blocks; they are read once and must not change."""

    def __init__(self, blocks: Blocks, shape: tuple[int, int], symmetric: bool = False) -> None:
        places: list[Any] = [np.broadcast_arrays(rows, cols) for rows, cols, _ in blocks]
        places = places or [(np.empty(0),) * 2]
        rows = np.concatenate([place[0].ravel() for place in places]).astype(np.int32)
        cols = np.concatenate([place[1].ravel() for place in places]).astype(np.int32)
        self.rows: Indices = np.maximum(rows, cols) if symmetric else rows
        self.cols: Indices = np.minimum(rows, cols) if symmetric else cols
        self.shape, self._shapes = shape, [place[0].shape for place in places]
        in_row_order = np.all(np.diff(self.rows.astype(np.int64) * shape[1] + self.cols) > 0)
        self._starts = (
            np.searchsorted(self.rows, np.arange(shape[0] + 1)).astype(np.int32) if in_row_order else None
        )

    def fill(self, blocks: Blocks, out: Vector) -> Vector:
        start = 0
        for (_, _, values), shape in zip(blocks, self._shapes, strict=False):
            end = start + math.prod(shape)
            out[start:end].reshape(shape)[...] = values
            start = end
        return out

    def values(self, blocks: Blocks) -> Vector:
        return self.fill(blocks, np.empty(self.rows.size))

    def matrix(self, blocks: Blocks) -> Any:
        if self._starts is None:
            return sp.coo_array((self.values(blocks), (self.rows, self.cols)), self.shape)
        return sp.csr_array((self.values(blocks), self.cols, self._starts), self.shape)


@dataclass
class Model:
    """Minimise objective(x) subject to lb <= x <= ub and cl <= constraints(x) <= cu."""

    x0: Vector
    bounds: tuple[Any, Any]
    constraint_bounds: tuple[Any, Any]
    objective: Callable[[Vector], float]
    gradient: Callable[[Vector], Vector]
    constraints: Callable[[Vector], Vector]
    jacobian_blocks: Callable[[Vector], Blocks]
    # (x, y, weight) -> Hessian of weight * f + y.c, each off-diagonal pair once, in either triangle.
    hessian_blocks: Callable[[Vector, Vector, float], Blocks]
    # (x, y, v) -> the product, for a dense Hessian. That has no blocks, and no solver is given it.
    hessp: Callable[[Vector, Vector, Vector], Vector] | None = None

    def __post_init__(self) -> None:
        self.n, self.m = n, m = self.x0.size, self.constraints(self.x0).size
        self.lb, self.ub = (np.full(n, side, float) for side in self.bounds)
        self.cl, self.cu = (np.full(m, side, float) for side in self.constraint_bounds)
        self.jacobian_triplets = Triplets(self.jacobian_blocks(self.x0), (m, n))
        self.hessian_triplets = Triplets(self.hessian_blocks(self.x0, np.zeros(m), 1), (n, n), symmetric=True)

    def jacobian(self, x: Vector) -> Any:
        return self.jacobian_triplets.matrix(self.jacobian_blocks(x))

    def hessian(self, x: Vector, y: Vector, weight: float = 1) -> Any:
        """The lower triangle."""
        return self.hessian_triplets.matrix(self.hessian_blocks(x, y, weight))

    def whole_hessian(self, x: Vector, y: Vector, weight: float = 1) -> Any:
        lower = self.hessian(x, y, weight).tocsr()
        return lower + sp.triu(lower.T, 1, format="csr")

    def problem(self, derivatives: str = "hessian", **more: Any) -> Any:
        """The `sparsealm.Problem`, with the Hessian, its products alone, or no second derivatives."""
        from sparsealm import Problem

        given: dict[str, Any] = {"x0": self.x0, "gradient": self.gradient, "bounds": (self.lb, self.ub)}
        if self.m:
            given.update(
                constraints=self.constraints, jacobian=self.jacobian, constraint_bounds=(self.cl, self.cu)
            )
        if self.hessp and derivatives != "gradients":
            given["hessp"] = self.hessp
        elif derivatives == "hessian":
            given["hessian"] = self.hessian
        elif derivatives == "products":
            given["hessp"] = self._products()
        return Problem(self.objective, **given | more)

    def _products(self) -> Callable[[Vector, Vector, Vector], Vector]:
        """The matrix is evaluated once for all the products at one point."""
        point, matrix = np.empty(0), None

        def hessp(x: Vector, y: Vector, v: Vector) -> Vector:
            nonlocal point, matrix
            if not np.array_equal(point, here := np.concatenate([x, y])):
                point, matrix = here, self.whole_hessian(x, y)
            return matrix @ v

        return hessp
