"""Every row of the table of operations, in each way to evaluate a graph."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsealm.expressions import tape
from sparsealm.expressions.graph import Graph
from sparsealm.expressions.sweeps import Sweeps
from sparsealm.kernels.plain import operations as op
from sparsealm.linalg.sparse import Pattern, Sparse

from .twins import use_twins

NAMES = [name for name, code in vars(op).items() if isinstance(code, int) and code in op.OPERATIONS]
needs_tapes = pytest.mark.skipif(not tape.AVAILABLE, reason="only the compiled kernels run tapes")


def graph_of(*operations, constant=0.0):
    """Nodes 0 and 1 are variables and node 2 is the constant. The last is the one constraint."""
    nodes = [(op.VARIABLE,), (op.VARIABLE,), (op.CONSTANT,), *operations]
    nodes += [(op.SUM,), (op.SUM, len(nodes) - 1)]
    tails = np.array([tail for node in nodes for tail in node[1:]], np.int32)
    starts = np.cumsum([0, *(len(node) - 1 for node in nodes)], dtype=np.int32)
    codes, numbers = np.array([node[0] for node in nodes], np.uint8), np.full(len(nodes), constant)
    return Graph(2, 1, codes, numbers, starts, tails, np.ones(tails.size), [])


@pytest.fixture(params=["sweeps", "twins", pytest.param("tape", marks=needs_tapes)])
def evaluate(request, monkeypatch):
    """(graph, x) -> the constraint's value, its gradient and the lower triangle of its Hessian."""
    if request.param == "twins":
        use_twins(monkeypatch)

    def evaluate(graph, x):
        if request.param == "tape":
            functions, patterns = tape.taped(graph, np.empty(0), {"hessian"})
            values, jacobian, hessian = (functions[name] for name in ("constraints", "jacobian", "hessian"))
            patterns = patterns.values()
        else:
            sweeps = Sweeps(graph)
            values, jacobian, hessian = sweeps.constraints, sweeps.jacobian_entries, sweeps.hessian_entries
            patterns = (
                Pattern.compressed(rows.indptr, rows.cols.copy(), (rows.indptr.size - 1, 2))
                for rows in (sweeps.derivatives.jacobian_rows, sweeps.derivatives.hessian_rows)
            )
        x = np.array(x, float)
        first, second = (
            each.to_scipy().toarray() for each in map(Sparse, patterns, (jacobian(x), hessian(x, [1.0])))
        )
        return values(x)[0], first[0], second

    return evaluate


def test_every_code_but_the_structural_ones_has_a_row():
    assert sorted(op.OPERATIONS) == list(range(op.AND, op.CODES))


@pytest.mark.parametrize("name", NAMES)
def test_derivatives_are_those_of_the_value(request, evaluate, name):
    code = getattr(op, name)
    value, slopes, _ = op.OPERATIONS[code]
    constant = {op.FIXED_EXPONENT: 2.5, op.ROUND: 1.0, op.TRUNC: 1.0}.get(code, 0.0)
    operands = [0, 2 if constant else 1][: len(slopes)]
    graph = graph_of((code, *operands), constant=constant)
    if code == op.LESS and request.node.callspec.params["evaluate"] == "tape":
        with pytest.raises(ValueError, match="cannot take node 3"):
            evaluate(graph, [0, 0])
        return

    def exact(x):
        return float(value(*np.append(x, constant)[operands]))

    with np.errstate(invalid="ignore"):
        points = [x for x in np.array([[0.37, 0.8], [-0.63, 1.3], [1.71, -0.4]]) if np.isfinite(exact(x))]
    assert points
    for x in points:
        f, gradient, hessian = evaluate(graph, x)
        steps = 1e-5 * np.eye(2)
        second = [evaluate(graph, x + step)[1] - evaluate(graph, x - step)[1] for step in steps]
        assert_allclose(f, exact(x), rtol=1e-14)
        assert_allclose(gradient, [(exact(x + step) - exact(x - step)) / 2e-5 for step in steps], 1e-7, 1e-9)
        assert_allclose(hessian, np.tril(second) / 2e-5, 1e-7, 1e-9)


@pytest.mark.parametrize(
    ("operation", "gradient"),
    [
        ((op.ABS, 0), [1, 0]),
        ((op.FABS, 0), [0, 0]),
        ((op.FMIN, 0, 1), [0.5, 0.5]),
        ((op.FMAX, 0, 1), [0.5, 0.5]),
    ],
)
def test_each_kink_has_its_convention(evaluate, operation, gradient):
    assert_array_equal(evaluate(graph_of(operation), [0, 0])[1], gradient)


@pytest.mark.parametrize("code", [op.POW, op.FIXED_EXPONENT])
@pytest.mark.parametrize(
    ("exponent", "derivatives"), [(0, (1, 0, 0)), (1, (0, 1, 0)), (2, (0, 0, 2)), (3, (0, 0, 0))]
)
def test_a_whole_power_of_zero(evaluate, code, exponent, derivatives):
    f, gradient, hessian = evaluate(graph_of((code, 0, 2), constant=float(exponent)), [0, 0])
    assert (f, gradient[0], hessian[0, 0]) == derivatives


def test_a_false_condition_hides_what_is_undefined(evaluate):
    graph = graph_of((op.SQRT, 0), (op.IF_ELSE_ZERO, 1, 3))
    assert not any(map(np.any, evaluate(graph, [-1, 0])))


@needs_tapes
@pytest.mark.parametrize(
    ("operation", "words"), [((op.SIN, 3), "an earlier one"), ((op.MAX, 0, 1), "cannot take")]
)
def test_a_tape_refuses_what_it_cannot_run(operation, words):
    with pytest.raises(ValueError, match=words):
        tape.taped(graph_of(operation), np.empty(0), set())
