import _thread
import codecs
import math
import operator
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsealm import solve
from sparsealm.expressions import derivatives
from sparsealm.interfaces.ampl.nl import graph, parser, read_nl
from sparsealm.kernels.plain import recurrence

from ...expressions.twins import use_twins
from ...nl_files import HS71, HS71_MINIMUM, HS71_SOLUTION, binary, text, total, whole

FORMS = {"text": text, "little-endian": binary, "big-endian": partial(binary, order=">")}
LETTERS = {f"{form}{order}": partial(binary, form=form, order=order) for form in "BzZhH" for order in "<>"}
LETTERS |= FORMS | {"G": lambda **model: b"G" + text(**model)[1:]}

# Maximise d^2 + 7 - x2, where d = 2 x0 + sin x1, with every kind of segment and bound.
EVERYTHING = {
    "n": 5,
    "defined": [({0: 2.0}, "o41 v1")],
    "objective": "o0 o5 v5 s2 l7",
    "maximize": True,
    "rows": ["o2 v5 v2", "n0", "o12 3 v0 v1 n-1", "o35 o22 v0 n0 v1 o15 v4", "n0", "n-2.5"],
    "ranges": [("0", -1.0, 2.0), ("1", 3.0), ("2", -4.0), ("3",), ("4", 5.0), ("5", 3, 1)],
    "bounds": [("0", 0.0, 1.0), ("1", 2.0), ("2", -3.0), ("4", 4.0), ("3",)],
    "more": [
        *[("S", 0, 1, "priority"), ("", 3, 9), ("S", 5, 1, "scaling_factor"), ("", 1, 0.5)],
        *[("S", 7, 1, "budget"), ("", 0, 1.5), ("x", 2), ("", 0, 0.5), ("", 4, -2.0), ("d", 1), ("", 1, 6.0)],
        *[("J", 1, 2), ("", 0, 3.0), ("", 4, -1.0), ("J", 4, 1), ("", 2, 1.0), ("J", 5, 1), ("", 1, 1.0)],
        *[("G", 0, 1), ("", 2, -1.0)],
    ],
}


@pytest.fixture
def load(tmp_path):
    def load(data):
        path = tmp_path / "model.nl"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_nl(path)

    return load


@pytest.fixture(params=["default kernels", "twins"])
def both_kernels(request, monkeypatch):
    if request.param == "twins":
        monkeypatch.setattr(parser, "Scanner", None)
        use_twins(monkeypatch)


on_both_kernels = pytest.mark.usefixtures("both_kernels")


def assert_derivatives(problem, x):
    """Against central differences."""
    x, y = np.array(x, float), np.linspace(-1, 2, problem.m)

    def differences(function):
        return np.array([function(x + step) - function(x - step) for step in 1e-5 * np.eye(x.size)]).T / 2e-5

    def lagrangian_gradient(x):
        return problem.gradient(x) + (problem.jacobian(x).T @ y if problem.m else 0)

    close = partial(assert_allclose, rtol=1e-6, atol=1e-6, equal_nan=False)
    close(problem.gradient(x), differences(problem.objective))
    close(whole(problem.hessian(x, y)), differences(lagrangian_gradient))
    if problem.m:
        close(problem.jacobian(x).toarray(), differences(problem.constraints))


def test_solves_hock_schittkowski_71(load):
    result = solve(load(HS71))
    assert result.success
    assert result.fun == pytest.approx(HS71_MINIMUM, abs=1e-6)
    assert_allclose(result.x, HS71_SOLUTION, atol=1e-5)


@pytest.mark.parametrize("form", LETTERS)
@on_both_kernels
def test_every_segment(load, form):
    problem, inf = load(LETTERS[form](**EVERYTHING)), np.inf
    x = np.array([0.3, 0.7, -1.1, 4, -2])
    d = 0.6 + math.sin(0.7)
    assert problem.maximize
    assert problem.objective(x) == pytest.approx(-(d**2 + 7 + 1.1))
    assert_allclose(problem.constraints(x), [-1.1 * d, 2.9, 0.7, 2, -1.1, -1.8])
    assert_derivatives(problem, x)
    assert_array_equal(problem.bounds, [[0, -inf, -3, 4, -inf], [1, 2, inf, 4, inf]])
    assert_array_equal(problem.constraint_bounds, [[-1, -inf, -4, -inf, 5, -inf], [2, 3, inf, inf, 5, inf]])
    assert_array_equal(problem.complementarity, [[5, 0]])
    assert_array_equal(problem.x0, [0.5, 0, 0, 0, -2])
    assert_array_equal(problem.y0, [0, 6, 0, 0, 0, 0])
    assert {k: {name: v.tolist() for name, v in s.items()} for k, s in problem.suffixes.items()} == {
        "variables": {"priority": [0, 0, 0, 9, 0]},
        "constraints": {"scaling_factor": [0, 0.5, 0, 0, 0, 0]},
        "objectives": {},
        "problem": {"budget": [1.5]},
    }


def test_starting_duals_of_a_minimisation_change_sign(load):
    assert load(text(1, rows=["v0"], more=[("d", 1), ("", 0, 2.0)])).y0 == [-2]


def test_the_first_objective_counts_and_none_is_zero(load):
    two = HS71.replace(" 4 2 1 0 1", " 4 2 2 0 1") + "O1 1\nv0\nG1 1\n0 8\n"
    problem = load(two)
    assert (problem.objective([1, 5, 5, 1]), problem.maximize) == (16, False)
    problem = load(text(1, rows=["o44 v0"]).replace(b"1 1 1 0 0", b"1 1 0 0 0").replace(b"O0 0\nn0.0\n", b""))
    assert (problem.objective([3]), problem.gradient([3])) == (0, 0)


A, B = 0.37, -1.64
UNARY = {37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp"}
UNARY |= {45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 53: "acos"}
EXPRESSIONS = {f"o{code} v0": getattr(math, name)(A) for code, name in UNARY.items()} | {
    "o52 o16 v1": math.acosh(-B),
    "o48 v0 v1": math.atan2(A, B),
    "o1 v0 o3 v1 v0": A - B / A,
    "o3 o2 o1 v0 o44 v1 n3 n4": (A - math.exp(B)) * 3 / 4,
    "o3 n2 v0": 2 / A,
    "o4 v1 v0": math.fmod(B, A),
    "o5 v0 v1": A**B,
    "o5 v1 n3": B**3,
    "o5 v1 n-2": B**-2,
    "o5 n2 v1": 2**B,
    "o5 v0 n1.5": A**1.5,
    "o6 v0 v1": A - B,
    "o6 v1 v0": 0,
    "o11 3 v0 v1 n1": B,
    "o12 3 v1 n0 v0": A,
    "o12 1 v1": B,
    "o13 v1": -2,
    "o14 v1": -1,
    "o15 v1": -B,
    "o55 v1 v0": -4,
    "o57 v0 n1": 0.4,
    "o57 v1 n0": -2,
    "o58 v0 n1": 0.3,
    "o35 o21 o29 v0 v1 o23 v0 n1 o2 v0 v1 n9": A * B,
    "o35 o20 o28 v1 v0 o24 v0 v1 n9 o2 v0 v0": A * A,
    "o35 o34 o30 v0 v1 n9 v1": B,
    "o59 3 o22 v1 v0 o22 v0 v1 o22 v0 n1": 2,
    "o35 o70 3 n1 o22 v1 v0 o22 v0 v1 n9 v0": A,
    "o35 o71 3 n0 o22 v1 v0 o22 v0 v1 v0 n9": A,
    "o35 o73 o22 v0 v1 o22 n1 v0 v0 n9": A,
    "o35 o72 o22 v0 v1 n0 n1 v0 n9": A,
    "o64 3 n-3 n-1 n2 n0.25 n5 v0": 2 * 0.25 + 5 * (A - 0.25),
    "o64 3 n-3 n-1 n2 n0.25 n5 v1": -2 - 3 * (B + 1),
    "o44 n1": math.e,
    "o5 v1 o16 n2": B**-2,
    "o5 n0 v0": 0,
    "o5 o3 n0 v1 v0": 0,
    "o5 o5 v0 v1 o5 v0 v0": (A**B) ** (A**A),
    "o76 v1 n3": B**3,
    "o77 v1": B**2,
    "o78 n2 v1": 2**B,
    "o79 v0": 1 / (1 + math.exp(-A)),
    "o79 v1": 1 / (1 + math.exp(-B)),
    "o80 v1 n1.5": -((-B) ** 1.5),
    "o80 v1 v0": -((-B) ** A),
    "o80 v0 v1": A**B,
    "o80 n-2 v0": -(2**A),
    "o80 n0 v0": 0,
    "o5 v1 n4": B**4,
    "o5 v0 n1": A,
    "o5 v0 n0": 1,
    "o2 n2 o2 o1 v0 o16 o0 v1 n3 n5": 10 * (A + B + 3),
    "o2 n0 o43 v1": 0,
    "o13 o3 o0 n49 o13 v0 n49": 1,
}


@pytest.mark.parametrize("expression", EXPRESSIONS)
@on_both_kernels
def test_operator(load, expression):
    problem = load(text(2, expression, [expression, f"o2 v0 {expression}"]))
    value = EXPRESSIONS[expression]
    assert problem.objective([A, B]) == pytest.approx(value)
    assert_allclose(problem.constraints([A, B]), [value, A * value])
    assert_derivatives(problem, [A, B])


@pytest.mark.parametrize("operator", ["o5", "o80"])
@pytest.mark.parametrize(("exponent", "curvature"), [(2, 2), (3.5, 0)])
@on_both_kernels
def test_a_power_whose_base_reaches_zero(load, operator, exponent, curvature):
    problem = load(text(2, f"{operator} v0 v1"))
    assert problem.objective([0, exponent]) == 0
    assert_array_equal(problem.gradient([0, exponent]), [0, 0])
    assert_array_equal(problem.hessian([0, exponent], []).toarray(), [[curvature, 0], [0, 0]])


@on_both_kernels
def test_zero_to_the_power_zero_is_one(load):
    assert_array_equal(load(text(2, rows=["o5 n0 v1", "o5 v0 v1"])).constraints([0, 0]), [1, 1])


@on_both_kernels
def test_the_logistic_function_in_its_middle_and_its_tails(load):
    problem = load(text(1, "o79 v0"))
    for x, value, slope in [(0, 0.5, 0.25), (-50, math.exp(-50), math.exp(-50)), (-900, 0, 0), (900, 1, 0)]:
        assert_allclose([problem.objective([x]), *problem.gradient([x])], [value, slope], rtol=1e-14)
        assert abs(problem.hessian([x], []).sum()) <= 1.01 * math.exp(-50)


@pytest.mark.parametrize("form", ["text", "h>"])
@pytest.mark.parametrize(
    ("flag", "target", "solution"),
    [
        *[(1, (12, -3), (10, 0)), (1, (-12, 3), (-10, 3)), (1, (4, -3), (4, 0))],
        *[(2, (-12, 3), (-10, 0)), (2, (12, -3), (10, -3))],
        *[(3, (12, -3), (10, -3)), (3, (-12, 3), (-10, 3)), (0, (-12, 3), (-10, 0))],
    ],
)
def test_a_pair_has_only_the_bounds_that_its_flag_names(load, form, flag, target, solution):
    """The point nearest to the target at which the row x1 complements -10 <= x0 <= 10."""
    distance = total(f"o5 o1 v{i} n{t} n2" for i, t in enumerate(target))
    more = [("x", 1), ("", 0, 0.8 * target[0]), ("d", 1), ("", 0, 0.0), ("J", 0, 1), ("", 1, 1.0)]
    limits = {"ranges": [("5", flag, 1)], "bounds": [("0", -10.0, 10.0), ("3",)]}
    result = solve(load(LETTERS[form](n=2, objective=distance, rows=["n0"], more=more, **limits)))
    assert result.success
    assert_allclose(result.x, solution, atol=1e-6)


@pytest.mark.parametrize(("flag", "solution"), [(1, 0), (2, -3), (3, -3)])
def test_the_row_of_a_fixed_variable_keeps_its_sign(load, flag, solution):
    data = text(2, "o5 o0 v1 n3 n2", ["v1"], ranges=[("5", flag, 1)], bounds=[("4", 1.0), ("3",)])
    assert solve(load(data)).x[1] == pytest.approx(solution, abs=1e-6)


def test_an_integer_suffix_drops_a_fraction(load):
    problem = load(HS71.replace("C0", "S0 3 rank\n0 2.0\n1 -7.9\n3 9007199254740993\nC0"))
    assert problem.suffixes["variables"]["rank"].tolist() == [2, -7, 0, 2**53 + 1]


WIDE = total(f"v{i}" for i in range(600))
TOO_LARGE = {
    "file": (text(1) + b"\n" * 10**6, "a file of 1 MB needs .* there are 0.002"),
    "square": (text(600, f"o5 {WIDE} n2"), "its Hessian is too dense.* in 0.002 GB"),
    "rows": (text(600, rows=["o41 v600"] * 600, defined=[WIDE]), "its Jacobian is too dense.* in 0.002 GB"),
    "product": (text(600, "".join(f"o2 v{i} " for i in range(599)) + "v599"), "its Hessian is too dense"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
@on_both_kernels
def test_a_model_too_large_for_memory_is_refused(load, monkeypatch, name):
    monkeypatch.setattr("sparsealm.expressions.memory.memory_limit", lambda: 2e6)
    with pytest.raises(
        ValueError, match=f"model.nl: the model is too large for memory: {TOO_LARGE[name][1]}"
    ):
        load(TOO_LARGE[name][0])


def test_large_terms_with_sparse_hessians_are_not_refused(load, monkeypatch):
    monkeypatch.setattr("sparsealm.expressions.memory.memory_limit", lambda: 2e6)
    squares = " ".join(f"o5 v{i} n2" for i in range(300))
    assert load(text(300, f"o12 300 {squares}")).hessian(np.ones(300), []).nnz == 300
    fit = total([f"o5 {total(f'v{i}' for i in range(50))} n2"] * 200)
    assert load(text(5000, fit)).hessian(np.ones(5000), []).nnz == 50 * 51 / 2


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize("x", [-1.0, 0.0])
@on_both_kernels
def test_a_branch_not_taken_may_be_undefined(load, count, x):
    entropy = total(f"o2 v{i} o43 v{i}" for i in range(count))
    problem = load(text(count, f"o35 o29 v0 n0 o5 {entropy} n2 o2 v0 v0"))
    point, first = np.full(count, x), np.eye(count)[0]
    assert problem.objective(point) == x * x
    assert_array_equal(problem.gradient(point), 2 * x * first)
    assert_array_equal(problem.hessian(point, []).toarray(), 2 * np.diag(first))


@on_both_kernels
def test_a_branch_not_taken_may_overflow(load):
    problem = load(text(2, rows=["o35 o22 v0 n0 o2 o44 v0 o44 v1 o2 v0 v1"]))
    assert_array_equal(problem.jacobian([500, 600]).toarray(), [[600, 500]])
    assert_array_equal(problem.hessian([500, 600], [1]).toarray(), [[0, 0], [1, 0]])


@on_both_kernels
def test_a_kink_has_the_derivative_of_its_first_branch(load):
    problem = load(text(2, rows=["o15 v0", "o12 2 v0 v1", "o11 2 v1 v0"]))
    assert_array_equal(problem.jacobian([0, 0]).toarray(), [[1, 0], [1, 0], [0, 1]])


def test_a_long_maximum_has_a_diagonal_hessian(load):
    n = 200
    problem = load(text(n, f"o12 {n} " + " ".join(f"o5 v{i} n2" for i in range(n))))
    hessian = problem.hessian(np.arange(n), [])
    assert (hessian.nnz, hessian.sum(), hessian[n - 1, n - 1]) == (n, 2, 2)


@on_both_kernels
def test_a_long_product_has_a_dense_hessian(load):
    n = 60
    x = np.linspace(0.5, 1.5, n)
    problem = load(text(n, "".join(f"o2 v{i} " for i in range(n - 1)) + f"v{n - 1}"))
    assert_allclose(whole(problem.hessian(x, [])), x.prod() / np.outer(x, x) * (1 - np.eye(n)), atol=1e-15)


@on_both_kernels
def test_an_undefined_row_leaves_the_others_alone(load):
    problem = load(text(2, "o2 v0 v1", ["o39 v0", "o2 v0 v0"]))
    assert_array_equal(problem.constraints([-1, 2]), [np.nan, 1])
    assert_array_equal(problem.gradient([-1, 2]), [2, -1])
    assert_array_equal(problem.jacobian([-1, 2]).toarray(), [[np.nan, 0], [-2, 0]])


def random_expression(rng, variables, depth):
    if depth == 0:
        return f"v{rng.integers(variables)}" if rng.random() < 0.8 else f"n{rng.normal():.2f}"
    operand = partial(random_expression, rng, variables)
    match rng.integers(4):
        case 0:
            return f"o41 {total(operand(depth - 1 if i < 2 else 0) for i in range(10))}"
        case 1:
            return f"o{rng.integers(3)} {operand(depth - 1)} {operand(rng.integers(depth))}"
        case 2:
            return f"o3 {total(operand(rng.integers(depth)) for _ in range(9))} n7"
    return f"o{rng.choice([16, 37, 46])} {operand(depth - 1)}"


def evaluate(tokens, values):
    """The plain recursive meaning of what `random_expression` writes."""
    token = next(tokens)
    if token[0] != "o":
        return values[int(token[1:])] if token[0] == "v" else float(token[1:])
    if token == "o54":
        return sum(evaluate(tokens, values) for _ in range(int(next(tokens))))
    functions = {0: np.add, 1: np.subtract, 2: np.multiply, 3: np.divide}
    function = (functions | {16: np.negative, 37: np.tanh, 41: np.sin, 46: np.cos})[int(token[1:])]
    return function(*[evaluate(tokens, values) for _ in range(function.nin)])


@pytest.mark.parametrize("seed", range(20))
@on_both_kernels
def test_random_models_with_nested_sums_and_shared_parts(load, seed):
    rng, n = np.random.default_rng(seed), 6
    defined = [random_expression(rng, n + k, k % 3) for k in range(4)]
    rows = [random_expression(rng, n + 4, depth) for depth in (5, 4, 2, 1, 0)]
    problem = load(text(n, rows[0], rows[1:], defined=defined))
    x = rng.uniform(-0.3, 0.3, n)
    values = list(x)
    for expression in defined + rows:
        values.append(evaluate(iter(expression.split()), values))
    assert_allclose([problem.objective(x), *problem.constraints(x)], values[-5:], atol=1e-12)
    assert_derivatives(problem, x)


def test_patterns_do_not_depend_on_the_point(load):
    squares = total(f"o5 v{i} n2" for i in range(10))
    problem = load(text(12, f"o5 {squares} n2", [f"o41 {squares}", "o2 v10 v11"]))
    for x in (np.zeros(12), np.ones(12)):
        assert problem.jacobian(x).nnz == 12
        assert problem.hessian(x, [0, 0]).nnz == 55 + 1


def test_dense_rows_and_columns_keep_the_derivatives_sparse(load):
    n = 5000
    products = [f"o2 v0 v{i}" for i in range(1, n)]
    problem = load(text(n, total(products), [total(f"o5 v{i} n2" for i in range(n)), *products]))
    hessian = problem.hessian(np.ones(n), np.ones(n))
    assert problem.jacobian(np.ones(n)).nnz == n + 2 * (n - 1)
    assert_array_equal(hessian.data, np.full(2 * n - 1, 2))


@pytest.mark.parametrize(
    ("nest", "depth", "value", "slope"),
    [("o0 v0 ", 20_000, 20_001, 20_001), ("o16 ", 20_000, 1, 1), ("o2 v0 ", 3000, 1, 3001)],
)
def test_deep_nesting(load, nest, depth, value, slope):
    problem = pickle.loads(pickle.dumps(load(text(1, nest * depth + "v0"))))
    assert (problem.objective([1]), problem.gradient([1])) == (value, slope)


def test_a_chain_of_defined_variables_is_not_written_out(load):
    doublings = [f"o0 v{i} v{i}" for i in range(200)]
    problem = load(text(1, "o5 v200 n2", ["v200"], defined=doublings))
    assert problem.jacobian([1]).toarray() == 2.0**200
    assert problem.hessian([1], [1]).toarray() == 2.0**401


@on_both_kernels
def test_a_zero_times_an_infinite_slope_is_not_taken_for_zero(load):
    """The square of a root has the slope 1, so a slope of 0 would pass for a stationary point."""
    problem = load(text(1, "o5 o39 v0 n2", ["o35 n1 o5 o39 v0 n2 n0"]))
    assert np.isnan([problem.gradient([0])[0], problem.jacobian([0])[0, 0]]).all()


@on_both_kernels
def test_an_extreme_of_an_undefined_value_is_undefined(load):
    rows = [f"o{code} 2 {terms}" for code in (11, 12) for terms in ("o43 v0 n1", "n1 o43 v0")]
    assert np.isnan(load(text(1, rows=rows)).constraints([-1])).all()


def shooting(steps):
    """Two states that each step mixes with a control, as defined variables; and the last of them."""
    defined = ["v0", "v1"]
    for k in range(steps - 2):
        a, b = (f"v{steps + 2 * k + i}" for i in range(2))
        defined += [f"o0 o2 n0.9 {a} o2 n0.3 o41 o2 {b} v{k + 2}", f"o1 o2 n0.9 {b} o37 {a}"]
    return defined, f"v{3 * steps - 3}"


@on_both_kernels
def test_derivatives_through_many_steps_of_a_simulation(load):
    defined, last = shooting(n := 30)
    rows = [f"o2 v{n + k} v{k % n}" for k in range(0, len(defined), 7)] + [last]
    assert_derivatives(load(text(n, f"o5 {last} n2", rows, defined=defined)), np.sin(np.arange(n)))


@on_both_kernels
def test_derivatives_of_a_deep_tree(load):
    n = 60
    nested = "".join(f"o0 v{i} o41 " for i in range(n - 1)) + f"v{n - 1}"
    assert_derivatives(load(text(n, nested, [nested])), np.linspace(-0.3, 0.3, n))


@pytest.mark.parametrize(("twin", "n"), [(False, 3000), (True, 150)])
def test_long_chains_need_no_memory_beyond_their_derivatives(load, monkeypatch, twin, n):
    """Sweeps in the wrong direction would form n^2 / 2 entries, for which there is no room."""
    monkeypatch.setattr("sparsealm.expressions.memory.memory_limit", lambda: 1000 * n)
    if twin:
        monkeypatch.setattr(derivatives, "Recurrence", recurrence.Recurrence)
    stock = ["o5 v0 n2", *(f"o0 o2 n0.5 o0 v{n + k} v{n + k} o5 v{k + 1} n2" for k in range(n - 1))]
    x = np.arange(n, dtype=float)
    problem = load(text(n, total(f"v{n + k}" for k in range(n)), ["v1", f"v{2 * n - 1}"], defined=stock))
    assert_array_equal(problem.gradient(x), 2 * x * (n - x))
    assert_array_equal(problem.jacobian(x).toarray(), [x == 1, 2 * x])
    assert_array_equal(problem.hessian(x, [5, 7]).data, 2 * (n - x + 7))

    halves = [f"o3 o0 v{k} v{k} n2" for k in range(n)]
    problem = load(text(1, rows=[f"o5 v{k + 1} n2" for k in range(n)], defined=halves))
    assert_array_equal(problem.jacobian([3]).toarray(), np.full((n, 1), 6))
    assert problem.hessian([3], np.ones(n)).toarray() == 2 * n


def test_numbers_are_rounded_correctly(load):
    rng = np.random.default_rng(0)
    words = [repr(value) for value in (rng.normal(size=3000) * 10.0 ** rng.integers(-8, 20, 3000)).tolist()]
    words += [f"{rng.integers(10**17)}"[:-k] + f".{rng.integers(10**k):0{k}}" for k in [*range(1, 15)] * 300]
    words += [f"{2**53 + k}.{tail}" for k in (1, 3) for tail in ("", "0", "01", "00000000000000000000001")]
    words += ["-0", ".5", "-.5e1", "5.", "1E-320", "+2", "0." + "0" * 30 + "7", "1" + "0" * 30, "1e-400"]
    entries = "".join(f"{i} {word}\n" for i, word in enumerate(words))
    problem = load(text(len(words)) + f"x{len(words)}\n{entries}".encode())
    assert problem.x0.tobytes() == np.array([float(word) for word in words]).tobytes()


def test_threads_share_a_problem(load):
    problem = load(HS71)

    def right(k):
        a, b, c, d = x = np.random.default_rng(k).uniform(1, 5, 4)
        return np.allclose(
            [problem.objective(x), problem.jacobian(x)[0, 0], problem.hessian(x, [k, 0])[2, 1]],
            [a * d * (a + b + c) + c, b * c * d, k * a * d],
        )

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(right, range(400)))


def test_callers_may_overwrite_arguments_and_results(load):
    problem, x = load(HS71), np.ones(4)
    problem.constraints(x)[:] = problem.jacobian(x).data[:] = problem.hessian(x, [1, 1]).indices[:] = 0
    assert_array_equal(problem.constraints(x), [1, 4])
    assert_derivatives(problem, x)
    problem.objective(x)
    x[:] = 2
    assert problem.objective(x) == 26


def test_names(load, tmp_path):
    (tmp_path / "model.col").write_bytes("\ufeffx[1]\r\nx['a b']\r\nβ\r\nw".encode())
    (tmp_path / "model.row").write_bytes(b"product\nsph\xe8re\ncost\n")
    problem = load(HS71)
    assert problem.variable_names == ("x[1]", "x['a b']", "β", "w")
    assert problem.constraint_names == ("product", "sph\\xe8re")


def test_control_characters_in_names_are_spelled_out(load, tmp_path):
    (tmp_path / "model.col").write_text("a\x1b[2J\nb\x07\x08\nc\x9b1m\nd\u202e", "utf-8")
    assert load(HS71).variable_names == (r"a\x1b[2J", r"b\x07\x08", r"c\x9b1m", r"d\u202e")


@pytest.mark.filterwarnings("error")
def test_an_empty_file_of_names_is_no_cause_for_a_warning(load, tmp_path):
    (tmp_path / "model.col").touch()
    assert load(HS71).variable_names is None


def test_names_of_another_model_are_ignored_with_a_warning(load, tmp_path):
    (tmp_path / "model.col").write_text("x\ny\n")
    with pytest.warns(UserWarning, match="model.col is ignored: it has 2 names"):
        assert load(HS71).variable_names is None


SPELLINGS = {
    "crlf": HS71.replace("\n", "\r\n"),
    "cr": HS71.replace("\n", "\r"),
    "bom": codecs.BOM_UTF8 + HS71.encode(),
    "utf-16": HS71.encode("utf-16"),
    "latin-1 comments": HS71.replace("C0", "C0 # größe\x85\x0c").encode("latin-1"),
    "shift-jis comments": HS71.replace("hs71", "表ソ問題").encode("shift-jis"),
    "fewer options than counted": HS71.replace("g3 1 1 0", "g3 1"),
    "no last newline": HS71.rstrip(),
    "blank lines and spaces": HS71.replace("\n", " \n\n  "),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_changes_nothing(load, spelling):
    problem = load(SPELLINGS[spelling])
    assert problem.objective(problem.x0) == 16
    assert_array_equal(problem.constraints(problem.x0), [25, 52])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (HS71, "", "line 1: .* is empty"),
        (HS71, "var x;\n", "line 1: an .nl file starts with g"),
        ("g3 1 1 0", "gams model", "line 1: this is not the first line"),
        (" 0 0 0 0 0\t# d", " 0 2 0 0 0\t# d", "line 7: integer variables"),
        (" 0 0 0 0 0\t# d", " 0 0 0 0 1\t# d", "line 7: integer variables"),
        ("o2\nv2\nv3", "o2\nv2\nh1:a", "line 18: a string is supported only as an argument"),
        ("o2\nv2\nv3", "f0 1\nv2", "line 16: f0 calls a function that is not declared"),
        (" 4 2 1 0 1", " 4 2 1 0 1 3", "line 2: logical constraints"),
        (" 4 2 1", " 4000000000000 2 1", "line 2: the header claims 4000000000000 variables"),
        (" 4 2 1", " 4 2000000000 1", "line 2: the header claims 2000000000 constraints"),
        (" 4 2 1", " 0 2 1", "line 2: the model has no variables"),
        (" 4 2 1", " -4 2 1", "line 2: .* counts"),
        (" 8 4", " 8\xa04", r"line 8: expected at least 2 counts, but found '8\\xa04'"),
        (" 8 4", " 8000000 4", "line 8: the header claims"),
        ("o54\n4", "o54\n4000000000", "line 21: the file cannot hold"),
        ("o54\n4", "o74\n4", r"line 20: operator o74 \(alldiff\)"),
        ("C1", "C0", "line 19: segment C0 appears twice"),
        ("C1", "C2", "line 19: constraint 2 is out of range"),
        ("v3\nC1", "v4\nC1", "line 18: v4 is none of the 4 variables"),
        ("v3\nC1", "n1,5\nC1", "line 18: expected a number, but found 'n1,5'"),
        ("v3\nC1", "nnan\nC1", "line 18: expected a finite number"),
        ("2 25", "0 25 24", "line 50: no value lies between"),
        ("2 25", "5 1 0", "line 50: variable -1 is out of range"),
        ("C0", "S0 1 rank\n0 nan\nC0", "line 12: a value of suffix 'rank' does not fit"),
        ("C0", "S0 1 sosno\n0 1\nC0", "line 11: special ordered sets"),
    ],
)
def test_refusal_names_the_cause_and_the_line(load, old, new, message):
    with pytest.raises(ValueError, match=f"model.nl, {message}"):
        load(HS71.replace(old, new, 1))


@pytest.mark.parametrize("data", [HS71.encode().rstrip(), binary(**EVERYTHING)], ids=["text", "binary"])
def test_every_truncation_is_refused(load, data):
    for size in range(len(data)):
        with pytest.raises(ValueError, match=r"(line|byte) \d+: " + ".*truncated" * (size > 10)):
            load(data[:size])


def mutate(rng, data):
    junk = [b"", b"-1", b"0", b"7", b"1e999", b"nan", b"9" * 400, b"\xff\xff\xff\x7f", b"\0", b"\n", b"o54\n"]
    pieces = re.split(rb"(\d+|\n|[a-zA-Z])", data)
    for _ in range(rng.integers(1, 3)):
        i, j = rng.integers(len(pieces), size=2)
        match rng.integers(4):
            case 0:
                pieces[i] = junk[rng.integers(len(junk))]
            case 1:
                pieces[i], pieces[j] = pieces[j], pieces[i]
            case 2:
                pieces[i] = rng.bytes(len(pieces[i]))
            case _:
                pieces[i] = b"%d" % rng.integers(80) if pieces[i].isdigit() else pieces[i] * 2
    return b"".join(pieces)


@pytest.mark.parametrize("form", FORMS)
def test_a_mutated_file_is_refused_with_its_place_or_can_be_evaluated(load, form):
    rng, original, loaded = np.random.default_rng(1), FORMS[form](**EVERYTHING), 0
    for _ in range(400):
        try:
            problem = load(mutate(rng, original))
        except ValueError as error:
            assert re.search(r"model.nl, (line|byte) \d+: ", str(error))
            continue
        loaded += 1
        with np.errstate(all="ignore"):
            assert isinstance(problem.objective(problem.x0), float)
            assert problem.jacobian(problem.x0).shape == (problem.m, problem.n)
            assert problem.hessian(problem.x0, np.ones(problem.m)).shape == (problem.n, problem.n)
    assert 0 < loaded < 400


def contents(data):
    """All that the parser finds, or its complaint."""
    try:
        file = parser.NlFile("model.nl", data)
    except ValueError as error:
        return str(error)
    found = file.x0, file.duals, file.bounds, file.constraint_bounds, file.complementarity, file.suffixes
    return *file.graph, *found


@pytest.mark.skipif(not parser.Scanner, reason="the kernels are not compiled")
@pytest.mark.parametrize("form", [*FORMS, "h>", "z<"])
def test_the_scanner_changes_nothing_that_the_parser_finds(monkeypatch, form):
    rng, original = np.random.default_rng(2), LETTERS[form](**EVERYTHING)
    files = [original, *(mutate(rng, original) for _ in range(300))]
    scanned = list(map(contents, files))
    monkeypatch.setattr(parser, "Scanner", None)
    np.testing.assert_equal(scanned, list(map(contents, files)))


@pytest.mark.skipif(not parser.Scanner, reason="the kernels are not compiled")
@pytest.mark.parametrize("form", [*LETTERS, "crlf", "latin-1 comments"])
def test_the_scanner_takes_the_bulk_of_a_file(load, monkeypatch, form):
    for name in ("_operation", "_pair", "_defined_variable", "_variable"):
        monkeypatch.delattr(parser.NlFile, name)
    data = LETTERS[form](**EVERYTHING) if form in LETTERS else SPELLINGS[form]
    assert load(data).m == (6 if form in LETTERS else 2)


@pytest.mark.skipif(not parser.Scanner, reason="the kernels are not compiled")
def test_ctrl_c_stops_the_scanner_in_the_middle_of_an_expression():
    built, nothing = graph.GraphBuilder(1), np.empty(0, np.intp)
    data = b"o16\n" * 100_000 + b"v0\n"
    scanner = parser.Scanner(data, (0, 0), False, parser._ARITIES, 1, built.lists, nothing, nothing, nothing)
    with pytest.raises(KeyboardInterrupt):  # No Python code runs between the two calls.
        list(map(operator.call, [_thread.interrupt_main, partial(scanner.expression, 0)]))
    assert len(built.codes) == 1
