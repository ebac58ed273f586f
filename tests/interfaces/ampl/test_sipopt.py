"""The point of x + y = p, x <= 2 nearest to the origin is (p/2, p/2) up to p = 4, and then (2, p - 2)."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm.interfaces.ampl.cli import main

from ...nl_files import text

SUFFIXES = "S0 1 sens_state_1\n2 1\nS4 1 sens_state_value_1\n2 6\n"
SUFFIXES += "S0 1 sens_state_2\n2 1\nS1 1 sens_init_constr\n1 1\n"
COST = "o0 o5 v0 n2 o5 v1 n2"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The second row fixes the third variable, p, by -2 p = -4. Returns the .sol file's suffixes."""
    monkeypatch.chdir(tmp_path)

    def run(*words, cost=COST, suffixes=SUFFIXES, maximize=False):
        limits = {"ranges": [("4", 0.0), ("4", -4.0)], "bounds": [("1", 2.0), ("3",), ("3",)]}
        model = text(
            3, "o16 " * maximize + cost, ["o1 o0 v0 v1 v2", "o2 n-2 v2"], maximize=maximize, **limits
        )
        Path("model.nl").write_bytes(model + suffixes.encode())
        if main(["model", "-AMPL", *words]):
            return None
        blocks = (block.splitlines() for block in Path("model.sol").read_text().split("suffix ")[1:])
        return {
            (int(head[0]), name): [float(line.split()[1]) for line in lines] for head, name, *lines in blocks
        }

    return run


@pytest.mark.parametrize("maximize", [False, True])
def test_steps_are_linear_unless_bounds_are_checked(run, maximize):
    """In either sense the multipliers are those of the minimisation, as sIPOPT writes them."""
    linear = run("run_sens=yes", "n_sens_steps=2", maximize=maximize)
    assert_allclose(linear[4, "sens_sol_state_1"] + linear[5, "sens_sol_state_1"], [3, 3, 6, -6, 3])
    assert_allclose(linear[4, "sens_sol_state_2"], 0, atol=1e-12)
    checked = run("run_sens=yes", "sens_boundcheck=yes", maximize=maximize)
    assert_allclose(checked[4, "sens_sol_state_1"] + checked[4, "sens_sol_state_1_z_U"], [2, 4, 6, 4])
    assert (4, "sens_sol_state_2") not in checked


def test_the_inverse_of_the_reduced_hessian(run, capsys):
    """Along (1, -1) the Hessian is 4."""
    run("compute_red_hessian=yes", "rh_eigendecomp=yes", suffixes="S0 2 red_hessian\n0 2\n1 1\n")
    entries = re.findall(
        r"^(?:RedHessian unscaled|Eigenvalues.*)\[(.*)\]=(.*)", capsys.readouterr().out, re.M
    )
    assert [place.replace(" ", "") for place, _ in entries] == ["0,0", "1,0", "1,1", "1", "2"]
    assert_allclose([float(value) for _, value in entries], np.array([1, -1, 1, 0, 2]) / 4, atol=1e-12)


def test_without_derivatives_the_solution_is_written_with_a_warning(run, capsys):
    assert list(run("run_sens=yes", cost="v2")) == [(4, "ipopt_zU_out")]
    assert "no sensitivities: the minimum is not isolated" in capsys.readouterr().err


def test_a_missing_suffix_is_named(run, capsys):
    assert run("run_sens=yes", suffixes="") is None
    assert "need the suffix sens_state_1" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a link")
def test_pyomos_sensitivity_calculation_through_a_link(command, tmp_path, monkeypatch):
    import pyomo.environ as pyo
    from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation

    (tmp_path / "ipopt_sens").symlink_to(command)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    model = pyo.ConcreteModel()
    model.p, model.moved = pyo.Param(initialize=2.0, mutable=True), pyo.Param(initialize=2.2)
    model.x = pyo.Var([0, 1], bounds=(None, 2))
    model.total = pyo.Constraint(expr=model.x[0] + model.x[1] == model.p)
    model.cost = pyo.Objective(expr=model.x[0] ** 2 + model.x[1] ** 2)
    found = sensitivity_calculation("sipopt", model, [model.p], [model.moved])
    assert_allclose([found.x[0](), found.sens_sol_state_1[found.x[0]]], [1, 1.1], atol=1e-7)
