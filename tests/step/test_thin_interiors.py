"""Interiors that are thin."""

import casadi as ca
import numpy as np
import pytest

from sparsealm import Problem, solve


@pytest.mark.parametrize("n", [800, 5000])
def test_the_cam_of_cops(n):
    """Its rows have room of 1 / n^2 and multipliers of n. Dolan, More and Munson give 4.27427 for 800."""
    radii, turn = ca.SX.sym("radii", n), 0.4 * np.pi / (n + 1)
    r = ca.vertcat(1, 1, radii, 2, radii[-1])
    hollow = 2 * np.cos(turn) * r[:-2] * r[2:] - r[:-2] * r[1:-1] - r[1:-1] * r[2:]
    rise, most = r[2:-1] - r[1:-2], 1.5 * turn
    nlp = {"x": radii, "f": -np.pi * ca.sum1(radii) / n, "g": ca.vertcat(hollow, rise)}
    low, high = (np.repeat(limits, [n + 2, n + 1]) for limits in ([-np.inf, -most], [0, most]))
    result = solve(Problem.from_casadi(nlp, x0=1.5, lbx=1, ubx=2, lbg=low, ubg=high), max_iter=150)
    assert result.success and result.stats.outer_iterations == 0
    assert -result.fun == pytest.approx(4.27427, abs=1e-5 if n == 800 else 2e-3)


@pytest.mark.parametrize("n", [70, 75, 80])
def test_projected_steps_do_not_buy_area_with_rows_that_had_no_price(n):
    """A polygon of unit diameter, one corner at the pole. None has more area than the disc."""
    radii, angles = ca.SX.sym("radii", n - 1), ca.SX.sym("angles", n - 1)
    u, v, share = radii * ca.cos(angles), radii * ca.sin(angles), np.arange(1, n) / n
    i, j = (side.tolist() for side in np.tril_indices(n - 1, -1))
    rows = ca.vertcat((u[i] - u[j]) ** 2 + (v[i] - v[j]) ** 2 - 1, -ca.diff(angles))
    nlp = {"x": ca.vertcat(radii, angles), "f": ca.sum1(u[1:] * v[:-1] - u[:-1] * v[1:]) / 2, "g": rows}
    start, top = np.r_[4 * share * (1 - share), np.pi * share], np.repeat([1, np.pi], n - 1)
    result = solve(Problem.from_casadi(nlp, x0=start, lbx=0, ubx=top, lbg=-np.inf, ubg=0), max_iter=250)
    assert result.success and 0.7 < -result.fun < np.pi / 4
    assert max(record.violation for record in result.history) < 0.5
