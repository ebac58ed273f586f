"""Complementarity that is written as a product."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import solve
from sparsealm.model.interiors import are_products

from ..known import INF, model, unscaled_point


def found(problem):
    with np.errstate(all="ignore"):
        return list(are_products(unscaled_point(problem).user, np.ones(problem.m, bool), np.ones(problem.n)))


def test_products_of_distances_to_bounds_are_told_from_other_rows():
    rows = lambda a, b, c: [(a - 1) * b, (a - 1) * b - c * b, a * b, a + b, a**2 + b**2 - 9]  # noqa: E731
    problem = model([2, 3, -1], lambda a, b, c: a, rows, (-INF, 0), ([1, 0, -INF], [INF, INF, 0]))
    assert found(problem) == [True, True, False, False, False]


@pytest.mark.parametrize(
    ("row", "is_product"),
    [
        (lambda g, h, a: g * h, True),
        (lambda g, h, a: 1e3 * (a - 1) * g, True),
        (lambda g, h, a: (5 - a) * h, True),
        (lambda g, h, a: -g * h, False),  # It follows from the others.
        (lambda g, h, a: g * h - 0.1, False),
        (lambda g, h, a: a * g, False),
        (lambda g, h, a: -g, False),
    ],
)
def test_a_factor_may_be_another_row(row, is_product):
    def rows(a, b, c):
        g, h = ca.exp(b) - a, 2 + c - b
        return [-g, -h, row(g, h, a)]

    problem = model([2.1, 3.3, -1.7], lambda a, b, c: a, rows, (-INF, 0), ([1, -1e19, -INF], [5, INF, INF]))
    assert found(problem) == [False, False, is_product]


def test_a_linear_complementarity_problem_stated_by_products():
    """With a positive definite matrix, the planted solution is the only feasible point."""
    n, random = 30, np.random.default_rng(0)
    matrix, x = random.standard_normal((n, n)), np.arange(n) % 2 * random.uniform(1, 2, n)
    matrix = matrix @ matrix.T / n + np.eye(n)
    offset = (x == 0) - matrix @ x

    def rows(*v):
        w = ca.mtimes(matrix, ca.vertcat(*v)) + offset
        return [-w, w * ca.vertcat(*v)]

    problem = model(np.ones(n), lambda *v: -sum(v), rows, (-INF, 0), (0, INF))
    assert found(problem) == [False] * n + [True] * n
    result = solve(problem, max_iter=40)
    assert result.success
    assert_allclose(result.x, x, atol=1e-6)
