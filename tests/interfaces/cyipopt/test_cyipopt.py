import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, rosen, rosen_der

import sparsealm.cyipopt as cyipopt

from ... import hs071 as hs
from .test_from_cyipopt import LIMITS, Dense, FirstOrder, Structured

ARRAYS = ("x", "g", "obj_val", "mult_g", "mult_x_L", "mult_x_U")


class Negated(Dense):
    def objective(self, x):
        return -hs.objective(x)

    def gradient(self, x):
        return -hs.gradient(x)

    def hessian(self, x, lagrange, obj_factor):
        return super().hessian(x, lagrange, -obj_factor)


def stated(model, host=cyipopt, scaling=None, **options):
    problem = host.Problem(n=4, m=2, problem_obj=model, **LIMITS)
    if scaling:
        problem.set_problem_scaling(*scaling)
        options["nlp_scaling_method"] = "user-scaling"
    for name, value in ({"print_level": 0, "sb": "yes"} | options).items():
        problem.add_option(name, value)
    return problem


def assert_same_info(ours, theirs):
    assert set(ours) == set(theirs) and ours["status"] == theirs["status"]
    for name in ours:
        assert type(ours[name]) is type(theirs[name]), name
    for name in ARRAYS:
        assert_allclose(ours[name], theirs[name], atol=1e-5, err_msg=name)


@pytest.mark.parametrize("model", [FirstOrder, Dense, Structured])
@pytest.mark.parametrize("scaling", [None, (3, [1, 10, 0.1, 1], [100, 0.01])])
def test_hs071(model, scaling):
    x, info = stated(model(), scaling=scaling, mu_strategy="adaptive", tol=1e-9).solve(hs.START)
    assert info["status"] == 0 and info["status_msg"].startswith(b"Algorithm terminated successfully")
    hs.check(x, info["obj_val"], info["mult_g"], info["mult_x_U"] - info["mult_x_L"])


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (Dense, {}),
        (Negated, {"obj_scaling_factor": -1.0}),
        (Negated, {"scaling": (-2, [1, 2, 4, 1], [2, 1])}),
    ],
)
def test_info_agrees_with_cyipopt(model, settings):
    theirs = stated(model(), pytest.importorskip("cyipopt"), **settings).solve(hs.START)[1]
    assert_same_info(stated(model(), **settings).solve(hs.START)[1], theirs)


def test_a_subclass_watches_the_iterates_and_stops_the_solve():
    class Watched(Dense, cyipopt.Problem):
        def intermediate(self, alg_mod, iter_count, obj_value, *rest):
            self.seen.append(
                (iter_count, obj_value, len(rest), self.get_current_iterate(), self.get_current_violations())
            )
            return False if iter_count == 2 else None

    problem = Watched(4, 2, **LIMITS)
    problem.seen = []
    assert problem.solve(hs.START)[1]["status"] == 5
    assert [(count, others) for count, _, others, *_ in problem.seen] == [(0, 8), (1, 8), (2, 8)]
    for _, value, _, point, errors in problem.seen:
        x, y, z = point["x"], point["mult_g"], point["mult_x_U"] - point["mult_x_L"]
        assert_allclose([value, *point["g"]], [hs.objective(x), hs.product(x), hs.squares(x)])
        slope = hs.gradient(x) + y[0] * hs.product_gradient(x) + 2 * y[1] * x + z
        assert_allclose(errors["grad_lag_x"], slope, atol=1e-9)
        assert_allclose(errors["g_violation"], [max(25 - hs.product(x), 0), abs(hs.squares(x) - 40)])
    with pytest.raises(RuntimeError, match="during a call to solve"):
        problem.get_current_iterate()


def test_multipliers_make_a_warm_start_and_options_may_change_between_solves():
    model, steps = Dense(), []
    model.intermediate = lambda mode, count, *_: steps.append(count)
    problem = stated(model, scaling=(2, None, [4, 8]), max_iter=1)
    assert problem.solve(hs.START)[1]["status"] == -1
    problem.add_option(b"max_iter", 100)
    x, info = problem.solve(hs.START)
    again = problem.solve(x, lagrange=info["mult_g"], zl=info["mult_x_L"], zu=info["mult_x_U"])[1]
    assert (again["status"], steps[-1]) == (0, 0)


def test_a_structure_may_change_between_solves():
    problem = stated(model := Structured())
    problem.solve(hs.START)
    model.jacobianstructure, model.jacobian = lambda: np.nonzero(np.ones((2, 4))), Dense().jacobian
    assert_allclose(problem.solve(hs.START)[0], hs.SOLUTION, atol=1e-5)


def test_limited_memory_never_asks_for_the_hessian():
    model = Dense()
    model.hessian = model.hessianstructure = pytest.fail
    assert stated(model, hessian_approximation="limited-memory").solve(hs.START)[1]["status"] == 0


def test_an_evaluation_error_shortens_the_step_or_ends_the_solve_at_the_start():
    class Logarithm(cyipopt.Problem):
        def objective(self, x):
            if x[0] <= 0:
                raise cyipopt.CyIpoptEvaluationError
            return x[0] - np.log(x[0])

        def gradient(self, x):
            return 1 - 1 / x

    problem = Logarithm(1, 0)
    assert problem.solve([-5.0])[1]["status"] == -13
    assert_allclose(problem.solve([3.0])[0], 1, atol=1e-6)


def test_scaling_does_not_hide_a_row_that_is_a_comparison():
    model = Dense()
    model.constraints = lambda x: [hs.product(x) >= 25, hs.squares(x)]
    with pytest.raises(TypeError, match="truth value"):
        stated(model, scaling=(1, None, [2, 2])).solve(hs.START)


def test_deprecated_names_warn_and_work():
    with pytest.warns(FutureWarning) as warned:
        problem = cyipopt.problem(4, 2, Dense(), **LIMITS)
        problem.addOption("max_iter", 0)
        problem.setProblemScaling(obj_scaling=2)
        cyipopt.setLoggingLevel()
    assert len(warned) == 4 and problem.solve(hs.START)[1]["status"] == -1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cyipopt.Problem(0, 0, Dense()), TypeError, "n must be"),
        (lambda: cyipopt.Problem(4, 2, Dense()), ValueError, "cl or cu"),
        (lambda: cyipopt.Problem(4, 0, Dense(), lb=[0]), ValueError, "lb must be None or have length 4"),
        (lambda: cyipopt.Problem(4, 0), ValueError, "callback 'objective'"),
        (lambda: stated(Dense(), max_itre=1), TypeError, "did you mean 'max_iter'"),
        (lambda: stated(Dense(), tol=-1.0), TypeError, "tol must be"),
        (lambda: stated(Dense(), scaling=(1, [0, 1, 1, 1])), ValueError, "positive"),
        (lambda: stated(Dense()).solve([1, 2]), ValueError, "x0 has 2 entries"),
        (lambda: stated(Dense()).solve(hs.START, lagrange=[1]), ValueError, "lagrange has 1 entries"),
        (lambda: cyipopt.minimize_ipopt(rosen, [0, 0], jac="2-point"), ValueError, "callable or boolean"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def hs071_keywords():
    def product(x, least, *, factor):
        return factor * (hs.product(x) - least), sp.coo_array([factor * hs.product_gradient(x)])

    first = {"type": "ineq", "fun": product, "jac": True, "args": (25,), "kwargs": {"factor": 1}}
    first["hess"] = lambda x, v, least, factor: v[0] * factor * hs.product_hessian(x)
    second = {"type": "eq", "fun": lambda x: hs.squares(x) - 40, "jac": lambda x: 2 * x}
    second["hess"] = lambda x, v: 2 * v[0] * np.eye(4)
    return {
        "fun": lambda x, *, weight: (weight * hs.objective(x), weight * hs.gradient(x)),
        "x0": hs.START,
        "kwargs": {"weight": 1},
        "jac": True,
        "hess": lambda x, weight: weight * hs.objective_hessian(x),
        "bounds": [(1, 5)] * 4,
        "constraints": [first, second],
    }


def test_minimize_ipopt_with_keywords_pairs_and_hessians():
    result = cyipopt.minimize_ipopt(**hs071_keywords(), options={"maxiter": 50, "disp": 0, b"tol": 1e-9})
    assert result.success and result.status == 0 and result.nit and result.nfev and result.njev
    hs.check(result.x, result.fun, result.info["mult_g"], result.info["mult_x_U"] - result.info["mult_x_L"])


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("sign", [1, -1])
def test_minimize_ipopt_agrees_with_cyipopt(sign):
    host = pytest.importorskip("cyipopt")
    rows = [
        LinearConstraint(np.eye(5)[:3], [-5, 1, 2], [-1, 1, 9]),
        {"type": "ineq", "fun": lambda x: x[3] - 4},
    ]
    ours, theirs = (
        module.minimize_ipopt(
            lambda x: sign * (x - 0.5) @ x,
            np.zeros(5),
            jac=lambda x: sign * (2 * x - 0.5),
            bounds=[(None, 8)] * 4 + [(3, None)],
            constraints=rows,
            options={"obj_scaling_factor": float(sign), "sb": "yes"},
        )
        for module in (cyipopt, host)
    )
    assert set(ours) == set(theirs)
    assert_same_info(ours.info, theirs.info)


def test_minimize_ipopt_hands_a_method_to_scipy():
    result = cyipopt.minimize_ipopt(
        lambda x, shift: rosen(x - shift), [0, 0], kwargs={"shift": 1}, method="Powell"
    )
    assert "direc" in result and result.x == pytest.approx([2, 2], abs=1e-3)
    assert cyipopt.minimize_ipopt(rosen, [0, 0], jac=rosen_der, options={"maxiter": 1}).status == -1


def test_it_imports_no_ipopt():
    check = "import sparsealm.cyipopt, sys; assert not {'cyipopt', 'casadi'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_multipliers_are_left_aside_if_the_options_say_so():
    model, steps = Dense(), []
    model.intermediate = lambda mode, count, *_: steps.append(count)
    problem = stated(model, warm_start_init_point="no")
    x, info = problem.solve(hs.START)
    problem.solve(x, lagrange=info["mult_g"], zl=info["mult_x_L"], zu=info["mult_x_U"])
    assert steps[-1] > 0


def test_a_solve_inside_a_solve_is_refused_and_spoils_nothing():
    def intermediate(*_):
        with pytest.raises(RuntimeError, match="in the middle of a solve"):
            problem.solve(hs.START)
        assert problem.get_current_iterate()

    problem = stated(model := Dense())
    model.intermediate = intermediate
    assert_allclose(problem.solve(hs.START)[0], hs.SOLUTION, atol=1e-5)


def test_messages_are_cyipopts_word_for_word():
    theirs = pytest.importorskip("cyipopt").STATUS_MESSAGES
    assert {status: theirs[status] for status in cyipopt.STATUS_MESSAGES} == cyipopt.STATUS_MESSAGES
    assert stated(Dense(), max_iter=1).solve(hs.START)[1]["status_msg"] == theirs[-1]


@pytest.mark.parametrize("name", ["gradient", "jacobian"])
def test_a_derivative_is_taken_by_differences_on_request(name):
    model, options = Structured(), {f"{name}_approximation": "finite-difference-values", "tol": 1e-6}
    setattr(model, name, pytest.fail)
    assert_allclose(stated(model, **options).solve(hs.START)[0], hs.SOLUTION, atol=1e-4)
    row = {"type": "eq", "fun": lambda x: x[0] - x[1], "jac": lambda x: [1, -1]}
    keywords = {"jac": lambda x: 2 * (x - [1, 3]), "constraints": row, "options": options}
    (keywords if name == "gradient" else row)["jac"] = np.zeros_like
    found = cyipopt.minimize_ipopt(lambda x: (x - [1, 3]) @ (x - [1, 3]), [0, 1], **keywords)
    assert_allclose(found.x, 2, atol=1e-5)


def test_the_output_file_gets_the_log_in_the_users_units(tmp_path):
    path = tmp_path / "a log.txt"
    stated(Negated(), scaling=(-4,), output_file=str(path)).solve(hs.START)
    assert "Objective...............: -1.701401" in (log := path.read_text()) and "\n   1 " in log
    stated(Dense(), output_file=str(path), file_print_level=3, file_append="yes").solve(hs.START)
    assert path.read_text().startswith(log) and path.read_text().count("\n   1 ") == 1


def test_the_file_of_options_overrides_the_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1")
    assert stated(Dense(), max_iter=99).solve(hs.START)[1]["status"] == -1


def test_crossed_bounds_are_a_status():
    problem = cyipopt.Problem(4, 2, Dense(), **LIMITS | {"cl": [25, 41]})
    assert problem.solve(hs.START)[1]["status"] == -11
    for crossed in ({"bounds": [(0, 1), (2, 1)]}, {"constraints": LinearConstraint([1, 1], 2, 1)}):
        found = cyipopt.minimize_ipopt(rosen, [0, 0], **crossed)
        assert (found.success, found.status, found.message) == (False, -11, b"Invalid problem definition.")


def test_a_variable_fixed_beyond_1e19_stays_fixed():
    found = cyipopt.minimize_ipopt(lambda x: (x[0] / 1e20 - 5) ** 2, [0], bounds=[(2e20, 2e20)])
    assert found.x == [2e20]


@pytest.mark.parametrize(
    ("keywords", "solution"),
    [
        ({"x0": [0, 0], "bounds": np.array([(None, 1), (0, None)], float)}, [1, 3]),
        ({"x0": 0, "bounds": [(0, 1), (0, 5)]}, [1, 3]),
        ({"x0": [0, 0], "bounds": (None, 2), "method": "SLSQP"}, [2, 2]),
        ({"x0": [0, 0], "tol": np.array(1e-7)}, [3, 3]),
    ],
)
def test_minimize_ipopt_reads_its_arguments_as_cyipopt_does(keywords, solution):
    assert_allclose(cyipopt.minimize_ipopt(lambda x: (x - 3) @ (x - 3), **keywords).x, solution, atol=1e-5)


@pytest.mark.parametrize("form", [np.array, sp.coo_array])
@pytest.mark.parametrize("triangle", [np.tril, np.triu])
def test_a_whole_hessian_and_a_triangle_add_up(form, triangle):
    keywords = hs071_keywords()
    keywords["constraints"][0]["hess"] = lambda x, v, *_, **__: form(triangle(v[0] * hs.product_hessian(x)))
    mixed, whole = cyipopt.minimize_ipopt(**keywords), cyipopt.minimize_ipopt(**hs071_keywords())
    assert_allclose(mixed.x, hs.SOLUTION, atol=1e-5)
    assert mixed.nit == whole.nit


def test_an_absolute_limit_holds_in_the_users_units_under_their_scaling():
    problem = stated(Dense(), scaling=(1, None, [1e-4, 1e-4]), tol=1e-2, constr_viol_tol=1e-9)
    x, info = problem.solve(hs.START)
    assert info["status"] == 0 and abs(hs.squares(x) - 40) <= 1e-9
