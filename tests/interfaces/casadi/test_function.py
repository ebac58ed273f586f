"""`nlpsol` as a CasADi Function: on symbols, mapped and differentiated."""

import copy
import gc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import nlpsol

ca = pytest.importorskip("casadi")
TARGET = np.array([3.0, 4.0])
OUTPUTS = ("x", "f", "g", "lam_x", "lam_g", "lam_p")
MODES = {"forward": {"ad_weight": 0, "ad_weight_sp": 0}, "reverse": {"ad_weight": 1, "ad_weight_sp": 1}}


def nearest(kind=ca.SX, sign=1, **options):
    """The point of the disc x.x <= ubg that is nearest to p."""
    x, p = kind.sym("x", 2), kind.sym("p", 2)
    nlp = {"x": x, "p": p, "f": sign * ca.sumsqr(x - p), "g": ca.sumsqr(x)}
    return nlpsol("nearest", nlp, {"ipopt.obj_scaling_factor": sign} | options)


def by_arithmetic(p, area, sign=1):
    x = ca.sqrt(area) * p / ca.norm_2(p)
    y = ca.norm_2(p) / ca.sqrt(area) - 1
    return ca.vertcat(x, sign * ca.sumsqr(x - p), area, 0, 0, sign * y, -2 * sign * (p - x))


def jacobian(symbols, value, mode):
    return ca.Function("f", [symbols], [value], MODES[mode]).factory("slope", ["i0"], ["jac:o0:i0"])


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_it_is_called_on_symbols_and_outlives_its_python_object(kind):
    q = kind.sym("q", 2)
    solver = nearest()
    assert isinstance(solver, ca.Function) and solver.name_in() == ca.nlpsol_in()
    law = ca.Function("law", [q], [solver(p=2 * q, ubg=1)["x"]])
    model = weakref.ref(solver.numeric)
    del solver
    gc.collect()
    nearest()
    assert_allclose(law(TARGET).full().ravel(), [0.6, 0.8], atol=1e-7)
    del law
    nearest()
    gc.collect()
    assert model() is None


@pytest.mark.parametrize("way", ["serial", "thread", "columns"])
def test_it_is_mapped_with_casadis_defaults(way):
    solver, targets = nearest(), ca.DM([[3, -4, 0.1], [4, 3, -0.2]])
    mapped = solver if way == "columns" else solver.map(3, way)
    assert_allclose(mapped(p=targets, ubg=1)["x"], [[0.6, -0.8, 0.1], [0.8, 0.6, -0.2]], atol=1e-6)
    assert solver.stats()["success"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("kind", "sign", "options"), [
    (ca.SX, 1, {}), (ca.MX, 1, {"expand": False}), (ca.SX, -1, {}),
    (ca.SX, 1, {"ipopt.hessian_approximation": "limited-memory"}),
])  # fmt: skip
def test_every_output_is_differentiated_in_the_parameters_and_the_limits(mode, kind, sign, options):
    q, at = ca.MX.sym("q", 3), [*TARGET, 2.0]
    found = nearest(kind, sign, **options)(p=q[:2], ubg=q[2])
    ours = jacobian(q, ca.vertcat(*(found[name] for name in OUTPUTS)), mode)
    assert_allclose(ours(at), jacobian(q, by_arithmetic(q[:2], q[2], sign), mode)(at), atol=1e-6)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.filterwarnings("ignore:derivatives may be one-sided")  # One of the rows can bear all.
@pytest.mark.parametrize("detect", [False, True])
def test_active_bounds_carry_the_solution_and_repeated_rows_do_no_harm(mode, detect):
    """x0 stays at its lower bound, x1 at the upper limit of two equal rows, and x2 at its target."""
    x, p, q = ca.SX.sym("x", 3), ca.SX.sym("p"), ca.MX.sym("q", 3)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": ca.vertcat(2 * x[1], 2 * x[1])}
    solver = nlpsol("box", nlp, {"detect_simple_bounds": detect})
    found = solver(p=q[0], lbx=ca.vertcat(q[1], -9, -9), ubg=q[2])
    slope = jacobian(q, ca.vertcat(found["x"], found["lam_x"][0]), mode)([1, 2, 1])
    assert_allclose(slope, [[0, 1, 0], [0, 0, 0.5], [1, 0, 0], [2, -2, 0]], atol=1e-6)


def test_second_derivatives():
    q = ca.MX.sym("q", 2)
    hessians = (
        ca.Function("h", [q], [ca.hessian(x[0] * x[1] ** 2, q)[0]])(TARGET)
        for x in (nearest()(p=q, ubg=1)["x"], by_arithmetic(q, 1))
    )
    assert_allclose(*hessians, atol=1e-6)


def test_a_derivative_costs_one_solve(monkeypatch):
    solver, q, solves = nearest(), ca.MX.sym("q", 2), []
    solve = solver.numeric.solve
    monkeypatch.setattr(solver.numeric, "solve", lambda inputs: solves.append(1) or solve(inputs))
    x = solver(p=q, ubg=1)["x"]
    ca.Function("both", [q], [x, ca.jacobian(x, q)])(TARGET)
    assert len(solves) == 1


def test_a_large_model_is_differentiated_without_a_dense_pattern():
    size = 100_000
    x, p, q = ca.MX.sym("x", size), ca.MX.sym("p"), ca.MX.sym("q")
    total = ca.sum1(nlpsol("wide", {"x": x, "p": p, "f": ca.sumsqr(x - p**2)})(p=q)["x"])
    assert float(ca.Function("slope", [q], [ca.jacobian(total, q)])(3)) == pytest.approx(6 * size)


def test_matrices_keep_their_shapes_in_a_graph():
    x, p = ca.SX.sym("x", ca.Sparsity.lower(2)), ca.SX.sym("p", 1, 2)
    solver, q = nlpsol("s", {"x": x, "p": p, "f": ca.sumsqr(x - ca.tril(p.T @ p))}), ca.MX.sym("q", 1, 2)
    found = solver(p=q)["x"]
    value, slope = ca.Function("f", [q], [found, ca.gradient(found[1, 0], q)])([2, 3])
    assert_allclose(value.full(), [[4, 0], [6, 9]], atol=1e-6)
    assert_allclose(slope, [[3, 2]], atol=1e-6)


def test_a_failed_solve_has_no_derivative():
    q = ca.MX.sym("q", 2)
    slope = ca.Function("slope", [q], [ca.jacobian(nearest(max_iter=1)(p=q, ubg=1)["x"], q)])
    with pytest.raises(RuntimeError, match="since its solve failed"):
        slope(TARGET)


def test_copies_solve():
    for duplicate in (copy.copy, copy.deepcopy):
        assert_allclose(duplicate(nearest())(p=TARGET, ubg=1)["x"].T, [[0.6, 0.8]], atol=1e-7)


def test_its_functions_are_casadis_and_can_be_compiled(tmp_path, monkeypatch):
    solver = nearest()
    assert_allclose(solver.get_function("nlp_jac_g")([1, 2], TARGET)[1], [[2, 4]])
    assert_allclose(solver.get_function("nlp_hess_l")([1, 2], TARGET, 2, 3), 10 * np.eye(2))
    monkeypatch.chdir(tmp_path)
    compiled = nlpsol("compiled", solver.generate_dependencies("model.c"))
    assert_allclose(compiled(p=TARGET, ubg=1)["x"].T, [[0.6, 0.8]], atol=1e-7)
    assert compiled.stats()["n_call_nlp_hess_l"] > 0


def test_two_solvers_in_one_graph_are_not_taken_for_one():
    x, p, q = ca.SX.sym("x"), ca.SX.sym("p"), ca.MX.sym("q")
    both = [nlpsol("s", {"x": x, "p": p, "f": (x - k * p) ** 2})(p=q)["x"] for k in (1, 2)]
    assert_allclose(ca.Function("f", [q], [ca.cse(ca.vcat(both))])(3).T, [[3, 6]], atol=1e-7)
