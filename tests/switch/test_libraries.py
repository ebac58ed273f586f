"""Through each library, unedited, the point of the unit disc that is nearest to (3, 4).

Each runs in a process of its own, as a user's script would.
"""

from importlib.util import find_spec

import pytest

from .test_switch import NEAREST, python

SCRIPTS = {
    "aerosandbox": """
import aerosandbox as asb
opti = asb.Opti()
x = opti.variable(init_guess=0, n_vars=2)
opti.minimize((x[0] - 3) ** 2 + (x[1] - 4) ** 2)
opti.subject_to(x[0] ** 2 + x[1] ** 2 <= 1)
solution = opti.solve(verbose=False)
point, ours = solution(x), "message" in solution.stats()
""",
    "csnlp": """
import casadi, csnlp
nlp = csnlp.Nlp()
x = nlp.variable("x", (2, 1))[0]
nlp.minimize(casadi.sumsqr(x - nlp.parameter("target", (2, 1))))
nlp.constraint("disc", casadi.sumsqr(x), "<=", 1)
nlp.init_solver()
solution = nlp.solve({"target": [3, 4]})
point, ours = solution.vals["x"].nonzeros(), "message" in solution.stats
""",
    "do_mpc": """
import casadi, do_mpc, numpy
model = do_mpc.model.Model("discrete")
x, u = model.set_variable("_x", "x", (2, 1)), model.set_variable("_u", "u", (2, 1))
model.set_rhs("x", x + u)
model.setup()
controller = do_mpc.controller.MPC(model)
controller.set_param(n_horizon=1, t_step=1)
controller.set_objective(mterm=casadi.sumsqr(x - casadi.DM([3, 4])), lterm=casadi.DM(0))
controller.set_rterm(u=0)
controller.set_nl_cons("disc", casadi.sumsqr(u), ub=1)
controller.setup()
controller.set_initial_guess()
point, ours = controller.make_step(numpy.zeros(2)).ravel(), "message" in controller.solver_stats
""",
    "rockit": """
import casadi, rockit
ocp = rockit.Ocp(T=1)
x, u = ocp.state(2), ocp.control(2)
ocp.set_der(x, u)
ocp.subject_to(ocp.at_t0(x) == 0)
ocp.subject_to(casadi.sumsqr(u) <= 1)
ocp.add_objective(casadi.sumsqr(ocp.at_tf(x) - casadi.DM([3, 4])))
ocp.method(rockit.MultipleShooting(N=4))
ocp.solver("ipopt")
solution = ocp.solve()
point, ours = solution.sample(x, grid="control")[1][-1], "message" in solution.stats
""",
    "cvxpy": """
import cvxpy, cyipopt
x = cvxpy.Variable(2)
problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x - [3, 4])), [cvxpy.sum_squares(x) <= 1])
problem.solve(solver=cvxpy.IPOPT, nlp=True, hessian_approximation="limited-memory")
point, ours = x.value, "sparsealm" in cyipopt.__file__
""",
    "pyomo": """
import numpy
from pyomo.contrib.pynumero.algorithms.solvers import cyipopt_solver
from pyomo.contrib.pynumero.interfaces.cyipopt_interface import CyIpoptProblemInterface, cyipopt
methods = {
    "x_init": lambda: [0, 0], "x_lb": lambda: [-9, -9], "x_ub": lambda: [9, 9], "g_lb": lambda: [-9],
    "g_ub": lambda: [1], "scaling_factors": lambda: (None,) * 3, "intermediate": lambda *_: True,
    "objective": lambda x: (x - [3, 4]) @ (x - [3, 4]), "gradient": lambda x: 2 * (x - [3, 4]),
    "constraints": lambda x: [x @ x], "jacobianstructure": lambda: ([0, 0], [0, 1]),
    "jacobian": lambda x: 2 * x,
    "hessianstructure": lambda: ([0, 1], [0, 1]), "hessian": lambda x, y, f: [2 * (f + y[0])] * 2,
}
Disc = type("Disc", (CyIpoptProblemInterface,), {name: staticmethod(f) for name, f in methods.items()})
point, info = cyipopt_solver.CyIpoptSolver(Disc()).solve()
assert set(cyipopt.STATUS_MESSAGES.values()) <= set(cyipopt_solver._cyipopt_status_enum)
ours = "sparsealm" in cyipopt.__file__
""",
}


@pytest.mark.parametrize("library", SCRIPTS)
def test_a_small_model(library, tmp_path):
    if not find_spec(library):
        pytest.skip(f"{library} is not installed")
    done = python(
        "-m", "sparsealm.switch", "-c", SCRIPTS[library] + "print(); print(ours, *point)", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    ours, *point = done.stdout.splitlines()[-1].split()
    assert ours == "True" and list(map(float, point)) == pytest.approx(NEAREST, abs=1e-5)
