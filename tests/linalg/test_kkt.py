"""The KKT layer against dense linear algebra, on every back end."""

import ctypes
import os
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsealm import kernels
from sparsealm.linalg import backends
from sparsealm.linalg.kkt import KKT
from sparsealm.model.assembly import Assembler, SymmetricAssembler
from sparsealm.result import Stats


@pytest.fixture(params=["builtin", "lapack", "qdldl", "pardiso", "cholmod"])
def kkt(request):
    if not backends.first_available(request.param):
        pytest.skip("not installed")
    kkt = KKT(request.param, Stats())
    yield kkt
    kkt.close()


def lower(matrix):
    return SymmetricAssembler("H", matrix.shape[0])(matrix)


@pytest.mark.parametrize("seed", range(5))
def test_inertia_and_solution_with_a_repeated_row(kkt, seed):
    random, n, m = np.random.default_rng(seed), 25, 10
    hessian = random.normal(size=(n, n)) * (random.random((n, n)) < 0.15)
    hessian += hessian.T
    jacobian = random.normal(size=(m, n)) * (random.random((m, n)) < 0.3)
    jacobian[-1] = jacobian[0]
    dual = np.full(m, 1e-7)
    least = np.linalg.eigvalsh(hessian + jacobian.T @ jacobian / 1e-7)[0]
    kkt.load(lower(hessian), Assembler("J", (m, n))(jacobian))
    assert not kkt.factorize(np.full(n, -least - 0.01), dual)
    assert kkt.factorize(np.full(n, -least + 0.01), dual)
    shifted = hessian + kkt.factorize_convexified(np.zeros(n), dual) * np.eye(n)
    assert np.linalg.eigvalsh(shifted + jacobian.T @ jacobian / 1e-7)[0] > 0
    matrix = np.block([[shifted, jacobian.T], [jacobian, -np.diag(dual)]])
    rhs = matrix @ random.normal(size=n + m)
    dx, dy, _ = kkt.solve(rhs[:n], rhs[n:])
    assert_allclose(matrix @ np.r_[dx, dy], rhs, atol=1e-9 * np.abs(rhs).max())
    assert kkt.stats.analyses == 1


def test_zero_pivot_is_a_wrong_inertia_and_no_crash(kkt):
    kkt.load(lower(np.ones((2, 2))), Assembler("J", (0, 2))(np.empty((0, 2))))
    assert not kkt.factorize(np.zeros(2), np.empty(0))
    assert kkt.factorize(np.ones(2), np.empty(0))


def mesh(side):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    laplacian = sp.kronsum(line, line)
    return lower(sp.tril(laplacian @ laplacian)).pattern


@pytest.fixture
def no_kernels(monkeypatch):
    monkeypatch.setattr(kernels, "COMPILED", False)


def test_without_kernels_a_dense_matrix_goes_to_lapack(no_kernels):
    assert backends.choose(lower(np.tri(1000)).pattern) == "lapack"


def test_without_kernels_a_band_with_a_dense_row_goes_to_qdldl(no_kernels):
    n = 50_000
    band = sp.diags_array([1.0] * 4, offsets=[0, -1, -2, -3], shape=(n - 1, n))
    assert backends.choose(lower(sp.vstack([band, np.ones((1, n))])).pattern) == "qdldl"


def test_without_kernels_a_large_mesh_goes_to_pardiso(no_kernels):
    pytest.importorskip("pypardiso")
    assert backends.choose(mesh(250)) == "pardiso"


def test_auto_passes_over_back_ends_that_cannot_work(no_kernels, monkeypatch):
    """MKL's library fails to load, and scikit-sparse has the interface of 0.5."""
    for name in ("pardiso", "cholmod"):
        monkeypatch.delitem(sys.modules, f"sparsealm.linalg.backends.{name}", raising=False)
    monkeypatch.setattr(ctypes, "CDLL", Mock(side_effect=OSError("cannot open shared object file")))
    monkeypatch.setitem(sys.modules, "pypardiso", SimpleNamespace(__spec__=True, ps=Mock()))
    monkeypatch.setitem(sys.modules, "sksparse", SimpleNamespace(cholmod=SimpleNamespace(cho_factor=None)))
    assert backends.choose(mesh(250)) == "qdldl"
    with pytest.raises(ImportError, match="cannot open shared object"):
        backends.load("pardiso")
    with pytest.raises(ImportError, match="another interface"):
        backends.load("cholmod")


def test_pardiso_under_mkls_64_bit_interface():
    pytest.importorskip("pypardiso")
    script = (
        "from sparsealm import Problem, solve\n"
        "result = solve(Problem(lambda x: x @ x, [2.0, 3.0], bounds=(1, 5)), linear_solver='pardiso')\n"
        "assert abs(result.fun - 2) < 1e-6"
    )
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"MKL_INTERFACE_LAYER": "ILP64"}, check=True
    )


@pytest.mark.parametrize("long_rows", [0, 2])
@pytest.mark.parametrize("curvature", [1.0, -1.0])
def test_cholmod_through_the_condensed_system(long_rows, curvature, monkeypatch):
    pytest.importorskip("sksparse.cholmod")
    monkeypatch.setattr(
        "sparsealm.linalg.backends.cholmod._supernodal_order", lambda lower: np.roll(np.arange(60), 7)
    )
    random, n = np.random.default_rng(0), 60
    short = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(40, n)).toarray()
    jacobian = np.vstack([short, random.normal(size=(long_rows, n))])
    dual = np.full(len(jacobian), 1e-3)
    whole = np.block([[curvature * np.eye(n), jacobian.T], [jacobian, -np.diag(dual)]])
    triangle, x = lower(np.tril(whole)), random.normal(size=len(whole))
    backend = backends.load("cholmod")(triangle.pattern, dual.size)
    assert (backend.factorize(triangle.values) == dual.size) == (curvature > 0) == backend._is_condensed
    assert_allclose(backend.solve(whole @ x), x, atol=1e-8)


@pytest.mark.parametrize("size", [1, 2, 9, 150])
@pytest.mark.parametrize("diagonal", [1e-3, 1e3])
def test_lapack_with_paired_pivots_and_without(size, diagonal):
    random = np.random.default_rng(size)
    matrix = np.tril(random.normal(size=(size, size)), -1)
    matrix += matrix.T + diagonal * np.eye(size)
    triangle, x = lower(matrix), random.normal(size=size)
    backend = backends.load("lapack")(triangle.pattern)
    assert backend.factorize(triangle.values) == np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
    assert_allclose(backend.solve(matrix @ x), x, atol=1e-9)
