"""Scales, rows without an interior, and verdicts, each on a model with a known solution."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import solve

from ..known import INF, model


@pytest.mark.parametrize("start", [1e-3, 1e-6, 1e-9])
def test_a_row_that_is_flat_at_the_start_is_not_magnified(start):
    """The point of the unit disc that is nearest to (3, 4)."""
    problem = model(
        [start, start],
        lambda a, b: (a - 3) ** 2 + (b - 4) ** 2,
        lambda a, b: [1 - (a**2 + b**2) ** 2],
        (0, INF),
    )
    result = solve(problem, max_iter=50)
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)


def test_an_equation_as_two_inequalities_keeps_its_multipliers_small():
    """On the circle of radius 5, 3a + 4b is least at (-3, -4), where the rows' multipliers differ by 1/2."""
    problem = model(
        [1, -2], lambda a, b: 3 * a + 4 * b, lambda a, b: [a**2 + b**2 - 25, 25 - a**2 - b**2], (0, INF)
    )
    result = solve(problem, max_iter=50)
    assert result.success and np.abs(result.y).max() < 1e4
    assert_allclose([*result.x, result.y[0] - result.y[1]], [-3, -4, 0.5], atol=1e-5)


def test_a_goal_that_is_kept_as_a_row():
    """The row leaves only the line a + b = 2, whose point nearest to (3, 0) is (2.5, -0.5)."""
    problem = model([1, 1], lambda a, b: (a - 3) ** 2 + b**2, lambda a, b: [(a + b - 2) ** 2], (-INF, 0))
    result = solve(problem, max_iter=200)
    assert result.success
    assert_allclose(result.x, [2.5, -0.5], atol=1e-3)


def test_unused_variables_cost_no_probes():
    def calls(unused):
        result = solve(model(np.ones(1 + unused), lambda a, *_: (a - 2) ** 2 + 1))
        assert result.success
        return result.stats.evaluations["objective"]

    assert calls(200) <= calls(0) + 30


@pytest.mark.parametrize("n", [8, 12])
def test_a_linear_chain_with_a_large_solution_is_not_infeasible(n):
    """Each is at least ten times the last, from 1."""
    problem = model(
        np.ones(n),
        lambda *x: ca.log(x[-1]),
        lambda *x: [x[0] - 1, *(x[k + 1] - 10 * x[k] for k in range(n - 1))],
        (0, INF),
        (1e-3, INF),
    )
    result = solve(problem, max_iter=1000)
    assert result.success
    assert_allclose(result.x, 10.0 ** np.arange(n), rtol=1e-4)
