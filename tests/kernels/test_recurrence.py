import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sparsealm import kernels
from sparsealm.expressions.kernels import Operations, Recurrence, upward
from sparsealm.kernels.plain import recurrence as plain
from sparsealm.kernels.plain.operations import IF_ELSE, VARIABLE


@pytest.mark.parametrize("kernel", [Recurrence, plain.Recurrence], ids=["default", "twin"])
@pytest.mark.parametrize(("width", "density"), [(5, 0.4), (200, 0.1), (20_000, 0.001)])
@pytest.mark.parametrize("is_capped", [False, True])
def test_rows_are_sums_of_earlier_rows(monkeypatch, kernel, width, density, is_capped):
    monkeypatch.setattr(plain, "_BATCH", 50)
    monkeypatch.setattr(plain, "_REMEMBERED", 500)
    rng, given, count = np.random.default_rng(width), 10, 30
    rows = np.zeros((given + count, width))
    rows[:given] = rng.uniform(1, 2, (given, width)) * (rng.random((given, width)) < density)
    first, targets = sp.csr_array(rows[:given]), rng.integers(given, given + count, 70)
    sources, picks, factors = rng.integers(targets), rng.integers(9, size=70), rng.uniform(1, 2, 9)
    caps = rng.integers(width // 2, width, size=count) if is_capped else None
    for k in np.argsort(targets):
        end = caps[targets[k] - given] + 1 if is_capped else width
        rows[targets[k], :end] += factors[picks[k]] * rows[sources[k], :end]
    expected = sp.csr_array(rows)

    arguments = first.indptr, first.indices, width, count, targets, sources, picks, caps
    found = kernel(*arguments, expected.nnz - first.nnz)
    assert_array_equal(found.indptr, expected.indptr)
    assert_array_equal(found.cols, expected.indices)
    assert_allclose(found.run(factors, first.data), expected.data)
    with pytest.raises(MemoryError):
        kernel(*arguments, expected.nnz - first.nnz - 1)


@pytest.mark.skipif(not kernels.COMPILED, reason="the kernels are not compiled")
def test_an_index_outside_the_arrays_is_refused():
    zero, one, two = (np.array([k], np.int32) for k in range(3))
    with pytest.raises(ValueError, match="an earlier row"):
        Recurrence(np.r_[zero, one], zero, 1, 1, two, zero, zero, None, 9)
    with pytest.raises(ValueError, match="expected 3"):
        Recurrence(np.r_[zero, one], zero, 1, 1, one, zero, two, None, 9).run(np.ones(1), np.ones(1))
    with pytest.raises(ValueError, match="an earlier one"):
        upward(two, one, np.zeros(2), np.zeros(2, bool))
    with pytest.raises(ValueError, match="lacks an operand"):
        Operations(np.array([VARIABLE, IF_ELSE], np.uint8), np.r_[zero, zero, one], zero, np.ones(1), one)
