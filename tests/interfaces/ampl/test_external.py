"""Models that call the functions of functions.c, beside the same models written out in CasADi."""

import pickle
import shutil
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import read_nl, solve

from ...nl_files import binary, text, total, whole

ca = pytest.importorskip("casadi")
NAMES = ["blend", "logarithm", "weighted"]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    path, source = (
        tmp_path_factory.mktemp("a folder") / "functions.so",
        Path(__file__).with_name("functions.c"),
    )
    subprocess.run(["cc", "-shared", "-fPIC", "-o", path, source, "-lm"], check=True)
    return str(path)


@pytest.fixture
def read(library, tmp_path, monkeypatch):
    monkeypatch.setenv("AMPLFUNC", f"{tmp_path / 'absent.so'}\n{library}\n")

    def read(content):
        (tmp_path / "model.nl").write_bytes(content)
        return read_nl(tmp_path / "model.nl")

    return read


def blend(a, b, c):
    return a**2 * b + b * c**3


def random_expression(random, x, shared, depth):
    """As tokens and as a symbol. Calls get variables, constants, wide sums, shared nodes and other calls."""
    kind = random.integers(4) if depth == 0 else random.integers(4, 9)
    if kind < 4:
        j = random.integers(x.numel())
        wide = total(f"o2 n0.1 v{k}" for k in range(x.numel())), 0.1 * ca.sum1(x)
        return [(f"v{j}", x[j]), ("n0.7", 0.7), wide, shared or (f"v{j}", x[j])][kind]
    (r, a), (s, b), (t, c) = (random_expression(random, x, shared, random.integers(depth)) for _ in range(3))
    return [
        (f"f0,3 {r} {s} {t}", blend(a, b, c)),
        (f"f0,3 {r} {r} v0", blend(a, a, x[0])),
        (f"f2,3 {r} ha#b {s}", (a**2 + 6 + 3 * b**2) / 2),
        (f"o2 {r} o41 {s}", a * ca.sin(b)),
        (f"o0 {r} o1 {s} f2,0", a + b),
    ][kind - 4]


@pytest.mark.parametrize("form", [text, binary, partial(binary, form="h", order=">")], ids=["g", "b", "h"])
@pytest.mark.parametrize("seed", range(5))
def test_first_and_second_derivatives_through_any_nesting(read, form, seed):
    random, x, y = np.random.default_rng(seed), ca.SX.sym("x", 8), ca.SX.sym("y", 3)
    defined = random_expression(random, x, None, 2)
    tokens, values = zip(
        *(random_expression(random, x, ("v8", defined[1]), 3) for _ in range(4)), strict=True
    )
    problem = read(form(8, tokens[0], tokens[1:], defined=[defined[0]], functions=NAMES))
    problem, f, c = pickle.loads(pickle.dumps(problem)), ca.SX(values[0]), ca.SX(ca.vertcat(*values[1:]))
    parts = [f, c, ca.gradient(f, x).T, ca.jacobian(c, x), ca.hessian(f + ca.dot(y, c), x)[0]]
    at = random.uniform(-0.9, 0.9, 8), random.normal(size=3)
    found = [problem.objective(at[0]), problem.constraints(at[0]), problem.gradient(at[0])]
    found += [problem.jacobian(at[0]).toarray(), whole(problem.hessian(*at))]
    for ours, expected in zip(found, ca.Function("parts", [x, y], parts)(*at), strict=True):
        assert_allclose(np.ravel(ours), expected.full().ravel(), rtol=1e-11, atol=1e-12)


def test_an_error_at_a_trial_point_shortens_the_step(read):
    """x - log x is least at 1, and Newton's step from 10 is to -80."""
    problem = read(text(1, "o1 v0 f1,1 v0", more=[("x", 1), ("", 0, 10.0)], functions=NAMES))
    with pytest.warns(UserWarning, match="'logarithm' failed at a point: 'log of -2'"):
        assert np.isnan(problem.objective([-2]))
    assert solve(problem).x == pytest.approx(1)


def test_a_call_may_fail_in_the_branch_that_is_not_taken(read):
    problem = read(text(1, "o35 o29 v0 n0 f1,1 v0 o5 v0 n2", functions=NAMES))
    with pytest.warns(UserWarning, match="failed"):
        found = problem.objective([-3]), *problem.gradient([-3]), problem.hessian([-3], [])[0, 0]
    assert found == (9, -6, 2)


@pytest.mark.parametrize("string", [b"", b" two words ", b"a\n\n#b\n", "é".encode()])
def test_a_string_is_read_by_its_length(read, string):
    model = text(1, "f2,2 hx v0", functions=NAMES).replace(b"h1:x", b"h%d:%b" % (len(string), string))
    assert read(model).objective([3]) == (len(string) + 2 * 9) / 2


@pytest.mark.parametrize(
    "name, call, words",
    [
        (
            "other",
            "f0,1 v0",
            r"line 1\d: .*'other' is not available: .*absent.so cannot be loaded.* has no such",
        ),
        ("blend", "f0,1 v0", "'blend' takes 3 arguments, not 1"),
        ("logarithm", "f0,1 hx", "takes no strings"),
        ("draw", "f0,1 v0", "is random"),
    ],
)
def test_a_call_that_no_library_can_take_is_refused(read, name, call, words):
    with pytest.raises(ValueError, match=words):
        read(text(1, call, functions=[name]))


def test_without_a_library_the_error_names_the_variable(read, monkeypatch):
    monkeypatch.delenv("AMPLFUNC")
    with pytest.raises(ValueError, match="AMPLFUNC names no library"):
        read(text(1, "f1,1 v0", functions=NAMES))


def test_from_pyomo(library, command):
    """The most of log x + log y spends half of the budget x + 2 y = 6 on each."""
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.log = pyo.ExternalFunction(library=library, function="logarithm")
    model.x = pyo.Var([0, 1], initialize=1)
    model.utility = pyo.Objective(expr=model.log(model.x[0]) + model.log(model.x[1]), sense=pyo.maximize)
    model.budget = pyo.Constraint(expr=model.x[0] + 2 * model.x[1] == 6)
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt", executable=command).solve(model))
    assert_allclose([model.x[0](), model.x[1]()], [3, 1.5], atol=1e-6)
