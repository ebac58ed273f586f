"""Hock and Schittkowski's problem 71, for the tests of each way in."""

import numpy as np

START = [1.0, 5.0, 5.0, 1.0]
MINIMUM = 17.0140173
SOLUTION = np.array([1, 4.7429994, 3.8211503, 1.3794082])


def objective(x):
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]


def gradient(x):
    a, b, c, d = x
    return np.array([d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)])


def objective_hessian(x):
    a, b, c, d = x
    s = 2 * a + b + c
    return np.array([[2 * d, d, d, s], [d, 0, 0, a], [d, 0, 0, a], [s, a, a, 0]])


def product(x):
    """At least 25."""
    return x[0] * x[1] * x[2] * x[3]


def product_gradient(x):
    return product(x) / x


def product_hessian(x):
    return product(x) * (1 - np.eye(4)) / np.outer(x, x)


def squares(x):
    """Equal to 40."""
    return x[0] ** 2 + x[1] ** 2 + x[2] ** 2 + x[3] ** 2


def _multipliers():
    """Those that make the published solution stationary: two rows, and the lower bound of x[0]."""
    normals = np.column_stack([product_gradient(SOLUTION), 2 * SOLUTION, np.eye(4)[0]])
    *y, z = np.linalg.lstsq(normals, -gradient(SOLUTION))[0]
    return np.array(y), np.array([z, 0, 0, 0])


Y, Z = _multipliers()


def check(x, fun, y, z):
    np.testing.assert_allclose(x, SOLUTION, atol=1e-5)
    np.testing.assert_allclose(fun, MINIMUM, atol=1e-6)
    np.testing.assert_allclose(y, Y, atol=1e-5)
    np.testing.assert_allclose(z, Z, atol=1e-5)
