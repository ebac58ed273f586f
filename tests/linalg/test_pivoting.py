"""Systems that pivot-free factors cannot solve."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsealm import Problem, solve
from sparsealm.linalg.kkt import KKT
from sparsealm.model.assembly import Assembler, SymmetricAssembler
from sparsealm.result import Stats


def stored(matrix):
    return Assembler("J", matrix.shape)(matrix)


def second_differences(points):
    return sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(points - 2, points)).tocsr()


@pytest.mark.parametrize(
    ("points", "name"), [(100, "lapack"), (100_000, "auto"), (20_000, "qdldl"), (20_000, "pardiso")]
)
def test_projection_on_straight_lines(points, name):
    """t^2 less its least-squares line is a multiple of the second Legendre polynomial."""
    if name == "pardiso":
        pytest.importorskip("pypardiso")
    t, kkt = np.linspace(-1, 1, points), KKT(name, Stats())
    kkt.load(SymmetricAssembler("H", points)(sp.eye_array(points)), stored(second_differences(points)))
    for _ in range(2):
        assert kkt.factorize(np.zeros(points), np.zeros(points - 2))
        x, _, error = kkt.solve(t**2 + t, np.zeros(points - 2), (1e-4, 2e-14))
        assert error <= 1
        assert_allclose(x, t + np.mean(t**2), atol=1e-5)
    assert_allclose(kkt.solve_roughly(t**2 + t, np.zeros(points - 2)).x, x, atol=1e-3)


def test_second_differences_on_a_long_line():
    """u'' = 2 leaves t^2 plus any line, and the nearest to zero on [-1, 1] is t^2 less its mean."""
    points = 100_000
    t, rows = np.linspace(-1, 1, points), second_differences(points)
    bend = 2 * (t[1] - t[0]) ** 2
    problem = Problem(
        lambda u: u @ u / 2,
        np.zeros(points),
        gradient=lambda u: u,
        constraints=lambda u: rows @ u / bend,
        jacobian=lambda u: rows / bend,
        hessian=lambda u, y: sp.eye_array(points),
        constraint_bounds=(1, 1),
    )
    result = solve(problem, max_iter=8, tol=1e-5)
    assert result.success
    assert_allclose(result.x, t**2 - np.mean(t**2), atol=1e-4)


def test_a_system_without_a_solution_reports_its_miss():
    kkt = KKT("auto", Stats())
    kkt.load(None, stored(np.ones((2, 2))))
    kkt.factorize(np.ones(2), np.zeros(2))
    assert kkt.solve(np.zeros(2), np.array([1.0, -1.0])).error > 1


@pytest.mark.parametrize("pivoting", [False, True])
def test_dependent_rows_that_disagree_keep_small_multipliers(pivoting, monkeypatch):
    """The exact multipliers of x = 1 and x = 1 + 1e-8 are 5e-9 / dual, with opposite signs."""
    monkeypatch.setattr("sparsealm.linalg.system.STEPS", 0)  # On so small a system GMRES is exact too.
    kkt = KKT("auto", Stats())
    kkt.load(None, stored(np.ones((2, 1))))
    if pivoting:
        kkt._factors._left, kkt._factors.multipliers = 1, 1.0
    kkt.factorize(np.full(1, 1e-4), np.full(2, 1e-15))
    x, y, error = kkt.solve(np.zeros(1), np.array([1, 1 + 1e-8]), (1e-6, 1e-9))
    assert kkt.stats.factorizations == 2
    assert_allclose(x, 1)
    assert error > 1
    assert abs(y).max() < 10
