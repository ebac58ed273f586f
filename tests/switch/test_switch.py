"""One small model through each host under `replace_ipopt`: the point of the unit disc nearest to (3, 4)."""

import importlib
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsealm
import sparsealm.cyipopt

NEAREST = [0.6, 0.8]
ROOT = Path(__file__).parents[2]


@pytest.fixture
def switched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="ignore"):  # Other tests have imported the real cyipopt.
        replacement = sparsealm.replace_ipopt()
    with replacement:
        yield replacement


@pytest.fixture
def ca():
    return pytest.importorskip("casadi")


def disc(ca):
    x = ca.SX.sym("x", 2)
    return {"x": x, "f": ca.sumsqr(x - ca.DM([3, 4])), "g": ca.sumsqr(x)}


def disc_opti(opti, ca, **options):
    x, target = opti.variable(2), opti.parameter(2)
    opti.minimize(ca.sumsqr(x - target))
    opti.subject_to(ca.sumsqr(x) <= 1)
    opti.set_value(target, [3, 4])
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"} | options)
    return x, target


def disc_pyomo():
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], initialize=0)
    model.cost = pyo.Objective(expr=(model.x[0] - 3) ** 2 + (model.x[1] - 4) ** 2)
    model.disc = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= 1)
    return pyo, model


def is_ours(stats):
    return "message" in stats


def python(*words, **keywords):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, *words], env=environment, capture_output=True, text=True, **keywords
    )


def test_nlpsol_is_switched_under_every_name_and_given_back(ca):
    from casadi import nlpsol

    def solves_by_sparsealm():
        solver = nlpsol("s", "ipopt", disc(ca), {"ipopt.print_level": 0, "print_time": False})
        assert_allclose(solver(ubg=1)["x"].T, [NEAREST], atol=1e-6)
        return is_ours(solver.stats())

    before = dict(os.environ), sys.modules.get("cyipopt"), subprocess.run, list(sys.meta_path)
    assert not solves_by_sparsealm()
    with warnings.catch_warnings(action="ignore"), sparsealm.replace_ipopt():
        sparsealm.replace_ipopt().undo()
        assert solves_by_sparsealm()
        assert ca.nlpsol("s", "sqpmethod", disc(ca)).class_name() == "Sqpmethod"
    assert not solves_by_sparsealm()
    assert (dict(os.environ), sys.modules.get("cyipopt"), subprocess.run, sys.meta_path) == before


def test_an_opti_and_its_subclass(ca, switched):
    class Wrapping(ca.Opti):
        def solve(self):
            return [ca.Opti.solve(self), super().solve()]

    opti, steps = Wrapping(), []
    x, _ = disc_opti(opti, ca)
    opti.callback(steps.append)
    for solution in opti.solve():
        assert is_ours(solution.stats())
        assert_allclose(solution.value(x), NEAREST, atol=1e-6)
    assert is_ours(opti.stats()) and steps[-1] == opti.debug.stats()["iter_count"]
    assert_allclose(opti.copy().solve().value(x), NEAREST, atol=1e-6)
    switched.undo()
    assert not is_ours(opti.solve()[0].stats()) and not is_ours(opti.stats())


def test_an_opti_from_before_the_switch_keeps_its_options(ca, request):
    opti = ca.Opti()
    disc_opti(opti, ca, max_iter=1)
    request.getfixturevalue("switched")
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        opti.solve()
    assert is_ours(opti.solve_limited().stats()) and opti.stats()["iter_count"] == 1


def test_an_opti_with_another_solver_keeps_it(ca, switched):
    opti = ca.Opti()
    with pytest.raises(RuntimeError, match="must call 'solver'"):
        opti.minimize(opti.variable() ** 2)
        opti.solve()
    opti.solver("sqpmethod", {"qpsol": "qrqp"})
    assert not is_ours(opti.solve().stats())


def test_to_function_in_each_form(ca, switched):
    opti = ca.Opti()
    x, target = disc_opti(opti, ca)
    law = opti.to_function("law", [target, x], [x, opti.lam_g])
    assert_allclose(ca.vcat(law([-6, 8], 0)).T, [[-0.6, 0.8, 9]], atol=1e-6)
    assert is_ours(law.stats())
    slope = law.factory("slope", law.name_in(), ["jac:o0:i0"])([3, 4], 0)
    assert_allclose(slope, (np.eye(2) - np.outer(NEAREST, NEAREST)) / 5, atol=1e-6)
    named = opti.to_function("law", [], [x], [], ["x"], {"print_time": False})
    chosen = opti.to_function("law", {"p": target, "x": x}, ["p"], ["x"])
    assert_allclose(ca.horzcat(named()["x"], chosen(p=[3, 4])["x"]).T, [NEAREST] * 2, atol=1e-6)


def test_what_stays_on_ipopt_in_casadi_says_so(ca, request):
    stored = ca.nlpsol("stored", "ipopt", disc(ca)).serialize()
    request.getfixturevalue("switched")
    x, inside = ca.SX.sym("x"), {"nlpsol": "ipopt"}
    for build in (
        lambda: ca.Function.deserialize(stored),
        lambda: ca.qpsol("q", "nlpsol", {"x": x, "f": x**2}, inside),
        lambda: ca.rootfinder("r", "nlpsol", {"x": x, "g": x - 1}, inside),
        lambda: ca.Opti().solver("bonmin"),
    ):
        with pytest.warns(UserWarning, match="stays on IPOPT"):
            build()


def test_cyipopt_with_its_submodules(switched):
    import cyipopt
    from cyipopt.exceptions import CyIpoptEvaluationError
    from cyipopt.ipopt_wrapper import Problem
    from cyipopt.scipy_interface import minimize_ipopt
    from cyipopt.version import __version__

    assert cyipopt is sparsealm.cyipopt and importlib.util.find_spec("cyipopt")
    assert (Problem, __version__) == (cyipopt.Problem, cyipopt.__version__)
    assert CyIpoptEvaluationError is cyipopt.CyIpoptEvaluationError
    row = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    found = minimize_ipopt(lambda x: (x - [3, 4]) @ (x - [3, 4]), [0, 0], constraints=row)
    assert_allclose(found.x, NEAREST, atol=1e-6)


def test_a_module_that_has_the_real_cyipopt_is_named(monkeypatch):
    real, library = ModuleType("cyipopt"), ModuleType("early_bird")
    real.Problem = library.Base = type("Problem", (), {})
    monkeypatch.setitem(sys.modules, "cyipopt", real)
    monkeypatch.setitem(sys.modules, "early_bird", library)
    with pytest.warns(UserWarning, match="imported earlier by early_bird"), sparsealm.replace_ipopt():
        assert sys.modules["cyipopt"] is sparsealm.cyipopt
    assert sys.modules["cyipopt"] is real


def test_a_module_or_a_program_that_is_linked_to_ipopt_says_so(switched, tmp_path, monkeypatch):
    (tmp_path / "ipyopt.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(UserWarning, match="cannot switch ipyopt"):
        importlib.import_module("ipyopt")
    del sys.modules["ipyopt"]
    with pytest.warns(UserWarning, match="program bonmin"), pytest.raises(FileNotFoundError):
        subprocess.run([tmp_path / "bonmin"])


@pytest.mark.parametrize("interface", ["ipopt", "ipopt_v2", "appsi_ipopt", "ipopt_sens"])
def test_pyomo(ca, switched, interface, capsys):
    pyo, model = disc_pyomo()
    before = list(sys.argv)
    pyo.assert_optimal_termination(pyo.SolverFactory(interface).solve(model, tee=True))
    assert_allclose([model.x[0](), model.x[1]()], NEAREST, atol=1e-6)
    assert "sparsealm" in capsys.readouterr().out and sys.argv == before
    assert not [name for name in os.environ if name.endswith("_options")]


@pytest.mark.parametrize("keywords", [{}, {"timelimit": 60}], ids=["in this process", "in its own"])
def test_pyomo_with_a_path_to_ipopt_and_a_file_of_options(ca, switched, tmp_path, keywords):
    pyo, model = disc_pyomo()
    (program := tmp_path / "ipopt").write_text("#!/bin/sh\nexit 1\n")
    program.chmod(0o755)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    results = pyo.SolverFactory("ipopt", executable=str(program)).solve(
        model, load_solutions=False, **keywords
    )
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations


def test_pyomo_forgets_the_switch(ca, request):
    executable = pytest.importorskip("pyomo.common").Executable("ipopt")
    executable.rehash()
    before = executable.path(), shutil.which("ipopt")
    replacement = request.getfixturevalue("switched")
    assert "sparsealm" in subprocess.check_output([executable.path(), "-v"], text=True)
    replacement.undo()
    assert (executable.path(), shutil.which("ipopt")) == before


def test_importing_changes_nothing():
    check = """
import os, subprocess, sys
before = dict(os.environ), subprocess.run
import sparsealm
assert (dict(os.environ), subprocess.run) == before and not {"cyipopt", "casadi", "pyomo"} & set(sys.modules)
"""
    assert python("-c", check).returncode == 0


def test_the_command_runs_a_script_and_its_children_unedited(tmp_path):
    (script := tmp_path / "a script.py").write_text("""
import subprocess, sys, cyipopt
print(__name__, sys.argv[1:], cyipopt.__name__, flush=True)
subprocess.run([sys.executable, "-c", "import cyipopt; print(cyipopt.__name__)"])
sys.exit(7)
""")
    done = python("-m", "sparsealm.switch", script, "-E", "$HOME")
    ours = sparsealm.cyipopt.__name__
    assert (done.returncode, done.stdout) == (7, f"__main__ ['-E', '$HOME'] {ours}\n{ours}\n")


def test_the_command_runs_pytest(tmp_path):
    (tmp_path / "test_it.py").write_text("import cyipopt\ndef test(): assert 'sparsealm' in cyipopt.__file__")
    assert "1 passed" in python("-m", "sparsealm.switch", "-m", "pytest", cwd=tmp_path).stdout


def test_the_command_refuses_a_flag_that_would_skip_the_switch():
    from sparsealm.switch.__main__ import main

    assert "-uI would make Python skip" in main(["-B", "-uI", "script.py"])
