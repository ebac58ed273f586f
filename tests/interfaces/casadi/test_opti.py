import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm import solve_opti

ca = pytest.importorskip("casadi")
FORMS = {
    "upper": lambda opti, x, p: x <= p,
    "lower": lambda opti, x, p: x >= 3 * p,
    "equation": lambda opti, x, p: x[0] * x[1] == p,
    "equation turned": lambda opti, x, p: p == x[0] + x[1],
    "both sides vary": lambda opti, x, p: x[1] ** 2 <= x[0],
    "both sides equal": lambda opti, x, p: x[0] == x[1] + p,
    "between": lambda opti, x, p: opti.bounded(2.5 * p, x, 2.75 * p),
    "chain": lambda opti, x, p: opti.bounded(x[1], x[0], p),
    "matrix": lambda opti, x, p: x @ ca.DM([[1]]) == ca.vertcat(p, 2 * p),
}


def nearest(form="upper"):
    opti = ca.Opti()
    x, p = opti.variable(2), opti.parameter()
    opti.minimize(ca.sumsqr(x - ca.DM([2, 3.5])))
    opti.subject_to(constraint := FORMS[form](opti, x, p))
    opti.set_value(p, 1)
    opti.set_initial(x, 1)
    return opti, x, p, constraint


def assert_agrees(opti, *expressions):
    ours = solve_opti(opti)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    theirs = opti.solve()
    for expression in (opti.x, opti.f, opti.g, opti.lam_g, *expressions):
        found, expected = ours.value(expression), theirs.value(expression)
        assert type(found) is type(expected) and np.shape(found) == np.shape(expected)
        assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_values_and_duals_agree_with_casadi(form):
    opti, x, p, constraint = nearest(form)
    assert_agrees(opti, ca.densify(opti.dual(constraint)), p * x[0])


def test_matrices_and_linear_scales_agree_with_casadi():
    opti = ca.Opti()
    full, symmetric, p = opti.variable(2, 3), opti.variable(2, 2, "symmetric"), opti.parameter(2, 3)
    opti.variable()
    opti.minimize(ca.sumsqr(full - p) + ca.sumsqr(symmetric - full[:, :2]), 7)
    opti.subject_to(rows := full[:, 1:] == 2 * full[:, :2])
    opti.subject_to(bound := symmetric[0, 0] >= 3, 100)
    opti.set_linear_scale(full, 10, 1)
    opti.set_value(p, np.arange(6).reshape(2, 3))
    assert_agrees(opti, full, symmetric, opti.dual(rows), opti.dual(bound))


def test_a_new_value_rebuilds_nothing_and_leaves_old_solutions_alone(monkeypatch):
    opti, x, p, _ = nearest()
    first = solve_opti(opti, ipopt={"tol": 1e-9})
    monkeypatch.setattr(ca, "hessian", None)
    opti.set_value(p, 3)
    second = solve_opti(opti, ipopt={"tol": 1e-9})
    assert_allclose([first.value(x), second.value(x), opti.value(x)], [[1, 1], [2, 3], [2, 3]], atol=1e-6)
    opti.set_initial(second.value_variables())
    opti.set_initial(opti.lam_g, second.value(opti.lam_g))
    assert solve_opti(opti, ipopt={"tol": 1e-9}).stats()["iter_count"] == 0


@pytest.mark.parametrize("casadi_solves_between", [False, True])
def test_a_changed_problem_is_noticed(casadi_solves_between):
    opti, x, p, _ = nearest()
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    for change, expected in [
        (lambda: None, [1, 1]),
        (lambda: (opti.subject_to(), opti.subject_to(x <= p / 2)), [0.5, 0.5]),
        (lambda: opti.subject_to(x[0] <= 0), [0, 0.5]),
        (lambda: opti.minimize(ca.sumsqr(x - p)), [0, 0.5]),
        (opti.subject_to, [1, 1]),
    ]:
        change()
        if casadi_solves_between:
            opti.solve()
        assert_allclose(solve_opti(opti).value(x), expected, atol=1e-6)


def test_failure_raises_as_in_casadi_and_leaves_the_point():
    opti, x, _, _ = nearest()
    opti.subject_to(x[0] >= 3)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        solve_opti(opti)
    assert 1 - 1e-6 <= opti.debug.value(x[0]) <= 3 + 1e-6
    stats = solve_opti(opti, max_iter=0, error_on_fail=False).stats()
    assert (stats["success"], stats["return_status"]) == (False, "Maximum_Iterations_Exceeded")


def test_what_cannot_be_solved_is_named():
    for change, message in [
        (lambda opti, x: opti.subject_to(x[0] >= opti.parameter()), "set_value"),
        (lambda opti, x: opti.set_domain(x, "integer"), "integer"),
        (lambda opti, x: opti.subject_to(x @ x.T >= 0), "matrix inequality"),
    ]:
        opti, x, _, _ = nearest()
        change(opti, x)
        with pytest.raises((ValueError, RuntimeError), match=message):
            solve_opti(opti)


def test_the_options_of_opti_solver_count_and_keywords_override_them():
    opti, x, _, _ = nearest()
    opti.set_initial(x, 0)
    opti.solver("ipopt", {"ipopt.sb": "yes"}, {"max_iter": 1, "resto": {"tol": 0.1}, "print_level": 0})
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        solve_opti(opti)
    assert_allclose(solve_opti(opti, ipopt={"max_iter": 50}).value(x), 1, atol=1e-6)
    opti.subject_to(x >= -1)
    opti.solver("ipopt", {}, {"obj_scaling_factor": -1.0})
    assert_allclose(solve_opti(opti).value(x), -1, atol=1e-6)


def test_casadis_own_options_count_too():
    opti = ca.Opti()
    x = opti.variable()
    opti.minimize(ca.sqrt(x - 10) ** 3 - 3 * x)
    opti.subject_to(x >= 11)
    opti.solver("ipopt", {"detect_simple_bounds": True, "expand": True})
    assert solve_opti(opti).value(x) == pytest.approx(14)


def test_options_that_cannot_be_read_are_not_dropped_in_silence():
    opti, x, _, _ = nearest()
    opti.solver("ipopt", {"no_such_option": 1})
    with pytest.warns(UserWarning, match="cannot be read"):
        assert_allclose(solve_opti(opti).value(x), 1, atol=1e-6)


def test_stats_and_debug_tell_of_the_last_solve_whoever_made_it(capsys):
    opti, x, p, _ = nearest()
    opti.subject_to(x[0] >= 0)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    first = solve_opti(opti)
    opti.set_value(p, -1)
    with pytest.raises(RuntimeError):
        solve_opti(opti)
    assert opti.return_status() == opti.debug.stats()["return_status"] == "Infeasible_Problem_Detected"
    assert first.stats()["success"] and isinstance(first, ca.OptiSol)
    opti.debug.show_infeasibilities(1e-3)
    assert "i = 0/3" in (shown := capsys.readouterr().out) and "i = 1/3" not in shown
    opti.set_value(p, 1)
    opti.solve()
    assert opti.stats()["success"] and "message" not in opti.stats()


def test_the_callback_sees_each_step_and_can_stop_the_solve_or_be_taken_away():
    opti, x, _, _ = nearest()
    seen = []
    opti.callback(lambda step: seen.append((step, opti.debug.value(opti.f), opti.debug.stats())))
    stats = solve_opti(opti).stats()
    assert [step for step, _, _ in seen] == list(range(stats["iter_count"] + 1))
    assert [f for _, f, _ in seen] == pytest.approx([now["iterations"]["obj"][-1] for _, _, now in seen])
    opti.callback(lambda step: 1 / (1 - step))
    with pytest.raises(RuntimeError, match="User_Requested_Stop") as raised:
        solve_opti(opti)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)
    opti.callback()
    assert_allclose(solve_opti(opti).value(x), 1, atol=1e-6)


def test_variables_from_a_sparsity_are_real():
    opti = ca.Opti()
    x = ca.vcat([opti.variable(ca.Sparsity.dense(rows, 1)) for rows in range(1, 6)])
    opti.minimize(ca.sumsqr(x - 2))
    assert_allclose(solve_opti(opti).value(x), 2, atol=1e-6)


def test_a_constraint_without_a_relation_is_refused():
    opti, x, _, _ = nearest()
    with pytest.raises(RuntimeError):
        opti.subject_to(x[0] + x[1])
        solve_opti(opti)


def test_an_opti_without_variables_is_evaluated():
    opti = ca.Opti()
    opti.minimize((p := opti.parameter()) ** 2)
    opti.set_value(p, 3)
    assert solve_opti(opti).value(opti.f) == 9
