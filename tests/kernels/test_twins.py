"""Each compiled kernel against its NumPy twin."""

from importlib import import_module

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_equal

SIZES = [0, 1, 7, 30_001]  # The last is long enough to release the GIL.


def twins(name):
    compiled = pytest.importorskip(f"sparsealm.kernels.compiled.{name}")
    return compiled, import_module(f"sparsealm.kernels.plain.{name}")


def agree(pair, call):
    found, expected = (call(twin) for twin in pair)
    for a, b in zip(*(r if isinstance(r, tuple) else (r,) for r in (found, expected)), strict=True):
        assert_allclose(a, b, rtol=1e-9, atol=1e-12, strict=True)


def random_rows(random, height, width, lower=False):
    count = 3 * height if width else 0
    rows, cols = random.integers(max(height, 1), size=count), random.integers(max(width, 1), size=count)
    if lower:
        cols = np.where(random.random(count) < 0.2, rows, cols % (rows + 1))
    matrix = sp.csr_array((random.normal(size=count), (rows, cols)), (height, width))
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("last", [0.5, -9.0, np.inf, np.nan])
def test_reductions(size, last):
    pair, v = twins("arrays"), np.random.default_rng(size).normal(size=size)
    v[-1:] = last
    for w in (v, v[::-1], v > 0):
        agree(pair, lambda k, w=w: (k.max_abs(1 * w), k.dot(w, v + 1), k.norm(1.0 * w), k.all_finite(w)))


def test_generic_entries_are_those_of_splitmix64():
    first_of_seed_zero = np.array([0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4], np.uint64).view(np.int64) / 2**63
    for kernel in twins("arrays"):
        assert_equal(kernel.generic(2), first_of_seed_zero)
        assert_equal(kernel.generic(1, 1), first_of_seed_zero[1:])


def test_sums_into_places():
    for kernel in twins("arrays"):
        assert kernel.sum_into(np.array([2, 0, 2]), np.array([1.0, 2, 4]), 4).tolist() == [2, 0, 5, 0]


def test_same():
    a = np.arange(6, dtype=np.int32)
    for kernel in twins("arrays"):
        others = a.copy(), a.astype(np.int64), a.repeat(2)[::2], a[:-1], a + (a == 5)
        assert [kernel.same(a, b) for b in others] == [True, True, True, False, False]


@pytest.mark.parametrize("size", SIZES[2:])
def test_krylov_vectors(size):
    def call(kernel):
        vectors = list(np.random.default_rng(size).normal(size=(3, size)))
        shares = [kernel.orthonormalize(v, vectors[:k]) for k, v in enumerate(vectors)]
        return *shares, *vectors, kernel.combine(vectors[0], shares[-1], vectors)

    agree(twins("arrays"), call)


@pytest.mark.parametrize("size", SIZES)
def test_sparse_products(size):
    pair, random = twins("sparse"), np.random.default_rng(size)
    indptr, cols, values = random_rows(random, size, size + 2)
    x, y = random.normal(size=size + 2), random.normal(size=size)
    layouts = [kernel.Layout(indptr, cols, size + 2) for kernel in pair]
    agree(layouts, lambda a: (a.dot(values, x), a.tdot(values, y), a.scaled(values, y, x)))
    agree(layouts, lambda a: a.largest(values, y, x))
    agree(pair, lambda k: k.expand(indptr))
    if size < 100:
        agree(layouts, lambda a: a.dense(values))
    indptr, cols, values = random_rows(random, size, size, lower=True)
    layouts = [kernel.Layout(indptr, cols, size) for kernel in pair]
    agree(layouts, lambda a: (a.diagonal(values), a.symmetric_dot(values, y)))


@pytest.mark.parametrize(
    ("indptr", "cols", "canonical"),
    [
        ([0, 2, 3], [0, 2, 1], True),
        ([0, 2, 3], [2, 0, 1], False),
        ([0, 2, 3], [1, 1, 1], False),
        ([0, 2, 3], [0, 3, 1], False),
        ([0, 2, 3], [0, 2, -1], False),
        ([0, 4, 3], [0, 1, 2], False),
    ],
)
def test_canonical_rows(indptr, cols, canonical):
    for kernel in twins("sparse"):
        assert kernel.is_canonical(np.int32(indptr), np.int32(cols), 3) == canonical


def test_a_vector_of_the_wrong_length_is_refused():
    for kernel in twins("sparse"):
        with pytest.raises(ValueError):
            kernel.Layout(np.int32([0, 1]), np.int32([2]), 3).dot(np.ones(1), np.ones(2))


@pytest.mark.parametrize(("n", "m"), [(1, 0), (7, 4), (3, 9), (9000, 5000)])
def test_kkt_matrix(n, m):
    pair, random = twins("kkt"), np.random.default_rng(n)
    hessian, jacobian = random_rows(random, n, n, lower=True), random_rows(random, m, n)
    primal, dual, (rhs, v) = random.random(n), random.random(m), random.normal(size=(2, n + m))

    def call(kernel):
        matrix = kernel.Matrix(*hessian[:2], *jacobian[:2])
        matrix.load(hessian[2], jacobian[2])
        matrix.set_diagonal(primal, dual)
        matrix.shift(0.1, 0.2)
        shifted, residual = matrix.values.copy(), matrix.residual(rhs, v, 2, 3)
        matrix.unshift()
        measures = matrix.blame(residual, v, 2, 3), np.sign(matrix.discount(1e-14 * residual, v, 2, 3))
        products = residual, matrix.residual(None, v, 2, 3), matrix.weigh(v, 2, 3)
        return matrix.indptr, matrix.cols, matrix.values, shifted, *products, *measures

    agree(pair, call)
    assert_equal(pair[0].join(primal, dual), pair[1].join(primal, dual))
