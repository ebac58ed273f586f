import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsealm import kernels
from sparsealm.kernels.plain import tape as plain

ca = pytest.importorskip("casadi")
tape = pytest.importorskip("sparsealm.interfaces.casadi.tape")
pytestmark = pytest.mark.skipif(not kernels.COMPILED, reason="only the compiled kernels run tapes")


def evaluated(recorded, function, *arguments):
    outputs = [np.empty(function.nnz_out(i)) for i in range(function.n_out())]
    recorded.bound_to(list(arguments), outputs)()
    return outputs


@pytest.mark.parametrize("twin", [False, True])
def test_every_operation_agrees_with_casadi(twin, monkeypatch):
    special = [0.0, 1, -1, 0.3, -0.7, 2.5, 1e300, np.inf, np.nan]
    values = [grid.ravel() for grid in np.meshgrid(special, special)]
    a, b = (ca.SX.sym(name, values[0].size) for name in "ab")
    codes = [getattr(ca, f"OP_{name.upper()}") for name in plain.OPERATIONS]
    unary = {
        ca.OP_NEG,
        ca.OP_SQ,
        ca.OP_TWICE,
        ca.OP_INV,
        ca.OP_NOT,
        ca.OP_SIGN,
        *codes[codes.index(ca.OP_SQRT) :],
    }
    function = ca.Function(
        "all", [a, b], [ca.SX.unary(k, a) if k in unary else ca.SX.binary(k, a, b) for k in codes]
    )
    if twin:
        monkeypatch.setattr(tape, "kernel", plain)
    found = evaluated(tape.record(function, np.inf), function, *values)
    for name, ours, theirs in zip(plain.OPERATIONS, found, function(*values), strict=True):
        assert_allclose(ours, theirs.full().ravel(), rtol=1e-14, err_msg=name)


def test_sparse_derivatives_constants_and_unused_arguments_keep_their_places():
    x, unused, p = ca.SX.sym("x", 300), ca.SX.sym("unused", 2), ca.SX.sym("p", ca.Sparsity.diag(3))
    rows = ca.vertcat(p[1, 1] * x[1:] * ca.sin(x[:-1] / 3) + 0.1, x[7], 5)
    outputs = [rows, ca.jacobian(rows, x), ca.SX(2, 2), ca.hessian(ca.sumsqr(rows), x)[0]]
    function = ca.Function("stages", [x, unused, p], outputs)
    arguments = [np.random.default_rng(size).normal(size=size) for size in (300, 2, 3)]
    expected = function(*arguments[:2], ca.diag(arguments[2]))
    for ours, theirs in zip(
        evaluated(tape.record(function, np.inf), function, *arguments), expected, strict=True
    ):
        assert_array_equal(ours, theirs.nonzeros())


def test_casadi_keeps_what_a_tape_cannot_do_or_does_no_faster():
    x = ca.SX.sym("x", 3000)
    assert tape.record(ca.Function("unknown", [x], [ca.erf(x)]), np.inf) is None
    assert tape.record(ca.Function("chain", [x], [ca.sum1(x)]), np.inf) is None
    assert tape.record(ca.Function("long", [x], [ca.sin(x)]), 3000) is None
