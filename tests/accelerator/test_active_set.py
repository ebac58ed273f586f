"""Warm solves keep the active set, and fall back on the barrier when that fails."""

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsealm import Problem, Solver, solve

from ..known import HOCK_SCHITTKOWSKI, INF, changed, model


def projection(target, as_rows):
    """Onto the unit box, whose answer is the clipped target. That may be changed in place."""
    identity = sp.eye_array(target.size, format="csr")
    rows = {"constraints": lambda x: x, "jacobian": identity, "constraint_bounds": (0, 1)}
    return Problem(
        lambda x: (x - target) @ (x - target) / 2,
        np.full(target.size, 0.5),
        gradient=lambda x: x - target,
        hessian=lambda x, y: identity,
        **rows if as_rows else {"bounds": (0, 1)},
    )


def used_a_barrier(result):
    return any(record.barrier for record in result.history)


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize(("move", "factorizations"), [(1e-4, 1), (0.3, 2), (5, 3)])
def test_a_quadratic_program_takes_one_factorization_for_each_set(as_rows, move, factorizations):
    target = np.linspace(-0.95, 1.95, 30)
    with Solver(projection(target, as_rows)) as solver:
        cold = solver.solve()
        target += move
        warm = solver.solve(warm_start=cold)
    assert warm.success and not used_a_barrier(warm) and warm.stats.factorizations <= factorizations
    assert_allclose(warm.x, target.clip(0, 1), atol=1e-8)


@pytest.mark.parametrize("number", [n for n in HOCK_SCHITTKOWSKI if n in (4, 7, 10, 14, 71)])
def test_near_a_regular_solution_no_barrier_is_needed(number):
    problem, minimum, _ = HOCK_SCHITTKOWSKI[number]
    cold = solve(problem)
    warm = solve(problem, x0=cold.x * (1 + 1e-5), warm_start=cold)
    assert warm.success and not used_a_barrier(warm) and warm.stats.factorizations <= 2
    assert warm.fun == pytest.approx(minimum, rel=1e-6)


@pytest.mark.parametrize("x0", [0.0, 1e-9])
def test_a_bound_that_takes_no_force_hides_no_descent(x0):
    problem = model([x0, 3], lambda a, b: (b - 1) ** 2 - a**2, lambda a, b: [b], (2, INF), ([0, -9], [1, 9]))
    result = solve(problem, warm_start=[-2.0])
    assert result.success
    assert_allclose(result.x, [1, 2], atol=1e-6)


def test_a_warm_start_is_not_drawn_to_a_maximum():
    on_a_circle = model([0.1, 1], lambda a, b: b, lambda a, b: [a**2 + b**2 - 1])
    assert solve(on_a_circle, warm_start=[-0.5]).fun == pytest.approx(-1)


def test_newtons_overshoot_is_left_to_the_line_search():
    """From beyond 1, Newton's steps on sqrt(1 + a^2) diverge."""
    problem = model([3, 0], lambda a, b: (1 + a**2) ** 0.5 + b, lambda a, b: [b])
    result = solve(problem, warm_start=[-1.0])
    assert result.success and abs(result.x[0]) < 1e-6


def test_a_first_step_to_the_edge_of_overflow_is_survived():
    problem = model([-6, 0], lambda a, b: b**2, lambda a, b: [ca.exp(a) - 1])
    result = solve(problem, warm_start=[0.0])
    assert result.success and abs(result.x[0]) < 1e-6


@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_no_hessian_is_evaluated_but_for_a_step(number):
    problem, places = HOCK_SCHITTKOWSKI[number].problem, []
    result = solve(changed(problem, hessian=lambda x, y: places.append(x.tobytes()) or problem.hessian(x, y)))
    assert result.success and len(set(places)) == len(places) <= result.stats.iterations + 1
