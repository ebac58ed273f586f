"""Degenerate, badly scaled and badly started models."""

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsealm import Problem, newton_lagrange, solve

from ..known import HOCK_SCHITTKOWSKI, INF, changed, in_mode, model, rescaled, rosenbrock
from ..paper_problems import critical_example


def assert_ends_at(problem, x, atol=1e-5, **options):
    result = solve(problem, **options)
    assert result.status == "optimal", result.message
    assert_allclose(result.x, x, atol=atol)


def test_dependent_rows():
    problem = model(
        [3, 0, -1], lambda a, b, c: a**2 + b**2 + c**2, lambda a, b, c: [a + b - 2, b + c - 2] * 2 + [a - c]
    )
    assert_ends_at(problem, [2 / 3, 4 / 3, 2 / 3])


def test_more_equations_than_variables():
    rows = lambda a, b: [a**2 + b**2 - 5, a * b - 2, b - a - 1, a**3 - 1]  # noqa: E731
    assert_ends_at(model([3, 3], lambda a, b: a + b, rows), [1, 2])


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (model([1], lambda a: a, lambda a: [a**2]), [0]),
        (model([1], lambda a: a, lambda a: [a**2], (-INF, 0)), [0]),
        (
            model(
                [0.3, 1], lambda a, b: b, lambda a, b: [(a - 1) ** 2 + b**2, (a + 1) ** 2 + b**2], (-INF, 1)
            ),
            [0, 0],
        ),
        # Hock and Schittkowski's 13: a cusp.
        (
            model(
                [-2, -2],
                lambda a, b: (a - 2) ** 2 + b**2,
                lambda a, b: [(1 - a) ** 3 - b],
                (0, INF),
                (0, INF),
            ),
            [1, 0],
        ),
    ],
)
def test_no_multiplier_at_the_solution(problem, x):
    assert_ends_at(problem, x, atol=3e-3, max_iter=80)


@pytest.mark.parametrize("limits", [(0, 0), (-INF, 0)])
@pytest.mark.parametrize("x0", [[1, 1], [0, 0], [0.5, 0.5]])
def test_complementarity_as_a_product(x0, limits):
    result = solve(
        model(x0, lambda a, b: (a - 1) ** 2 + (b - 1) ** 2, lambda a, b: [a * b], limits, (0, INF))
    )
    assert result.success
    assert_allclose(sorted(result.x), [0, 1], atol=1e-5)


def test_rows_with_no_interior_between_them():
    problem = model([3, 1], lambda a, b: a**2 + 2 * b**2, lambda a, b: [a + b, a + b], ([3, -INF], [INF, 3]))
    assert_ends_at(problem, [2, 1])


@pytest.mark.parametrize("x0", [[-2, -2], [-50, 70], [2, 2]])
def test_start_on_or_outside_the_bounds(x0):
    assert_ends_at(model(x0, rosenbrock, bounds=(-2, 2)), [1, 1])


STATIONARY_STARTS = {
    "saddle": (model([0, 0], lambda a, b: a**2 + (b**2 - 1) ** 2), 0),
    "line of symmetry": (model([1, 0], lambda a, b: a**2 + (b**2 - 1) ** 2), 0),
    "maximum in a box": (model([0, 0], lambda a, b: -(a**2) - b**2, bounds=(-1, 1)), -2),
    "maximum on a bound": (model([0], lambda a: -(a**2), bounds=(0, 1)), -1),
    "maximum on a circle": (model([0, 1], lambda a, b: b, lambda a, b: [a**2 + b**2 - 1]), -1),
    "saddle on a sphere": (
        model(
            [0, 1, 0], lambda a, b, c: a**2 + 2 * b**2 + 3 * c**2, lambda a, b, c: [a**2 + b**2 + c**2 - 1]
        ),
        1,
    ),
    "centre of a disc": (model([0, 0], lambda a, b: a * b, lambda a, b: [a**2 + b**2], (-INF, 2)), -1),
    "flat corner": (model([0, 0, 0], lambda a, b, c: -a * b * c, bounds=(0, 1)), -1),
}


@pytest.mark.parametrize("name", STATIONARY_STARTS)
@pytest.mark.parametrize(
    ("mode", "linear_solver"), [("hessian", "auto"), ("gradients", "auto"), ("products", "none")]
)
def test_stationary_point_that_is_no_minimum_is_left(name, mode, linear_solver):
    problem, minimum = STATIONARY_STARTS[name]
    result = solve(in_mode(problem, mode), linear_solver=linear_solver)
    assert result.success and result.fun == pytest.approx(minimum, abs=1e-6)


@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e6, 1e12])
@pytest.mark.parametrize("what", ["objective", "rows", "variables", "first variable", "alternate variables"])
def test_units_do_not_matter(number, scale, what):
    problem, _, x = HOCK_SCHITTKOWSKI[number]
    index = np.arange(problem.n)
    powers = {"variables": 1, "first variable": index == 0, "alternate variables": (-1) ** index}
    units = scale ** (1.0 * powers.get(what, 0))
    result = solve(
        rescaled(problem, variables=units, **({} if what in powers else {what: scale})), max_iter=500
    )
    assert result.success, result.message
    assert_allclose(result.x / units, x, atol=1e-3)


def test_small_gradient_is_no_proof():
    assert_ends_at(model([0], lambda a: (a / 1e12 - 1) ** 2), [1e12], atol=1e7)
    assert_ends_at(model([0, 0], lambda a, b: (a / 1e12 - 1) ** 2 + (b - 1) ** 2), [1e12, 1], atol=1e7)
    assert_ends_at(model([5], lambda a: -ca.exp(-(a**2))), [0])


def test_narrow_box_is_no_proof():
    assert_ends_at(model([0], lambda a: -a, bounds=(0, 1e-12)), [1e-12], atol=1e-18)
    assert_ends_at(
        model([1], lambda a: ((a - 1) * 1e9 - 0.3) ** 2, bounds=(1, 1 + 1e-9)), [1 + 3e-10], atol=1e-14
    )


def test_rounding_noise_in_a_bound_is_not_taken_for_a_unit():
    problem = model(
        [0, 0, 0], lambda a, b, c: (a - 2) ** 2 + c, lambda a, b, c: [a - b, b - c], (1e-16, 1e-16), (0, INF)
    )
    assert_ends_at(problem, [1.5] * 3)


@pytest.mark.parametrize("x0", [[0, 0], [1, 0], [0.5, 0.5]])
def test_infinite_derivatives_at_a_bound(x0):
    problem = model(x0, lambda a, b: -ca.sqrt(a) - 2 * ca.sqrt(b), lambda a, b: [a + b - 1], bounds=(0, INF))
    assert_ends_at(problem, [0.2, 0.8])


def test_infinite_derivative_at_the_solution():
    assert_ends_at(model([1, 2], lambda a, b: ca.sqrt(a) + ca.sqrt(b), bounds=(0, INF)), [0, 0], max_iter=150)
    assert_ends_at(model([0.5, 0], lambda a, b: ca.sqrt(a) + (b - 1) ** 2, bounds=(0, 2)), [0, 1])


def test_infinite_derivative_in_a_fixed_variable():
    assert_ends_at(model([0, 0], lambda a, b: ca.sqrt(a) + (b - 1) ** 2, bounds=(0, [0, 2])), [0, 1])


def test_pattern_that_changes_between_calls():
    problem, _, x = HOCK_SCHITTKOWSKI[43]
    dropping_zeros = changed(
        problem,
        jacobian=lambda x: sp.coo_array(problem.jacobian(x).toarray()),
        hessian=lambda x, y: sp.csc_array(problem.hessian(x, y).toarray()),
    )
    assert_ends_at(dropping_zeros, x)


def test_singular_hessian_does_not_fling_the_start_away():
    assert_ends_at(model([1, 1], lambda a, b: a + b + (a - 1) ** 4 / 4 + (b - 1) ** 4 / 4), [0, 0])


def test_concave_problem_reaches_many_bounds_a_step():
    n = 2000
    weights = np.linspace(1, 100, n)
    problem = Problem(
        lambda x: -weights @ x**2,
        np.linspace(0.1, 0.9, n),
        gradient=lambda x: -2 * weights * x,
        bounds=(-1, 1),
        hessian=lambda x, y: sp.diags_array(-2 * weights),
    )
    result = solve(problem, max_iter=100)
    assert result.success
    assert_allclose(np.abs(result.x), 1, atol=1e-5)


def test_second_differences_on_a_fine_mesh():
    # The Schur complement has eigenvalues near 1e-15, far below any static shift. u'' = 2 gives u = t(t - 1).
    n = 20_000
    t = np.linspace(0, 1, n)
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    ends = np.where((t == 0) | (t == 1), 0, INF)
    problem = Problem(
        lambda u: u @ u / n,
        np.zeros(n),
        gradient=lambda u: 2 * u / n,
        bounds=(-ends, ends),
        constraints=lambda u: second @ u * (n - 1) ** 2,
        jacobian=second * (n - 1) ** 2,
        constraint_bounds=(2, 2),
        hessian=lambda u, y: sp.eye_array(n) * (2 / n),
    )
    assert_ends_at(problem, t * (t - 1), max_iter=100)


def test_gradient_that_is_lipschitz_but_not_differentiable():
    problem = model(
        [2, -3], lambda a, b: a**2 + ca.fmax(a, 0) ** 2 + b**2 + b * ca.fabs(b) / 2, lambda a, b: [a - b]
    )
    for mode in ("hessian", "gradients"):
        assert_ends_at(in_mode(problem, mode), [0, 0])


@pytest.mark.parametrize("number", [2, 3, 4])
def test_critical_multipliers_cost_half_the_plain_steps(number):
    problem, random = critical_example(number), np.random.default_rng(number)
    ours, plain = [], []
    for _ in range(100):
        x, y = random.uniform(-1, 1, problem.n), random.uniform(-10, 10, problem.m)
        result = solve(changed(problem, x0=x, y0=y))
        assert result.success
        ours.append(result.stats.iterations)
        plain.append(len(newton_lagrange(problem, x, y).x) - 1)
    assert np.median(ours) <= np.median(plain) / 2


def test_example_5_has_a_kkt_point_but_no_minimum():
    # The objective is negative at the feasible point (-10/9, 1, -10), and both are homogeneous.
    problem, random = critical_example(5), np.random.default_rng(5)
    for _ in range(20):
        result = solve(changed(problem, x0=random.uniform(-1, 1, 3), y0=random.uniform(-10, 10, 1)))
        assert result.status == "unbounded" or (result.success and np.abs(result.x).max() < 1e-3)


@pytest.mark.parametrize("steps", [700, 7000, 30_000])
def test_variables_do_not_fly_off_where_curvature_fades(steps):
    # A chain of length 2 sinh(1) hangs as cosh(t). Newton's step on sqrt(1 + u^2) overshoots.
    t, h = np.linspace(-1, 1, steps + 1), 2 / steps
    both = sp.diags_array([1.0, 1.0], offsets=[0, 1], shape=(steps, steps + 1))
    rise = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(steps, steps + 1))
    dynamics, weights = sp.hstack([rise, -h / 2 * both]), h / 2 * both.sum(axis=0)

    def parts(v):
        x, u = np.split(v, 2)
        return x, u, np.hypot(1, u)

    def jacobian(v):
        _, u, arc = parts(v)
        return sp.vstack([dynamics, sp.csr_array(np.r_[0 * u, weights * u / arc][None])])

    def hessian(v, y):
        x, u, arc = parts(v)
        diagonals = [np.r_[0 * x, weights * (x + y[-1]) / arc**3], weights * u / arc]
        return sp.diags_array(diagonals, offsets=[0, -steps - 1])

    def gradient(v):
        x, u, arc = parts(v)
        return np.r_[weights * arc, weights * x * u / arc]

    held = np.r_[np.abs(t) == 1, np.zeros(t.size, bool)]
    problem = Problem(
        lambda v: weights @ (parts(v)[0] * parts(v)[2]),
        np.r_[np.cosh(1) + 2 * (t**2 - 1), 4 * t],
        gradient=gradient,
        bounds=(np.where(held, np.cosh(1), -INF), np.where(held, np.cosh(1), INF)),
        constraints=lambda v: np.r_[dynamics @ v, weights @ parts(v)[2] - 2 * np.sinh(1)],
        jacobian=jacobian,
        constraint_bounds=(0, 0),
        hessian=hessian,
    )
    assert_ends_at(problem, np.r_[np.cosh(t), np.sinh(t)], atol=1e-2, max_iter=30)


@pytest.mark.parametrize("size", [1e-3, 1 / 30, 1e4])
def test_saddle_in_a_variable_of_another_size(size):
    result = solve(model([1, 0], lambda a, b: a**2 + ((b / size) ** 2 - 1) ** 2), max_iter=100)
    assert result.success and result.fun == pytest.approx(0, abs=1e-8)


def test_saddle_under_a_large_constant():
    result = solve(model([0, 0], lambda a, b: 1e8 + a**2 - b**2 + b**4))
    assert abs(result.x[1]) == pytest.approx(0.5**0.5, abs=1e-4)


def test_a_steep_start_does_not_hide_tiny_units():
    assert_ends_at(model([-120, 100], lambda a, b: 1e-9 * rosenbrock(a, b)), [1, 1])
    assert_ends_at(model([40], lambda a: -a, lambda a: [1e-12 * ca.exp(a)], (-INF, 1e-12)), [0])


def test_warm_start_takes_no_step_where_a_row_has_no_gradient():
    problem = model([1], lambda a: a, lambda a: [a**2])
    assert solve(problem, warm_start=solve(problem)).stats.iterations == 0


def test_many_idle_curved_rows_do_not_hold_the_steps_back():
    n = 3000
    problem = Problem(
        lambda x: -x.sum(),
        np.zeros(n),
        gradient=lambda x: -np.ones(n),
        bounds=(-1, 0.9),
        constraints=lambda x: 1 / (1 - x),
        jacobian=lambda x: sp.diags_array((1 - x) ** -2.0),
        constraint_bounds=(None, 5),
        hessian=lambda x, y: sp.diags_array(2 * y * (1 - x) ** -3.0),
    )
    assert_ends_at(problem, np.full(n, 0.8), max_iter=60)


@pytest.mark.parametrize("links", [300, 3000])
def test_large_first_multipliers_are_found(links):
    """A hanging chain's curvature is all in its tensions, which grow with the number of links."""
    x, y, along = ca.SX.sym("x", links - 1), ca.SX.sym("y", links - 1), np.arange(1, links) / links
    half = np.arcsinh(1.0)  # cosh has the length 2 between -half and half.
    rows = ca.diff(ca.vertcat(-half, x, half)) ** 2 + ca.diff(ca.vertcat(0, y, 0)) ** 2 - (2 / links) ** 2
    start = np.r_[half * (2 * along - 1), -1.6 * along * (1 - along)]
    nlp = {"x": ca.vertcat(x, y), "f": ca.sum1(y), "g": rows}
    result = solve(Problem.from_casadi(nlp, x0=start, lbg=0, ubg=0), max_iter=20)
    assert result.success and result.x[links - 1 :].min() == pytest.approx(1 - 2**0.5, abs=1e-4)
