"""The penalties and the solvers that minimise the augmented Lagrangian over the bounds."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess_prod

from sparsealm import Problem, solve
from sparsealm.inner.penalties import PHR, Exponential

from ..paper_problems import quadratic

SOLVERS = {
    "factors": {"accelerator": "none", "inner": "truncated-newton"},
    "matrix-free": {"accelerator": "none", "inner": "truncated-newton", "linear_solver": "none"},
    "trust-region": {"accelerator": "none", "inner": "trust-region"},
}
every_solver = pytest.mark.parametrize("options", SOLVERS.values(), ids=SOLVERS)
ROWS = SimpleNamespace(cl=np.array([0, -np.inf, 0, -0.3, -np.inf]), cu=np.array([0, 0, np.inf, 0.3, np.inf]))


@pytest.mark.parametrize("penalty", [PHR(ROWS), Exponential(ROWS, 0.0), Exponential(ROWS, 1.0)])
@pytest.mark.parametrize("seed", range(5))
def test_penalty_derivatives(penalty, seed):
    c, estimate, v = np.random.default_rng(seed).normal(size=(3, 5))
    estimate = penalty.safeguard(estimate, least=0.1)
    below, here, above = (penalty(c + t * v, estimate, 3.0) for t in (-1e-6, 0, 1e-6))
    assert (above.value - below.value) / 2e-6 == pytest.approx(here.y @ v, rel=1e-6)
    assert_allclose((above.y - below.y) / 2e-6, here.stiffness * v, atol=1e-6)


def test_exponential_continues_as_martinez_quadratic():
    penalty = Exponential(SimpleNamespace(cl=np.array([-np.inf]), cu=np.zeros(1)), beta=1.0)
    for z, axp in [(0.5, np.exp(0.5)), (3.0, np.e * (1 + 2 + 2))]:
        assert penalty(np.array([z / 10]), np.array([2.0]), 10.0).value == pytest.approx(2 * axp / 10)


@every_solver
@pytest.mark.parametrize("seed", range(4))
def test_box_quadratic_with_a_planted_solution(seed, options):
    random = np.random.default_rng(seed)
    root, x = random.normal(size=(40, 40)), np.clip(random.normal(size=40), -1, 1)
    Q, z = root.T @ root + 0.1 * np.eye(40), np.trunc(x) * random.uniform(0.1, 10, 40)
    result = solve(quadratic(np.zeros(40), (Q, -Q @ x - z), bounds=(-1, 1)), **options)
    assert result.success and result.stats.iterations < 40
    assert_allclose(result.x, x, atol=1e-5)
    assert result.stats.factorizations == 0 or options is not SOLVERS["matrix-free"]


@every_solver
def test_concave_function_ends_at_a_corner(options):
    result = solve(quadratic(np.linspace(-0.5, 0.5, 30), (-1, 0), bounds=(-1, 1)), **options)
    assert result.success and result.fun == -15 and result.stats.iterations < 10


@every_solver
def test_converges_when_values_drown_in_rounding(options):
    problem = Problem(
        lambda x: 1e15 + rosen(x), [-1.2, 1], gradient=rosen_der, hessp=lambda x, y, v: rosen_hess_prod(x, v)
    )
    result = solve(problem, **options)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@every_solver
def test_nan_at_a_trial_point_shortens_the_step(options):
    problem = Problem(
        lambda x: np.sum(x - np.log(x)),
        [8, 50],
        gradient=lambda x: 1 - 1 / x,
        hessian=lambda x, y: np.diag(x**-2),
    )
    result = solve(problem, **options)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@every_solver
def test_infinite_gradient_at_a_bound_is_stepped_around(options):
    problem = Problem(
        lambda x: np.sum(10 * x - np.sqrt(x)),
        [4],
        gradient=lambda x: 10 - 0.5 / np.sqrt(x),
        hessian=lambda x, y: np.diag(0.25 * x**-1.5),
        bounds=(0, None),
    )
    result = solve(problem, **options)
    assert result.success and result.x[0] == pytest.approx(1 / 400)
