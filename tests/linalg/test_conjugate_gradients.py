"""Conjugate gradients, alone and on the KKT matrix, and terms of low rank."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm.linalg.conjugate_gradients import conjugate_gradients
from sparsealm.linalg.kkt import KKT
from sparsealm.linalg.sparse import Compact, Pattern, Sparse, Symmetric, SymmetricOperator
from sparsealm.result import Stats

N, M = 30, 8


def diagonal(values):
    return Symmetric(Pattern(np.arange(N), np.arange(N), (N, N)), np.broadcast_to(values, N).astype(float))


def system(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(M, N))
    return (
        random,
        rows,
        Sparse(Pattern(*np.nonzero(rows), rows.shape), rows.ravel()),
        random.normal(size=N + M),
    )


def solved(hessian, jacobian, rhs, dual):
    kkt = KKT("auto", Stats())
    kkt.load(hessian, jacobian)
    assert kkt.factorize(np.zeros(N), np.full(M, dual))
    x, y, _ = kkt.solve(rhs[:N], rhs[N:], (1e-10, 1e-10), forcing=1e-6)
    return kkt, np.r_[x, y]


def dense_solution(hessian, rows, rhs, dual):
    return np.linalg.solve(np.block([[hessian, rows.T], [rows, -dual * np.eye(M)]]), rhs)


def test_it_keeps_its_finite_termination_when_ill_conditioned():
    eigenvalues, stats = np.logspace(0, 8, 40), Stats()
    *_, last = conjugate_gradients(lambda v: eigenvalues * v, lambda r: r, np.ones(40), 40, stats)
    assert_allclose(eigenvalues * last.solution, 1, atol=1e-6)
    assert stats.cg_iterations == 40


def test_it_ends_on_a_descent_direction_of_negative_curvature():
    signs, rhs = np.array([1, -1]), np.array([1, 0.1])
    first, last = conjugate_gradients(lambda v: signs * v, lambda r: r, rhs, 10, Stats())
    assert last.direction @ (signs * last.direction) < 0 < last.direction @ rhs
    assert np.array_equal(last.solution, first.solution)


@pytest.mark.parametrize("dual", [1e-12, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_term_of_low_rank_is_solved_with(seed, dual):
    random, rows, jacobian, rhs = system(seed)
    basis, middle = random.normal(size=(3, N)), np.diag([2, 1, -1e-3])
    _, found = solved(Compact(diagonal(2), basis, middle), jacobian, rhs, dual)
    assert_allclose(
        found, dense_solution(2 * np.eye(N) + basis.T @ middle @ basis, rows, rhs, dual), atol=1e-8
    )


@pytest.mark.parametrize("guess", [1, 50, -1], ids=["small", "large", "concave"])
@pytest.mark.parametrize("dual", [1e-12, 1.0])
def test_products_give_the_true_solution_whatever_the_approximation(dual, guess):
    """The Hessian is indefinite, but convex along the rows."""
    random, rows, jacobian, rhs = system(0)
    root = random.normal(size=(N, N))
    hessian = root.T @ root + np.eye(N) - 0.9 * rows.T @ rows
    approximation = Compact(diagonal(np.r_[guess, np.full(N - 1, abs(guess))]), np.empty((0, N)), np.eye(0))
    kkt, found = solved(SymmetricOperator(hessian.dot, approximation), jacobian, rhs, dual)
    assert np.linalg.eigvalsh(hessian).min() < 0 and kkt.is_convex
    assert_allclose(found, dense_solution(hessian, rows, rhs, dual), atol=1e-5)


def test_negative_curvature_is_reported_and_the_step_still_meets_the_rows():
    _, rows, jacobian, rhs = system(0)
    operator = SymmetricOperator(lambda v: -v, Compact(diagonal(1), np.empty((0, N)), np.eye(0)))
    kkt, found = solved(operator, jacobian, np.r_[rhs[:N], np.zeros(M)], 1e-12)
    assert not kkt.is_convex and found[:N] @ rhs[:N] > 0
    assert_allclose(rows @ found[:N], 0, atol=1e-6)
