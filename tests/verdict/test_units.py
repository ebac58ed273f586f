"""No term excuses another, and the verdict does not depend on the units."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from sparsealm import solve

from ..known import HOCK_SCHITTKOWSKI, INF, in_mode, model, rescaled, rosenbrock

MODES = ["hessian", "gradients", "values"]


def assert_reaches(problem, x, atol=0):
    result = solve(problem, max_iter=600)
    assert result.success, result.message
    assert_allclose(result.x, x, rtol=1e-4, atol=atol)


@pytest.mark.parametrize("mode", MODES)
def test_optimal_means_the_same_point_in_any_units(mode):
    """Units may change how many steps a solve takes, but never what `optimal` stands for."""
    random = np.random.default_rng(len(mode))
    for problem, _, x in HOCK_SCHITTKOWSKI.values():
        variables, rows = 10 ** random.uniform(-3, 3, problem.n), 10 ** random.uniform(-8, 4, problem.m)
        other = rescaled(problem, variables, 10 ** random.uniform(-12, 8), rows)
        result = solve(in_mode(other, mode), max_iter=1000)
        assert result.success, result.message
        assert_allclose(result.x / variables, x, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("price", [1e6, 1e12])
def test_a_large_price_excuses_no_other_variable(price):
    costly = lambda a, b, s: rosenbrock(a, b) + price * s  # noqa: E731
    assert_reaches(model([-1.2, 1, 0], costly, lambda a, b, s: [s], (1, 1)), [1, 1, 1])
    assert_reaches(model([-1.2, 1, 1], costly, bounds=([-5, -5, 0], 5)), [1, 1, 0], atol=1e-7)
    linear = model(
        [0.5, 0.5, 1], lambda a, b, s: price * s - a - 2 * b, lambda a, b, s: [a + b - s], (-INF, 1), (0, INF)
    )
    assert_reaches(linear, [0, 1, 0], atol=1e-5)


@pytest.mark.parametrize("mode", MODES)
def test_a_tiny_objective_from_afar(mode):
    assert_reaches(in_mode(model([-50, 80], lambda a, b: 1e-15 * rosenbrock(a, b)), mode), [1, 1])


@pytest.mark.parametrize("mode", MODES)
def test_farads_beside_ohms(mode):
    problem = model(
        [2e3, 3e-9], lambda r, c: (r * c - 4.7e-6) ** 2 + 1e-18 * (r - 4.7e3) ** 2, bounds=(0, INF)
    )
    assert_reaches(in_mode(problem, mode), [4.7e3, 1e-9])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("constant", "total"), [(1.8e-5, 0.1), (1e-12, 1e-5)])
def test_a_weak_acid(constant, total, mode):
    def balances(h, oh, base, acid):
        return [h * oh - 1e-14, h * base - constant * acid, base + acid - total, h - oh - base]

    h = brentq(lambda h: h - 1e-14 / h - total * constant / (constant + h), 1e-14, 1, xtol=1e-25)
    base = total * constant / (constant + h)
    problem = model([1e-2] * 4, lambda *x: 0 * x[0], balances, bounds=(0, INF))
    assert_reaches(in_mode(problem, mode), [h, 1e-14 / h, base, total - base])


@pytest.mark.parametrize("constant", [1e-10, 1e-14])
def test_an_inequality_with_a_tiny_constant(constant):
    hyperbola = model([1, 2], lambda a, b: a + b, lambda a, b: [a * b], (constant, INF), (0, INF))
    disc = model(
        [1, 2], lambda a, b: -a - b, lambda a, b: [ca.sumsqr(ca.vertcat(a, b))], (-INF, 2 * constant)
    )
    for problem in (hyperbola, disc):
        assert_reaches(problem, [constant**0.5] * 2)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("constant", [1e-20, 1e-30])
def test_a_barrier_does_not_take_for_zero_what_a_row_forbids(constant, mode):
    problem = model([1, 1], lambda a, b: a + b, lambda a, b: [a * b], (constant, INF), (0, INF))
    assert_reaches(in_mode(problem, mode), [constant**0.5] * 2)


def test_a_solubility_product_below_the_rounding_of_the_first_steps():
    problem = model([1e-3, 1e-3], lambda a, b: 0 * a, lambda a, b: [a * b - 1e-26, a - b], bounds=(0, INF))
    assert_reaches(problem, [1e-13, 1e-13])


def test_a_price_that_must_be_paid_excuses_no_other_variable():
    problem = model(
        [-1.2, 1, 5],
        lambda a, b, s: rosenbrock(a, b) + 1e9 * s,
        lambda a, b, s: [s**2],
        (4, INF),
        ([-INF, -INF, 0], INF),
    )
    assert_reaches(problem, [1, 1, 2])
    result = solve(in_mode(problem, "values"))
    assert "rounding hides" in result.message or result.x == pytest.approx([1, 1, 2], rel=1e-3)


def test_a_tiny_variable_that_starts_without_a_slope():
    problem = model([1e3, 1e-9], lambda r, c: (r * c / 1e-6 - 1) ** 2 + (r / 1e4 - 1) ** 2, bounds=(0, INF))
    assert_reaches(in_mode(problem, "values"), [1e4, 1e-10])


def test_a_lennard_jones_pair_in_si_units():
    problem = model([4e-10], lambda r: 6.6e-21 * ((3.4e-10 / r) ** 12 - (3.4e-10 / r) ** 6))
    assert_reaches(in_mode(problem, "values"), [2 ** (1 / 6) * 3.4e-10])


@pytest.mark.parametrize("mode", MODES)
def test_a_start_on_the_optimal_vertex_needs_no_other_units(mode):
    problem = model([0, 1], lambda a, b: a - 2 * b, lambda a, b: [a + b], (-INF, 1), (0, INF))
    result = solve(in_mode(problem, mode))
    assert result.success and result.stats.iterations <= 2
