"""The outer loop: its rules, its endings, and the results of Martinez and of Martinez and Prudente."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import Problem, solve
from sparsealm.loop.outer import OuterLoop
from sparsealm.verdict.assessment import Verdict

from ..known import model
from ..paper_problems import gonzaga, hidden_polytope, quadratic

NEWTON = {"accelerator": "none", "inner": "truncated-newton"}
METHODS = {
    "default": {},
    "barrier": {"accelerator": "none"},
    "newton": NEWTON,
    "matrix-free": {"linear_solver": "none"},
    "trust-region": {"accelerator": "none", "inner": "trust-region"},
    "exponential": {"accelerator": "none", "penalty": "exponential"},
}
every_method = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def disc(x0=(0, 0)):
    """The point of the unit disc nearest to (3, 4): x = (0.6, 0.8), y = 2."""
    return quadratic(x0, (1, [-3, -4]), [(2, 0)], constraint_bounds=(None, 1))


def penalties(result):
    """One for each outer iteration."""
    return np.array(list({r.outer_iteration: r.penalty for r in result.history if r.penalty}.values()))


@every_method
def test_equation_range_idle_row_and_bound(options):
    rows = [(0, [1, 0, 0, 0]), (0, [0, 1, 0, 0]), (0, [0, 0, 1, 0]), (0, 1), (0, 1)]
    limits = [1, -1, -1, -50, None], [1, 1, 1, 50, None]
    problem = quadratic(
        [5, 5, 5, 5], (1, [0, -3, 4, 1]), rows, constraint_bounds=limits, bounds=([-9, -9, -9, 0], 9)
    )
    result = solve(problem, **options)
    assert result.success
    assert_allclose(result.x, [1, 1, -1, 0], atol=1e-6)
    assert_allclose(result.y, [-1, 2, -3, 0, 0], atol=1e-6)


@pytest.mark.parametrize(("rule", "factor"), [("m2", 2), ("m3", 10), ("m4", 10)])
def test_rules_that_always_raise_the_penalty(rule, factor):
    result = solve(disc(), penalty_rule=rule, **NEWTON)
    rho = penalties(result)
    assert result.success and rho.size > 2
    assert rho[0] == (10 if rule == "m4" else 1)
    assert_allclose(rho[1:] / rho[:-1], factor)


def test_a_maximum_that_the_steps_return_to_is_not_called_optimal(monkeypatch):
    def to_the_top(loop, start, warm):
        top = loop.monitor.record(loop.model.at(np.zeros(1)), np.zeros(0), "inner")
        return Verdict.optimal(top)

    monkeypatch.setattr(OuterLoop, "solve", to_the_top)
    result = solve(model([0], lambda a: (a**2 - 1) ** 2))
    assert result.status == "stalled" and "no minimum" in result.message and result.fun < 1


def test_m1_keeps_a_penalty_that_halves_the_violation():
    result = solve(disc(), **NEWTON)
    assert result.success and set(penalties(result)) == {10}


@pytest.mark.parametrize("penalty", ["phr", "exponential"])
@pytest.mark.parametrize("method", ["newton", "matrix-free", "trust-region"])
def test_gonzaga(method, penalty):
    """The least multiplier is 1e-3, so only a complementarity of 1e-11 vouches for 1e-8 in x."""
    result = solve(gonzaga(1000), penalty=penalty, tol=1e-11, **METHODS[method])
    assert result.success
    assert_allclose(result.x, 1e-3, rtol=0, atol=1e-8)


@pytest.mark.parametrize("beta", [0, 0.1, 10, 100, 1e3, np.inf])
def test_exponential_penalty_does_not_overflow(beta):
    result = solve(disc([300, -300]), beta=beta, **METHODS["exponential"])
    assert result.success
    assert_allclose(np.r_[result.x, result.y], [0.6, 0.8, 2], atol=1e-6)


@pytest.mark.parametrize(
    ("box", "start", "published_steps"),
    [
        (10, (-10, 10), 32),
        (10, (10, 10), 29),
        (10, (-10, -10), 37),
        (10, (0, 0), 29),
        (8, (-5, 5), 29),
        (8, (5, 5), 25),
        (8, (-5, -5), 30),
        (8, (5, -5), 27),
        (8, (0, 0), 27),
    ],
)
def test_hidden_polytope_ends_infeasible_as_soon_as_published(box, start, published_steps):
    problem = hidden_polytope(1000, box, start)
    adaptive, fixed = (solve(problem, inner_tolerance=kind, **NEWTON) for kind in ("adaptive", "fixed"))
    for result in adaptive, fixed:
        assert result.status == "infeasible"
        assert_allclose(result.x, np.tile([0.5, 0.22176], 500), atol=1e-5)
        assert result.violation == pytest.approx(17.736, abs=1e-3)
    assert adaptive.stats.inner_iterations <= published_steps
    assert adaptive.stats.inner_iterations < fixed.stats.inner_iterations


@pytest.mark.parametrize("start", [(-5, 5), (5, 5), (-5, -5), (5, -5), (0, 0)])
@pytest.mark.parametrize("method", ["default", "barrier"])
def test_other_methods_end_at_the_least_violation_of_the_hidden_polytope(method, start):
    result = solve(hidden_polytope(1000, 8, start), **METHODS[method])
    assert result.status == "infeasible" and result.stats.iterations < 100
    assert_allclose(result.x, np.tile([0.5, 0.22176], 500), atol=1e-5)


def test_hidden_polytope_is_found_from_its_corner():
    result = solve(hidden_polytope(1000, 10, (10, -10)), **NEWTON)
    assert result.success and result.fun == pytest.approx(500 * 139.5)


@every_method
def test_infeasible_ends_at_the_least_violation_and_names_the_rows(options):
    """(x - 1)^2 + (1000 x)^2 is least in the user's units, whatever the scaling."""
    rows, names = [(0, [1, 0]), (0, [1000, 0]), (0, [0, 1])], ["demand", "supply", "easy"]
    limits = [1, None, 0], [None, 0, None]
    result = solve(
        quadratic([3, 3], (1, 1), rows, constraint_bounds=limits, constraint_names=names), **options
    )
    assert result.status == "infeasible" and result.stats.iterations < 200
    assert result.x[0] == pytest.approx(1 / (1 + 1e6), rel=1e-4)
    assert result.message.index("demand") < result.message.index("supply") and "easy" not in result.message


@every_method
def test_infeasible_with_an_unbounded_objective(options):
    problem = quadratic([0, 1], (0, [1, 0]), [(np.diag([0, 2]), 0)], constraint_bounds=(-1, -1))
    assert solve(problem, **options).status == "infeasible"


@every_method
def test_all_variables_fixed(options):
    for total, status in [(2, "optimal"), (3, "infeasible")]:
        problem = quadratic([1, 1], (1, 0), [(0, 1)], constraint_bounds=(total, total), bounds=(1, 1))
        assert solve(problem, **options).status == status


@every_method
@pytest.mark.parametrize("lower", [None, 0])
@pytest.mark.parametrize("form", [2, 1 - np.eye(2)], ids=["maximum", "saddle"])
def test_stationary_violation_that_is_no_minimum_is_left(form, lower, options):
    result = solve(
        quadratic([0, 0], (np.diag([2, 8]), 0), [(form, 0)], constraint_bounds=(1, 1), bounds=(lower, None)),
        **options,
    )
    assert result.success


@every_method
def test_flat_violation_is_left(options):
    problem = Problem(
        lambda x: x @ x,
        np.zeros(20),
        gradient=lambda x: 2 * x,
        constraints=lambda x: x**3,
        jacobian=lambda x: np.diag(3 * x**2),
        constraint_bounds=(1, 1),
        hessian=lambda x, y: np.diag(2 + 6 * x * y),
    )
    result = solve(problem, **options)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-7)


@every_method
def test_tiny_row_is_met(options):
    result = solve(quadratic([0, 0], (1, 0), [(0, 1e-12)], constraint_bounds=(2e-12, None)), **options)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@every_method
def test_rows_that_meet_at_a_sharp_angle_are_not_infeasible(options):
    problem = quadratic([0, 0], (1, 0), [(0, [1, 0]), (0, [1, 1e-4])], constraint_bounds=([0, 1], [0, 1]))
    result = solve(problem, **options)
    assert result.status != "infeasible"
    assert_allclose(result.x, [0, 1e4], atol=1e-1)


@every_method
def test_unbounded_subproblem_raises_the_penalty(options):
    problem = quadratic([1e-3, 0], (np.diag([-1e3, 1]), [0, -1]), [(0, [1, 0])], constraint_bounds=(1, 1))
    result = solve(problem, **options)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("objective", [(0, -1), (np.eye(2) - 1, 0)], ids=["linear", "bilinear"])
@pytest.mark.parametrize("rows", [[], [(0, [1, -2])]], ids=["free", "on a line"])
def test_unbounded(rows, objective, method):
    result = solve(quadratic([1, 1], objective, rows), **METHODS[method])
    assert result.status == "unbounded" and result.stats.iterations < 1000


@every_method
def test_wrong_gradient_stalls_soon(options):
    problem = Problem(lambda x: x @ x, [1, 2], gradient=lambda x: -2 * x, hessian=lambda x, y: 2 * np.eye(2))
    result = solve(problem, **options)
    assert result.status == "stalled" and "check_derivatives" in result.message
    assert result.stats.iterations < 1000


def test_a_feasible_push_with_an_infinite_slope_is_no_proof_of_infeasibility():
    result = solve(model([0], lambda a: a**2, lambda a: [(1 - a**2) ** 0.5], (-np.inf, 0.5), (-1, 1)))
    assert result.success and result.fun == pytest.approx(0.75)
