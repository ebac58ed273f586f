"""The same problem in other units and from another start: each seed makes a fresh test set."""

from collections.abc import Callable

import numpy as np

from .model import Blocks, Model, Vector

Back = Callable[[Vector, Vector], tuple[Vector, Vector]]


def restate(model: Model, units: float, jitter: float, rng: np.random.Generator) -> tuple[Model, Back]:
    """Returns the new model, and the map from its x and y to those of the old.

    The objective, each variable and each row are multiplied by a factor between 10^-units and 10^units.
    Each entry of the start moves by up to `jitter` times the larger of its size and 1, within its bounds.
    """
    (for_f,), for_x, for_c = (10 ** (units * rng.uniform(-1, 1, size)) for size in (1, model.n, model.m))
    moved = model.x0 + jitter * np.maximum(1, abs(model.x0)) * rng.uniform(-1, 1, model.n)
    x0 = np.clip(moved, model.lb, model.ub) if jitter else model.x0
    first, second = model.jacobian_triplets, model.hessian_triplets
    for_first, for_second = (
        for_c[first.rows] / for_x[first.cols],
        1 / (for_x[second.rows] * for_x[second.cols]),
    )

    def jacobian(x: Vector) -> Blocks:
        return [(first.rows, first.cols, for_first * first.values(model.jacobian_blocks(x / for_x)))]

    def hessian(x: Vector, y: Vector, weight: float) -> Blocks:
        blocks = model.hessian_blocks(x / for_x, for_c * y, for_f * weight)
        return [(second.rows, second.cols, for_second * second.values(blocks))]

    def hessp(x: Vector, y: Vector, v: Vector) -> Vector:
        return for_f / for_x * model.hessp(x / for_x, for_c / for_f * y, v / for_x)

    restated = Model(
        for_x * x0,
        (for_x * model.lb, for_x * model.ub),
        (for_c * model.cl, for_c * model.cu),
        lambda x: for_f * model.objective(x / for_x),
        lambda x: for_f / for_x * model.gradient(x / for_x),
        lambda x: for_c * model.constraints(x / for_x),
        jacobian,
        hessian,
        model.hessp and hessp,
    )
    return restated, lambda x, y: (x / for_x, for_c / for_f * y)
