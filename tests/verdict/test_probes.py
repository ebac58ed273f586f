"""A zero slope is not yet a minimum, and a flat minimum still is one."""

import casadi as ca
import numpy as np
import pytest

from sparsealm import solve

from ..known import INF, in_mode, model


def dip(a):
    """An inflection at 0, and the minimum -27/4 at -3."""
    return a**3 + a**4 / 4


NO_MINIMUM_AT_ZERO = {
    "inflection": (model([2], dip), -6.75),
    "inflection at the start": (model([0], lambda a: a**3, bounds=(-2, 2)), -8),
    "fifth order": (model([1], lambda a: a**5, bounds=(-1, 3)), -1),
    "flat maximum": (model([0], lambda a: a**6 - a**4), -4 / 27),
    "beside a flatter minimum": (model([1, 1], lambda a, b: dip(a) + b**4), -6.75),
    "askew": (model([1, -1], lambda a, b: (a - b) ** 2 + dip(a + b)), -6.75),
    "one of many": (model(np.ones(20), lambda a, *x: dip(a) + sum((v - 2) ** 2 for v in x)), -6.75),
    "triple product": (model([0, 0, 0], lambda a, b, c: a * b * c, bounds=(-1, 1)), -1),
    "along a parabola": (
        model([1, 1], lambda a, b: a * b, lambda a, b: [b - a**2], bounds=([-1, -5], 5)),
        -1,
    ),
    "in a row": (model([1, 1], lambda a, b: b, lambda a, b: [b - a**3], (0, INF), ([-1, -5], 5)), -1),
    "in small units": (model([1e-5], lambda a: 1e5 * a**3, bounds=(-2e-5, 2e-5)), -8e-10),
    "saddle kept by symmetry": (
        model(
            np.r_[0, 0, np.ones(20)], lambda a, b, *x: a * b + sum((v - 2) ** 2 for v in x), bounds=(-3, 3)
        ),
        -9,
    ),
}
FLAT_MINIMA = {
    "eighth order": (model([3], lambda a: (a - 1) ** 8 + 1), 1),
    "dead zone": (model([5, 0], lambda a, b: ca.fmax(a - 1, 0) ** 2 + (b - 2) ** 2 + 3), 3),
    "unused variable": (model([5, 0], lambda a, b: (b - 2) ** 2 + 3), 3),
    "valley": (model([5, 0], lambda a, b: (a + b - 2) ** 2 + 3), 3),
}


@pytest.mark.parametrize("mode", ["hessian", "values"])
@pytest.mark.parametrize("name", NO_MINIMUM_AT_ZERO | FLAT_MINIMA)
def test_the_minimum_is_reached(name, mode):
    problem, minimum = (NO_MINIMUM_AT_ZERO | FLAT_MINIMA)[name]
    result = solve(in_mode(problem, mode), max_iter=500)
    assert result.success and result.fun == pytest.approx(minimum, rel=1e-5, abs=0)


TIMES = ca.DM(np.linspace(0, 60, 31))
FITS = {
    "logistic": (
        lambda a, k, c: a / (1 + ca.exp(k * (c - TIMES))),
        [900, 0.25, 35],
        [[1, 1, 1], [1, 0.1, 1]],
    ),
    "peak": (lambda a, c, w: a * ca.exp(-(((TIMES - c) / w) ** 2)), [5, 30, 4], [[1, 1, 1], [1, 55, 1]]),
    "rise": (lambda a, k: a * (1 - ca.exp(-k * TIMES)), [200, 0.05], [[1, 1], [100, 5]]),
}


@pytest.mark.parametrize("mode", ["hessian", "gradients"])
@pytest.mark.parametrize("name", FITS)
def test_a_saturated_fit_is_not_called_optimal(name, mode):
    curve, true, starts = FITS[name]
    for x0 in starts:
        result = solve(in_mode(model(x0, lambda *p: ca.sumsqr(curve(*p) - curve(*true))), mode), max_iter=300)
        assert result.fun < 1e-6 if result.success else "plateau" in result.message


def test_a_plateau_is_named():
    result = solve(model([1, 0], lambda a, b: 1 + ca.exp(-a) + (b - 1) ** 2))
    assert result.status == "stalled" and "plateau" in result.message and "x[0]" in result.message


def test_a_regular_minimum_costs_one_probe():
    result = solve(model([3, 1], lambda a, b: (a - 1) ** 2 + (a + b) ** 2 + 1))
    assert result.success and result.stats.evaluations["objective"] == len(result.history) + 1


@pytest.mark.parametrize("mode", ["hessian", "gradients", "values"])
def test_a_start_far_out_on_a_tail(mode):
    well = model([0, 0], lambda a, b: -ca.exp(-((a - 5) ** 2) - (b - 5) ** 2))
    result = solve(in_mode(well, mode), max_iter=300)
    assert result.success and result.x == pytest.approx(5)


def test_a_slope_far_below_rounding_is_a_plateau():
    result = solve(model([0], lambda a: 1 - ca.exp(-((a - 20) ** 2))))
    assert "plateau" in result.message or result.x == pytest.approx(20)
