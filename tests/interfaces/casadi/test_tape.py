"""The kernels' values and derivatives against CasADi's, which serve where the kernels are not built."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsealm import Problem, nlpsol
from sparsealm.kernels.plain import operations as op
from sparsealm.linalg.sparse import Sparse

ca = pytest.importorskip("casadi")
tape = pytest.importorskip("sparsealm.interfaces.casadi.tape")
if not tape.AVAILABLE:
    pytest.skip("only the compiled kernels run tapes", allow_module_level=True)

from sparsealm.interfaces.casadi.statement import Statement  # noqa: E402
from sparsealm.interfaces.casadi.symbolic import differentiated  # noqa: E402

ALL = {"hessian", "parameter_slope"}
NAMES = [name.lower() for name in tape.NAMES]


def operation(name, a, b):
    code, slopes = getattr(ca, f"OP_{name.upper()}"), op.OPERATIONS[getattr(op, name.upper())].slopes
    return ca.SX.unary(code, a) if len(slopes) == 1 else ca.SX.binary(code, a, b)


def taped(nlp, p=(), sign=1.0, wanted=ALL):
    return tape.taped(Statement.of(nlp).function, np.asarray(p, float), sign, wanted)


def evaluated(outputs, name, x, y=None):
    values = outputs.functions[name](*((x, y) if name in ALL else (x,)))
    return Sparse(outputs.patterns[name], values).to_scipy().toarray() if name in outputs.patterns else values


def assert_agrees(nlp, x, p, y, sign=1.0):
    ours, theirs = taped(nlp, p, sign), differentiated(Statement.of(nlp), p, sign, (), {}, {})
    for name in theirs.functions:
        expected = evaluated(theirs, name, x, y)
        assert np.isfinite(expected).all()
        size = np.abs(expected).max(initial=0)
        assert_allclose(evaluated(ours, name, x, y), expected, 1e-9, 1e-12 * (1 + size), err_msg=name)


@pytest.mark.parametrize("name", NAMES)
def test_each_operation_has_casadis_value_at_special_numbers(name):
    special = [0.0, 1, -1, 0.3, -0.7, 2.5, 1e300, np.inf, np.nan]
    values = np.concatenate([grid.ravel() for grid in np.meshgrid(special, special)])
    x = ca.SX.sym("x", values.size)
    rows = operation(name, *ca.vertsplit(x, values.size // 2)) + 1e-300  # A row may not be a bare test.
    expected = ca.Function("rows", [x], [rows])(values).nonzeros()
    assert_allclose(evaluated(taped({"x": x, "g": rows}), "constraints", values), expected, rtol=1e-14)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("point", [(0.3, 0.8), (0.7, -0.4), (0.5, 0.5)])
def test_each_operation_has_casadis_derivatives(name, point):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    shift = 1 if name == "acosh" else 0
    value = operation(name, p * x[0] + shift, x[1]) * ca.exp(x[0] + x[1])
    assert_agrees({"x": x, "p": p, "f": value, "g": 3 * value}, np.array(point), np.ones(1), np.array([0.7]))


@pytest.mark.parametrize("seed", range(40))
def test_random_graphs_have_casadis_derivatives(seed):
    random = np.random.default_rng(seed)
    x, p = ca.SX.sym("x", 6), ca.SX.sym("p", 2)
    rules = [
        *(lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / (2 + b**2)),
        *(lambda a, _: -a, lambda a, _: ca.sin(a), lambda a, _: -1.5 * a, lambda a, _: ca.tanh(a) ** 3),
        *(lambda a, b: ca.if_else(a > 0.1, b, a * b), lambda a, b: ca.if_else(b < 0.2, a, 0), ca.fmax),
    ]
    nodes = [*ca.vertsplit(x), *ca.vertsplit(p), ca.SX(0.6)]
    for _ in range(60):
        a, b = (nodes[k] for k in random.choice(len(nodes), 2, replace=False))
        nodes.append(rules[random.integers(len(rules))](a, b))
    rows = ca.vcat([nodes[k] for k in random.integers(len(nodes), size=12)])
    nlp = {"x": x, "p": p, "f": sum(nodes[-9:]), "g": rows}
    assert_agrees(nlp, *(random.normal(size=size) for size in (6, 2, 12)), sign=(-1.0) ** seed)


def test_sparse_symbols_constants_and_unused_variables_keep_their_places():
    x, p = ca.SX.sym("x", ca.Sparsity.lower(3)), ca.SX.sym("p", ca.Sparsity.diag(3))
    rows = ca.blockcat([[p[1, 1] * x[2, 0] * ca.sin(x[1, 1]), x[2, 2]], [5, p[2, 2]]])
    points = (np.random.default_rng(size).normal(size=size) for size in (6, 3, 4))
    assert_agrees({"x": x, "p": p, "f": 2, "g": rows}, *points)


def test_a_branch_that_is_not_taken_adds_nothing_even_where_it_is_undefined():
    x = ca.SX.sym("x", 2)
    root = ca.sqrt(x[0])
    inner = ca.if_else(x[0] > 1, root * x[1], 0) + ca.if_else(x[0] > 2, ca.log(root), 0)
    value = ca.if_else(x[0] > 0, ca.sin(root), x[0] ** 2 * x[1]) + inner
    outputs, at, y = taped({"x": x, "f": value, "g": value}), np.array([-2.0, 3.0]), np.ones(1)
    assert_array_equal(evaluated(outputs, "gradient", at), [-12, 4])
    assert_array_equal(evaluated(outputs, "jacobian", at), [[-12, 4]])
    assert_array_equal(evaluated(outputs, "hessian", at, y), [[12, 0], [-8, 0]])


def test_a_power_of_zero_has_its_limits_as_derivatives():
    x = ca.SX.sym("x", 2)
    outputs, at = taped({"x": x, "f": x[0] ** x[1]}), np.array([0.0, 2.0])
    assert_array_equal(evaluated(outputs, "gradient", at), [0, 0])
    assert_array_equal(evaluated(outputs, "hessian", at, np.empty(0)), [[2, 0], [0, 0]])


def test_a_slope_of_zero_times_infinity_is_not_taken_for_zero():
    x = ca.SX.sym("x")
    outputs = taped({"x": x, "f": ca.cos(ca.sqrt(x))})  # Its slope at 0 is -1/2.
    assert np.isnan(evaluated(outputs, "gradient", np.zeros(1))).all()


def test_each_output_follows_every_change_of_the_inputs_in_any_order():
    x, p, random = ca.SX.sym("x", 2), ca.SX.sym("p"), np.random.default_rng(0)
    nlp = {"x": x, "p": p, "f": ca.exp(p) * x[0] ** 2 * x[1], "g": ca.sin(p * x[0]) * x[1]}
    at, parameters, y = np.ones(2), np.ones(1), np.ones(1)
    ours, theirs = taped(nlp, parameters), differentiated(Statement.of(nlp), parameters, 1.0, (), {}, {})
    for name in random.choice(list(ours.functions), 200):
        (at, parameters, y, np.ones(1))[random.integers(4)][-1] = random.normal()
        assert_allclose(evaluated(ours, name, at, y), evaluated(theirs, name, at, y), atol=1e-12)


def test_long_sums_and_dense_rows_cost_their_length(monkeypatch):
    monkeypatch.setattr("sparsealm.expressions.tape.MOST_SWEEPS", 1)
    x = ca.SX.sym("x", 2000)
    outputs = taped({"x": x, "f": x[-1] * ca.sumsqr(x), "g": ca.sum1(ca.exp(x[0] * x))})
    assert outputs.patterns["jacobian"].size == 2000 and outputs.patterns["hessian"].size == 3 * 2000 - 3


def test_casadi_keeps_what_a_tape_cannot_do_or_does_worse():
    x, state = ca.SX.sym("x", 500), 0
    for push in ca.vertsplit(x):
        state = state * ca.cos(state) + push
    assert taped({"x": x, "g": state}, wanted=set()) is None  # One reverse sweep gives its row.
    assert taped({"x": x, "g": ca.erfinv(x)}) is None
    found = nlpsol("inverse", {"x": x[0], "f": (ca.erfinv(x[0]) - 1) ** 2})()
    assert_allclose(float(found["x"]), ca.erf(1), rtol=1e-6)


def test_a_taped_problem_serves_several_threads_and_can_be_pickled():
    x = ca.SX.sym("x", 5000)  # Long enough to release the GIL.
    problem = Problem.from_casadi({"x": x, "f": ca.sum1(ca.sin(x) ** 2 * x)})
    points = np.random.default_rng(0).normal(size=(40, 5000))
    expected = np.sin(points) ** 2 + points * np.sin(2 * points)
    for each in (problem, pickle.loads(pickle.dumps(problem))):
        with ThreadPoolExecutor(4) as pool:
            assert_allclose(list(pool.map(each.gradient, points)), expected, atol=1e-12)


def test_a_truth_value_that_only_expansion_shows_is_refused():
    x = ca.MX.sym("x", 2)
    with pytest.raises((TypeError, ValueError), match=r"nlp\['g'\]\[1\]"):
        nlpsol("hidden", {"x": x, "g": ca.vertcat(x >= 1, x)[[2, 0]]}, {"expand": True})
