"""A solve as a node with derivatives of any order, by the implicit function theorem.

The solution u = (x, lam_x, lam_g) solves the KKT equations r(data, u) = 0 of its active set. With K = dr/du,
which is symmetric, du = -K^-1 (dr/ddata) ddata. CasADi differentiates r, and `sensitivity` applies K^-1. That
is itself the solution of equations with the matrix K, so the same rule gives the higher derivatives.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from ...parametric import Sensitivity
from ...support.arrays import Vector
from ...support.caching import cached_property
from .library import ca
from .node import Node
from .numeric import NumericSolver

# The order of the outputs in a solve's node. One more entry follows them: 1 for a success.
LAYOUT = ("x", "lam_x", "lam_g", "f", "g", "lam_p")


class Implicit(Node):
    """A node whose value begins with u."""

    @property
    def relation(self) -> Any:
        """The Function (data, u) -> (r, value)."""
        raise NotImplementedError

    def inverse(self, data: Any, value: Any, right: Any) -> Any:
        """K^-1 times one column."""
        raise NotImplementedError

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, *naming: Any) -> Any:
        nominal, through, solve = self._linearised(self.relation.forward(count))
        seeds = [ca.MX.sym("seed", self.sizes[0], count), ca.MX.sym("unread", 1, count)]
        change = solve(-through(seeds[0], 0)[0])
        return ca.Function(name, [*nominal, *seeds], [ca.densify(through(seeds[0], change)[1])], *naming)

    def get_reverse(self, count: int, name: str, *naming: Any) -> Any:
        nominal, through, solve = self._linearised(self.relation.reverse(count))
        seed = ca.MX.sym("seed", self.sizes[1], count)
        weights = through(solve(-through(0, seed)[1]), seed)[0]
        return ca.Function(name, [*nominal, seed], [ca.densify(weights), ca.MX.zeros(1, count)], *naming)

    def _linearised(self, derivative: Any) -> tuple[list[Any], Callable[..., Any], Callable[[Any], Any]]:
        """The node's arguments and value, a derivative of `relation` there, and K^-1 for many columns."""
        data, unread, value = map(ca.MX.sym, ("data", "unread", "value"), (self.sizes[0], 1, self.sizes[1]))
        through = partial(derivative, data, value[: self.relation.numel_in(1)], 0, 0)

        def solve(columns: Any) -> Any:
            return ca.hcat([self.inverse(data, value, column) for column in ca.horzsplit(columns)])

        return [data, unread, value], through, solve


class Solve(Implicit):
    """From the inputs of `nlpsol`, one after the other, to its outputs in the order of `LAYOUT`."""

    def __init__(self, numeric: NumericSolver) -> None:
        self.numeric = numeric
        self.starts = [0, *accumulate(layout.size for layout in numeric.inputs)]
        outputs = sum(layout.size for layout in numeric.outputs.values()) + 1
        super().__init__("sparsealm", self.starts[-1], outputs)

    def evaluate(self, data: Vector) -> Vector:
        with self.numeric.lock:
            found = self.numeric.solve(np.split(data, self.starts[1:-1]))
            return np.concatenate([*(found[name] for name in LAYOUT), [self.numeric.stats()["success"]]])

    @cached_property
    def relation(self) -> Any:
        model, sign = self.numeric.model, self.numeric.sign
        n, m = model.x.size, model.g.size
        data, u = ca.MX.sym("data", self.sizes[0]), ca.MX.sym("u", 2 * n + m)
        _, p, lbx, ubx, lbg, ubg, _, _ = ca.vertsplit(data, self.starts)
        x, z, y = ca.vertsplit(u, [0, n, 2 * n, 2 * n + m])
        f, g, x_slope, p_slope = _lagrangian(self.numeric)(x, p, y)
        limits = ca.if_else(sign * u[n:] < 0, ca.vertcat(lbx, lbg), ca.vertcat(ubx, ubg))
        residual = ca.vertcat(x_slope + z, ca.vertcat(x, g) - limits)
        return ca.Function("kkt", [data, u], [residual, ca.vertcat(u, f, g, -p_slope, 1)])

    def inverse(self, data: Any, value: Any, right: Any) -> Any:
        return self._inverse.at(ca.vertcat(data, value[: right.numel()], value[-1], right))

    @cached_property
    def _inverse(self) -> "Inverse":
        return Inverse(self.numeric, self.starts, self.relation)


class Inverse(Implicit):
    """From a solve's data, its u and its success, and a right-hand side, to K^-1 times that side."""

    def __init__(self, numeric: NumericSolver, starts: list[int], kkt: Any) -> None:
        self._numeric, self._starts, self._kkt = numeric, starts, kkt
        size = kkt.numel_in(1)
        self._parts = [0, *accumulate((starts[-1], size, 1, size))]
        self._latest: tuple[bytes, Sensitivity] | None = None  # All directions share one factorization.
        super().__init__("sparsealm_sensitivity", self._parts[-1], size)

    def evaluate(self, data: Vector) -> Vector:
        numeric, n, sign = self._numeric, self._numeric.model.x.size, self._numeric.sign
        given, u, success, right = np.split(data, self._parts[1:-1])
        if not success[0]:
            raise RuntimeError(f"{numeric.name} has no derivatives here, since its solve failed")
        if not n:
            return np.zeros(right.size)
        inputs, (top, of_x, of_g) = np.split(given, self._starts[1:-1]), np.split(right, [n, 2 * n])
        with numeric.lock:
            numeric.model.set_parameters(inputs[1])
            key = data[: -right.size].tobytes()
            if not self._latest or self._latest[0] != key:
                self._latest = key, numeric.sensitivity(inputs, u[:n], u[2 * n :])
            change = self._latest[1].forward(-sign * top, None, (of_x, of_x), (of_g, of_g))
        return np.concatenate([change.x, sign * change.z, sign * change.y])

    @cached_property
    def relation(self) -> Any:
        given, at, change = (ca.MX.sym("symbol", self._kkt.numel_in(i)) for i in (0, 1, 1))
        slope = ca.jtimes(self._kkt(given, at)[0], at, change)
        product = ca.Function("product", [given, at, change], [slope])
        data, u = ca.MX.sym("data", self.sizes[0]), ca.MX.sym("u", self.sizes[1])
        given, at, _, right = ca.vertsplit(data, self._parts)
        return ca.Function("linear", [data, u], [product(given, at, u) - right, u])

    def inverse(self, data: Any, value: Any, right: Any) -> Any:
        return self.at(ca.vertcat(data[: -right.numel()], right))


def _lagrangian(numeric: NumericSolver) -> Any:
    """(x, p, lam_g) -> f, g and the gradients of f + lam_g.g in x and in p, all as plain columns."""
    model, function = numeric.model, numeric.model.statement.function
    kind: Any = ca.SX if function.is_a("SXFunction") else ca.MX
    x, p, y = (
        kind.sym(name, layout.size) for name, layout in zip("xpy", (model.x, model.p, model.g), strict=True)
    )
    f, g = function(model.x.shaped(x), model.p.shaped(p))
    value = f + ca.dot(y, ca.vec(g))
    slopes = (ca.densify(ca.gradient(value, symbol)) for symbol in (x, p))
    return ca.Function("lagrangian", [x, p, y], [f, ca.vec(g), *slopes])
