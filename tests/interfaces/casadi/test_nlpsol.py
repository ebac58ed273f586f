import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import Problem, kernels, nlpsol, replace_ipopt

from ... import hs071 as hs

ca = pytest.importorskip("casadi")
QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
ARGUMENTS = {"x0": hs.START, "lbx": 1, "ubx": 5, "lbg": [0, 0], "ubg": [1e20, 0], "p": [25, 40]}


def hs071(kind=ca.SX):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    return {"x": x, "p": p, "f": hs.objective(x), "g": ca.vertcat(hs.product(x), hs.squares(x)) - p}


def assert_agrees(nlp, options=None, **arguments):
    options = QUIET | (options or {})
    ours, theirs = nlpsol("ours", nlp, options), ca.nlpsol("theirs", "ipopt", nlp, options)
    found, expected = ours(**arguments), theirs(**arguments)
    assert list(found) == list(expected)
    for name, value in expected.items():
        assert isinstance(found[name], ca.DM) and found[name].sparsity() == value.sparsity(), name
        assert_allclose(found[name].full(), value.full(), atol=1e-5, err_msg=name)
    for name in ("success", "return_status", "unified_return_status"):
        assert ours.stats()[name] == theirs.stats()[name]
    return ours


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (ca.SX, {}),
        (ca.MX, {}),
        (ca.MX, {"expand": False}),
        (ca.MX, {"expand": True, "calc_lam_p": False, "ipopt": {"tol": 1e-9, "mu_strategy": "adaptive"}}),
    ],
)
def test_every_field_agrees_with_casadi(kind, options):
    assert_agrees(hs071(kind), options, **ARGUMENTS)


def test_a_function_serves_as_the_model():
    assert_agrees(ca.Function("nlp", hs071(ca.MX), ["x", "p"], ["f", "g"]), **ARGUMENTS)


def test_rows_fixed_variables_and_missing_parts_keep_their_shapes():
    x = ca.MX.sym("x", 1, 2)
    assert_agrees({"x": x, "f": ca.sumsqr(x - 1), "g": 2 * x}, lbx=[3, -5], ubx=[3, 5], ubg=[9, 1])
    assert_agrees({"x": x, "f": ca.sumsqr(x - 1)}, lbx=ca.DM([2, 3]))
    assert_agrees({"x": x, "g": x**3}, x0=1, lbg=8, ubg=8)


@pytest.mark.parametrize("sparsity", [ca.Sparsity.dense(2, 2), ca.Sparsity.diag(2), ca.Sparsity.lower(2)])
@pytest.mark.parametrize("p", [np.array([[1, 2], [3, 4]]), 2, [5, 6], ca.diag(ca.DM([3, 4]))])
def test_a_matrix_of_parameters_is_read_as_casadi_reads_it(sparsity, p):
    x, symbol = ca.SX.sym("x", 2), ca.SX.sym("p", sparsity)
    assert_agrees({"x": x, "p": symbol, "f": ca.sumsqr(x - symbol @ ca.DM([1, 2])) + ca.sumsqr(x)}, p=p)


def test_a_negative_scaling_factor_maximises():
    nlp = hs071()
    assert_agrees(nlp | {"f": -nlp["f"]}, {"ipopt.obj_scaling_factor": -1}, **ARGUMENTS)


def test_a_call_builds_nothing_and_multipliers_make_it_warm(monkeypatch):
    solver = nlpsol("hs071", hs071())
    monkeypatch.setattr(ca.Function, "__init__", None)
    first = solver(**ARGUMENTS)
    warm = {"x0": first["x"], "lam_x0": first["lam_x"], "lam_g0": first["lam_g"]}
    solver(**ARGUMENTS | warm)
    assert solver.stats()["iter_count"] == 0
    moved = solver(**ARGUMENTS | warm | {"p": [25.01, 40]})
    assert float(ca.dot(moved["x"], moved["x"])) == pytest.approx(40)
    assert float(moved["f"] - first["f"]) == pytest.approx(-0.01 * float(first["lam_p"][0]), rel=1e-2)


def test_failures_are_reported_and_spoil_nothing():
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": x, "g": x**2}
    solver = nlpsol("disc", nlp)
    solver(ubg=-1)
    assert (solver.stats()["success"], solver.stats()["return_status"]) == (
        False,
        "Infeasible_Problem_Detected",
    )
    assert float(solver(ubg=4)["x"]) == pytest.approx(-2)
    strict = nlpsol("disc", nlp, {"error_on_fail": True, "ipopt": {"max_iter": 1}})
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        strict(ubg=4)
    assert strict.stats()["unified_return_status"] == "SOLVER_RET_LIMITED"
    undefined = nlpsol("log", {"x": x, "f": ca.log(x - 5)})
    undefined()
    assert undefined.stats()["return_status"] == "Invalid_Number_Detected"


def test_options_take_effect(capsys):
    solver = nlpsol("hs071", hs071(), {"ipopt.hessian_approximation": "limited-memory", "print_time": True})
    assert float(solver(**ARGUMENTS)["f"]) == pytest.approx(17.0140173)
    assert solver.stats()["n_call_nlp_hess_l"] == 0 and "t_wall" in capsys.readouterr().out
    nlpsol("hs071", hs071(), {"ipopt": {"linear_solver": "ma27"}, "tol": 1e-6, "record_time": True})(
        **ARGUMENTS
    )
    assert capsys.readouterr().out.count("\n") == 1


def test_the_users_own_derivatives_are_used():
    x, p, factor, y = ca.SX.sym("x"), ca.SX.sym("p", 0), ca.SX.sym("factor"), ca.SX.sym("y", 0)
    nlp = {"x": x, "f": (x - 1) ** 2}
    too_steep = ca.Function("hess_lag", [x, p, factor, y], [4 * factor])
    solver = nlpsol("halving", nlp, {"hess_lag": too_steep, "max_iter": 1})
    assert float(solver()["x"]) == pytest.approx(0.5, abs=1e-3)


def test_an_iteration_callback_sees_the_iterates_and_can_stop():
    class Watcher(ca.Callback):
        def __init__(self):
            super().__init__()
            self.seen = []
            self.construct("watcher", {})

        def get_n_in(self):
            return ca.nlpsol_n_out()

        def get_sparsity_in(self, i):
            return ca.Sparsity.dense({"x": 4, "f": 1, "lam_x": 4}.get(ca.nlpsol_out(i), 2))

        def eval(self, arguments):
            self.seen.append(float(arguments[1] - hs.objective(arguments[0])))
            return [len(self.seen) == 3]

    watcher = Watcher()
    solver = nlpsol("hs071", hs071(), {"iteration_callback": watcher})
    solver(**ARGUMENTS)
    assert solver.stats()["return_status"] == "User_Requested_Stop"
    assert watcher.seen == pytest.approx([0, 0, 0])


def test_a_pickled_solver_takes_arguments_in_order():
    solver = pickle.loads(pickle.dumps(nlpsol("hs071", hs071())))
    x, f, _, z, y, _ = solver(hs.START, [25, 40], 1, 5, 0, [ca.inf, 0], 0, 0)
    hs.check(x.full().ravel(), float(f), y.full().ravel(), z.full().ravel())


def test_bad_input_is_named():
    solver = nlpsol("hs071", hs071())
    for call, message in [
        (solver.stats, "no call has finished"),
        (lambda: solver(x=1), "no argument 'x'"),
        (lambda: solver(x0=[1, 2, 3]), "x0 has 3 entries, expected 4"),
        (lambda: solver(lbx=2, ubx=1), "crossed"),
        (lambda: nlpsol("s", "ipopt", hs071()), "leave out 'ipopt'"),
        (lambda: nlpsol("s", hs071(), {"expnad": True}), "did you mean 'expand'"),
        (lambda: nlpsol("s", hs071(), {"ipopt.max_itre": 1}), "did you mean 'max_iter'"),
        (lambda: nlpsol("s", hs071(), {"discrete": [True] * 4}), "integer"),
    ]:
        with pytest.raises((TypeError, ValueError, RuntimeError), match=message):
            call()


def test_importing_the_package_does_not_import_casadi():
    subprocess.run(
        [sys.executable, "-c", "import sparsealm, sys; assert 'casadi' not in sys.modules"], check=True
    )


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_model_of_many_stages_agrees_with_casadi(kind):
    state, push = ca.SX.sym("state"), ca.SX.sym("push")
    advance = ca.Function("advance", [state, push], [state + 0.1 * (ca.sin(state) * ca.cos(push) + push)])
    x, p = kind.sym("x", 200), kind.sym("p")
    rows = x[:100] - advance.map(100)(ca.vertcat(p, x[:99]).T, x[100:].T).T
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x), "g": rows}
    assert_agrees(nlp, {"ipopt.tol": 1e-10}, p=0.5, lbg=0, ubg=0, lbx=-0.9)


def is_expanded(solver):
    return solver.oracle().is_a("SXFunction")


def test_only_plain_arithmetic_on_small_operands_is_expanded_at_once():
    x, wide, long = ca.MX.sym("x", 3), ca.MX.sym("wide", 200), ca.MX.sym("long", 5000)
    stage = ca.Function("stage", [a := ca.SX.sym("a")], [a * ca.sin(a)])
    for symbol, value, pays in [
        (x, stage.map(3)(x.T), True),
        (x, ca.DM.ones(3, 3) @ ca.sin(x) * x[0], True),
        (x, ca.solve(x @ x.T + np.eye(3), x), False),
        (wide, ca.DM.ones(1, 200) @ ca.vcat([ca.sin(entry) for entry in ca.vertsplit(wide)]), True),
        (wide, ca.DM.ones(200, 200) @ wide, False),
        (long, ca.sin(long) * long, False),
    ]:
        assert is_expanded(nlpsol("model", {"x": symbol, "g": value})) == pays


def test_a_wide_model_is_expanded_once_its_steps_have_paid_for_that(capsys):
    x, p = ca.MX.sym("x", 2000), ca.MX.sym("p")
    nlp = {"x": x, "p": p, "f": ca.sumsqr(ca.sin(x) - p), "g": x[0] - x[1]}
    solver, expanded = nlpsol("wide", nlp, {"ipopt.mu_init": 0.1}), []
    for target in np.linspace(0.5, 0.9, 30):
        found = solver(p=target, lbg=0, ubg=0)
        assert_allclose(found["x"].full(), np.arcsin(target), atol=1e-6)
        assert abs(float(found["lam_p"])) < 1e-3
        expanded.append(is_expanded(solver))
    assert not any(expanded[:5]) and expanded[-1] == kernels.COMPILED
    assert capsys.readouterr().out.count("no effect") == 1


def test_only_sparsealms_own_call_is_kept_from_expanding():
    x = ca.MX.sym("x")
    nlp, options = {"x": x, "f": (x - 1) ** 2}, {"expand": False}
    assert not is_expanded(nlpsol("own", nlp, options))
    with replace_ipopt():
        assert is_expanded(ca.nlpsol("switched", "ipopt", nlp, options))


@pytest.mark.parametrize("method", ["linear", "bspline"])
def test_tables_keep_their_derivatives_among_scalar_operations(method):
    grid = np.linspace(-2, 2, 6)
    table = ca.interpolant("table", method, [grid, grid], np.outer(grid, grid).ravel())  # Exactly a * b.
    x = ca.MX.sym("x", 2)
    nlp = {"x": x, "f": (x[0] - 1) ** 2 + (x[1] - 1) ** 2, "g": table(x)}
    problem, at = Problem.from_casadi(nlp, lbg=0), np.array([0.3, 0.7])
    assert_allclose(problem.jacobian(at).toarray(), [[0.7, 0.3]], atol=1e-9)
    if method == "bspline":  # CasADi gives a linear table no curvature.
        assert_allclose(problem.hessian(at, np.array([3.0])).toarray(), [[2, 3], [0, 2]], atol=1e-8)
    solver = nlpsol("table", nlp)
    assert is_expanded(solver)
    assert_allclose(solver(x0=0.5, ubg=0.49)["x"].full(), 0.7, atol=1e-6)


def test_multipliers_are_left_aside_if_the_options_say_so():
    solver = nlpsol("hs071", hs071(), {"ipopt.warm_start_init_point": "no"})
    found, runs = solver(**ARGUMENTS), []
    for multipliers in ({}, {"lam_g0": found["lam_g"], "lam_x0": found["lam_x"]}):
        solver(**ARGUMENTS | multipliers | {"x0": found["x"]})
        runs.append(solver.stats()["iterations"]["obj"])
    assert runs[0] == runs[1] and len(runs[0]) > 1


@pytest.mark.parametrize("expand", [False, True])
def test_two_callbacks_of_one_name_stay_two(expand):
    class Well(ca.Callback):
        def __init__(self, centre):
            super().__init__()
            self.centre = centre
            self.construct("well", {"enable_fd": True})

        def eval(self, arguments):
            return [(arguments[0] - self.centre) ** 2]

    wells, x = [Well(0), Well(8)], ca.MX.sym("x")
    options = {"expand": expand, "ipopt.hessian_approximation": "limited-memory"}
    solver = nlpsol("wells", {"x": x, "f": wells[0](x) + wells[1](x)}, options)
    assert float(solver()["x"]) == pytest.approx(4, abs=1e-5)


def test_a_function_keeps_the_derivatives_that_it_declares():
    z, value, x = ca.SX.sym("z"), ca.SX.sym("value"), ca.MX.sym("x")
    slope = ca.Function("jac_stairs", [z, value], [ca.SX(1)], ["i0", "out_o0"], ["jac_o0_i0"])
    stairs = ca.Function(
        "stairs", [z], [ca.floor(z * 2**45) / 2**45], {"custom_jacobian": slope, "jac_penalty": 0}
    )
    assert float(nlpsol("s", {"x": x, "f": (stairs(x) - 7) ** 2})()["x"]) == pytest.approx(7)


@pytest.mark.parametrize("name", ["gradient", "jacobian"])
def test_a_derivative_is_taken_by_differences_on_request(name):
    """The exact slope of these stairs is 0."""
    x = ca.SX.sym("x")
    stairs = ca.floor(x * 2**45) / 2**45
    nlp = {"x": x, "f": -stairs, "g": x} if name == "gradient" else {"x": x, "f": -x, "g": stairs}
    solver = nlpsol("s", nlp, {f"ipopt.{name}_approximation": "finite-difference-values", "tol": 1e-5})
    assert float(solver(ubg=2)["x"]) == pytest.approx(2, abs=1e-4)


def test_simple_bounds_are_detected_and_keep_their_multipliers():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p")
    rows = ca.vertcat(p * x[0] + 1, x[0], -2 * x[1], x[1] * x[2], 3 * x[2], 0 * p * x[2])
    nlp = {"x": x, "p": p, "f": ca.sqrt(x[0] - 1) ** 3 + ca.sumsqr(x[1:] - 5), "g": rows}
    limits = {"lbg": [-9, 1.5, -4, -9, 3, -1], "ubg": [-3, 9, 9, 9, 3, 1]}
    found = nlpsol("s", nlp, {"detect_simple_bounds": True})(p=-2, **limits)
    assert_allclose(found["x"].T, [[2, 2, 1]], atol=1e-6)
    assert_allclose(found["lam_g"].T, [[0.75, 0, -3, 0, 8 / 3, 0]], atol=1e-5)
    assert_allclose(found["lam_x"], 0, atol=1e-5)


def test_simple_bounds_that_cross_are_infeasible():
    x = ca.SX.sym("x")
    solver = nlpsol("s", {"x": x, "f": x, "g": ca.vertcat(x, x)}, {"detect_simple_bounds": True})
    solver(lbg=[2, -9], ubg=[9, 1])
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"


def test_an_equation_beyond_1e19_keeps_both_sides():
    x = ca.SX.sym("x", 2)
    solver = nlpsol("s", {"x": x, "f": (x[0] - 5) ** 2 + (x[1] / 1e20 - 5) ** 2, "g": 4e19 * x[0]})
    found = solver(lbg=4e19, ubg=4e19, lbx=[-9, 1e20], ubx=[9, 1e20])
    assert_allclose(found["x"].T, [[1, 1e20]], rtol=1e-7)


@pytest.mark.parametrize("limit", [1, 3])
def test_without_variables_the_model_is_evaluated_as_ipopt_does(limit):
    p = ca.SX.sym("p")
    assert_agrees({"x": ca.SX(0, 1), "p": p, "f": p**2, "g": p}, p=2, ubg=limit)


def test_crossed_bounds_end_as_with_ipopt():
    for build in (nlpsol, lambda name, *model: ca.nlpsol(name, "ipopt", *model)):
        with pytest.raises(RuntimeError, match="Ill-posed"):
            build("s", hs071(), QUIET)(lbg=2, ubg=1)
        unchecked = build("s", hs071(), QUIET | {"inputs_check": False})
        unchecked(lbx=2, ubx=1)
        assert unchecked.stats()["return_status"] == "Invalid_Problem_Definition"


def test_the_script_overrides_the_file_which_adds_to_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\noutput_file log.txt\n")
    for options, status in (({}, "Maximum_Iterations_Exceeded"), ({"ipopt.max_iter": 99}, "Solve_Succeeded")):
        (solver := nlpsol("hs071", hs071(), options))(**ARGUMENTS)
        assert solver.stats()["return_status"] == status
    log = (tmp_path / "log.txt").read_text()
    assert log.count("EXIT: ") == 1 and "Objective...............: 1.701401" in log


def test_matrices_pass_in_and_out_as_copies_and_changed_limits_count():
    x = ca.SX.sym("x", 2, 2)
    solver, upper = nlpsol("box", {"x": x, "f": ca.sumsqr(x - 9)}), ca.DM([[1, 2], [3, 4]])
    first = solver(ubx=upper, x0=ca.DM(2, 2), p=ca.DM(0, 0))
    upper[0, 1] = 5
    second = solver(ubx=upper, x0=first["x"])
    assert_allclose(first["x"].full(), [[1, 2], [3, 4]], atol=1e-6)
    assert_allclose(second["x"].full(), [[1, 5], [3, 4]], atol=1e-6)
    assert_allclose(second["lam_x"].full(), [[16, 8], [12, 10]], atol=1e-5)
    assert list(second) == ["f", "g", "lam_g", "lam_p", "lam_x", "x"] and second["g"].shape == (0, 1)


def test_a_row_that_jumps_is_no_simple_bound():
    x = ca.SX.sym("x")
    solver = nlpsol("s", {"x": x, "f": (x - 5) ** 2, "g": x + ca.floor(x)}, {"detect_simple_bounds": True})
    found = solver(x0=2.2, ubg=4.5)
    assert not solver.stats()["success"] or float(found["g"]) <= 4.5 + 1e-6
