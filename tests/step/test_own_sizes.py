"""Pushes, relaxations and shifts follow the model's own sizes."""

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsealm import Problem, solve
from sparsealm.model.scaling import choose_scaling

from ..known import HOCK_SCHITTKOWSKI, INF, changed, model, unscaled_point


def curvature_limit(n):
    """The highest curve from (0, 0) to (1, 0) with u'' >= -2 (1 + u^2), in raw second differences."""
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    load = 2 / (n + 1) ** 2
    return Problem(
        lambda u: -u.mean(),
        np.full(n, 0.2),
        gradient=lambda u: np.full(n, -1 / n),
        bounds=(0, 0.4),
        constraints=lambda u: second @ u + load * (1 + u**2),
        jacobian=lambda u: second + sp.diags_array(2 * load * u),
        constraint_bounds=(0, None),
        hessian=lambda u, y: sp.diags_array(2 * load * y),
    )


@pytest.mark.parametrize("n", [101, 3001, 4001])
def test_rows_far_smaller_than_the_barrier(n):
    """Every row is active, and energy gives u'(0)^2 = 4 (top + top^3 / 3)."""
    result = solve(curvature_limit(n), max_iter=80)
    top, slope = result.x[n // 2], result.x[0] * (n + 1) + 1 / (n + 1)
    assert result.success and slope**2 == pytest.approx(4 * (top + top**3 / 3), rel=1e-3) and top > 0.25


def test_a_start_at_a_solution_beside_its_bound_is_kept():
    """The well at 1e-4 is a local minimum, and a push of 1e-2 would land on the slope to the other one."""
    well = lambda a: 1e-4 * (1 - ca.exp(-(((a - 1e-4) / 1e-3) ** 2))) + (a - 1e-4) ** 2 * (a - 2) / 1e3  # noqa: E731
    result = solve(model([1.001e-4], well, bounds=(0, 1)))
    assert result.success and result.x[0] == pytest.approx(1e-4, rel=1e-4)


@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_a_start_that_is_nearly_a_solution_is_not_left(number):
    problem, _, x = HOCK_SCHITTKOWSKI[number]
    near = solve(problem).x * (1 + 1e-6)
    result = solve(changed(problem, x0=near))
    assert result.success and max(record.step_norm for record in result.history) < 1e-3
    assert_allclose(result.x, x, atol=1e-3)


def test_traces_in_an_equilibrium_that_is_not_square():
    """The least free energy of an ideal mixture has shares in proportion to exp(-g)."""
    energies = np.array([0, 1, 18, 20, 23])
    shares = np.exp(-energies) / np.exp(-energies).sum()
    problem = model(
        [0.5, 0.5, 1e-8, 1e-8, 1e-8],
        lambda *x: sum(n * (g + ca.log(n)) for n, g in zip(x, energies.tolist(), strict=True)),
        lambda *x: [sum(x) - 1],
        bounds=(0, INF),
    )
    result = solve(problem, tol=1e-12, max_iter=40)
    assert result.success
    assert_allclose(result.x, shares, rtol=1e-2)


def test_a_concave_angle_does_not_hold_a_distance_back():
    """A shift fit for the angle, in the distance's units too, would allow it steps of about 1."""
    problem = model([0.1, 100], lambda a, d: 1e3 * ca.cos(a) - d / 100, bounds=([0, 0], [3, 1e4]))
    result = solve(problem, max_iter=20)
    assert result.success and result.x == pytest.approx([3, 1e4])


def test_rounding_in_dependent_rows_leaves_the_multipliers_alone():
    """Flows round a ring, whose balances sum to zero only up to rounding. Prices differ by the slopes."""
    n = 40
    ring = sp.eye_array(n) - sp.eye_array(n, k=1) - sp.eye_array(n, k=1 - n)
    flows = 1e3 * (2 + np.sin(np.arange(n)))
    problem = Problem(
        lambda x: np.sqrt(x).sum(),
        flows + 1e3,
        gradient=lambda x: 0.5 / np.sqrt(x),
        bounds=(1, None),
        constraints=lambda x: ring @ x,
        jacobian=ring,
        constraint_bounds=(ring @ flows,) * 2,
        hessian=lambda x, y: sp.diags_array(-0.25 * x**-1.5),
    )
    result = solve(problem, tol=1e-11)
    assert result.success and np.abs(result.y).max() < 100
    assert_allclose(result.x, flows - flows.min() + 1, atol=1e-5)


def rowing(n, limits):
    """The furthest x(1) with x' = u cos(2 pi t) from x(0) = 1, in n steps, starting from u = 0."""
    wave = np.cos(2 * np.pi * (np.arange(n) + 0.5) / n)
    links = sp.hstack([sp.eye_array(n) - sp.eye_array(n, k=-1), sp.diags_array(-wave / n)], format="csr")
    first, slope = np.eye(1, n)[0], -np.eye(1, 2 * n, n - 1)[0]
    return Problem(
        lambda v: slope @ v,
        np.repeat([1.0, 0], n),
        gradient=lambda v: slope,
        bounds=(np.repeat([-INF, limits[0]], n), np.repeat([INF, limits[1]], n)),
        constraints=lambda v: links @ v,
        jacobian=links,
        constraint_bounds=(first, first),
        hessian=lambda v, y: sp.csr_array((2 * n, 2 * n)),
    )


def test_the_small_slopes_of_a_fine_mesh_are_no_sign_of_a_large_unit():
    problem = rowing(50_000, (-INF, INF))
    start = unscaled_point(problem).user
    with np.errstate(all="ignore"):
        assert np.median(choose_scaling(start).variables[50_000:]) == 1


def test_the_small_slopes_of_a_fine_mesh_are_no_sign_of_a_solution():
    """The best u is 1 where the cosine is positive, and gains 1 / pi."""
    result = solve(rowing(4000, (0, 1)), max_iter=15)
    assert result.success and -result.fun == pytest.approx(1 + 1 / np.pi, rel=1e-5)


def test_a_far_bound_does_not_drive_x_away_from_the_start():
    """Of all the odd multiples of pi, the first is downhill from here."""
    result = solve(model([1.2], ca.cos, bounds=(0, 1e6)))
    assert result.success and result.x[0] == pytest.approx(np.pi)


@pytest.mark.parametrize("origin", [0, 1e3, 1e6])
def test_a_fit_does_not_depend_on_where_zero_is(origin):
    """A hill's place, height and width from its contour samples, in map coordinates."""
    east, north = (ca.DM(origin + v.ravel()) for v in np.meshgrid(*[np.linspace(-4, 4, 9)] * 2))

    def hill(a, b, height, width):
        return height / (1 + ((east - a) ** 2 + (north - b) ** 2) / width**2)

    true = [origin + 1, origin - 1.5, 3, 2]
    result = solve(
        model([origin - 2, origin + 2, 1, 1], lambda *x: ca.sumsqr(hill(*x) - hill(*true))), max_iter=40
    )
    assert result.success
    assert_allclose(np.abs(result.x - [origin, origin, 0, 0]), [1, 1.5, 3, 2], atol=1e-4)
