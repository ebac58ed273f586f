import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsealm import Problem, solve

from ... import hs071 as hs

LIMITS = {"lb": [1] * 4, "ub": [5] * 4, "cl": [25, 40], "cu": [2e19, 40]}


class FirstOrder:
    objective, gradient = staticmethod(hs.objective), staticmethod(hs.gradient)

    def constraints(self, x):
        return hs.product(x), hs.squares(x)

    def jacobian(self, x):
        return np.concatenate([hs.product_gradient(x), 2 * x])


class Dense(FirstOrder):
    def hessian(self, x, lagrange, obj_factor):
        return self.whole_hessian(x, lagrange, obj_factor)[np.tril_indices(4)]

    def whole_hessian(self, x, y, factor):
        return factor * hs.objective_hessian(x) + y[0] * hs.product_hessian(x) + 2 * y[1] * np.eye(4)


class Structured(Dense):
    """The Jacobian by columns, and each entry of the Hessian in two halves."""

    def jacobianstructure(self):
        return [0, 1] * 4, np.repeat(range(4), 2)

    def jacobian(self, x):
        return super().jacobian(x).reshape(2, 4).T

    def hessianstructure(self):
        return np.tile(np.tril_indices(4), 2)

    def hessian(self, x, lagrange, obj_factor):
        return np.tile(super().hessian(x, lagrange, obj_factor) / 2, 2)


@pytest.mark.parametrize("model", [FirstOrder, Dense, Structured])
def test_hs071_after_pickling(model):
    problem = pickle.loads(pickle.dumps(Problem.from_cyipopt(model(), hs.START, **LIMITS)))
    result = solve(problem)
    assert result.success and (problem.hessian is None) == (model is FirstOrder)
    hs.check(result.x, result.fun, result.y, result.z)


@pytest.mark.parametrize("model", [FirstOrder, Dense, Structured])
def test_the_same_object_gives_ipopt_the_same_multipliers(model):
    cyipopt = pytest.importorskip("cyipopt")
    host = cyipopt.Problem(4, 2, model(), **LIMITS)
    host.add_option("print_level", 0)
    x, info = host.solve(hs.START)
    result = solve(Problem.from_cyipopt(model(), hs.START, **LIMITS))
    assert_allclose(result.x, x, atol=1e-5)
    assert_allclose(result.y, info["mult_g"], atol=1e-5)
    assert_allclose(result.z, info["mult_x_U"] - info["mult_x_L"], atol=1e-5)


def test_halves_in_opposite_triangles_add_up():
    class Mirrored(Structured):
        def hessianstructure(self):
            rows, cols = np.tril_indices(4)
            return np.r_[rows, cols], np.r_[cols, rows]

    x, y = hs.SOLUTION, hs.Y
    hessian = Problem.from_cyipopt(Mirrored(), hs.START, **LIMITS).hessian(x, y)
    assert_allclose(hessian.toarray(), np.tril(Dense().whole_hessian(x, y, 1)))


@pytest.mark.parametrize(
    "structure",
    [
        sp.find(np.ones((2, 4))),
        np.indices((2, 4)).reshape(2, -1),
        np.indices((2, 4), float).reshape(2, -1, 1),
        {0: [0] * 4 + [1] * 4, 1: [*range(4)] * 2},
        [tuple(side) for side in np.nonzero(np.ones((2, 4)))],
    ],
    ids=["with values", "one array", "columns of floats", "dictionary", "tuples"],
)
def test_every_form_of_structure(structure):
    model = type("Listed", (Dense,), {"jacobianstructure": lambda self: structure})()
    jacobian = Problem.from_cyipopt(model, hs.START, **LIMITS).jacobian(hs.SOLUTION)
    assert_allclose(jacobian.toarray(), [hs.product_gradient(hs.SOLUTION), 2 * hs.SOLUTION])


def test_1e19_is_no_bound():
    problem = Problem.from_cyipopt(Dense(), hs.START, [-1e19, -9e18, -1e20, None], None, None, [1e19, 9e18])
    assert_allclose(problem.bounds, [[-np.inf, -9e18, -np.inf, -np.inf], [np.inf] * 4])
    assert_allclose(problem.constraint_bounds, [[-np.inf] * 2, [np.inf, 9e18]])


def test_a_subclass_that_refuses_a_point_gets_a_shorter_step():
    cyipopt = pytest.importorskip("cyipopt")
    refused = []

    class Logarithm(cyipopt.Problem):
        def objective(self, x):
            if x[0] <= 0:
                refused.append(x)
                raise cyipopt.CyIpoptEvaluationError
            return x[0] - np.log(x[0])

        def gradient(self, x):
            return 1 - 1 / x

        def hessian(self, x, lagrange, obj_factor):
            return obj_factor / x**2

    result = solve(Problem.from_cyipopt(Logarithm(1, 0), [3.0], cl=[], cu=[]))
    assert refused and result.success
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("methods", "limits", "message"),
    [
        ({"objective": None}, LIMITS, "method `objective`"),
        ({"constraints": None}, LIMITS, "no method `constraints`"),
        ({"constraints": lambda self, x: [x[0], x[1] > 2]}, LIMITS, r"\[1\] is a truth value"),
        ({"jacobianstructure": lambda self: None}, LIMITS, r"must return \(rows, columns\)"),
        ({}, {}, "needs cl or cu"),
        ({"jacobian": lambda self, x: x}, LIMITS, "jacobian returned 4 values, expected 8"),
        ({"jacobianstructure": lambda self: ([0, 2], [0, 0])}, LIMITS, r"names the entry \(2, 0\)"),
        ({"hessianstructure": lambda self: ([0, 1], [0])}, LIMITS, "2 rows but 1 columns"),
    ],
)
def test_bad_input_is_named(methods, limits, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(Problem.from_cyipopt(type("Broken", (Dense,), methods)(), hs.START, **limits))
