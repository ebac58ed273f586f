"""Noise and kinks end a solve soon, near the minimum, with their cause."""

import math

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from sparsealm import Problem, solve
from sparsealm.verdict.assessment import Assessment
from sparsealm.verdict.roughness import blame_noise

from ..known import INF, in_mode, model, unscaled_point


def bowl(x):
    return (x[0] - 3) ** 2 + (x[1] + 1) ** 2


@pytest.mark.parametrize(
    ("objective", "accuracy"),
    [
        (lambda x: np.float32(1e4) + np.float32(bowl(x)), 1e-2),
        (lambda x: np.float32(1e8) + np.float32(bowl(x)), 3),
        (lambda x: round(bowl(x), 4), 1e-2),
        (lambda x: round(bowl(x), 1), 0.3),
        (lambda x: round((x[0] - 3) ** 2, 3) + (x[1] + 1) ** 2, 0.1),
    ],
)
def test_rounding_that_hides_a_slope_is_named(objective, accuracy):
    result = solve(Problem(objective, [0, 0]), max_iter=300)
    assert result.status == "stalled" and "the objective has noise" in result.message
    assert_allclose(result.x, [3, -1], atol=accuracy)


def test_a_constant_that_drowns_the_objective_is_named():
    result = solve(Problem(lambda x: 1e18 + bowl(x), [0, 0]))
    assert result.status == "stalled" and "large constants" in result.message


@pytest.mark.parametrize("noise", [1e-8, 1e-6])
def test_a_noisy_objective(noise):
    random = np.random.default_rng(0)
    result = solve(Problem(lambda x: rosen(x) + noise * random.standard_normal(), [-1.2, 1]))
    assert "noise" in result.message and result.stats.evaluations["objective"] <= 2000
    assert_allclose(result.x, 1, atol=20 * noise**0.5)


def test_a_noisy_gradient():
    random = np.random.default_rng(0)
    noisy = lambda function: lambda x: function(x) + 1e-4 * random.standard_normal(np.shape(function(x)))  # noqa: E731
    result = solve(Problem(noisy(rosen), [-1.2, 1], gradient=noisy(rosen_der)))
    assert "noise" in result.message and result.stats.iterations <= 400


def test_a_rounded_row_is_named():
    row = {"constraints": lambda x: [round(x @ x, 4)], "constraint_bounds": (None, 2)}
    result = solve(Problem(np.sum, [1, 0.5], **row, constraint_names=["disc"]))
    assert "disc has noise" in result.message
    assert_allclose(result.x, -1, atol=1e-2)


def size(*x):
    return sum(map(ca.fabs, x))


KINKS = {
    "diamond": (
        model([0.1, 0.1], lambda a, b: (a - 2) ** 2 + (b - 0.3) ** 2, lambda *x: [size(*x)], (-INF, 1)),
        [1, 0],
    ),
    "soft threshold": (
        model([1, 1], lambda a, b: (a - 3) ** 2 / 2 + (b - 0.5) ** 2 / 2 + size(a, b)),
        [2, 0],
    ),
    "in a box": (model([3, 2], lambda a, b: size(a - 1, b - a), bounds=(0, 5)), [1, 1]),
}


@pytest.mark.parametrize("mode", ["hessian", "gradients", "values"])
@pytest.mark.parametrize("name", KINKS)
def test_a_solution_on_a_kink(name, mode):
    problem, x = KINKS[name]
    result = solve(in_mode(problem, mode), max_iter=400)
    assert result.success or "kink" in result.message
    assert_allclose(result.x, x, atol=1e-3)


@pytest.mark.parametrize("mode", ["hessian", "gradients", "values"])
def test_kinks_of_a_row_in_several_variables(mode):
    """The projection on a cube, which is stated by the largest magnitude."""
    target = np.array([3, -2, 0.2, 0.1, -0.3, 1.5])
    problem = model(
        np.linspace(0.1, 0.2, 6),
        lambda *x: ca.sumsqr(ca.vertcat(*x) - target),
        lambda *x: [ca.mmax(ca.fabs(ca.vertcat(*x)))],
        (-INF, 1),
    )
    result = solve(in_mode(problem, mode), max_iter=400)
    assert result.success or "kink" in result.message
    assert_allclose(result.x, np.clip(target, -1, 1), atol=5e-2)


def test_the_edge_of_a_domain_is_named():
    result = solve(Problem(lambda x: math.sqrt(x[0]) + x[0], [1]), max_iter=200)
    assert result.status == "stalled" and "the objective is undefined just beyond" in result.message
    assert result.x == pytest.approx(0, abs=1e-9)


def test_noise_is_not_taken_for_the_slope_of_a_huge_variable():
    random = np.random.default_rng(1)
    for _ in range(3):
        result = solve(Problem(lambda x: (1 + rosen(x)) * (1 + 1e-7 * random.standard_normal()), np.zeros(4)))
        assert_allclose(result.x, 1, atol=5e-2)


def test_the_rounding_of_terms_that_cancel_is_no_noise():
    """Of so many rows that are zero, some hardly change along any line."""
    n = 20_000
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n), format="csr")
    rows = {"constraints": lambda x: second @ x, "jacobian": second, "constraint_bounds": (0, 0)}
    point = unscaled_point(Problem(np.sum, np.linspace(1, 2, n), gradient=np.ones_like, **rows))
    with np.errstate(all="ignore"):
        assert blame_noise(Assessment(point, np.zeros(n - 2), 0, 1, False)) is None
