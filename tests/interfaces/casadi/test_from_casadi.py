import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsealm import Problem, solve

from ... import hs071 as hs

ca = pytest.importorskip("casadi")


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_hs071_with_a_parameter_agrees_with_nlpsol(kind):
    x, p = kind.sym("x", 4), kind.sym("p")
    nlp = {"x": x, "p": p, "f": hs.objective(x), "g": ca.vertcat(hs.product(x), hs.squares(x) - p)}
    arguments = {"x0": ca.DM(hs.START), "lbx": 1, "ubx": [5] * 4, "lbg": [25, 0], "ubg": [ca.inf, 0], "p": 40}
    result = solve(pickle.loads(pickle.dumps(Problem.from_casadi(nlp, **arguments))))
    assert result.success
    hs.check(result.x, result.fun, result.y, result.z)
    theirs = ca.nlpsol("host", "ipopt", nlp, {"ipopt.print_level": 0, "print_time": False})(**arguments)
    assert_allclose(result.y, theirs["lam_g"].full().ravel(), atol=1e-5)
    assert_allclose(result.z, theirs["lam_x"].full().ravel(), atol=1e-5)


def test_derivatives_are_exact_and_sparse_in_every_thread():
    n = 2000
    x = ca.MX.sym("x", n)
    problem = Problem.from_casadi({"x": x, "f": ca.sum1(x**3), "g": x[:-1] * x[1:]})

    def check(seed):
        x, y = np.random.default_rng(seed).uniform(1, 2, (2, n))
        jacobian, hessian = problem.jacobian(x), problem.hessian(x, y[1:])
        assert_allclose(np.r_[jacobian.diagonal(), jacobian.diagonal(1)], np.r_[x[1:], x[:-1]])
        assert_allclose(np.r_[hessian.diagonal(), hessian.diagonal(1)], np.r_[6 * x, y[1:]])
        return jacobian.nnz, hessian.nnz

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(check, range(20))) == {(2 * n - 2, 2 * n - 1)}


def test_parts_may_be_missing_or_structurally_zero():
    x = ca.SX.sym("x", 2)
    assert_allclose(solve(Problem.from_casadi({"x": x, "f": (x[1] - 3) ** 2})).x, [0, 3], atol=1e-6)
    rows = ca.vertcat(x[0] - 1, ca.SX(1, 1), x[1] - 2)
    assert_allclose(solve(Problem.from_casadi({"x": x, "g": rows}, lbg=0, ubg=0)).x, [1, 2], atol=1e-6)
    problem = Problem.from_casadi({"x": x, "f": 0, "g": []}, lbg=[], ubg=[])
    assert (problem.m, problem.objective(np.ones(2))[0]) == (0, 0)


def test_a_matrix_of_variables_goes_by_columns():
    x, lower = ca.MX.sym("x", 2, 2), np.array([[1, 2], [3, 4]])
    assert_allclose(
        solve(Problem.from_casadi({"x": x, "f": ca.sumsqr(x)}, lbx=lower)).x, [1, 3, 2, 4], atol=1e-6
    )


def test_a_model_from_opti():
    opti = ca.Opti()
    x = opti.variable(2)
    opti.minimize(ca.sumsqr(x))
    opti.subject_to(x[0] + x[1] >= 2)
    limits = {"lbg": ca.evalf(opti.lbg), "ubg": ca.evalf(opti.ubg)}
    result = solve(Problem.from_casadi({"x": opti.x, "f": opti.f, "g": opti.g}, lam_g0=-1, **limits))
    assert_allclose(np.r_[result.x, result.y], [1, 1, -2], atol=1e-6)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_sparse_symbols_hold_only_their_nonzeros(kind):
    x, p = kind.sym("x", ca.Sparsity.lower(2)), kind.sym("p", ca.Sparsity.diag(2))
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": x * x}
    for values in (ca.diag(ca.DM([3, 4])), np.diag([3, 4]), sp.diags_array([3.0, 4.0])):
        problem = Problem.from_casadi(nlp, p=values, lbx=[[0, 0], [1, 0]], ubg=[[4, 9], [9, 25]])
        assert_allclose(solve(problem).x, [2, 1, 4], atol=1e-6)


class Exponential(ca.Callback):
    """exp(x), with as many derivatives as `order`."""

    def __init__(self, order, function=np.exp, name="exp", inputs=1, **options):
        super().__init__()
        self.order, self.function, self.inputs = order, function, inputs
        self.construct(name, options)

    def get_n_in(self):
        return self.inputs

    def eval(self, arguments):
        return [self.function(float(arguments[0]))]

    def has_jacobian(self):
        return self.order > 0

    def get_jacobian(self, name, *_):
        self.slope = Exponential(self.order - 1, name=name, inputs=2)
        return self.slope


@pytest.mark.parametrize(("order", "options"), [(0, {}), (1, {}), (0, {"enable_fd": True})])
def test_derivatives_that_a_callback_lacks_are_taken_by_differences(order, options):
    exp, x = Exponential(order, **options), ca.MX.sym("x", 2)
    problem = Problem.from_casadi(
        {"x": x, "f": exp(x[0]) + exp(x[1]) - 2 * ca.sum1(x), "g": exp(x[0])}, lbg=3
    )
    assert (problem.gradient is not None) == bool(order or options)
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, np.log([3, 2]), atol=1e-5)


def test_an_exception_in_a_callback_reaches_its_author():
    def breaks(x):
        if x:
            raise KeyError("mine")
        return 1

    exp, x = Exponential(1, breaks), ca.MX.sym("x")
    with pytest.raises(KeyError, match="mine"):
        solve(Problem.from_casadi({"x": x, "f": exp(x) - 2 * x}))


def test_a_failed_integrator_shortens_the_step_but_is_raised_at_the_start():
    """u' = u^2 ends at x / (1 - x), and has a pole on the way if x > 1. Newton's first step is to 1.5."""
    u, x = ca.SX.sym("u"), ca.MX.sym("x")
    settings = {
        "reltol": 1e-11,
        "abstol": 1e-11,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    end = ca.integrator("end", "cvodes", {"x": u, "ode": u * u}, 0, 1, settings)(x0=x)["xf"]
    nlp = {"x": x, "f": end - 4 * x}
    result = solve(Problem.from_casadi(nlp, x0=0), tol=1e-6)
    assert result.success and result.x == pytest.approx(0.5, abs=1e-5)
    with pytest.raises(RuntimeError, match="CVode"):
        solve(Problem.from_casadi(nlp, x0=2))


def test_a_failed_rootfinder_shortens_the_step():
    z, a, x = ca.SX.sym("z"), ca.SX.sym("a"), ca.MX.sym("x")
    root = ca.rootfinder("root", "newton", ca.Function("g", [z, a], [z * z - a]), {"max_iter": 30})
    result = solve(Problem.from_casadi({"x": x, "f": x - root(1, x)}, x0=9))
    assert result.success and result.x == pytest.approx(0.25, abs=1e-5)


def test_bad_input_is_named():
    x, p, big = ca.SX.sym("x", 2), ca.SX.sym("p"), ca.MX.sym("x", 2)
    for nlp, arguments, message in [
        ({"f": x[0]}, {}, "variables as 'x'"),
        ({"x": [1, 2]}, {}, "SX or MX symbol"),
        ({"x": x, "g": ca.vertcat(x, x[0] >= 1)}, {}, r"\[2\] is a truth value"),
        ({"x": big, "g": ca.vertcat(big, big == 1)}, {}, r"\[2\] is a truth value"),
        ({"x": x, "f": big[0]}, {}, "must be SX like x"),
        ({"x": x, "h": x}, {}, "key 'h'"),
        ({"x": x, "f": x}, {}, "must be a scalar"),
        ({"x": x, "f": p * x[0]}, {}, "and no others"),
        ({"x": x, "p": p, "f": p * x[0]}, {}, "values as p"),
        ({"x": x, "g": x}, {"lbg": [0, 0, 0]}, "lbg has 3 entries, expected 2"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            Problem.from_casadi(nlp, **arguments)
