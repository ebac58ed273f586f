"""IPOPT's three absolute limits hold in the user's units, and each leaves the others alone."""

import numpy as np
import pytest

from sparsealm import Problem, solve
from sparsealm.interfaces.ipopt.options import translate
from sparsealm.verdict.optimality import RELAXATION

each_start = pytest.mark.parametrize("first", [0.3, 0.4, 0.5, 0.6, 0.8, 1.1])


def on_a_circle(first, size=1.0, weight=1.0, solid=False, **options):
    """The least weight * (x + 2 y) on x^2 + y^2 = size, or within it."""
    slope = weight * np.array([1.0, 2.0])
    problem = Problem(
        lambda x: slope @ x, -np.sqrt(size) * np.array([first, 0.7]), gradient=lambda x: slope,
        constraints=lambda x: x @ x, jacobian=lambda x: 2 * x, hessian=lambda x, y: 2 * y[0] * np.eye(2),
        constraint_bounds=(None if solid else size, size),
    )  # fmt: skip
    result = solve(problem, **translate(options | {"option_file_name": ""}).keywords)
    assert result.success and result.x / np.sqrt(size / 5) == pytest.approx([-1, -2], abs=0.1)
    return result.x, result.y[0], result.stats.iterations


@each_start
@pytest.mark.parametrize("tol", [1e-8, 1e-3])
def test_the_violation(first, tol):
    x, *_ = on_a_circle(first, size=1e8, tol=tol, constr_viol_tol=1e-6)
    assert abs(x @ x - 1e8) <= 1e-6


@each_start
@pytest.mark.parametrize("tol", [1e-8, 1e-3])
def test_the_slope_of_the_lagrangian(first, tol):
    x, y, _ = on_a_circle(first, weight=1e6, tol=tol, dual_inf_tol=1e-6)
    assert np.abs([1e6, 2e6] + 2 * y * x).max() <= 1e-6


@each_start
@pytest.mark.parametrize("tol", [1e-8, 1e-6])
def test_complementarity(first, tol):
    x, y, _ = on_a_circle(first, weight=1e6, solid=True, tol=tol, compl_inf_tol=1e-6)
    assert -1e-6 - y * RELAXATION * tol <= y * (1 - x @ x) <= 1e-6


def test_a_limit_below_rounding_is_met_as_far_as_rounding_allows():
    x, *_ = on_a_circle(0.5, size=1e8, constr_viol_tol=1e-14)
    assert abs(x @ x - 1e8) <= 20 * np.spacing(1e8)


@pytest.mark.parametrize("limit", ["constr_viol_tol", "compl_inf_tol"])
def test_a_limit_on_a_residual_that_is_zero_costs_no_step(limit):
    """Without rows and bounds there is only the slope, which Newton's steps on x^4 lower slowly."""
    problem = Problem(lambda x: x[0] ** 4, [1], gradient=lambda x: 4 * x**3, hessian=lambda x, y: [12 * x**2])
    plain, limited = (
        solve(problem, **translate({"tol": 1e-3, "option_file_name": ""} | more).keywords)
        for more in ({}, {limit: 1e-13})
    )
    assert plain.success and limited.stats.iterations == plain.stats.iterations
