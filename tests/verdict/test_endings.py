"""Every status, and the point that comes with it."""

from itertools import pairwise

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import Problem, Status, solve
from sparsealm.verdict.optimality import is_optimal

from ..known import HOCK_SCHITTKOWSKI, INF, changed, model, unscaled_point

ROSENBROCK, HS71 = HOCK_SCHITTKOWSKI[1].problem, HOCK_SCHITTKOWSKI[71].problem


def test_infeasible():
    problem = model([3, 1], lambda a, b: a + b, lambda a, b: [a**2 + b**2, a + b], ([-INF, 4], [2, INF]))
    result = solve(changed(problem, constraint_names=["disc", "half-plane"]))
    assert (result.status, result.success) == (Status.INFEASIBLE, False)
    # At a = b = t the squared violation (2t^2 - 2)^2 + (4 - 2t)^2 is least where t^3 - t/2 = 1.
    t = np.roots([1, 0, -0.5, -1])[0].real
    assert_allclose(result.x, [t, t], atol=1e-4)
    assert "half-plane" in result.message


@pytest.mark.parametrize(
    "problem",
    [
        model([0], lambda a: a),
        model([1], lambda a: -(a**2)),
        model([1], lambda a: -ca.sqrt(a), bounds=(1, INF)),
        model([1, 1], lambda a, b: -a - b, lambda a, b: [a - 2 * b], bounds=(0, INF)),
        model([1, 1], lambda a, b: -a, lambda a, b: [a - b], (-INF, 1)),
        model([1], lambda a: 1e-12 * a),
        model([1], lambda a: -ca.exp(a)),
    ],
)
def test_unbounded(problem):
    assert solve(problem, max_iter=500).status == "unbounded"


def test_a_falling_gradient_is_not_a_minimum():
    assert not solve(model([1], lambda a: -ca.log(a), bounds=(1, INF)), max_iter=500).success


def test_a_huge_objective_is_not_unbounded():
    assert solve(model([1], lambda a: 1e25 * ((a - 2) ** 2 - 1))).success


def test_stalled_says_what_to_try():
    result = solve(changed(ROSENBROCK, gradient=lambda x: -np.ravel(ROSENBROCK.gradient(x))))
    assert result.status == "stalled" and "check_derivatives" in result.message
    assert result.fun <= ROSENBROCK.objective(ROSENBROCK.x0)


@pytest.mark.parametrize("limit", [0, 1, 5])
def test_iteration_limit_returns_the_best_point(limit):
    result = solve(ROSENBROCK, max_iter=limit)
    assert (result.status, result.stats.iterations) == ("iteration_limit", limit)
    assert result.fun == min(record.fun for record in result.history)
    assert "max_iter" in result.message


def test_time_limit():
    result = solve(HS71, max_time=0)
    assert (result.status, result.stats.iterations) == ("time_limit", 0)
    assert_allclose(result.x, HS71.x0)


def test_callback_sees_each_step_and_can_stop():
    seen = []

    def callback(iterate):
        assert iterate.fun == HS71.objective(iterate.x) and iterate.y.shape == (2,)
        iterate.x[:] = np.nan
        seen.append(iterate.iteration)
        return iterate.iteration == 3

    result = solve(HS71, callback=callback)
    assert result.status == "interrupted" and seen == [0, 1, 2, 3]
    assert solve(HS71, warm_start=result).success


@pytest.mark.parametrize("calls", [1, 2, 12])
def test_ctrl_c_returns_the_best_point(calls):
    countdown = iter(range(calls - 1))

    def objective(x):
        if next(countdown, None) is None:
            raise KeyboardInterrupt
        return ROSENBROCK.objective(x)

    result = solve(changed(ROSENBROCK, objective=objective))
    assert result.status == "interrupted"
    assert ROSENBROCK.objective(result.x) <= ROSENBROCK.objective(ROSENBROCK.x0)
    assert calls < 12 or result.fun == min(record.fun for record in result.history)


@pytest.mark.parametrize(
    ("name", "value", "named"),
    [
        ("objective", np.nan, "objective(x) is nan"),
        ("constraints", [0, np.inf], "constraints(x)[1] is inf"),
        ("gradient", [0, 0, np.nan, 0], "gradient(x)[2]"),
        ("jacobian", [[1, 1, 1, 1], [1, 1, 1, -np.inf]], "jacobian(x)[1, 3]"),
    ],
)
def test_evaluation_error_names_the_function_and_index(name, value, named):
    result = solve(changed(HS71, **{name: lambda x: value}))
    assert result.status == "evaluation_error" and named in result.message
    assert_allclose(result.x, HS71.x0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_bad_value_at_a_trial_point_shortens_the_step(bad):
    # Newton's first step from 10 ends at -80.
    problem = Problem(
        lambda x: x[0] - np.log(x[0]) if x[0] > 0 else bad,
        [10],
        gradient=lambda x: 1 - 1 / x,
        hessian=lambda x, y: x**-2,
    )
    result = solve(problem)
    assert result.success and result.x[0] == pytest.approx(1)


@pytest.mark.parametrize("name", ["objective", "gradient", "constraints", "jacobian", "hessian"])
@pytest.mark.parametrize("kind", [KeyError, ValueError, StopIteration])
def test_exception_in_a_function_reaches_the_caller(name, kind):
    calls = []

    def failing(*arguments):
        calls.append(name)
        if len(calls) == 5:
            raise kind("mine")
        return getattr(HS71, name)(*arguments)

    with pytest.raises(kind, match="mine"):
        solve(changed(HS71, **{name: failing}))


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (model([0], lambda a: -ca.exp(a), bounds=(0, 100)), 100),
        (model([0], lambda a: -ca.exp(a), lambda a: [a], (0, 60)), 60),
        (model([1, 1], lambda a, b: -a * b, bounds=(0, 1e12)), 1e12),
    ],
)
def test_a_steep_objective_within_bounds_is_not_unbounded(problem, x):
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, x, rtol=1e-6)


def test_a_pole_is_unbounded():
    assert solve(model([1], lambda a: -1 / a, bounds=(0, 1))).status == "unbounded"


@pytest.mark.parametrize("limits", [([1, 0], [1, 0]), ([1, -INF], [INF, 0])])
def test_infeasible_wins_over_an_unbounded_objective(limits):
    result = solve(model([0, 0], lambda a, b: -a - b, lambda a, b: [a - b, a - b], limits))
    assert result.status == "infeasible" and result.violation == pytest.approx(0.5)


def test_a_loose_tolerance_still_reports_infeasibility():
    assert (
        solve(model([0], lambda a: a**2, lambda a: [a, a], ([1.1, -INF], [INF, 1])), tol=1e-3).status
        == "infeasible"
    )


def test_a_distant_feasible_set_is_found():
    result = solve(model([0, 0], lambda a, b: a**2 + b**2, lambda a, b: [a * b], (1e10, INF)))
    assert result.success and result.fun == pytest.approx(2e10)


def test_masked_value_counts_as_nan():
    assert solve(Problem(lambda x: np.ma.log(x).sum(), [-3, -3])).status == "evaluation_error"


def test_huge_starting_multipliers():
    # The two rows cancel, so any y = (t, -t) leaves the whole gradient unbalanced.
    problem = model([1, 1], lambda a, b: (a - 1 + 1e-6) ** 2 + b, lambda a, b: [a + b - 2] * 2)
    result = solve(changed(problem, y0=[1e160, -1e160]))
    assert result.success
    assert_allclose(result.x, [1.5, 0.5], atol=1e-5)


def test_huge_multipliers_do_not_pass_for_rounding():
    # The rows are the same, so y = (t, -t) balances nothing, though t * eps exceeds the gradient.
    problem = model([1, 1], lambda a, b: (a - 1) ** 2 + b, lambda a, b: [a + b - 2] * 2)
    assert not is_optimal(unscaled_point(problem), np.array([1e17, -1e17]), 1e-8, forgive_rounding=True)


def test_a_huge_force_on_a_bound_does_not_pass_for_rounding():
    """The row pins a to its bound, so any y > 0 balances; times the last place of a, it is 1e-4."""
    a = np.nextafter(64, 65)
    point = unscaled_point(model([a], lambda a: a, lambda a: [a], (-np.inf, a), (64, np.inf)))
    assert is_optimal(point, np.array([1.0]), 1e-8, forgive_rounding=True)
    assert not is_optimal(point, np.array([1e10]), 1e-8, forgive_rounding=True)


@pytest.mark.parametrize(("links", "loss"), [(12, 0.1), (16, 0.1), (25, 0.3), (60, 0.5)])
def test_a_chain_with_a_huge_solution_is_not_infeasible(links, loss):
    """Each stage keeps a share of the one before, and the last must hold 1."""

    def rows(*x):
        return [*(b - loss * a for a, b in pairwise(x)), x[-1] - 1]

    result = solve(model(np.zeros(links), lambda *x: x[0], rows, (0, [0] * (links - 1) + [INF]), (0, INF)))
    assert result.status != "infeasible"
    assert not result.success or result.fun == pytest.approx(loss ** (1 - links), rel=1e-6)


@pytest.mark.parametrize("start", [0, 1, 10])
def test_a_product_that_must_vanish_is_not_infeasible(start):
    """A bilevel problem: the follower takes b = max(a - 2, 0), and the leader then wants a = 4."""
    problem = model(
        [start] * 2, lambda a, b: (a - 5) ** 2 + (b - 1) ** 2, lambda a, b: [b - a + 2, b * (b - a + 2)],
        (0, [INF, 0]), (0, INF),
    )  # fmt: skip
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, [4, 2], atol=1e-5)


def test_rounding_does_not_excuse_a_slope_that_is_large_in_all_units():
    """One last place of x changes the slope 2e14 (x - 1) by 0.04."""
    problem = model([np.nextafter(1, 2)], lambda a: 1e14 * (a - 1) ** 2)
    assert not is_optimal(unscaled_point(problem), np.zeros(0), 1e-8, forgive_rounding=True)
