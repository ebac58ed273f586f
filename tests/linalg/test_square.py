"""The factors of a square Jacobian, of each kind."""

from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsealm import kernels
from sparsealm.linalg import lu, square
from sparsealm.linalg.kkt import KKT
from sparsealm.model.assembly import Assembler
from sparsealm.result import Stats
from sparsealm.support.stopping import never


def stored(matrix):
    return Assembler("J", matrix.shape)(matrix)


def line(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))


def cube(side):
    return sp.kronsum(sp.kronsum(line(side), line(side)), line(side)).tocsr()


def assert_solves(kkt, matrix):
    x = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    assert kkt.square.factorize(stored(matrix))
    assert_allclose(kkt.square.solve(matrix @ x), x, rtol=1e-6)
    assert_allclose(kkt.square.solve(matrix.T @ x, transposed=True), x, rtol=1e-6)


@pytest.fixture(params=["as forecast", "augmented"])
def kkt(request, monkeypatch):
    if request.param == "augmented":
        monkeypatch.setattr(square, "_lu", lambda *_: None)
    return KKT("auto", Stats())


@pytest.mark.parametrize("size", [1, 30, 500])
def test_square_systems_in_any_units(size):
    random, kkt = np.random.default_rng(size), KKT("auto", Stats())
    core = sp.random_array((size, size), density=min(1, 3 / size), random_state=random) + 4 * sp.eye_array(
        size
    )
    core = core.tocsr()[random.permutation(size)]
    rows, cols = 10 ** random.uniform(-7, 7, size), 10 ** random.uniform(-3, 3, size)
    jacobian = sp.diags_array(rows) @ core @ sp.diags_array(cols)
    x = random.uniform(1, 2, size)
    assert kkt.square.factorize(stored(jacobian))
    assert_allclose(kkt.square.solve(rows * (core @ x)), x / cols, rtol=1e-7)
    assert_allclose(kkt.square.solve(cols * (core.T @ x), transposed=True), x / rows, rtol=1e-7)
    assert (kkt.stats.analyses, kkt.stats.factorizations, kkt.stats.linear_solves) == (1, 1, 2)


@pytest.mark.parametrize("size", [3, 500])
@pytest.mark.parametrize("last", [0, np.nan])
def test_a_singular_square_system_is_refused(size, last, kkt):
    assert not kkt.square.factorize(stored(sp.diags_array(np.r_[np.ones(size - 1), last])))


@pytest.mark.parametrize("seed", range(15))
def test_patterns_from_nearly_triangular_to_full(seed, kkt):
    """Twice, since other values lead to other pivots."""
    random = np.random.default_rng(seed)
    n = int(10 ** random.uniform(0, 2.4))
    kept = (random.random((n, n)) < 10 ** random.uniform(0, 2) / n) | np.eye(n, dtype=bool)[
        random.permutation(n)
    ]
    for _ in range(2):
        assert_solves(kkt, sp.csr_array(kept * random.choice([-1, 1], (n, n)) * random.uniform(1, 2, (n, n))))


def test_a_repeated_row_is_singular(kkt):
    assert not kkt.square.factorize(stored(line(300).tocsr()[np.r_[0:299, 7]]))


def test_a_dense_row_does_not_fill_the_factors():
    """As a first pivot it would fill a triangle of 5e9 entries."""
    n, kkt = 100_000, KKT("auto", Stats())
    assert_solves(kkt, sp.vstack([np.ones((1, n)), (line(n) + sp.eye_array(n)).tocsr()[:-1]]).tocsr())


@pytest.mark.skipif(not kernels.COMPILED, reason="the other forecast is coarser")
@pytest.mark.parametrize(("matrix", "kind"), [(line(20_000), lu.BuiltinLU), (cube(16), square.Augmented)])
def test_a_line_takes_lu_factors_and_a_cube_dense_blocks(matrix, kind):
    kkt = KKT("auto", Stats())
    assert_solves(kkt, matrix)
    analyses = kkt.stats.analyses
    assert_solves(kkt, matrix)
    assert isinstance(kkt.square._known[1], kind) and kkt.stats.analyses == analyses


@pytest.mark.skipif(not kernels.COMPILED, reason="SuperLU cannot be interrupted")
def test_interrupted_lu_factors_can_be_made_again():
    kkt, matrix = KKT("auto", Stats()), line(100_000)
    assert_solves(kkt, matrix + sp.eye_array(100_000))
    kkt.begin(Stats(), Mock(side_effect=[None, TimeoutError]))
    with pytest.raises(TimeoutError):
        kkt.square.factorize(stored(matrix))
    assert np.isnan(kkt.square.solve(np.ones(100_000))).all()
    kkt.begin(Stats(), never)
    assert_solves(kkt, matrix + 2 * sp.eye_array(100_000))


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")]
)
def test_superlu_out_of_memory_is_no_singular_matrix(error, monkeypatch):
    monkeypatch.setattr(lu, "splinalg", Mock(splu=Mock(side_effect=error)))
    matrix = stored(line(9))
    with pytest.raises(MemoryError, match="memory for the factors.*linear_solver='none'"):
        lu.SuperLU(matrix.pattern).factorize(matrix.values, never)
