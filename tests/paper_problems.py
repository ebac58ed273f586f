"""The papers' test problems, and a way to state small quadratic ones."""

import numpy as np
import scipy.sparse as sp

from sparsealm import Problem


def quadratic(x0, objective, rows=(), **keywords):
    """The objective and each row are (Q, q) for x.Qx/2 + q.x; a scalar Q is a multiple of the identity."""
    n = len(x0)
    terms = [objective, *rows]
    Q = np.array([Q * np.eye(n) if np.isscalar(Q) else Q for Q, _ in terms], float)
    q = np.array([np.broadcast_to(q, n) for _, q in terms], float)
    if rows:
        keywords = {"constraint_bounds": (0, 0)} | keywords
        keywords |= {
            "constraints": lambda x: (Q[1:] @ x / 2 + q[1:]) @ x,
            "jacobian": lambda x: Q[1:] @ x + q[1:],
        }
    return Problem(
        lambda x: (Q[0] @ x / 2 + q[0]) @ x,
        x0,
        gradient=lambda x: Q[0] @ x + q[0],
        hessian=lambda x, y: np.tensordot(np.r_[1, y], Q, 1),
        **keywords,
    )


def hidden_polytope(n, box, start):
    """Martinez and Prudente (21) to (24). Infeasible for box = 8."""
    first = np.arange(0, n, 2)

    def parts(x):
        a, b = x[::2], x[1::2]
        return a, b, b - a * a, a - b - 18

    def objective(x):
        a, b, _, _ = parts(x)
        return np.sum(4 * a * a + 2 * a * b + 2 * b * b - 22 * a - 2 * b)

    def gradient(x):
        a, b, _, _ = parts(x)
        return np.column_stack([8 * a + 2 * b - 22, 2 * a + 4 * b - 2]).ravel()

    def constraints(x):
        _, _, u, v = parts(x)
        return (u * u + 1) * v

    def jacobian(x):
        a, _, u, v = parts(x)
        values = np.column_stack([u * u + 1 - 4 * a * u * v, 2 * u * v - u * u - 1]).ravel()
        return sp.csr_array((values, np.arange(n), np.arange(0, n + 1, 2)))

    def hessian(x, y):
        a, _, u, v = parts(x)
        aa, ab, bb = (8 * a * a - 4 * u) * v - 8 * a * u, 4 * a * (u - v) + 2 * u, 2 * v - 4 * u
        places = np.r_[first, first + 1, first + 1], np.r_[first, first, first + 1]
        return sp.coo_array((np.r_[8 + y * aa, 2 + y * ab, 4 + y * bb], places))

    return Problem(
        objective,
        np.tile(start, n // 2),
        gradient=gradient,
        bounds=(-box, box),
        constraints=constraints,
        jacobian=jacobian,
        constraint_bounds=(0, 0),
        hessian=hessian,
    )


def gonzaga(n):
    """Martinez's Problem 3, whose solution is x = 0.001."""
    weights = 1 / np.arange(1, n + 1)
    return Problem(
        lambda x: weights @ x,
        np.random.default_rng(0).uniform(-10, 10, n),
        gradient=lambda x: weights,
        constraints=lambda x: np.r_[x, x],
        jacobian=sp.vstack([sp.eye_array(n)] * 2),
        constraint_bounds=(np.repeat([0, 1e-3], n), None),
        hessian=lambda x, y: sp.csr_array((n, n)),
    )


def critical_example(number):
    """Izmailov and Solodov's Examples 1 to 5. Each has degenerate rows at x = 0."""
    corners = np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]])
    if number == 1:
        return quadratic([1, 2], (np.diag([2, 0]), 0), [(np.diag([2, -2]), 0)])
    if number == 2:
        return quadratic([1, 2, 3], (np.diag([2, -2, 4]), 0), [(np.diag([-1, 2, -1]), 0), (corners, 0)])
    if number == 4:
        return quadratic([1], (2, 0), [(2, 0)])
    if number == 5:
        return quadratic([1, -1, 2], ([[4, 0, 0], [0, 4, 5], [0, 5, 0]], 0), [(1 - np.eye(3), 0)])

    def hessian(x, y):
        p, slope = x[0] * x[2], corners @ x
        return (
            2 * np.eye(3)
            - y[0] * np.diag(np.sin(x))
            + y[1] * (np.cos(p) * corners - np.sin(p) * np.outer(slope, slope))
        )

    return Problem(
        lambda x: x @ x,
        [0.1, 0.2, 0.3],
        gradient=lambda x: 2 * x,
        constraints=lambda x: [np.sin(x).sum(), x.sum() + np.sin(x[0] * x[2])],
        jacobian=lambda x: np.array([np.cos(x), 1 + np.cos(x[0] * x[2]) * corners @ x]),
        constraint_bounds=(0, 0),
        hessian=hessian,
    )
